// Made-up results of the three tests.
import type { NodeResult } from '../../../cli/report/fleet.ts';
import type { MachineIdentity, ScanResult, TestResult, Verdict } from '../../../crds/scan-result.ts';
import { sumUp } from '../../../crds/verdicts.ts';
import { completeResult } from '../../../node-agent/scan/result/test-results.ts';
import { resultOf } from '../scan/support.ts';

export const MACHINE = {
  vendor: 'Acme',
  product: 'R1',
  biosVersion: '1.0',
  processor: 'Xeon 6338N',
  microcode: '0x10',
  kernel: '6.12.0',
};

const quiet = resultOf([]);

/** As the first release wrote it, and `report` reads it. */
export const released = (result: ScanResult): ScanResult =>
  completeResult({
    ...result,
    tests: undefined,
    machine: undefined,
    version: undefined,
  });

const common = { limitNs: 20_000, elapsedNs: 60e9, culprits: [] };

export const NOISE: TestResult = {
  ...common,
  name: 'noise',
  verdict: 'Passed',
  reason: 'No gap was over 20 µs.',
  maxNs: 4_000,
  samples: 5_000_000_012,
  medianNs: 11,
  cpus: [0, 1].map((cpu) => ({ cpu, maxNs: 4_000 })),
  histogram: [
    { upToNs: 1_000, count: 5e9 },
    { upToNs: 5_000, count: 12 },
  ],
};

export const WAKEUP: TestResult = {
  ...common,
  name: 'wakeup',
  verdict: 'Failed',
  reason: 'CPU 1 woke 41.2 µs late.',
  maxNs: 41_200,
  samples: 120_000,
  medianNs: 1_800,
  cpus: [
    { cpu: 0, maxNs: 9_000 },
    { cpu: 1, maxNs: 41_200 },
  ],
  culprits: [
    { cause: 'preemption', name: 'kworker/1:1', count: 3, maxNs: 41_200 },
    { cause: 'idle', name: 'C6', count: 1, maxNs: 15_000 },
  ],
  histogram: [
    { upToNs: 2_000, count: 119_996 },
    { upToNs: 20_000, count: 1 },
    { upToNs: 50_000, count: 3 },
  ],
  percentile: { percent: 99.999, limitNs: 10_000, late: 4, allowed: 0 },
  problems: [
    { check: 'workqueues', cpus: [1], message: 'Workqueues may run on CPU 1.', remedy: 'Narrow their mask.' },
  ],
};

export const UNRUN: TestResult = {
  ...common,
  name: 'wakeup',
  verdict: 'Inconclusive',
  reason: 'There is no real-time priority.',
  maxNs: 0,
  samples: 0,
  elapsedNs: 0,
  cpus: [],
  histogram: [],
};

/** A quiet `firmware` and `noise`, and then `last`, which gives the verdict. */
export function acceptance(last = WAKEUP): ScanResult {
  const tests = [...quiet.tests, NOISE, last];
  return { ...quiet, ...sumUp(tests), tests, machine: MACHINE, version: '1.2.3' };
}

let serial = 0;
export function nodesOf(
  counts: Partial<Record<Verdict, number>>,
  changes: MachineIdentity = {},
): NodeResult[] {
  return Object.entries(counts).flatMap(([verdict, length]) =>
    Array.from({ length }, () => ({
      node: `n${++serial}`,
      result: { ...quiet, verdict: verdict as Verdict, machine: { ...MACHINE, ...changes } },
    })),
  );
}
