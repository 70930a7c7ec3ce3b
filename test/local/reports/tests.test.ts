// How the terminal and the page show a scan of several tests.
import { expect, test } from '@jest/globals';
import { renderFleet } from '../../../cli/render/fleet.ts';
import { describeProgress, renderScanResult } from '../../../cli/render/scan.ts';
import { isOverLimit, medianOf } from '../../../cli/render/tests.ts';
import { rankNodes } from '../../../cli/report/fleet.ts';
import type { ScanResult } from '../../../crds/scan-result.ts';
import { unmeasured } from '../../../crds/run-status.ts';
import { resultOf } from '../scan/support.ts';
import { acceptance, MACHINE, NOISE, released, UNRUN, WAKEUP } from './support.ts';
import { renderReport } from '../../support/reports.ts';

const pageOf = (result: ScanResult) => renderReport('s', [{ node: 'a', result }]);
const inOrder = (...parts: string[]) => new RegExp(parts.join('[^]*'));

test('the text opens with the verdicts, the culprits, the audit, the machine and the histograms', () => {
  const text = renderScanResult(acceptance());
  expect(text).toMatch(
    inOrder(
      '^Failed: CPU 1 woke',
      'firmware +Passed +none',
      'noise +Passed +4 µs +20 µs +11 ns',
      'wakeup +Failed +41.2 µs +20 µs +1.8 µs +99.999% within 10 µs: 4 later, 0 allowed',
      'preemption: kworker/1:1 +wakeup +3 +41.2 µs',
      'workqueues +Workqueues may run on CPU 1.\n +Narrow their mask.',
      'Acme R1, BIOS 1.0',
      '1 µs +########## 5,000,000,000\n',
      '10 µs\n +20 µs +# 1\n +50 µs +! 3\n',
      'The firmware test\n +Longest stall',
    ),
  );
});

test('the page does too', () => {
  const page = pageOf(acceptance());
  expect(page).toMatch(
    inOrder(
      'firmware: <b class="Passed">',
      'wakeup: <b class="Failed">',
      'Culprits.*kworker/1:1',
      'Narrow their mask',
      'Acme R1, BIOS 1.0.*microcode 0x10.*Linux 6.12.0, quietnode 1.2.3',
      'aria-label="Latency of noise"',
      'aria-label="Latency of wakeup"',
    ),
  );
  expect(page).not.toMatch(/NaN|undefined|Infinity|<script|src=|https?:|url\(/);
});

test('a bar ends at its bound on a logarithmic axis, and the limit is on that axis', () => {
  const chart = /Latency of wakeup"[^]*?<\/svg>/.exec(pageOf(acceptance()))![0];
  const bars = [...chart.matchAll(/<rect class="(\w+)" x="([\d.]+)" y="[\d.]+" width="([\d.]+)"/g)];
  const [at2, at20, at50] = bars.map(([, , x, width]) => Number(x) + Number(width));
  expect(bars.map(([, kind]) => kind)).toEqual(['timely', 'timely', 'late']);
  expect((at50 - at20) / (at20 - at2)).toBeCloseTo(Math.log10(2.5), 2);
  expect(Number(/class="limit" x1="([\d.]+)"/.exec(chart)![1])).toBeCloseTo(at20, 0);
});

test.each([
  [50_000, 30_000, 41_200, true],
  [50_000, 30_000, 25_000, false],
  [50_000, 30_000, 90_000, false],
  [20_000, 20_000, 90_000, false],
  [50_000, 20_000, 90_000, true],
])(
  'the bucket up to %d, with a limit of %d and a worst of %d, is over: %s',
  (upToNs, limitNs, maxNs, isOver) => {
    expect(isOverLimit(upToNs, { ...WAKEUP, limitNs, maxNs })).toBe(isOver);
  },
);

test('a test that did not run, or was not asked for, shows no finding', () => {
  const result = { ...unmeasured(undefined, UNRUN.reason), tests: [UNRUN] };
  for (const text of [renderScanResult(result), pageOf(result).replace(/<style>[^]*<\/style>/, '')]) {
    expect(text).toContain('not measured');
    expect(text).not.toMatch(/none\b(?!')|firmware|SMIs|NaN/);
  }
});

test("a task's name stays text, on one line", () => {
  const name = '<img>\n\x1b';
  const result = acceptance({ ...WAKEUP, culprits: [{ ...WAKEUP.culprits[0], name }] });
  expect(renderScanResult(result)).toContain('preemption: <img>\ufffd\ufffd  wakeup');
  const page = renderReport('s', [
    { node: 'a', result },
    { node: 'b', result: { ...result, machine: { product: name } } },
  ]);
  expect(page).not.toContain('<img');
  expect(page).not.toContain('\x1b');
});

test('a scan of firmware alone prints as it did, but for the machine', () => {
  const old = released(resultOf([{}]));
  const lines = renderScanResult({ ...old, machine: MACHINE }).split('\n');
  const isNew = (line: string) => /^ {2}(Machine|Processor|Software) /.test(line);
  expect(lines.filter(isNew)).toHaveLength(3);
  expect(lines.filter((line) => !isNew(line)).join('\n')).toBe(renderScanResult(old));
});

test("percentiles say so where they count the OS's gaps", () => {
  expect(renderScanResult(resultOf([{}, { cause: 'preemption' }]))).toMatch(
    /Percentiles .*including 1 that the OS caused/,
  );
  expect(renderScanResult(resultOf([{}]))).toMatch(/Percentiles .*p99.9 400 µs \(of the timed stalls\)\n/);
});

test('a fleet is ranked by its worst test, with a column for each and the culprit', () => {
  const ranked = rankNodes([
    { node: 'a', result: acceptance() },
    { node: 'b', result: acceptance({ ...WAKEUP, maxNs: 90_000 }) },
    { node: 'c', result: unmeasured(undefined, 'No agent.') },
  ]);
  expect(renderFleet(ranked, [], [])).toMatch(
    inOrder(
      '^NODE +VERDICT +FIRMWARE +NOISE +WAKEUP +CULPRIT\n',
      String.raw`b +Failed +none +4 µs +90 µs \(Failed\) +preemption: kworker/1:1\na `,
      'c +Inconclusive +not measured',
    ),
  );
  expect(renderReport('s', ranked)).toMatch(
    /<h3>noise<\/h3>.*?Inconclusive<\/b> on 1 node.*?Passed<\/b> on 2 nodes/,
  );
});

test('a long map of CPUs is folded, and says which are over the limit', () => {
  const cpus = Array.from({ length: 384 }, (_, cpu) => ({ cpu, maxNs: { 7: 41_200, 9: 0 }[cpu] ?? 3_000 }));
  expect(pageOf(acceptance({ ...WAKEUP, cpus }))).toContain(
    '<summary>384 CPUs; 1 unwatched; over the limit: CPU 7</summary>',
  );
});

test('a median within the first bucket of noise is only a bound', () => {
  expect([NOISE, WAKEUP].map((each) => medianOf({ ...each, medianNs: each.histogram[0].upToNs }))).toEqual([
    '≤ 1 µs',
    '2 µs',
  ]);
});

test.each([
  [['firmware'], 'Scanning (tsc): 50% of 2 s, 3 gaps, longest stall 12 µs'],
  [['firmware', 'noise'], 'Scanning (tsc): 50% of 2 s, 3 gaps, longest stall 12 µs, worst noise 40 µs'],
  [['wakeup'], 'Scanning (wakeup): 50% of 2 s, worst wakeup 40 µs'],
] as const)('progress tells of %j', (tests, line) => {
  const counts = {
    elapsedNs: 1e9,
    durationNs: 2e9,
    gapCount: 3,
    maxLatencyNs: 12e3,
    maxNs: 40e3,
    smiCount: 0,
  };
  expect(describeProgress({ engine: 'tsc', tests: [...tests], ...counts })).toBe(line);
});
