// `wakeup` beside cyclictest and `noise` beside oslat: in the noise-free guest under known disturbances, and on this
// machine. PART=guest or PART=host runs one half.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ScanResult } from '../../crds/scan-result.ts';
import { readCpuSets } from '../../node-agent/hardware/cpu-sets.ts';
import { LOCAL_HOST } from '../../node-agent/hardware/host.ts';
import { medianOf } from '../../node-agent/scan/result/histogram.ts';
import { QUIETNODE, quietnode, removeScratch, scratch } from '../support/cli.ts';
import { type Guest, startGuest } from '../testbeds/guest.ts';
import { noiseFree } from '../testbeds/guest/noise-free.ts';
import { type Disturbance, planted } from '../testbeds/guest/planted.ts';
import { atMost, median } from './targets.ts';

const ROUNDS = Number(process.env.ROUNDS ?? 21);
const US = 1000;

interface Figures {
  medianNs: number;
  maxNs: number;
}

function ours({ tests }: ScanResult): Figures {
  const [{ medianNs, maxNs, reason }] = tests;
  if (medianNs === undefined || reason.includes('real-time priority')) throw new Error(reason);
  return { medianNs, maxNs };
}

/** cyclictest's histogram leaves out what overflows it. */
function theirs(json: string, unitNs: number): Figures {
  const { histogram, max, cycles = 0 } = JSON.parse(json).thread['0'];
  const buckets = Object.entries<number>(histogram).map(([at, count]) => ({ upToNs: +at * unitNs, count }));
  const overflows = Math.max(
    0,
    buckets.reduce((left, { count }) => left - count, cycles),
  );
  return {
    medianNs: medianOf([...buckets, { upToNs: max * unitNs, count: overflows }])!,
    maxNs: max * unitNs,
  };
}

const CYCLICTEST = 'cyclictest --default-system -q -m -N -p 95 -t 1 -h 200000 -D 1';

// The guest has one CPU, which the scan's own process gets after 0.9 s of each second of `noise`.
const TESTS = [
  { name: 'wakeup', flags: '--duration 1 --wakeup-interval 200us', peer: `${CYCLICTEST} -i 200`, unitNs: 1 },
  { name: 'noise', flags: '--duration 800ms', peer: 'oslat -q -c 0 -f 1 -D 1', unitNs: US },
];

/** Each comes 1 µs later in the interval than the last, so that one begins just as a wake-up is due. */
const DISTURBANCES: [string, Disturbance | undefined][] = [
  ['nothing', undefined],
  ['SMIs of 300 µs', { kind: 'smi', lengthNs: 300 * US, periodNs: 2001 * US }],
  ['a rival task for 500 µs', { kind: 'task', lengthNs: 500 * US, periodNs: 2001 * US }],
];

/** The output is kept from the host until the end, since its reading would be noise. */
async function outputUnder(guest: Guest, disturbance: Disturbance | undefined, command: string) {
  const whole = disturbance ? await planted(disturbance, command) : command;
  const { stdout } = await guest.run(`rm -f /run/out; ${whole} 2> /run/errors; cat /run/out`, {
    timeoutMs: 600_000,
  });
  return stdout;
}

function agree(what: string, oursNs: number, theirsNs: number) {
  const figures = `${(oursNs / US).toFixed(2)} and ${(theirsNs / US).toFixed(2)} µs`;
  const share = Math.abs(oursNs - theirsNs) / Math.max(US, 0.05 * theirsNs);
  atMost(`${what}, ${figures}; the difference as a share of 1 µs or 5%`, share, 1);
}

async function compareInGuest() {
  const guest = await startGuest(noiseFree());
  try {
    // Throttling or the fair server would stop oslat for 50 ms of each second. The alarm that ends it needs ktimers.
    await guest.run(
      `echo -1 > /proc/sys/kernel/sched_rt_runtime_us
       mountpoint -q /sys/kernel/debug || mount -t debugfs none /sys/kernel/debug
       echo 0 > /sys/kernel/debug/sched/fair_server/cpu0/runtime
       chrt -f -p 2 $(grep -lx ktimers/0 /proc/[0-9]*/comm | cut -d/ -f3)`,
    );
    for (const { name, flags, peer, unitNs } of TESTS)
      for (const [label, disturbance] of DISTURBANCES) {
        const scan = `node ${QUIETNODE} scan -o json --tests ${name} --max-latency 20us ${flags} > /run/out`;
        const a = ours(JSON.parse(await outputUnder(guest, disturbance, scan)));
        // oslat's main thread, which stops the worker, is on the same CPU.
        const command = `chrt -f 2 ${peer} --json=/run/out > /dev/null`;
        const b = theirs(await outputUnder(guest, disturbance, command), unitNs);
        const what = `${name} and ${peer.split(' ')[0]} under ${label}`;
        agree(`${what}: medians`, a.medianNs, b.medianNs);
        if (disturbance) agree(`${what}: maxima`, a.maxNs, b.maxNs);
        else console.log(`       ${what}: maxima, ${a.maxNs / US} and ${b.maxNs / US} µs`);
      }
  } finally {
    await guest.stop();
  }
}

/** The machine's noise drifts, so the two take turns and each round is compared with its own neighbour. */
function compareOnHost() {
  const folder = scratch();
  const { online } = readCpuSets(LOCAL_HOST);
  const [cpu, file] = [online.at(-1), join(folder, 'cyclictest.json')];
  const flags = `--tests wakeup --cpus ${cpu} --duration 1 --max-latency 20us --state-dir ${folder} -o json`;
  const [program, ...words] =
    `${CYCLICTEST} -i 1000 -a ${cpu} --mainaffinity ${online[0]} --json=${file}`.split(' ');
  const rounds = Array.from({ length: ROUNDS }, () => {
    const oursNs = ours(quietnode(['scan', ...flags.split(' ')]).json()).medianNs;
    execFileSync(program, words, { stdio: 'ignore' });
    return { oursNs, theirsNs: theirs(readFileSync(file, 'utf8'), 1).medianNs };
  });
  removeScratch();
  const spread = (values: number[]) =>
    `${median(values) / US} µs (${Math.min(...values) / US} to ${Math.max(...values) / US})`;
  console.log(
    `Median wake-up in ${ROUNDS} rounds on CPU ${cpu}: quietnode ${spread(rounds.map((r) => r.oursNs))}, cyclictest ${spread(rounds.map((r) => r.theirsNs))}`,
  );
  atMost("median wake-up, to cyclictest's", median(rounds.map((r) => r.oursNs / r.theirsNs)), 1.05, '×');
}

if (spawnSync('cyclictest', ['--help']).error) {
  console.error('cyclictest is not installed; install rt-tests.');
  process.exit(2);
}
if (process.env.PART !== 'host') await compareInGuest();
if (process.env.PART !== 'guest') compareOnHost();
