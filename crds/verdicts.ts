// How verdicts compare, and what a scan's tests add up to.
import type { ScanResult, TestResult, Verdict } from './scan-result.ts';

export const WORST_FIRST = ['Failed', 'Inconclusive', 'Passed'] as const satisfies Verdict[];

/** For sorting: below 0 if `a` is the worse. */
export const worseFirst = (a: Verdict, b: Verdict): number => WORST_FIRST.indexOf(a) - WORST_FIRST.indexOf(b);

export const worstVerdict = (verdicts: readonly (string | undefined)[]): Verdict | undefined =>
  WORST_FIRST.find((verdict) => verdicts.includes(verdict));

/** The fields of a result that speak for all its tests. */
export function sumUp(tests: readonly TestResult[]): Pick<ScanResult, 'verdict' | 'reason'> {
  const verdict = worstVerdict(tests.map((test) => test.verdict)) ?? 'Inconclusive';
  const reasons = tests.filter((test) => test.verdict === verdict).map((test) => test.reason);
  return { verdict, reason: (verdict === 'Passed' ? reasons : reasons.slice(0, 1)).join(' ') };
}
