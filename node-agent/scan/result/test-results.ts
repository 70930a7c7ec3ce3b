// The `firmware` test in the form that all tests share.
import type { ScanResult, StoredResult, TestResult } from '../../../crds/scan-result.ts';
import { ORIGIN_OF_CAUSE } from './cause-origin.ts';
import { coarsen } from './histogram.ts';

export function firmwareTest(
  { verdict, reason, elapsedNs }: Pick<TestResult, 'verdict' | 'reason' | 'elapsedNs'>,
  {
    maxLatencyNs,
    cpus,
    limits,
    causes = [],
  }: Pick<ScanResult, 'maxLatencyNs' | 'cpus' | 'limits' | 'causes'>,
): TestResult {
  const stalls = causes.filter(({ cause }) => ORIGIN_OF_CAUSE[cause] !== 'os');
  return {
    name: 'firmware',
    verdict,
    reason,
    maxNs: maxLatencyNs,
    samples: stalls.reduce((sum, { count }) => sum + count, 0),
    cpus: cpus.map(({ cpu, maxLatencyNs: maxNs }) => ({ cpu, maxNs })),
    culprits: stalls.map(({ cause, count, maxNs }) => ({ cause, count, maxNs })),
    histogram: coarsen(stalls.flatMap(({ histogram }) => histogram)),
    limitNs: limits?.maxLatencyNs ?? 0,
    elapsedNs,
  };
}

/** A stored result that lists no tests is of `firmware` alone, unless it chose no CPU: then it tested nothing. */
export function completeResult(stored: StoredResult): ScanResult {
  const { tests, cpus, startTime = '', endTime = '' } = stored;
  const elapsedNs = (Date.parse(endTime) - Date.parse(startTime)) * 1e6 || 0;
  return {
    ...stored,
    tests: tests ?? (cpus.length > 0 ? [firmwareTest({ ...stored, elapsedNs }, stored)] : []),
  };
}

/** False for a test that ended before it took a sample, whose zeros say nothing. */
export function hasSamples({ name, samples, maxNs }: TestResult, { cpus }: ScanResult): boolean {
  // A quiet `firmware` test has no stall to count.
  return samples > 0 || maxNs > 0 || (name === 'firmware' && cpus.some(({ observedNs }) => observedNs > 0));
}
