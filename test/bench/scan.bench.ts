// The tsc engine beside oslat and a bare rdtsc loop. They take turns on one CPU, so that all meet the same noise.
// PART=guest or PART=host runs one half.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ScanResult } from '../../crds/scan-result.ts';
import { LOCAL_HOST } from '../../node-agent/hardware/host.ts';
import { readCpuSets } from '../../node-agent/hardware/cpu-sets.ts';
import { quietnode, removeScratch, scratch } from '../support/cli.ts';
import { compareReads } from './scan-guest-reads.ts';
import { compareInterrupts } from './scan-interrupts.ts';
import { atLeast, atMost, median } from './targets.ts';

const ROUNDS = Number(process.env.ROUNDS ?? 15);
const folder = scratch();
const { online } = readCpuSets(LOCAL_HOST);
const cpu = String(online.at(-1));

if (spawnSync('oslat', ['--version']).error) {
  console.error('oslat is not installed; install rt-tests.');
  process.exit(2);
}

function scan(...flags: string[]): ScanResult {
  return quietnode(['scan', '--engine', 'tsc', '--state-dir', folder, '-o', 'json', ...flags]).json();
}

function runOurs() {
  const result = scan('--cpus', cpu, '--duration', '1');
  const gaps = result.gaps.length + result.gapsOmitted;
  const isRealTime = !result.warnings?.some((warning) => warning.includes('real-time'));
  return { passNs: result.resolutionNs, gaps, seconds: result.cpus[0].observedNs / 1e9, isRealTime };
}

function runOslat(isRealTime: boolean) {
  const file = join(folder, 'oslat.json');
  const priority = isRealTime ? ['--rtprio', '1'] : [];
  const place = ['--cpu-list', cpu, '--cpu-main-thread', String(online[0])];
  execFileSync('oslat', [...place, ...priority, '--duration', '1', '--quiet', '--json', file]);
  const { histogram, duration, max } = JSON.parse(readFileSync(file, 'utf8')).thread['0'];
  // Real-time throttling stops oslat once a second, which is its longest gap. Our time leaves out absences too.
  const seconds = duration - max / 1e6;
  // Bucket N holds intervals from N - 1 to N µs.
  const countFrom = (first: number) =>
    Object.entries<number>(histogram).reduce(
      (sum, [bucket, count]) => sum + (+bucket >= first ? count : 0),
      0,
    );
  return { passNs: (seconds * 1e9) / countFrom(0), gaps: countFrom(11), seconds };
}

const bare = join(folder, 'bare-loop');
execFileSync(process.env.CC ?? 'cc', ['-O2', '-o', bare, join(import.meta.dirname, 'scan-bare-loop.c')]);

function compareOnHost() {
  const rounds = Array.from({ length: ROUNDS }, () => {
    const ours = runOurs();
    const oslat = runOslat(ours.isRealTime);
    return { ours, oslat, bareNs: Number(execFileSync('taskset', ['-c', cpu, bare])) };
  });
  type Round = (typeof rounds)[number];
  const typical = (figure: (round: Round) => number) => median(rounds.map(figure));
  const rate = ({ gaps, seconds }: { gaps: number; seconds: number }) => gaps / seconds;
  const spread = (figure: (round: Round) => number) =>
    `${typical(figure).toFixed(1)} (${Math.min(...rounds.map(figure)).toFixed(1)} to ${Math.max(...rounds.map(figure)).toFixed(1)})`;

  console.log(
    `Medians and ranges of ${ROUNDS} rounds on CPU ${cpu}, at ${rounds[0].ours.isRealTime ? 'real-time' : 'normal'} priority`,
  );
  console.log(
    `ns between clock reads: quietnode ${spread((r) => r.ours.passNs)}, oslat ${spread((r) => r.oslat.passNs)}, bare loop ${spread((r) => r.bareNs)}`,
  );
  console.log(
    `gaps over 10 µs a second: quietnode ${spread((r) => rate(r.ours))}, oslat ${spread((r) => rate(r.oslat))}`,
  );
  atMost(
    "time between clock reads, to oslat's",
    typical((r) => r.ours.passNs / r.oslat.passNs),
    0.5,
    '×',
  );
  atMost(
    "time between clock reads, to the bare loop's",
    typical((r) => r.ours.passNs / r.bareNs),
    1.1,
    '×',
  );
  // The host's noise drifts from minute to minute, so each round is compared with its own neighbour.
  atMost(
    "gaps over 10 µs, to oslat's",
    typical((r) => (r.ours.gaps === 0 ? 0 : rate(r.ours) / rate(r.oslat))),
    1,
    '×',
  );

  const { cpus } = scan('--duration', '5');
  const leastObservedNs = Math.min(...cpus.map(({ observedNs }) => observedNs));
  atLeast('least-watched CPU, of the duration', (100 * leastObservedNs) / 5e9, 95, '%');
}

if (process.env.PART !== 'guest') compareOnHost();
if (process.env.PART !== 'host') {
  console.log('\nIn the noise-free guest');
  await compareReads(bare);
  console.log('\nOn an isolated CPU of the guest');
  await compareInterrupts();
}
removeScratch();
