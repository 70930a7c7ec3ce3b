import { CAUSES, type ScanResult, type TestResult } from '../../crds/scan-result.ts';
import { sumUp } from '../../crds/verdicts.ts';
import { MACHINE, NOISE, WAKEUP } from '../local/reports/support.ts';
import { randomNumbers, resultOf } from '../local/scan/support.ts';

/** All three tests failed on every CPU, with every list full. The figures are random, so that they compress badly. */
export function largeResult(cpuCount: number, seed = 1): ScanResult {
  const random = randomNumbers(seed);
  const ns = () => Math.round(25_000 * 400 ** random());
  const cpus = Array.from({ length: cpuCount }, (_, cpu) => cpu);
  const gaps = cpus.flatMap((cpu) =>
    ['smi' as const, CAUSES[cpu % CAUSES.length]].map((cause) => ({
      cpu,
      cause,
      atNs: random() * 1e11,
      durationNs: ns(),
    })),
  );
  const firmware = resultOf(gaps, {
    cpus,
    edit: ({ observedNs }) => cpus.forEach((cpu) => observedNs.set(cpu, 4e13 + random() * 3e12)),
  });
  const problems = Array.from({ length: 12 }, (_, at) => ({
    check: `check-${at}`,
    cpus,
    message: 'Something runs there. '.repeat(18),
    remedy: 'Move it elsewhere. '.repeat(10),
  }));
  const failed = (test: TestResult): TestResult => {
    const worst = cpus.map((cpu) => ({ cpu, maxNs: ns() }));
    return {
      ...test,
      verdict: 'Failed',
      reason: `The ${test.name} test failed.`,
      maxNs: Math.max(...worst.map(({ maxNs }) => maxNs)),
      cpus: worst,
      culprits: Array.from({ length: 10 }, (_, at) => ({
        cause: 'preemption',
        name: `kworker/${at}:1`,
        count: 3,
        maxNs: ns(),
      })),
      histogram: firmware.tests[0].histogram,
      problems,
    };
  };
  const tests = [...firmware.tests, failed(NOISE), failed(WAKEUP)];
  return { ...firmware, ...sumUp(tests), tests, machine: MACHINE, version: '1.2.3' };
}
