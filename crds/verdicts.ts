// How verdicts compare, and what a scan's tests add up to.
import { formatDuration } from '../common/duration.ts';
import type { ScanResult, TestResult, Verdict } from './scan-result.ts';

export const WORST_FIRST = ['Failed', 'Inconclusive', 'Passed'] as const satisfies Verdict[];

/** For sorting: below 0 if `a` is the worse. */
export const worseFirst = (a: Verdict, b: Verdict): number => WORST_FIRST.indexOf(a) - WORST_FIRST.indexOf(b);

export const worstVerdict = (verdicts: readonly (string | undefined)[]): Verdict | undefined =>
  WORST_FIRST.find((verdict) => verdicts.includes(verdict));

export type Summary = Pick<ScanResult, 'verdict' | 'reason' | 'worst' | 'worstNs'>;
type Figure = Pick<TestResult, 'maxNs'> & { name: string };

export const gapLength = (ns: number): string => (ns === 0 ? 'none' : formatDuration(ns));

/** Such as "firmware 152 µs, noise 9 ms". */
export const listFigures = (tests: readonly Figure[]): string =>
  tests.map(({ name, maxNs }) => `${name} ${gapLength(maxNs)}`).join(', ');

/** The worst samples of the tests that gave a scan its verdict. An `Inconclusive` test's 0 may mean that it never ran. */
export function figuresOf(
  verdict: Verdict,
  tests: readonly (Figure & Pick<TestResult, 'verdict'>)[],
): Pick<Summary, 'worst' | 'worstNs'> {
  const deciding = tests.filter(
    (test) => test.verdict === verdict && (test.maxNs > 0 || verdict !== 'Inconclusive'),
  );
  if (deciding.length === 0) return {};
  return { worst: listFigures(deciding), worstNs: Math.max(...deciding.map(({ maxNs }) => maxNs)) };
}

function reasonOf(verdict: Verdict, deciding: readonly TestResult[]): string {
  if (verdict === 'Passed') return deciding.map(({ reason }) => reason).join(' ');
  const [first, ...others] = deciding;
  const more = verdict === 'Failed' && others.length > 0 ? ` Also failed: ${listFigures(others)}.` : '';
  return (first?.reason ?? '') + more;
}

/** The fields of a result that speak for all its tests. */
export function sumUp(tests: readonly TestResult[]): Summary {
  const verdict = worstVerdict(tests.map((test) => test.verdict)) ?? 'Inconclusive';
  const deciding = tests.filter((test) => test.verdict === verdict);
  return { verdict, reason: reasonOf(verdict, deciding), ...figuresOf(verdict, tests) };
}
