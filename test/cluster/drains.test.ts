// What a drain spares, and when it stops, with the real Eviction API and the real controller of budgets.
import { expect, test } from '@jest/globals';
import { SCANNING_TAINT } from '../../crds/names.ts';
import { condition, DAILY, profile, scan, secondAfter } from '../support/api.ts';
import { eventually } from '../support/eventually.ts';
import { useFleet } from '../support/fleet.ts';
import { useWorkloads } from '../support/workloads.ts';

const fleet = useFleet();
const { work, budget, deleteBudget, leaving } = useWorkloads(fleet);
const DRAIN = { busyNodes: 'Drain' };
const STOPS_AT_ONCE = { terminationGracePeriodSeconds: 0 };

const leavingAre = (names: string[]) => eventually(async () => expect(await leaving()).toEqual(names));
const isCordoned = async (name: string) => (await fleet.api.nodes.get(name)).spec.unschedulable === true;
const annotate = (pod: string, annotations: object) =>
  fleet.api.pods.patch(pod, { metadata: { annotations } });

test('no pod goes for a scan that the agent cannot run', async () => {
  const [nodes] = await Promise.all([fleet.nodes(3), fleet.operator()]);
  for (const node of nodes) node.scanProblem = 'cpus: CPU 999: absent or offline';
  await Promise.all(nodes.map(({ name }) => work(`on-${name}`, name)));
  await fleet.api.scans.create(scan('s', { ...DRAIN, cpus: 999 }));
  const { status } = await fleet.scanIs('s', 'Inconclusive');
  expect(status.worst.map(({ reason }) => reason)).toEqual(
    nodes.map(() => expect.stringContaining('CPU 999')),
  );
  expect([await leaving(), nodes.flatMap(({ scans }) => scans)]).toEqual([[], []]);
});

test("a probe has its scan's parameters, and nothing of the probe before it", async () => {
  await Promise.all([fleet.nodes(1), fleet.operator()]);
  const limits = { maxSmiCount: 0, wakeupPercentile: { percent: 99.9, max: '10us' } };
  const scans = {
    first: { cpus: 7, tests: ['firmware', 'wakeup'], wakeup: { interval: '1ms' }, limits },
    second: { limits: { maxLatency: '30us' } },
  };
  for (const [name, parameters] of Object.entries(scans)) {
    await work(name, 'n1', 'web', STOPS_AT_ONCE);
    await fleet.api.scans.create(scan(name, { ...DRAIN, ...parameters }));
    await eventually(async () => expect((await fleet.api.scans.get(name)).status.verdict).toBeDefined());
    const [run] = await fleet.api.runs.list({ labelSelector: `quietnode.dev/scan=${name}` });
    expect(run.spec.parameters).toMatchObject(parameters);
    expect((await fleet.api.states.get('n1')).spec.probe.parameters).toEqual(run.spec.parameters);
  }
});

test('trying again asks the agent anew', async () => {
  const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
  node.scanProblem = 'cpus: CPU 7: absent or offline';
  await work('a', 'n1', 'web', STOPS_AT_ONCE);
  await fleet.api.scans.create(scan('s', { ...DRAIN, suspend: true }));
  await fleet.api.tunings.create(
    profile('p', { 'prefetch-l2': 'disabled' }, { rollout: { verifyWith: 's' } }),
  );
  const { message } = condition(await fleet.profileIs('p', 'DrainFailed'));
  expect([message, node.machine.writes]).toEqual([expect.stringContaining('CPU 7'), 0]);
  node.scanProblem = undefined;
  await fleet.cluster.kubectl(/kubectl (.*)$/.exec(message)![1].split(' '));
  await fleet.profileIs('p', 'Applied');
});

test.each([
  ['names its node', false],
  ['lands once another program has cleared the taints', true],
])('a scan stops as Inconclusive for a pod that %s', async (_, clears) => {
  const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
  node.scanMs = 600_000;
  await work('a', 'n1', 'web', STOPS_AT_ONCE);
  await fleet.api.scans.create(scan('s', DRAIN));
  await eventually(() => expect(node.isScanning).toBe(true));
  if (clears) await fleet.api.nodes.patch('n1', { spec: { taints: null } });
  await work('again', 'n1');
  expect((await fleet.scanIs('s', 'Inconclusive')).status.worst[0].reason).toContain('default/again');
  await fleet.taintsAre('n1', []);
  await eventually(async () => {
    expect(node.scans).toMatchObject([{ aborted: true }]);
    expect((await fleet.api.runs.list())[0].status).toMatchObject({
      phase: 'Finished',
      result: { verdict: 'Inconclusive', reason: expect.stringContaining('default/again') },
    });
  });
});

test('a pass does not count if a pod came and finished while no operator watched', async () => {
  const [[node], operator] = await Promise.all([fleet.nodes(1), fleet.operator()]);
  node.scanMs = 600_000;
  await fleet.api.scans.create(scan('s'));
  await eventually(() => expect(node.isScanning).toBe(true));
  await operator.stop();
  await secondAfter((await fleet.api.runs.list())[0]);
  await work('late', 'n1');
  await fleet.api.pods.patchStatus('late', { phase: 'Succeeded' });
  node.endScan();
  await eventually(async () => expect((await fleet.api.runs.list())[0].status.phase).toBe('Finished'));
  await fleet.operator();
  await fleet.scanIs('s', 'Inconclusive');
  await eventually(async () =>
    expect((await fleet.api.runs.list())[0].status.result.verdict).toBe('Inconclusive'),
  );
});

test("a drain's timeout keeps its start when another program clears the taints", async () => {
  await Promise.all([fleet.nodes(1), fleet.operator()]);
  await work('slow', 'n1');
  await fleet.api.scans.create(scan('s', DRAIN));
  await leavingAre(['slow']);
  const reservation = async () =>
    JSON.parse((await fleet.api.nodes.get('n1')).metadata.annotations['quietnode.dev/reservation']);
  const before = await reservation();
  await fleet.api.nodes.patch('n1', { spec: { taints: null } });
  await fleet.taintsAre('n1', [SCANNING_TAINT]);
  expect(await reservation()).toEqual(before);
});

test('a budget that allows nothing costs no other pod, and kubectl and the report say why', async () => {
  await Promise.all([fleet.nodes(1), fleet.operator()]);
  await Promise.all([work('a', 'n1'), work('db', 'n1', 'db'), work('z', 'n1')]);
  await budget('db', 1, 'db');
  await fleet.api.scans.create(scan('s', { ...DRAIN, drain: { timeout: '1s' } }));
  await fleet.scanIs('s', 'Inconclusive');
  await fleet.taintsAre('n1', []);
  expect([await leaving(), await isCordoned('n1')]).toEqual([[], false]);
  await eventually(async () =>
    expect((await fleet.cluster.kubectl(['get', 'latencyscanruns'])).stdout).toMatch(
      /Finished +Inconclusive/,
    ),
  );
  expect((await fleet.report('s')).stdout).toMatch(/n1 +Inconclusive[^]*budget db/);
});

test('pods with no budget stay while a budget lets only some of its own go', async () => {
  await Promise.all([fleet.nodes(1), fleet.operator()]);
  await Promise.all([work('a', 'n1'), work('db-1', 'n1', 'db'), work('db-2', 'n1', 'db')]);
  await budget('db', 1, 'db');
  await fleet.api.scans.create(scan('s', DRAIN));
  await eventually(async () =>
    expect(condition(await fleet.api.scans.get('s')).message).toContain('budget db'),
  );
  expect([await leaving(), await isCordoned('n1')]).toEqual([[expect.stringMatching(/^db-/)], true]);
  await fleet.api.scans.delete('s');
  await fleet.taintsAre('n1', []);
  expect(await isCordoned('n1')).toBe(false);
});

test('a budget that opens for a cordoned node gets its cordon, and only that one is lifted', async () => {
  await Promise.all([fleet.nodes(2), fleet.operator()]);
  await fleet.api.nodes.patch('n2', { spec: { unschedulable: true } });
  await Promise.all(['n1', 'n2'].map((node) => work(`db-${node}`, node, 'db', STOPS_AT_ONCE)));
  await budget('db', 2, 'db');
  await fleet.api.scans.create(scan('s', { ...DRAIN, maxConcurrentNodes: 2 }));
  await eventually(async () => expect(await isCordoned('n1')).toBe(true));
  await deleteBudget('db');
  await fleet.scanIs('s', 'Passed');
  await Promise.all([fleet.taintsAre('n1', []), fleet.taintsAre('n2', [])]);
  expect([await isCordoned('n1'), await isCordoned('n2')]).toEqual([false, true]);
});

test("the autoscalers' annotations on a pod mean what they mean to them", async () => {
  await Promise.all([fleet.nodes(3), fleet.operator()]);
  await Promise.all([work('daemon', 'n1'), work('old', 'n2'), work('young', 'n3')]);
  await annotate('daemon', { 'cluster-autoscaler.kubernetes.io/daemonset-pod': 'true' });
  for (const [pod, ageMs] of Object.entries({ old: 864e5, young: 0 })) {
    await annotate(pod, { 'karpenter.sh/do-not-disrupt': '5m' });
    await fleet.api.pods.patchStatus(pod, { startTime: new Date(Date.now() - ageMs).toISOString() });
  }
  await fleet.api.scans.create(scan('s', { ...DRAIN, maxConcurrentNodes: 3 }));
  expect(await fleet.event('n3', 'DrainBlocked')).toContain('do-not-disrupt protects default/young');
  await eventually(async () => expect((await fleet.api.scans.get('s')).status.nodes.passed).toBe(1));
  await leavingAre(['old']);
});

test('a Job that may not try again fails, as under kubectl drain', async () => {
  await Promise.all([fleet.nodes(1), fleet.operator()]);
  const containers = [{ name: 'c', image: 'none' }];
  const template = { spec: { nodeName: 'n1', restartPolicy: 'Never', containers, ...STOPS_AT_ONCE } };
  const job = { apiVersion: 'batch/v1', kind: 'Job', metadata: { name: 'once' } };
  await fleet.cluster.apply({ ...job, spec: { backoffLimit: 0, template } });
  await eventually(async () => expect(await fleet.api.pods.list()).toHaveLength(1));
  await fleet.api.scans.create(scan('s', DRAIN));
  await fleet.scanIs('s', 'Passed');
  await eventually(async () =>
    expect((await fleet.cluster.get('job', 'once')).status.conditions).toContainEqual(
      expect.objectContaining({ reason: 'BackoffLimitExceeded' }),
    ),
  );
});

test("the control plane, and a node's own pod with exclusive CPUs, are busy unless cpus spares them", async () => {
  const labels = { pool: 'test', 'node-role.kubernetes.io/control-plane': '' };
  const [n1, n2] = await Promise.all([fleet.node('n1', { labels }), fleet.node('n2'), fleet.operator()]);
  const containers = [{ name: 'c', image: 'none', resources: { limits: { cpu: '2', memory: '1Gi' } } }];
  const annotations = { 'cluster-autoscaler.kubernetes.io/daemonset-pod': 'true' };
  await fleet.pod('router', 'n2', { annotations }, { containers });
  await fleet.api.scans.create(scan('s'));
  await eventually(async () =>
    expect((await fleet.scanIs('s', 'NodeBusy')).status.waitingFor.map(({ message }) => message)).toEqual([
      expect.stringContaining('the control plane'),
      expect.stringContaining('default/router, whose exclusive CPUs'),
    ]),
  );
  expect([n1.scans, n2.scans]).toEqual([[], []]);
  await fleet.api.scans.patch('s', { spec: { cpus: '6-7' } });
  await fleet.scanIs('s', 'Passed');
});

test('a newcomer that has failed its gate takes no slot of a round that holds', async () => {
  const [serving] = await Promise.all([fleet.node('serving'), fleet.operator()]);
  await work('a', 'serving', 'web', STOPS_AT_ONCE);
  await fleet.api.scans.create(scan('gate', { qualification: { afterReboot: true } }));
  await fleet.scanIs('gate', 'AwaitingNodes');
  const newcomer = await fleet.node('new', { agent: false });
  newcomer.verdict = 'Failed';
  await newcomer.start();
  await fleet.scanIs('gate', 'Failed');
  await fleet.api.scans.create(scan('s', { ...DRAIN, schedule: DAILY, onFailure: 'Hold' }));
  await fleet.scanIs('s', 'Scheduled');
  await fleet.makeDue('s');
  expect(condition(await fleet.scanIs('s', 'Passed')).message).toBe('1 node passed.');
  expect([serving.scans.length, newcomer.scans.length]).toEqual([1, 1]);
  expect(await fleet.taintsOf('new')).toEqual(['quietnode.dev/unqualified']);
});

test('the report keeps a failure when a later drain of the node is given up', async () => {
  const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
  node.verdict = 'Failed';
  await fleet.api.scans.create(scan('s', { ...DRAIN, schedule: DAILY, drain: { timeout: '1s' } }));
  await fleet.scanIs('s', 'Scheduled');
  await fleet.makeDue('s');
  await fleet.scanIs('s', 'Failed');
  await work('stuck', 'n1');
  await fleet.makeDue('s');
  expect((await fleet.scanIs('s', 'Inconclusive')).status.failing).toBe(1);
  expect((await fleet.report('s')).stdout).toMatch(/n1 +Failed/);
});
