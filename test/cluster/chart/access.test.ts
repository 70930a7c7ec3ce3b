// What each of the chart's accounts and roles may do, tried with tokens from the API server.
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { tokenOf } from '../../support/chart-pods.ts';
import { eventually } from '../../support/eventually.ts';
import { type Cluster, startCluster } from '../../testbeds/cluster.ts';
import { installChart, NAMESPACE } from '../../testbeds/helm.ts';

let cluster: Cluster;
const kubeconfigs: Record<string, string> = {};

const object = (kind: string, name: string, spec: object) => ({
  apiVersion: 'quietnode.dev/v1alpha1',
  kind,
  metadata: { name },
  spec,
});
const nodeSelector = { matchLabels: { 'kubernetes.io/os': 'linux' } };
const run = (name: string, nodeName: string) =>
  object('LatencyScanRun', name, {
    scanName: 's',
    scanUid: 'u',
    nodeName,
    nodeUid: 'u',
    trigger: 'Once',
    parameters: {},
  });

async function signIn(who: string, account: string, ...binding: string[]) {
  kubeconfigs[who] = cluster.writeKubeconfig({ token: await tokenOf(cluster, account, ...binding) });
}

const as = (who: string, command: string) =>
  cluster.kubectl(command.split(' '), { kubeconfig: kubeconfigs[who], allowFailure: true });

const NOW = '2026-01-01T00:00:00Z';
const STATUS = {
  nodetuningstate: {
    observedGeneration: 1,
    conditions: [],
    bootId: 'b',
    profiles: [],
    owed: [],
    virtualMachine: false,
    simulated: true,
  },
  latencyscanrun: { phase: 'Running', conditions: [], bootId: 'b', startedAt: NOW },
};
const merge = (target: string, patch: object) => `patch ${target} --type=merge -p ${JSON.stringify(patch)}`;

/** Writes a status. "kubectl patch" would read the subresource first, which an agent has no need to. */
async function report(who: string, kind: keyof typeof STATUS, name: string, spec = {}) {
  const current = await cluster.get(kind, name);
  const input = JSON.stringify({ ...current, spec: { ...current.spec, ...spec }, status: STATUS[kind] });
  const path = `/apis/quietnode.dev/v1alpha1/${kind}s/${name}/status`;
  return cluster.kubectl(['replace', '--raw', path, '-f', '-'], {
    input,
    kubeconfig: kubeconfigs[who],
    allowFailure: true,
  });
}

beforeAll(async () => {
  cluster = await startCluster({ crds: false, controllerManager: false });
  await installChart(cluster);
  await cluster.kubectl(['wait', '--for=condition=Established', 'crd', '--all']);
  await cluster.apply(
    ...['a', 'b'].map((name) => ({ apiVersion: 'v1', kind: 'Node', metadata: { name } })),
    ...['a', 'b', 'spare'].map((name) => object('NodeTuningState', name, { nodeUid: 'u' })),
    // Named the other way round, to show that a run's node is its spec's and not its name.
    run('b', 'a'),
    run('a', 'b'),
    object('NodeTuning', 'p', { nodeSelector, settings: [{ knob: 'turbo', value: 'disabled' }] }),
    object('LatencyScan', 's', { nodeSelector }),
    { apiVersion: 'v1', kind: 'Secret', metadata: { name: 's', namespace: NAMESPACE } },
    {
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: { name: 'agent-a', namespace: NAMESPACE },
      spec: { nodeName: 'a', serviceAccountName: 'quietnode-agent', containers: [{ name: 'c', image: 'i' }] },
    },
  );
  await signIn('agent', 'quietnode-agent', '--bound-object-kind=Pod', '--bound-object-name=agent-a');
  await signIn('nodeless', 'quietnode-agent');
  await signIn('operator', 'quietnode-operator');
  for (const role of ['viewer', 'editor']) {
    await cluster.kubectl(['-n', NAMESPACE, 'create', 'serviceaccount', role]);
    const binding = [`--clusterrole=quietnode-${role}`, `--serviceaccount=${NAMESPACE}:${role}`];
    await cluster.kubectl(['create', 'clusterrolebinding', role, ...binding]);
    await signIn(role, role);
  }
  // The API server takes a moment to load a new policy.
  await eventually(async () =>
    expect((await report('nodeless', 'nodetuningstate', 'spare')).stderr).toMatch(/denied/),
  );
});
afterAll(() => cluster?.stop());

describe("an agent's token", () => {
  test.each([
    ['nodetuningstate', 'a', 'b'],
    ['latencyscanrun', 'b', 'a'],
  ] as const)("writes the status of its own node's %s, and no other", async (kind, own, other) => {
    expect(await report('agent', kind, own)).toMatchObject({ code: 0, stderr: '' });
    expect((await cluster.get(kind, own)).status.bootId).toBe('b');
    expect((await report('agent', kind, other)).stderr).toContain('the agent of a may not report for b');
    expect((await cluster.get(kind, other)).status).toBeUndefined();
    expect((await report('nodeless', kind, own)).stderr).toContain('this token names no node');
  });

  test("cannot make another node's run its own by naming itself in the same request", async () => {
    const { stderr } = await report('agent', 'latencyscanrun', 'a', { nodeName: 'a' });
    expect(stderr).toContain('may not report for b');
  });
});

const KINDS = 'nodetunings,nodetuningstates,latencyscans,latencyscanruns';
const LABEL = { metadata: { labels: { x: 'y' } } };
const ACTIONS = {
  'read all four kinds': `get ${KINDS}`,
  'read states and runs': 'get nodetuningstates,latencyscanruns',
  'read one Node and one profile': 'get node/a nodetuning/p',
  'read a Secret': `-n ${NAMESPACE} get secret s`,
  'list Secrets': 'get secrets -A',
  'list pods': 'get pods -A',
  'delete a pod': `-n ${NAMESPACE} delete pod agent-a --dry-run=server`,
  'change a Node': merge('node/a', LABEL),
  'delete a Node': 'delete node b --dry-run=server',
  'change a profile and a scan': merge('nodetuning/p latencyscan/s', LABEL),
  'delete a profile and a scan': 'delete nodetuning/p latencyscan/s --dry-run=server',
  "change a state's spec": merge('nodetuningstate/a', { spec: { bootId: 'x' } }),
  "write a run's status": (who: string) => report(who, 'latencyscanrun', 'b'),
  'list budgets': 'get poddisruptionbudgets -A',
  'delete a run': 'delete latencyscanrun b --dry-run=server',
};

test.each<[string, (keyof typeof ACTIONS)[]]>([
  ['agent', ['read states and runs', 'read one Node and one profile', "write a run's status"]],
  ['viewer', ['read all four kinds', 'read states and runs']],
  [
    'editor',
    [
      'read all four kinds',
      'read states and runs',
      'change a profile and a scan',
      'delete a profile and a scan',
      'delete a run',
    ],
  ],
  [
    'operator',
    [
      'read all four kinds',
      'read states and runs',
      'read one Node and one profile',
      'list pods',
      'change a Node',
      'change a profile and a scan',
      "change a state's spec",
      "write a run's status",
      'delete a run',
    ],
  ],
])('the %s may do only this: %j', async (who, expected) => {
  const allowed = [];
  for (const [name, command] of Object.entries(ACTIONS)) {
    const { code, stderr } = await (typeof command === 'string' ? as(who, command) : command(who));
    if (code === 0) allowed.push(name);
    else expect(stderr).toMatch(/forbidden/i);
  }
  expect(allowed).toEqual(expected);
});

test.each([
  ['quietnode-agent', NAMESPACE, true],
  ['quietnode-agent', 'default', false],
  ['quietnode-operator', NAMESPACE, false],
])("%s may use OpenShift's privileged SCC in the namespace %s: %s", async (account, namespace, allowed) => {
  const scc = { group: 'security.openshift.io', resource: 'securitycontextconstraints', name: 'privileged' };
  const input = JSON.stringify({
    apiVersion: 'authorization.k8s.io/v1',
    kind: 'SubjectAccessReview',
    spec: {
      user: `system:serviceaccount:${NAMESPACE}:${account}`,
      resourceAttributes: { ...scc, namespace, verb: 'use' },
    },
  });
  const { stdout } = await cluster.kubectl(['create', '-f', '-', '-o=json'], { input });
  expect(JSON.parse(stdout).status.allowed).toBe(allowed);
});

test('with drain.enabled the operator may list budgets too, and change none', async () => {
  await installChart(cluster, { drain: { enabled: true } });
  await eventually(async () => expect((await as('operator', ACTIONS['list budgets'])).code).toBe(0));
  expect((await as('operator', 'delete poddisruptionbudget any')).stderr).toMatch(/forbidden/i);
});
