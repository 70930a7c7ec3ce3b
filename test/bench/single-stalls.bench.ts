// How many of 100 single stalls at random times each engine and hwlatdetect time at their defaults, in the noise-free guest.
import { randomNumbers } from '../local/scan/support.ts';
import { QUIETNODE } from '../support/cli.ts';
import { type Guest, startGuest } from '../testbeds/guest.ts';
import { noiseFree, withStalls } from '../testbeds/guest/noise-free.ts';
import { atLeast } from './targets.ts';

const STALLS = 100;
const LENGTH_NS = 300e3;
/** Every tool has begun by the first stall, and still runs after the last. */
const MARGIN_S = 16;

// The tracer times one stall in each width, so no two are within a second of each other.
const seed = Number(process.env.QUIETNODE_SEED ?? Date.now() % 1e6);
const random = randomNumbers(seed);
const periods = Array.from({ length: STALLS - 1 }, () => Math.round((1 + random() / 2) * 1e9));
const seconds = Math.ceil(periods.reduce((sum, ns) => sum + ns) / 1e9) + MARGIN_S + 2;
const stalls = { lengthNs: LENGTH_NS, periodNs: [...periods, 40e9], firstNs: MARGIN_S * 1e9 };

/** One that met a tick is timed with it. */
const isPlanted = (ns: number) => ns >= 0.99 * LENGTH_NS && ns < 2 * LENGTH_NS;

/** Output is kept from the host until the end, since its reading would be noise. */
async function outputOf(guest: Guest, command: string) {
  const line = `${withStalls(stalls)} ${command} > /run/out 2> /run/err; cat /run/out; cat /run/err >&2`;
  return guest.run(line, { timeoutMs: 3_600_000 });
}

async function engine(guest: Guest, name: string) {
  const flags = `--engine ${name} --duration ${seconds} --watch -o json`;
  const { stdout, stderr } = await outputOf(guest, `node ${QUIETNODE} scan ${flags}`);
  const { smiCount, cpus } = JSON.parse(stdout);
  if (smiCount !== STALLS) throw new Error(`${smiCount} stalls fell in the scan with ${name}, not ${STALLS}`);
  const gaps = stderr.split('\n').flatMap((line) => (line.startsWith('{') ? [JSON.parse(line)] : []));
  const timed = gaps.filter(({ cause, durationNs }) => cause === 'smi' && isPlanted(durationNs)).length;
  console.log(`       ${name} watched ${(cpus[0].observedNs / seconds / 1e7).toFixed(1)}% of the time`);
  atLeast(`stalls of ${STALLS} that ${name} timed`, timed, 93);
  return timed;
}

async function hwlatdetect(guest: Guest) {
  const { stdout, stderr } = await outputOf(guest, `/usr/sbin/hwlatdetect --duration ${seconds}`);
  if (!stdout.includes('test finished')) throw new Error(`hwlatdetect did not finish:\n${stderr}`);
  const samples = [...stdout.matchAll(/^ts: .*inner:(\d+), outer:(\d+)/gm)];
  return samples.filter(([, inner, outer]) => isPlanted(1e3 * Math.max(+inner, +outer))).length;
}

console.log(`Emulated SMIs of ${LENGTH_NS / 1e3} µs in scans of ${seconds} s; QUIETNODE_SEED=${seed}`);
const guest = await startGuest(noiseFree());
try {
  const ours = [await engine(guest, 'hwlat'), await engine(guest, 'tsc')];
  const peer = await hwlatdetect(guest);
  console.log(
    `       hwlatdetect timed ${peer}; the engines timed ${ours.map((n) => (n / peer).toFixed(2)).join(' and ')} times as many`,
  );
} finally {
  await guest.stop();
}
