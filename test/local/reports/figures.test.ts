// Every output gives the same figures, and they add up.
import { expect, test } from '@jest/globals';
import { renderFleet } from '../../../cli/render/fleet.ts';
import { renderScanResult } from '../../../cli/render/scan.ts';
import { groupByMachine, type NodeResult, rankNodes } from '../../../cli/report/fleet.ts';
import { pack } from '../../../cli/report/packing.ts';
import { unmeasured } from '../../../crds/run-status.ts';
import type { ScanResult, TestResult } from '../../../crds/scan-result.ts';
import { sumUp } from '../../../crds/verdicts.ts';
import { completeResult } from '../../../node-agent/scan/result/test-results.ts';
import { runObject } from '../../../operator/fleet/objects.ts';
import { outcomeOf } from '../../../operator/fleet/runs.ts';
import { countNodes } from '../../../operator/scans/status.ts';
import { resultOf } from '../scan/support.ts';
import { NOISE, UNRUN } from './support.ts';
import { largeResult } from '../../support/large-result.ts';
import { renderJunit, renderReport } from '../../support/reports.ts';

const stalled = resultOf([
  { durationNs: 44_500 },
  { cpu: 1, atNs: 1e9, durationNs: 152_000, cause: 'unknown' },
]);
const noisy: TestResult = { ...NOISE, verdict: 'Failed', reason: 'It lost its CPU for 9 ms.', maxNs: 9e6 };

function adding(result: ScanResult, ...others: TestResult[]): ScanResult {
  const tests = [...result.tests, ...others];
  return { ...result, ...sumUp(tests), tests };
}

function statusOf(results: Record<string, object>) {
  const metadata = { name: 'r', uid: 'u', resourceVersion: '1', creationTimestamp: '2026-01-01T00:00:00Z' };
  const spec = { scanName: 's', scanUid: 'u', nodeName: 'n', nodeUid: 'u', trigger: 'Once' };
  return countNodes(
    Object.entries(results).map(([node, result]) => ({
      node,
      outcome: outcomeOf(runObject.parse({ metadata, spec, status: { result } })),
    })),
  );
}

test('each failed test has one worst figure', () => {
  const result = adding(stalled, noisy, UNRUN);
  const nodes = [{ node: 'a', result }];
  const figures = { worst: 'firmware 152 µs, noise 9 ms', worstNs: 9e6 };
  const reason = expect.stringMatching(/^CPU 1 stalled for 152 µs.* Also failed: noise 9 ms\.$/);
  expect(result).toMatchObject({ ...figures, reason });
  expect(statusOf({ a: result }).worst).toMatchObject([{ ...figures, reason }]);
  expect(renderFleet(nodes, [], [])).toMatch(/a +Failed +152 µs \(Failed\) +9 ms \(Failed\) .* smi$/m);
  expect(renderReport('s', nodes)).toMatch(/"figure">152 µs<[^]*"figure">9 ms</);
  expect(renderJunit({ title: 's', nodes })).toMatch(
    /maxNs" value="152000"[^]*message="CPU 1 stalled for 152 µs/,
  );
});

test('a pass gives the figure of every test, and a test that never ran has none', () => {
  expect(adding(resultOf([]), NOISE).worst).toBe('firmware none, noise 4 µs');
  expect(sumUp([NOISE, UNRUN]).worst).toBeUndefined();
});

test('the status and the report rank stored results by what failed', () => {
  const old = { worst: undefined, worstNs: undefined };
  const results = {
    a: { ...stalled, ...old, tests: undefined },
    b: { ...adding(resultOf([]), noisy), ...old },
  };
  const nodes = Object.entries(results).map(([node, result]) => ({ node, result: completeResult(result) }));
  const expected = [
    ['b', 'noise 9 ms'],
    ['a', 'firmware 152 µs'],
  ];
  expect(statusOf(results).worst.map(({ node, worst }) => [node, worst])).toEqual(expected);
  expect(rankNodes(nodes).map(({ node, result }) => [node, result.worst])).toEqual(expected);
});

test('the gaps that were only counted have a row, so the table adds up', () => {
  const result = resultOf([{}, { atNs: 1e9 }], {
    edit: (record) => Object.assign(record, { engine: 'hwlat', untimedGaps: 1218 }),
  });
  expect(result).toMatchObject({ gapsOmitted: 1218, gapsUntimed: 1218, causes: [{ count: 2 }] });
  expect(completeResult({ ...result, gapsUntimed: undefined }).gapsUntimed).toBe(1218);
  expect(renderScanResult(result)).toMatch(
    /Gaps +1220 over 10 µs, of which 2 timed\n[^]*smi +2 .*\n +not timed +1218 /,
  );
  expect(renderReport('s', [{ node: 'a', result }])).toMatch(/of which 2 timed[^]*not timed<\/td><td>1,218</);
});

test('packed results give the same table, page and JUnit file as whole ones', () => {
  const results = [largeResult(8), resultOf([]), stalled, unmeasured(undefined, 'No agent.')];
  const outputsOf = (nodes: NodeResult[]) => [
    renderFleet(rankNodes(nodes), groupByMachine(nodes), []),
    renderReport('s', nodes),
    renderJunit({ title: 's', nodes }, 0),
  ];
  for (const some of [results, results.slice(1)])
    expect(outputsOf(some.map((result, at) => ({ node: `n${at}`, ...pack(result) })))).toEqual(
      outputsOf(some.map((result, at) => ({ node: `n${at}`, result }))),
    );
});
