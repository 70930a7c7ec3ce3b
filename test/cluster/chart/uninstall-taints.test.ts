// `quietnode uninstall` beside a running operator: nodes that have not passed stay out of service.
import { expect, test } from '@jest/globals';
import { scan } from '../../support/api.ts';
import { startProcess, startQuietnode } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';
import { useFleet } from '../../support/fleet.ts';

const fleet = useFleet();
const [GATE, FAILED, SCANNING] = ['unqualified', 'failed', 'scanning'].map((name) => `quietnode.dev/${name}`);
const NODES = ['gated', 'held', 'passed', 'released'];
const KEPT = [
  { node: 'gated', taints: [GATE] },
  { node: 'held', taints: [FAILED] },
];

async function uninstall(...flags: string[]) {
  const run = startQuietnode(['uninstall', ...flags], { env: { KUBECONFIG: fleet.cluster.kubeconfig } });
  return { code: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

const taints = () => Promise.all(NODES.map(fleet.taintsOf));

async function lastEvent(name: string) {
  const events = await fleet.api.events.list({ fieldSelector: `involvedObject.name=${name}` });
  const latest = Math.max(...events.map(({ lastTimestamp }) => Date.parse(lastTimestamp)));
  return events
    .filter(({ lastTimestamp }) => Date.parse(lastTimestamp) === latest)
    .map(({ reason }) => reason);
}

/** Each node is in a pool of its name. The gate selects the held node too, and it would pass a new scan. */
async function setUp() {
  await fleet.operator();
  const nodes = await Promise.all(NODES.slice(1).map((pool) => fleet.node(pool, { labels: { pool } })));
  const [held, , released] = nodes;
  held.verdict = released.verdict = 'Failed';
  const pools = (...values: string[]) => ({
    nodeSelector: { matchExpressions: [{ key: 'pool', operator: 'In', values }] },
  });
  await fleet.api.scans.create(scan('hold', { ...pools('held'), onFailure: 'Hold' }));
  await fleet.api.scans.create(scan('release', pools('passed', 'released')));
  await Promise.all([fleet.event('held', 'NodeHeld'), fleet.scanIs('release', 'Failed')]);
  held.verdict = 'Passed';
  await fleet.api.scans.create(scan('gate', { ...pools('gated', 'held'), qualification: {} }));
  await eventually(async () => expect((await fleet.api.scans.get('gate')).status.qualifying).toBeDefined());
  const joined = { labels: { pool: 'gated' }, taints: [{ key: GATE, effect: 'NoSchedule' }], agent: false };
  await Object.assign(await fleet.node('gated', joined), { verdict: 'Failed' }).start();
  await fleet.event('gated', 'QualificationFailed');
  await eventually(async () => expect(await taints()).toEqual([[GATE], [SCANNING], [], []]));
}

test('it names the failed nodes first, and those that were out of service stay so at every moment', async () => {
  await setUp();
  const dry = await uninstall('--dry-run', '-o', 'json');
  expect(JSON.parse(dry.stdout)).toMatchObject({
    ...{ profiles: 0, scans: 3, results: 4 },
    ...{ failedNodes: ['gated', 'held', 'released'], keptTaints: KEPT },
  });
  expect(dry.stderr).toMatch(
    /4 results.*3 nodes failed: gated, held, released.*held +quietnode.dev\/failed/s,
  );
  expect([(await uninstall()).code, await taints()]).toEqual([2, [[GATE], [SCANNING], [], []]]);

  const watch = startProcess(fleet.cluster.tool('kubectl'), [
    ...['--kubeconfig', fleet.cluster.kubeconfig, '--cache-dir', fleet.cluster.dir],
    ...['get', 'node', 'held', '--watch', '-o', 'jsonpath={.spec.taints[*].key}{"\\n"}'],
  ]);
  try {
    await eventually(() => expect(watch.stdout).toContain(SCANNING));
    const { code, stdout } = await uninstall('--yes');
    expect([code, await taints()]).toEqual([0, [[GATE], [FAILED], [], []]]);
    await eventually(() => expect(watch.stdout.trimEnd().split('\n').at(-1)).not.toContain(SCANNING));
    for (const version of watch.stdout.trimEnd().split('\n')) expect(version).toContain('quietnode.dev/');
    expect([await lastEvent('gated'), await lastEvent('held')]).toEqual([['TaintKept'], ['TaintKept']]);

    for (const [, command] of stdout.matchAll(/kubectl (.*)/g))
      await fleet.cluster.kubectl(command.split(' '));
    expect(await taints()).toEqual([[], [], [], []]);
  } finally {
    await watch.stop();
  }
});

test('with --lift-taints no mark of ours is left, and the last Events say so', async () => {
  await setUp();
  const { code, stdout, stderr } = await uninstall('--yes', '--lift-taints', '-o', 'json');
  expect([code, JSON.parse(stdout).keptTaints]).toEqual([0, []]);
  expect(stderr).toContain('will lose these taints');
  for (const { metadata, spec } of await fleet.api.nodes.list())
    expect(JSON.stringify([metadata.labels, metadata.annotations, spec])).not.toContain('quietnode.dev');
  expect([await lastEvent('gated'), await lastEvent('held')]).toEqual([['TaintLifted'], ['TaintLifted']]);
});
