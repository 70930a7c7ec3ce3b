import { describe, expect, test } from '@jest/globals';
import { condition, profile, scan, secondAfter, settingsOf } from '../support/api.ts';
import { eventually } from '../support/eventually.ts';
import { useFleet } from '../support/fleet.ts';
import { L1_OFF, L2_OFF } from '../support/simulated-node.ts';

const fleet = useFleet();
const TAINT = 'quietnode.dev/unqualified';
const tainted = { taints: [{ key: TAINT, effect: 'NoSchedule' }] };

async function qualifyWith(qualification = {}, name = 'q') {
  await fleet.api.scans.create(scan(name, { qualification }));
  await eventually(async () => expect((await fleet.api.scans.get(name)).status.qualifying).toBeDefined());
}

async function gateOf(name: string) {
  return {
    verdict: (await fleet.api.nodes.get(name)).metadata.labels['quietnode.dev/verdict'],
    taints: await fleet.taintsOf(name),
  };
}

const gateIs = (name: string, verdict: string | undefined, taints: string[]) =>
  eventually(async () => expect(await gateOf(name)).toEqual({ verdict, taints }));

describe('a simulated node that joins', () => {
  test.each([
    ['with the taint', tainted],
    ['without it', {}],
  ])('%s is tainted, tuned, scanned, and admitted in one patch', async (_, options) => {
    const proxy = await fleet.proxy();
    await fleet.operator([], proxy.kubeconfig);
    await qualifyWith();
    await fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }));
    const node = await fleet.node('n1', { ...options, agent: false });
    await gateIs('n1', 'Pending', [TAINT]);
    await fleet.scanIs('q', 'AwaitingAgent');

    const began = performance.now();
    await node.start();
    await gateIs('n1', 'Passed', []);
    expect(proxy.writesSince(began).filter(({ url }) => url.startsWith('/api/v1/nodes/'))).toHaveLength(1);
    expect(node.scans.map(({ prefetch }) => prefetch)).toEqual([L2_OFF]);
    expect((await fleet.api.nodes.get('n1')).spec.taints).toMatchObject([
      { key: 'node.kubernetes.io/not-ready' },
    ]);
    for (const reason of ['Qualifying', 'ScanStarted', 'Qualified']) await fleet.event('n1', reason);
    await fleet.scanIs('q', 'Passed');
  });

  test.each(['Failed', 'Inconclusive'] as const)(
    'and is %s keeps the taint, until the one-liner tries again',
    async (verdict) => {
      const operator = await fleet.operator();
      await qualifyWith();
      const node = await fleet.node('n1', { agent: false });
      node.verdict = verdict;
      await node.start();
      await gateIs('n1', verdict, [TAINT]);
      expect(await fleet.event('n1', 'QualificationFailed')).toContain(`Simulated: ${verdict}`);
      expect(
        await operator.metric('quietnode_node_unqualified_since_timestamp_seconds{node="n1"}'),
      ).toBeLessThan(Date.now() / 1000);

      node.verdict = 'Passed';
      await fleet.cluster.kubectl(['delete', 'latencyscanruns', '-l', 'quietnode.dev/node=n1']);
      await gateIs('n1', 'Passed', []);
      expect(node.scans).toHaveLength(2);
      expect(await operator.metric('quietnode_node_unqualified_since')).toBeUndefined();
    },
  );

  test('is not scanned while its profile fails, and is scanned again if its settings change mid-scan', async () => {
    await fleet.operator();
    await qualifyWith();
    await fleet.api.tunings.create(profile('p', { turbp: 'disabled' }));
    const node = await fleet.node('n1');
    await eventually(async () =>
      expect((await fleet.scanIs('q', 'AwaitingTuning')).status.waitingFor[0].message).toContain('turbp'),
    );
    expect(node.scans).toEqual([]);

    node.scanMs = 600_000;
    await fleet.api.tunings.patch('p', { spec: { settings: settingsOf({ 'prefetch-l2': 'disabled' }) } });
    await eventually(() => expect(node.isScanning).toBe(true));
    node.scanMs = 20;
    await fleet.api.tunings.patch('p', { spec: { settings: settingsOf({ 'prefetch-l1': 'disabled' }) } });
    await gateIs('n1', 'Passed', []);
    expect(node.scans).toMatchObject([{ aborted: true }, { aborted: false, prefetch: L1_OFF }]);
  });

  test('must pass every scan that shares the taint', async () => {
    await fleet.operator();
    await Promise.all([qualifyWith({}, 'a'), qualifyWith({}, 'b')]);
    const node = await fleet.node('n1', { agent: false });
    node.verdict = () => (node.scans.length === 2 ? 'Failed' : 'Passed');
    await node.start();
    await gateIs('n1', 'Failed', [TAINT]);
    await fleet.cluster.kubectl(['delete', 'latencyscanruns', '-l', 'quietnode.dev/node=n1']);
    await gateIs('n1', 'Passed', []);
    expect(node.scans).toHaveLength(3);
  });

  test('again under the same name, even with its old labels and annotations, is not believed', async () => {
    await fleet.operator();
    await qualifyWith();
    const node = await fleet.node('n1');
    await gateIs('n1', 'Passed', []);
    const { labels, annotations } = (await fleet.api.nodes.get('n1')).metadata;
    node.verdict = 'Failed';
    await fleet.api.nodes.delete('n1');
    await fleet.api.nodes.create({
      metadata: { name: 'n1', labels, annotations },
      status: { nodeInfo: { bootID: node.bootId } },
    });
    await gateIs('n1', 'Failed', [TAINT]);
  });

  test('while the operator is down is qualified on its return', async () => {
    const operator = await fleet.operator();
    await qualifyWith();
    await operator.stop();
    await fleet.node('n1');
    await fleet.operator();
    await gateIs('n1', 'Passed', []);
  });
});

describe('a simulated node in service', () => {
  test('is not tainted when the scan is created, widened or resumed, but may be tainted by hand', async () => {
    await fleet.operator();
    const old = await fleet.node('old');
    await qualifyWith();
    const other = await fleet.node('other', { labels: { pool: 'other' } });
    const anyPool = { matchLabels: null, matchExpressions: [{ key: 'pool', operator: 'Exists' }] };
    await fleet.api.scans.patch('q', { spec: { nodeSelector: anyPool } });
    await fleet.scanIs('q', 'AwaitingNodes');
    await fleet.api.scans.patch('q', { spec: { suspend: true } });
    await fleet.scanIs('q', 'Suspended');
    const meanwhile = await fleet.node('meanwhile');
    await fleet.api.scans.patch('q', { spec: { suspend: false } });
    await fleet.scanIs('q', 'AwaitingNodes');
    await fleet.node('new');
    await gateIs('new', 'Passed', []);
    for (const node of [old, other, meanwhile])
      expect({ ...(await gateOf(node.name)), scans: node.scans }).toEqual({ taints: [], scans: [] });

    await fleet.cluster.kubectl(['taint', 'node', 'old', `${TAINT}:NoSchedule`]);
    await gateIs('old', 'Passed', []);
  });

  test.each([true, false])('that reboots, with afterReboot %s', async (afterReboot) => {
    await fleet.operator();
    await qualifyWith({ afterReboot });
    await fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }));
    const node = await fleet.node('n1');
    await gateIs('n1', 'Passed', []);
    await fleet.reboot(node);
    await fleet.profileIs('p', 'RollingOut');
    await gateIs('n1', afterReboot ? 'Pending' : 'Passed', afterReboot ? [TAINT] : []);
    await node.start();
    await fleet.profileIs('p', 'Applied');
    await gateIs('n1', 'Passed', []);
    expect(node.scans.map(({ prefetch }) => prefetch)).toEqual(afterReboot ? [L2_OFF, L2_OFF] : [L2_OFF]);
  });

  test('whose pods came back after a reboot stalls the gate, but not for a pod that tolerates its taint', async () => {
    await fleet.operator();
    await qualifyWith({ afterReboot: true });
    const node = await fleet.node('n1');
    await gateIs('n1', 'Passed', []);
    await fleet.pod('trader', 'n1');
    await fleet.pod('network', 'n1', {}, { tolerations: [{ operator: 'Exists' }] });
    await fleet.reboot(node);
    await node.start();
    const stalled = condition(await fleet.scanIs('q', 'NodeBusy'), 'Stalled');
    expect(stalled.message).toContain('it runs default/trader; drain it');
    await fleet.api.pods.delete('trader');
    await gateIs('n1', 'Passed', []);
  });

  test('from before the scan is qualified at its next reboot, with afterReboot', async () => {
    await fleet.operator();
    const node = await fleet.node('n1');
    await qualifyWith({ afterReboot: true });
    await eventually(async () =>
      expect((await fleet.api.nodes.get('n1')).metadata.annotations['quietnode.dev/qualification']).toContain(
        'boot-1',
      ),
    );
    await gateIs('n1', undefined, []);
    await fleet.reboot(node);
    await gateIs('n1', 'Pending', [TAINT]);
  });
});

describe('a taint', () => {
  test('stays on a node that has not passed when its label, the field or the scan goes, until it passes', async () => {
    await fleet.operator();
    await qualifyWith();
    const node = await fleet.node('n1', { agent: false });
    node.verdict = 'Failed';
    await node.start();
    await gateIs('n1', 'Failed', [TAINT]);

    await fleet.api.nodes.patch('n1', { metadata: { labels: { pool: null } } });
    expect(await fleet.event('n1', 'TaintKept')).toContain(`kubectl taint node n1 ${TAINT}-`);
    await fleet.api.nodes.patch('n1', { metadata: { labels: { pool: 'test' } } });
    await fleet.api.scans.patch('q', { spec: { qualification: null } });
    await eventually(async () =>
      expect((await fleet.api.scans.get('q')).metadata.finalizers).toBeUndefined(),
    );
    await fleet.api.scans.patch('q', { spec: { qualification: {} } });
    await fleet.scanIs('q', 'Failed');
    await fleet.cluster.kubectl(['delete', 'latencyscan', 'q']);
    expect(await gateOf('n1')).toEqual({ verdict: 'Failed', taints: [TAINT] });
    expect(await fleet.api.events.list({ fieldSelector: 'reason=TaintLifted' })).toEqual([]);

    node.verdict = 'Passed';
    await qualifyWith();
    await gateIs('n1', 'Passed', []);
    await fleet.cluster.kubectl(['delete', 'latencyscan', 'q']);
    expect(await gateOf('n1')).toEqual({ taints: [] });
    expect(
      (await fleet.api.nodes.get('n1')).metadata.annotations?.['quietnode.dev/qualification'],
    ).toBeUndefined();
  });

  test('and a pass both outlast a restore from backup, in which every object has a new uid', async () => {
    const operator = await fleet.operator();
    await qualifyWith();
    const [good, bad] = await fleet.nodes(2, { agent: false });
    bad.verdict = 'Failed';
    await Promise.all([good.start(), bad.start()]);
    await Promise.all([gateIs('n1', 'Passed', []), gateIs('n2', 'Failed', [TAINT])]);
    await operator.stop();
    const kinds = [fleet.api.scans, fleet.api.nodes, fleet.api.runs];
    const backup = await Promise.all(kinds.map((kind) => kind.list()));
    await fleet.api.scans.patch('q', { metadata: { finalizers: null } });
    for (const [at, kind] of kinds.entries())
      for (const { metadata } of backup[at]) await kind.delete(metadata.name);
    for (const [at, kind] of kinds.entries()) {
      for (const {
        metadata: { name, labels, annotations },
        spec,
        status,
      } of backup[at])
        await kind.create({ metadata: { name, labels, annotations }, spec, status });
      // The Nodes then look as if they had joined after the gate.
      if (kind === fleet.api.scans) await secondAfter(await kind.get('q'));
    }

    await fleet.operator();
    expect((await fleet.scanIs('q', 'Failed')).status.nodes).toMatchObject({ passed: 1, failed: 1 });
    await Promise.all([gateIs('n1', 'Passed', []), gateIs('n2', 'Failed', [TAINT])]);
    expect([good.scans.length, bad.scans.length]).toEqual([1, 2]);
  });

  test('of another name, removed by hand, is not put back, and the node is not called Passed', async () => {
    await fleet.operator();
    await qualifyWith({ taint: 'example.com/new' });
    const node = await fleet.node('n1', { agent: false });
    node.verdict = 'Failed';
    await node.start();
    await gateIs('n1', 'Failed', ['example.com/new']);
    await fleet.cluster.kubectl(['taint', 'node', 'n1', 'example.com/new-']);
    await fleet.event('n1', 'QualificationWaived');
    expect(await gateOf('n1')).toEqual({ verdict: 'Failed', taints: [] });
  });

  test('stays, and newcomers get it, while an edit has made the scan invalid', async () => {
    await fleet.operator();
    await qualifyWith();
    await fleet.node('n1', { agent: false });
    await gateIs('n1', 'Pending', [TAINT]);
    await fleet.api.scans.patch('q', { spec: { width: '2 seconds' } });
    await fleet.scanIs('q', 'InvalidSpec');
    await fleet.node('n2');
    await gateIs('n2', 'Pending', [TAINT]);
    expect(await gateOf('n1')).toEqual({ verdict: 'Pending', taints: [TAINT] });
    await fleet.api.scans.patch('q', { spec: { width: '500ms' } });
    await gateIs('n2', 'Passed', []);
  });
});
