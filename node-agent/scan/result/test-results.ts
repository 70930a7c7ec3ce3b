// The `firmware` test in the form that all tests share.
import type { ScanResult, StoredResult, TestResult } from '../../../crds/scan-result.ts';
import { figuresOf } from '../../../crds/verdicts.ts';
import { ORIGIN_OF_CAUSE } from './cause-origin.ts';
import { coarsen, countOf } from './histogram.ts';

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
    samples: countOf(stalls),
    cpus: cpus.map(({ cpu, maxLatencyNs: maxNs }) => ({ cpu, maxNs })),
    culprits: stalls.map(({ cause, count, maxNs }) => ({ cause, count, maxNs })),
    histogram: coarsen(stalls.flatMap(({ histogram }) => histogram)),
    limitNs: limits?.maxLatencyNs ?? 0,
    elapsedNs,
  };
}

/** Adds what older releases left out. With no tests listed, a result is of `firmware`, or of none if it chose no CPU. */
export function completeResult(stored: StoredResult): ScanResult {
  const { verdict, cpus, gaps, gapsOmitted, causes, startTime = '', endTime = '' } = stored;
  const elapsedNs = (Date.parse(endTime) - Date.parse(startTime)) * 1e6 || 0;
  const tests = stored.tests ?? (cpus.length > 0 ? [firmwareTest({ ...stored, elapsedNs }, stored)] : []);
  const gapsUntimed = causes && gaps.length + gapsOmitted - countOf(causes);
  return { ...stored, ...figuresOf(verdict, tests), gapsUntimed, tests };
}

/** False for a test that ended before it took a sample, whose zeros say nothing. */
export function hasSamples({ name, samples, maxNs }: TestResult, { cpus }: ScanResult): boolean {
  // A quiet `firmware` test has no stall to count.
  return samples > 0 || maxNs > 0 || (name === 'firmware' && cpus.some(({ observedNs }) => observedNs > 0));
}
