import { expect, test } from '@jest/globals';
import { renderScanResult } from '../../../cli/render/scan.ts';
import { completeResult } from '../../../node-agent/scan/result/test-results.ts';
import { resultOf } from './support.ts';
import { renderReport } from '../../support/reports.ts';

const failed = resultOf([{ atNs: 6e10 }, { cause: 'interrupt', durationNs: 12_000, cpu: 1 }]);
const passed = resultOf([]);

test('a page draws the gaps, the histogram, the CPUs and the causes, and fetches nothing', () => {
  const page = renderReport('qualify', [{ node: 'a', result: failed }]);
  for (const part of [
    'aria-label="Gaps over time"',
    'aria-label="Gaps by length"',
    '<li class="over"',
    'the SMI counter rose',
  ])
    expect(page).toContain(part);
  // Halfway through the scan is halfway across the chart.
  expect(page).toContain('<circle class="smi" cx="470"');
  expect(page).not.toMatch(/NaN|undefined|Infinity|<script|src=|https?:|url\(/);
});

test('a fleet is ranked worst first, with detail for only the worst', () => {
  const nodes = Array.from({ length: 5000 }, (_, index) => ({ node: `node-${index}`, result: passed }));
  nodes[77].result = failed;
  nodes[99].result = resultOf([{ durationNs: 9e6 }]);
  nodes[55].result = resultOf([{ cause: 'unknown', durationNs: 9e9 }]);
  const page = renderReport('qualify', nodes);
  const ranked = [...page.matchAll(/<tr><td>(?:<a [^>]*>)?(node-\d+)/g)].map(([, name]) => name);
  expect([ranked.length, ...ranked.slice(0, 4)]).toEqual([5000, 'node-99', 'node-77', 'node-55', 'node-0']);
  expect(page.length).toBeLessThan(1e6);
});

test('names and reasons stay text', () => {
  const text = '"><img src=x>';
  const page = renderReport(text, [
    {
      node: text,
      result: { ...failed, reason: text, warnings: [text], gaps: [{ ...failed.gaps[0], time: text }] },
    },
    { node: text, result: passed },
  ]);
  expect(page).not.toContain('<img');
  expect(page).toContain('&#34;&#62;&#60;img src=x&#62;');
});

test('a result with only its required fields can be shown', () => {
  const { verdict, reason, engine, resolutionNs, maxLatencyNs, smiCount, cpus, gaps, gapsOmitted } = failed;
  const result = completeResult({
    verdict,
    reason,
    engine,
    resolutionNs,
    maxLatencyNs,
    smiCount,
    cpus,
    gaps,
    gapsOmitted,
  });
  for (const text of [renderScanResult(result), renderReport('a', [{ node: 'a', result }])]) {
    expect(text).toContain('CPU 0 stalled for 400 µs');
    expect(text).not.toMatch(/NaN|undefined/);
  }
});

test('the stall that failed a scan heads the longest gaps, above longer preemptions', () => {
  const preemptions = Array.from({ length: 10 }, (_, index) => ({
    atNs: index * 1e9,
    durationNs: 9e6,
    cause: 'preemption' as const,
  }));
  const page = renderReport('qualify', [{ node: 'a', result: resultOf([{}, ...preemptions]) }]);
  expect(/Longest gaps[^]*?<td>(.*?)</.exec(page)?.[1]).toBe('400 µs');
});
