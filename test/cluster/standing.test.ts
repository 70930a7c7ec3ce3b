// A failure stands until the node passes, and a pass is good only for the boot and the settings that it tested.
import { describe, expect, test } from '@jest/globals';
import { ANNOTATION, SCANNING_TAINT } from '../../crds/names.ts';
import { condition, DAILY, profile, scan, settingsOf } from '../support/api.ts';
import { eventually } from '../support/eventually.ts';
import { useFleet } from '../support/fleet.ts';
import { DEFAULT, L2_OFF, registers } from '../support/simulated-node.ts';

const fleet = useFleet();
const GATE = 'quietnode.dev/unqualified';
const TUNED = { 'prefetch-l2': 'disabled' };

async function gate(name: string, spec = {}) {
  await fleet.api.scans.create(scan(name, { qualification: {}, ...spec }));
  await eventually(async () => expect((await fleet.api.scans.get(name)).status.qualifying).toBeDefined());
}

const labelIs = (key: string, value: string) =>
  eventually(async () =>
    expect((await fleet.api.nodes.get('n1')).metadata.labels[`quietnode.dev/${key}`]).toBe(value),
  );

test.each(['a reboot', 'a profile'])(
  'a node that passed one of two gates, and is fixed by %s, passes both anew',
  async (fix) => {
    await Promise.all([fleet.operator(), gate('a'), gate('b')]);
    const node = await fleet.node('n1', { agent: false });
    node.verdict = () => (node.scans.length === 2 ? 'Failed' : 'Passed');
    await node.start();
    await labelIs('verdict', 'Failed');
    const [, failed] = /^The scan (\w+) /.exec(await fleet.event('n1', 'QualificationFailed'))!;
    expect(await fleet.event('n1', 'Qualified')).toContain(`until it has also passed ${failed}.`);

    if (fix === 'a profile') await fleet.api.tunings.create(profile('p', TUNED));
    else await fleet.reboot(node);
    await node.start();
    await fleet.taintsAre('n1', []);
    expect(node.scans.slice(2)).toMatchObject(
      [1, 2].map(() => ({ prefetch: node.prefetch, aborted: false })),
    );
  },
);

describe('a failure that a running scan has stored stands', () => {
  const editScan = (spec: object) => fleet.api.scans.patch('s', { spec });
  const label = (pool: string | null) => fleet.api.nodes.patch('n1', { metadata: { labels: { pool } } });
  const mishaps = {
    'the scan is suspended': [() => editScan({ suspend: true }), () => editScan({ suspend: false })],
    'its schedule is mistyped': [
      () => editScan({ schedule: '61 * * * *' }),
      () => editScan({ schedule: null }),
    ],
    'the label is dropped': [() => label(null), () => label('test')],
  };

  test.each(Object.keys(mishaps).flatMap((mishap) => ['a gate', 'Hold'].map((by) => [by, mishap])))(
    'for %s, when %s for a while',
    async (by, mishap) => {
      await Promise.all([fleet.operator(), by === 'a gate' && gate('s')]);
      const node = await fleet.node('n1', { agent: false });
      Object.assign(node, { scanMs: 600_000, interim: 'Failed' });
      await node.start();
      if (by === 'Hold') await fleet.api.scans.create(scan('s', { onFailure: 'Hold' }));
      await eventually(async () => expect((await fleet.api.runs.list())[0].status.failure).toBeDefined());
      Object.assign(node, { scanMs: 20, interim: 'Inconclusive' });

      const [cause, undo] = mishaps[mishap];
      await cause();
      // A gate lets the scan of a node that it no longer selects go on to its end.
      if (by === 'a gate' && mishap === 'the label is dropped') {
        await fleet.event('n1', 'TaintKept');
        node.endScan();
      }
      await eventually(() => expect(node.isScanning).toBe(false));
      await undo();
      await fleet.scanIs('s', 'Failed');
      await (by === 'Hold' ? labelIs('phase', 'Held') : labelIs('verdict', 'Failed'));
      expect([await fleet.taintsOf('n1'), node.scans.length]).toEqual([
        [by === 'Hold' ? SCANNING_TAINT : GATE],
        1,
      ]);
    },
  );
});

test('a failure that only the disk has outlasts a crash of the agent', async () => {
  const [proxy] = await Promise.all([fleet.proxy(), fleet.operator()]);
  const node = await fleet.node('n1', { proxy });
  Object.assign(node, { scanMs: 600_000, interim: 'Failed' });
  proxy.fault = ({ method }) => (method !== 'GET' && node.scans.length > 0 ? 'stall' : undefined);
  await fleet.api.scans.create(scan('s'));
  await eventually(() => expect(node.failures.size).toBe(1));
  await node.stop();
  expect((await fleet.api.runs.list())[0].status.failure).toBeUndefined();
  Object.assign(node, { scanMs: 20, interim: 'Inconclusive' });
  proxy.heal();
  await node.start();
  await fleet.scanIs('s', 'Failed');
});

test('a node is held that failed while the operator was stopped, though the spec has become invalid', async () => {
  const [[node], operator] = await Promise.all([fleet.nodes(1), fleet.operator()]);
  Object.assign(node, { scanMs: 600_000, verdict: 'Failed' });
  await fleet.api.scans.create(scan('s', { onFailure: 'Hold' }));
  await eventually(() => expect(node.isScanning).toBe(true));
  await operator.stop();
  node.endScan();
  await eventually(async () => expect((await fleet.api.runs.list())[0].status.phase).toBe('Finished'));
  await fleet.api.scans.patch('s', { spec: { width: '2 seconds' } });
  await fleet.operator();
  await fleet.scanIs('s', 'InvalidSpec');
  await labelIs('phase', 'Held');
  expect(await fleet.taintsOf('n1')).toEqual([SCANNING_TAINT]);
});

test.each(['s', 'other'])(
  'a node that s holds, once fixed by a reboot, passes the gate %s and is released',
  async (name) => {
    const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
    node.verdict = 'Failed';
    const rounds = { schedule: DAILY, onFailure: 'Hold' };
    await gate(name, { qualification: { afterReboot: true }, ...(name === 's' && rounds) });
    if (name !== 's') await fleet.api.scans.create(scan('s', rounds));
    await fleet.scanIs('s', 'Scheduled');
    await fleet.makeDue('s');
    await labelIs('phase', 'Held');
    await fleet.scanIs('s', 'Failed');
    await fleet.reboot(node);
    await labelIs('verdict', 'Pending');
    await fleet.makeDue('s');
    node.verdict = 'Passed';
    await node.start();
    await fleet.taintsAre('n1', []);
    await labelIs('verdict', 'Passed');
  },
);

test('a node that joins while its profile is invalid waits for it', async () => {
  await Promise.all([fleet.operator(), gate('q')]);
  await fleet.api.tunings.create(
    profile('p', TUNED, { settings: [{ knob: 'prefetch-l2', value: 'disabled', cpus: '7-3' }] }),
  );
  await fleet.profileIs('p', 'InvalidSpec');
  const node = await fleet.node('n1');
  expect(condition(await fleet.scanIs('q', 'AwaitingTuning'), 'Stalled').message).toContain('p is invalid');
  await fleet.api.tunings.patch('p', { spec: { settings: settingsOf(TUNED) } });
  await labelIs('verdict', 'Passed');
  expect(node.scans).toMatchObject([{ prefetch: L2_OFF }]);
});

test('a bare `qualification:`, which kubectl apply drops, is no one-time scan', async () => {
  const [[serving]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
  await fleet.cluster.apply(scan('q', { qualification: null }));
  await fleet.scanIs('q', 'AwaitingNodes');
  await fleet.node('new', { agent: false });
  await fleet.taintsAre('new', [GATE]);
  expect(serving.scans).toEqual([]);
});

test('a rejection stands in a restore that brings the states long after the rest', async () => {
  const { tunings, scans, runs, states } = fleet.api;
  const [nodes, operator] = await Promise.all([fleet.nodes(2), fleet.operator()]);
  nodes[0].verdict = 'Failed';
  await scans.create(scan('check', { suspend: true }));
  await tunings.create(profile('p', TUNED, { rollout: { verifyWith: 'check' } }));
  await fleet.profileIs('p', 'VerificationFailed');
  await Promise.all([fleet.taintsAre('n1', []), fleet.statesObserved()]);
  await Promise.all([operator.stop(), ...nodes.map((node) => node.stop())]);
  const kinds = [tunings, scans, runs, states];
  const backup = await Promise.all(kinds.map((kind) => kind.list()));
  await tunings.patch('p', { metadata: { finalizers: null } });
  for (const [at, kind] of kinds.entries())
    for (const { metadata } of backup[at]) await kind.delete(metadata.name);
  async function restore(kind: (typeof kinds)[number]) {
    for (const { metadata, spec } of backup[kinds.indexOf(kind)]) {
      const { name, labels, annotations, finalizers } = metadata;
      // As Velero does, it leaves an object that is there.
      if (!(await kind.get(name)))
        await kind.create({ metadata: { name, labels, annotations, finalizers }, spec });
    }
  }
  nodes[0].verdict = 'Passed';
  const writes = nodes.map(({ machine }) => machine.writes);

  for (const kind of [tunings, scans, runs]) await restore(kind);
  await Promise.all([fleet.operator(), ...nodes.map((node) => node.start())]);
  // Another profile moves only once the operator has stopped waiting for more of the backup.
  await fleet.node('other', { labels: { pool: 'other' } });
  await tunings.create(profile('other', TUNED, { nodeSelector: { matchLabels: { pool: 'other' } } }));
  await fleet.profileIs('other', 'Applied');
  await restore(states);
  await fleet.profileReconciled('p');
  await fleet.profileIs('p', 'VerificationFailed');
  expect([registers(nodes), nodes.map(({ machine }) => machine.writes)]).toEqual([
    [DEFAULT, DEFAULT],
    writes,
  ]);
});

test('a scheduled scan counts its nodes at once, and stalls if it has none', async () => {
  const [, operator] = await Promise.all([fleet.nodes(2), fleet.operator()]);
  await fleet.api.scans.create(
    scan('s', { schedule: DAILY, nodeSelector: { matchLabels: { pool: 'tset' } } }),
  );
  expect(condition(await fleet.scanIs('s', 'NoNodesSelected'), 'Stalled').status).toBe('True');
  const stalled = 'quietnode_scan_stalled{scan="s",reason="NoNodesSelected"}';
  await eventually(async () => expect(await operator.metric(stalled)).toBe(1));
  await fleet.api.scans.patch('s', { spec: { nodeSelector: { matchLabels: { pool: 'test' } } } });
  expect((await fleet.scanIs('s', 'Scheduled')).status.nodes.selected).toBe(2);
});

test('under the default soak, a profile that takes its node down costs one node', async () => {
  const [nodes] = await Promise.all([fleet.nodes(5), fleet.operator()]);
  await fleet.api.tunings.create(profile('p', TUNED, { rollout: { soak: undefined } }));
  await eventually(async () =>
    expect(condition(await fleet.api.tunings.get('p')).message).toContain('soaking n1'),
  );
  await fleet.api.nodes.patchStatus('n1', {
    conditions: [{ type: 'Ready', status: 'Unknown', lastTransitionTime: new Date().toISOString() }],
  });
  await fleet.profileIs('p', 'NodeNotReady');
  expect(registers(nodes)).toEqual([L2_OFF, DEFAULT, DEFAULT, DEFAULT, DEFAULT]);
});

test('under the default soak, a change costs three writes a node', async () => {
  const proxy = await fleet.proxy();
  const [nodes] = await Promise.all([fleet.nodes(3, { proxy }), fleet.operator([], proxy.kubeconfig)]);
  async function soaking() {
    await fleet.profileIs('p', 'Applied');
    await eventually(async () => {
      for (const { metadata, spec } of await fleet.api.states.list())
        expect(metadata.annotations[ANNOTATION.soaks]).toContain(spec.profiles[0].assignedAt);
    });
  }
  await fleet.api.tunings.create(profile('p', TUNED, { rollout: { soak: undefined, maxUnavailable: 3 } }));
  await soaking();
  const began = performance.now();
  await fleet.api.tunings.patch('p', { spec: { settings: [{ knob: 'prefetch-l1', value: 'disabled' }] } });
  await soaking();
  await fleet.profileReconciled('p');
  const writes = proxy.writesSince(began).map(({ url }) => url);
  expect(nodes.map(({ name }) => writes.filter((url) => url.includes(`/${name}`)).length)).toEqual([3, 3, 3]);
});
