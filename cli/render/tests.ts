// A result's tests and its machine in words, for the terminal, the page and JUnit alike.
import { formatDuration } from '../../common/duration.ts';
import type { Culprit, MachineIdentity, ScanResult, TestResult } from '../../crds/scan-result.ts';
import { gapLength } from '../../crds/verdicts.ts';
import { bucketOf } from '../../node-agent/scan/result/histogram.ts';
import { hasSamples } from '../../node-agent/scan/result/test-results.ts';
import { table } from '../output.ts';

const CULPRITS_SHOWN = 5;

export const grouped = (count: number): string => count.toLocaleString('en');
/** A task may name itself anything. */
export const oneLine = (text: string): string => text.replace(/\p{Cc}/gu, '\ufffd');

/** Whether there is more to tell than of `firmware`, which the result's other fields describe. */
export const hasOtherTests = ({ tests }: ScanResult): boolean =>
  tests.some(({ name }) => name !== 'firmware');

export const worstOf = (test: TestResult, result: ScanResult): string =>
  hasSamples(test, result) ? gapLength(test.maxNs) : 'not measured';

/** `noise` does not tell lengths apart within its first bucket. */
export function medianOf({ name, medianNs, histogram }: TestResult): string | undefined {
  if (medianNs === undefined) return undefined;
  return `${name === 'noise' && medianNs === histogram[0]?.upToNs ? '≤ ' : ''}${formatDuration(medianNs)}`;
}

export const nameCulprit = ({ cause, name }: Culprit): string =>
  name === undefined ? cause : `${cause}: ${oneLine(name)}`;

export function describePercentile({ percentile }: TestResult): string | undefined {
  if (!percentile) return undefined;
  const { percent, limitNs, late, allowed } = percentile;
  return `${percent}% within ${formatDuration(limitNs)}: ${grouped(late)} later, ${grouped(allowed)} allowed`;
}

/** Two tests that failed on the same CPUs carry the same problems. */
export function problemsOf(tests: readonly TestResult[]): NonNullable<TestResult['problems']> {
  const problems = tests.flatMap((test) => test.problems ?? []);
  return [
    ...new Map(problems.map((problem) => [`${problem.check} ${problem.cpus.join()}`, problem])).values(),
  ];
}

export const MACHINE_LABELS: Record<keyof MachineIdentity, string> = {
  vendor: 'vendor',
  product: 'product',
  processor: 'processor',
  biosVersion: 'BIOS',
  microcode: 'microcode',
  kernel: 'kernel',
};

const joined = (separator: string, ...parts: (string | undefined)[]): string =>
  oneLine(parts.filter(Boolean).join(separator));

export const nameProduct = ({ vendor, product }: MachineIdentity): string => joined(' ', vendor, product);

/** What was scanned and under which load, as [name, value], with only what is known. */
export function machineRows({ machine = {}, version, load }: ScanResult): [string, string][] {
  const { biosVersion, processor, microcode, kernel } = machine;
  const rows: [string, string][] = [
    ['Machine', joined(', ', nameProduct(machine), biosVersion && `BIOS ${biosVersion}`)],
    ['Processor', joined(', ', processor, microcode && `microcode ${microcode}`)],
    ['Software', joined(', ', kernel && `Linux ${kernel}`, version && `quietnode ${version}`)],
    ['Load', load ?? ''],
  ];
  return rows.filter(([, value]) => value !== '');
}

/** Every step of 1, 2, 5, 10 from the least of `lengthsNs` to the greatest. */
export function bucketsSpanning(lengthsNs: readonly number[]): number[] {
  const bounds: number[] = [];
  const highest = bucketOf(Math.max(...lengthsNs));
  if (lengthsNs.length > 0)
    for (let bound = bucketOf(Math.min(...lengthsNs)); bound <= highest; bound = bucketOf(bound * 1.5))
      bounds.push(bound);
  return bounds;
}

/** Whether the bucket surely holds a sample over the limit, which need not be one of the bounds. */
export const isOverLimit = (upToNs: number, { limitNs, maxNs }: TestResult): boolean =>
  maxNs > limitNs && (upToNs > bucketOf(limitNs) || upToNs >= maxNs);

function renderVerdicts(tests: readonly TestResult[], result: ScanResult): string {
  const rows = tests.map((test) => [
    test.name,
    test.verdict,
    worstOf(test, result),
    formatDuration(test.limitNs),
    medianOf(test) ?? '',
    describePercentile(test) ?? '',
  ]);
  return table([['TEST', 'VERDICT', 'WORST', 'LIMIT', 'MEDIAN'], ...rows], '  ');
}

export function renderCulprits(tests: readonly TestResult[]): string {
  const rows = tests.flatMap(({ name, culprits }) => [
    ...culprits
      .slice(0, CULPRITS_SHOWN)
      .map((culprit) => [nameCulprit(culprit), name, grouped(culprit.count), formatDuration(culprit.maxNs)]),
    ...(culprits.length > CULPRITS_SHOWN ? [[`and ${culprits.length - CULPRITS_SHOWN} more`, name]] : []),
  ]);
  return rows.length === 0 ? '' : table([['CULPRIT', 'TEST', 'TIMES', 'LONGEST'], ...rows], '  ');
}

export function renderProblems(tests: readonly TestResult[]): string {
  const rows = problemsOf(tests).flatMap(({ check, message, remedy }) => [
    [check, oneLine(message)],
    ['', oneLine(remedy)],
  ]);
  return rows.length === 0 ? '' : table([['AUDIT', 'PROBLEM AND REMEDY'], ...rows], '  ');
}

/** A mark for each digit of a count makes the bars logarithmic, as the lengths are. */
function renderHistograms(all: readonly TestResult[]): string {
  const tests = all.filter(({ histogram }) => histogram.length > 0);
  const bar = (test: TestResult, bound: number): string => {
    const count = test.histogram.find(({ upToNs }) => upToNs === bound)?.count;
    if (count === undefined) return '';
    return `${(isOverLimit(bound, test) ? '!' : '#').repeat(String(count).length)} ${grouped(count)}`;
  };
  const rows = bucketsSpanning(tests.flatMap(({ histogram }) => histogram.map(({ upToNs }) => upToNs))).map(
    (bound) => [formatDuration(bound), ...tests.map((test) => bar(test, bound))],
  );
  if (rows.length === 0) return '';
  const heading = ['UP TO', ...tests.map(({ name }) => name.toUpperCase())];
  return `${table([heading, ...rows], '  ')}\n  Each mark is a power of ten; "!" is over the limit.`;
}

/** The sections that open a result of several tests. Some may be empty. */
export function testSections(result: ScanResult): string[] {
  const { tests } = result;
  // The first line has told of the worst test.
  const untold = tests.filter(({ reason }) => !result.reason.includes(reason));
  return [
    renderVerdicts(tests, result),
    renderCulprits(tests),
    untold.map(({ name, reason }) => `  ${name}: ${oneLine(reason)}`).join('\n'),
    renderProblems(tests),
    table(machineRows(result), '  '),
    renderHistograms(tests),
  ];
}
