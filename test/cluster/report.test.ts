// `quietnode report` on a real API server, with simulated nodes.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { LABEL, LATENCY_SCAN_RUN } from '../../crds/names.ts';
import { finishedStatus, runningStatus } from '../../crds/run-status.ts';
import { scan } from '../support/api.ts';
import { scratch } from '../support/cli.ts';
import { eventually } from '../support/eventually.ts';
import { useFleet } from '../support/fleet.ts';
import { largeResult } from '../support/large-result.ts';

const fleet = useFleet();
const { report } = fleet;

const suitesIn = (file: string) =>
  [...readFileSync(file, 'utf8').matchAll(/<testsuite name="(.*?)".*( tests=.* errors="\d+")/g)].map(
    ([, name, counts]) => name + counts,
  );

test("ranks each node's latest result, and shows no old pass for a node whose agent has died since", async () => {
  const [nodes] = await Promise.all([fleet.nodes(3), fleet.operator(['--agent-timeout', '2s'])]);
  await fleet.api.scans.create(scan('s', { maxConcurrentNodes: 3 }));
  await fleet.scanIs('s', 'Passed');
  await nodes[1].stop();
  nodes[2].verdict = 'Failed';
  await fleet.api.scans.patch('s', { spec: { duration: '3s' } });
  await fleet.scanIs('s', 'Failed');

  const page = join(scratch(), 'fleet.html');
  const { code, stdout, stderr } = await report('s', '--html', page, '-o', 'json');
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(JSON.parse(stdout).map(({ node, result }) => [node, result.verdict])).toEqual([
    ['n3', 'Failed'],
    ['n2', 'Inconclusive'],
    ['n1', 'Passed'],
  ]);
  expect(readFileSync(page, 'utf8')).toMatch(/n2<\/a>.*not measured.*did not start the scan/);
  expect((await report('s')).stdout).toMatch(/n2 +Inconclusive +not measured/);
});

test('says how many nodes have no result yet, and names the scan that was meant', async () => {
  const [nodes] = await Promise.all([fleet.nodes(2), fleet.operator()]);
  nodes[1].scanMs = 600_000;
  await fleet.api.scans.create(scan('weekly'));
  await eventually(() => expect(nodes[1].isScanning).toBe(true));

  const page = join(scratch(), 'fleet.html');
  const note = '1 of the 2 selected nodes has no result';
  expect(await report('weekly', '--html', page)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining(note),
  });
  expect(readFileSync(page, 'utf8')).toContain(note);
  const junit = join(scratch(), 'fleet.xml');
  await report('weekly', '--junit', junit);
  expect(suitesIn(junit)).toEqual([
    'n1 tests="1" failures="0" errors="0"',
    'n2 tests="1" failures="0" errors="1"',
  ]);
  expect(await report('weakly')).toMatchObject({ code: 2, stderr: expect.stringContaining('"weekly"?') });
});

test('takes no pass for a test that an old agent left out, or for limits that have changed since', async () => {
  // A simulated node ignores `tests`, as an agent of the first release does.
  const [nodes] = await Promise.all([fleet.nodes(1), fleet.operator()]);
  const junit = join(scratch(), 'fleet.xml');
  await fleet.api.scans.create(scan('three', { tests: ['firmware', 'noise', 'wakeup'] }));
  await fleet.scanIs('three', 'Inconclusive');
  const { stdout } = await report('three', '--junit', junit, '-o', 'json');
  expect(JSON.parse(stdout)).toEqual([
    { node: 'n1', result: expect.objectContaining({ verdict: 'Inconclusive' }), suspects: [] },
  ]);
  expect(suitesIn(junit)).toEqual(['n1 tests="3" failures="0" errors="2"']);

  await fleet.api.scans.create(scan('edited'));
  await fleet.scanIs('edited', 'Passed');
  nodes[0].scanMs = 600_000;
  await fleet.api.scans.patch('edited', { spec: { limits: { maxLatency: '15us' } } });
  expect(await report('edited', '--junit', junit)).toMatchObject({
    stderr: expect.stringContaining('edited since'),
  });
  expect(suitesIn(junit)).toEqual(['n1 tests="1" failures="0" errors="1"']);
});

test('reads more runs than fit a page, and gives a result of 768 CPUs whole', async () => {
  const { metadata } = await fleet.api.scans.create(scan('s'));
  const count = LATENCY_SCAN_RUN.pageSize! + 2;
  const results = Array.from({ length: count }, (_, at) => largeResult(at === 0 ? 768 : 2, at + 1));
  await Promise.all(
    results.map(async (result, at) => {
      const [name, scanUid] = [`n${at}`, metadata.uid];
      await fleet.api.runs.create({
        metadata: { name, labels: { [LABEL.scan]: 's' } },
        spec: { scanName: 's', scanUid, nodeName: name, nodeUid: name, trigger: 'Once', parameters: {} },
      });
      await fleet.api.runs.patchStatus(name, finishedStatus(1, runningStatus(1, 'boot-1'), result));
    }),
  );
  const { stdout } = await report('s', '-o', 'json');
  const entries = JSON.parse(stdout);
  expect(stdout === `${JSON.stringify(entries, null, 2)}\n`).toBe(true);
  expect(entries.map(({ node }) => node).sort()).toEqual(results.map((_, at) => `n${at}`).sort());
  expect(entries.find(({ node }) => node === 'n0').result).toEqual(results[0]);
});
