// The result of each test in a scan's result, including stored results that have no `tests` field.
import type { ScanResult, TestResult } from '../../../crds/scan-result.ts';
import { ORIGIN_OF_CAUSE } from './cause-origin.ts';

/** A result that lists no tests is of `firmware` alone, unless it chose no CPU: then it tested nothing. */
export function testsIn(result: ScanResult): TestResult[] {
  const { tests, verdict, reason, cpus, limits, startTime = '', endTime = '' } = result;
  if (tests) return tests;
  if (cpus.length === 0) return [];
  const stalls = (result.causes ?? []).filter(({ cause }) => ORIGIN_OF_CAUSE[cause] !== 'os');
  const buckets = new Map<number, number>();
  for (const { upToNs, count } of stalls.flatMap(({ histogram }) => histogram))
    buckets.set(upToNs, (buckets.get(upToNs) ?? 0) + count);
  return [
    {
      name: 'firmware',
      verdict,
      reason,
      maxNs: result.maxLatencyNs,
      samples: stalls.reduce((sum, { count }) => sum + count, 0),
      cpus: cpus.map(({ cpu, maxLatencyNs }) => ({ cpu, maxNs: maxLatencyNs })),
      culprits: stalls.map(({ cause, count, maxNs }) => ({ cause, count, maxNs })),
      histogram: [...buckets].sort(([a], [b]) => a - b).map(([upToNs, count]) => ({ upToNs, count })),
      limitNs: limits?.maxLatencyNs ?? 0,
      elapsedNs: (Date.parse(endTime) - Date.parse(startTime)) * 1e6 || 0,
    },
  ];
}

/** False for a test that ended before it took a sample, whose zeros say nothing. */
export function hasSamples({ name, samples, maxNs }: TestResult, { cpus }: ScanResult): boolean {
  // A quiet `firmware` test has no stall to count.
  return samples > 0 || maxNs > 0 || (name === 'firmware' && cpus.some(({ observedNs }) => observedNs > 0));
}
