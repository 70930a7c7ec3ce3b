// docs/how-to/draining.md on a real API server, with its Eviction API and the real controller of PodDisruptionBudgets.
// The nodes are simulated, and the test plays their kubelets.
import { expect, test } from '@jest/globals';
import { SCANNING_TAINT } from '../../crds/names.ts';
import { condition, profile, scan } from '../support/api.ts';
import { eventually } from '../support/eventually.ts';
import type { Seen } from '../support/fault-proxy.ts';
import { useFleet } from '../support/fleet.ts';
import { DEFAULT, L2_OFF } from '../support/simulated-node.ts';
import { useWorkloads } from '../support/workloads.ts';
import { renderChart } from '../testbeds/helm.ts';

const fleet = useFleet();
const { work, budget, leaving } = useWorkloads(fleet);
const DRAIN = { busyNodes: 'Drain' };
const GUARD = 'cluster-autoscaler.kubernetes.io/scale-down-disabled';

async function marksOn(name: string) {
  const { metadata } = await fleet.api.nodes.get(name);
  const keys = [
    ...Object.keys({ ...metadata.labels, ...metadata.annotations }),
    ...(await fleet.taintsOf(name)),
  ];
  return keys.filter((key) => /quietnode|karpenter|autoscaler/.test(key));
}

test("a round evicts within the budget, holds a failure, and leaves others' marks alone", async () => {
  const [[n1, n2]] = await Promise.all([fleet.nodes(2), fleet.operator()]);
  await Promise.all([work('a', 'n1'), work('b', 'n2')]);
  await budget('web', 1);
  await fleet.api.nodes.patch('n1', {
    metadata: { annotations: { [GUARD]: 'true' } },
    spec: { unschedulable: true },
  });
  n2.verdict = 'Failed';
  await fleet.api.scans.create(scan('s', { ...DRAIN, onFailure: 'Hold' }));

  await eventually(async () => expect(await leaving()).toEqual(['a']));
  await fleet.scanIs('s', 'Draining');
  expect((await fleet.cluster.kubectl(['get', 'latencyscans'])).stdout).toMatch(
    /PHASE[^]* Draining .*Draining n1\./,
  );
  expect([await fleet.taintsOf('n1'), await fleet.taintsOf('n2'), n1.scans]).toEqual([
    [SCANNING_TAINT],
    [],
    [],
  ]);
  await fleet.api.pods.delete('a');

  // `a` has no replacement yet, so `b` must stay.
  await eventually(async () =>
    expect(condition(await fleet.api.scans.get('s')).message).toMatch(
      /n2 waits: default\/b may not .* budget web/,
    ),
  );
  expect([await leaving(), await marksOn('n1')]).toEqual([[], [GUARD]]);
  expect((await fleet.api.nodes.get('n1')).spec.unschedulable).toBe(true);
  await work('a2', 'n1');
  await eventually(async () => expect(await leaving()).toEqual(['b']));
  await fleet.api.pods.delete('b');

  await fleet.scanIs('s', 'Failed');
  const [, release] = /To release it: kubectl (.*)/.exec(await fleet.event('n2', 'NodeHeld'))!;
  expect((await fleet.api.nodes.get('n2')).metadata.labels['quietnode.dev/phase']).toBe('Held');
  await fleet.cluster.kubectl(release.split(' '));
  await eventually(async () => expect(await marksOn('n2')).toEqual([]));
  for (const reason of ['DrainStarted', 'ScanStarted', 'NodeReturned']) await fleet.event('n2', reason);
});

test('nodes that cannot be drained keep all their pods, and each cause is named', async () => {
  await Promise.all([
    fleet.nodes(4),
    fleet.node('n5', { agent: false }),
    fleet.operator(['--agent-timeout', '3s']),
  ]);
  await Promise.all([
    work('spent', 'n1'),
    work('twice', 'n2', 'db'),
    fleet.pod('bare', 'n3'),
    work('scratch', 'n4', 'other', { volumes: [{ name: 'v', emptyDir: {} }] }),
    ...['n2', 'n3', 'n4', 'n5'].map((node) => work(`beside-${node}`, node, 'other')),
  ]);
  await Promise.all([budget('web', 1), budget('db', 0, 'db'), budget('db-too', 0, 'db')]);
  await fleet.api.scans.create(scan('s', { ...DRAIN, drain: { timeout: '2s' }, maxConcurrentNodes: 5 }));

  const saying = (text: RegExp) => expect.stringMatching(text);
  await eventually(async () =>
    expect((await fleet.api.scans.get('s')).status).toMatchObject({
      conditions: [{}, { type: 'Stalled', reason: 'DrainBlocked' }, {}],
      worst: [
        { node: 'n1', verdict: 'Inconclusive', reason: saying(/after 2 s, default\/spent .* budget web/) },
      ],
      waitingFor: [
        /twice .* more than one PodDisruptionBudget/,
        /no controller .*bare/,
        /emptyDir .*scratch/,
        /agent/,
      ].map((text) => ({ message: saying(text) })),
    }),
  );
  await eventually(async () => expect(await marksOn('n1')).toEqual([]));
  expect(await leaving()).toEqual([]);
  expect(await fleet.event('n1', 'DrainFailed')).toContain('budget web');
  expect(await fleet.event('n3', 'DrainBlocked')).toContain('default/bare');
  const started = await fleet.api.events.list({ fieldSelector: 'reason=DrainStarted' });
  expect(started.map(({ involvedObject }) => involvedObject.name)).toEqual(['n1']);
});

test("the chart's roles let it drain only with drain.enabled, and the scan says so", async () => {
  async function operatorWith(enabled: boolean) {
    const chart = await renderChart({ drain: { enabled } }, ['--namespace', 'default']);
    const isForOperator = (key: string) =>
      /^(ServiceAccount|\w*Role\w*)\/quietnode-(operator|lease|events)$/.test(key);
    await fleet.cluster.apply(
      ...Object.keys(chart)
        .filter(isForOperator)
        .map((key) => chart[key]),
    );
    const { stdout: token } = await fleet.cluster.kubectl(['create', 'token', 'quietnode-operator']);
    return fleet.operator([], fleet.cluster.writeKubeconfig({ token: token.trim() }));
  }
  const [denied] = await Promise.all([operatorWith(false), fleet.node('n1')]);
  for (const name of ['a', 'b']) await work(name, 'n1', 'web', { terminationGracePeriodSeconds: 0 });
  await fleet.api.scans.create(scan('s', DRAIN));
  expect(condition(await fleet.scanIs('s', 'DrainNotPermitted'), 'Stalled').message).toContain(
    'drain.enabled',
  );
  expect([
    await marksOn('n1'),
    await denied.metric('quietnode_api_requests_total{method="POST",code="403"}'),
  ]).toEqual([[], undefined]);
  await denied.stop();
  const allowed = await operatorWith(true);
  await fleet.scanIs('s', 'Passed');
  expect(await fleet.api.pods.list()).toEqual([]);

  // The operator itself ends the run of a drain that it gives up.
  await work('stuck', 'n1');
  await fleet.api.scans.patch('s', { spec: { duration: '2s', drain: { timeout: '1s' } } });
  await eventually(async () =>
    expect((await fleet.api.runs.list()).map(({ status }) => status?.result.verdict)).toContain(
      'Inconclusive',
    ),
  );
  expect(await allowed.metrics()).not.toContain('code="403"');
});

/** Starts one operator after another. Each is killed when it has made one write, of which it never hears the answer. */
async function killAtEachStep(isDone: () => Promise<boolean>, afterEachStep: () => Promise<void>) {
  const steps: string[] = [];
  const proxy = await fleet.proxy();
  while (!(await isDone())) {
    let step: string | undefined;
    let write: Seen | undefined;
    proxy.fault = (seen) => {
      const { method, url } = seen;
      if (step) return 'stall';
      if (method === 'GET' || /\/(leases|events|status|selfsubjectaccessreviews)\b|dryRun/.test(url))
        return undefined;
      step = `${method} ${/\/(nodes|eviction|nodetuning\w+|latencyscan\w+)\b/.exec(url)?.[1] ?? url}`;
      write = seen;
      return 'lose-answer';
    };
    const operator = await fleet.program(['operator'], proxy.kubeconfig);
    await eventually(async () => expect(write ? write.isAnswered : await isDone()).toBe(true));
    await operator.stop('SIGKILL');
    await fleet.api.leases.delete('quietnode-operator');
    steps.push(step ?? 'none');
    await afterEachStep();
  }
  return steps;
}

test.each([
  ['a round', false],
  ['a verification that fails', true],
])(
  '%s ends as it should when the operator is killed at each step',
  async (_, verifies) => {
    const n1 = await fleet.node('n1');
    await fleet.register('n9', 'boot-1', { labels: {} });
    await Promise.all([work('a', 'n1'), work('elsewhere', 'n9')]);
    await budget('web', 1);
    n1.verdict = verifies ? 'Failed' : 'Passed';
    await fleet.api.scans.create(scan('s', { ...DRAIN, suspend: verifies }));
    if (verifies)
      await fleet.api.tunings.create(
        profile('p', { 'prefetch-l2': 'disabled' }, { rollout: { verifyWith: 's' } }),
      );

    const seen: string[] = [];
    const steps = await killAtEachStep(
      async () => n1.scans.length > 0 && (await marksOn('n1')).length === 0,
      async () => {
        const pod = await fleet.api.pods.get('a');
        const now = [
          (await fleet.taintsOf('n1')).length > 0 ? 'tainted' : 'open',
          pod ? (pod.metadata.deletionTimestamp ? 'stopping' : 'working') : 'empty',
          n1.prefetch === DEFAULT ? 'default' : 'changed',
        ].join(' ');
        if (now !== seen.at(-1)) seen.push(now);
        if (pod?.metadata.deletionTimestamp) await fleet.api.pods.delete('a');
      },
    );
    expect(seen).toEqual([
      ...[
        'open working default',
        'tainted working default',
        'tainted stopping default',
        'tainted empty default',
      ],
      ...(verifies ? ['tainted empty changed', 'tainted empty default'] : []),
      'open empty default',
    ]);
    expect(steps.filter((step) => /eviction|runs|^DELETE/.test(step))).toEqual([
      'POST eviction',
      'POST latencyscanruns',
      // Only a pass waits to be confirmed by a last list of the node's pods.
      ...(verifies ? [] : ['PATCH latencyscanruns']),
    ]);
    expect(n1.scans).toMatchObject([{ prefetch: verifies ? L2_OFF : DEFAULT }]);
    await fleet.operator();
    await (verifies ? fleet.profileIs('p', 'VerificationFailed') : fleet.scanIs('s', 'Passed'));
  },
  240_000,
);
