// What keeps an uninstall from happening by accident. No operator runs, so a deletion shows at once.
import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { type Api, connect, profile, scan } from '../../support/api.ts';
import { tokenOf } from '../../support/chart-pods.ts';
import { QUIETNODE } from '../../support/cli.ts';
import { type Cluster, startCluster } from '../../testbeds/cluster.ts';
import { NAMESPACE } from '../../testbeds/helm.ts';
import { execute } from '../../testbeds/processes.ts';

let cluster: Cluster;
let api: Api;

const OTHER = { key: 'dedicated', effect: 'NoSchedule' };
const counts = async () => [(await api.tunings.list()).length, (await api.scans.list()).length];

beforeAll(async () => {
  cluster = await startCluster();
  api = connect(cluster);
  await cluster.kubectl(['create', 'namespace', NAMESPACE]);
  await api.nodes.create({ metadata: { name: 'n1' } });
});
beforeEach(() => cluster.apply(profile('p', { turbo: 'disabled' }), scan('s1'), scan('s2')));
afterAll(async () => {
  api?.close();
  await cluster?.stop();
});

describe('quietnode uninstall', () => {
  const options = (KUBECONFIG = cluster.kubeconfig) => ({
    env: { ...process.env, KUBECONFIG },
    allowFailure: true,
  });
  const inScript = (flags: string[], kubeconfig?: string) =>
    execute(process.execPath, [QUIETNODE, 'uninstall', ...flags], options(kubeconfig));
  const onTerminal = (input: string, flag = '') =>
    execute('script', ['-qec', `"${process.execPath}" "${QUIETNODE}" uninstall ${flag}`, '/dev/null'], {
      ...options(),
      input,
    });

  test.each([
    ['\n', 2, [1, 2]],
    ['no\n', 2, [1, 2]],
    ['\x04', 2, [1, 2]],
    [' Yes\n', 0, [0, 0]],
  ])('on a terminal names the cluster and asks; %j exits %i and leaves %j', async (answer, code, left) => {
    const result = await onTerminal(answer);
    expect(result.stdout).toContain(
      `The cluster at ${cluster.url} (context local) has 1 profile, 2 scans and 0 results.`,
    );
    expect(result.stdout).toContain('[y/N]');
    expect([result.code, await counts()]).toEqual([code, left]);
  });

  test('does not ask with --yes', async () => {
    expect([(await onTerminal('no\n', '--yes')).code, await counts()]).toEqual([0, [0, 0]]);
  });

  test('without a terminal needs --yes', async () => {
    const { code, stderr } = await inScript([]);
    expect([code, stderr, await counts()]).toEqual([2, expect.stringContaining('pass --yes'), [1, 2]]);
  });

  test('in a script keeps its JSON, and with no operator gives back a node that was being scanned', async () => {
    const taints = [OTHER, { key: 'quietnode.dev/scanning', effect: 'NoSchedule' }];
    await api.nodes.patch('n1', {
      metadata: { labels: { 'quietnode.dev/verdict': 'Failed' } },
      spec: { taints },
    });
    const { code, stdout, stderr } = await inScript(['--yes', '-o', 'json']);
    expect([code, JSON.parse(stdout), await counts()]).toEqual([
      0,
      { profiles: 1, scans: 2, results: 0, failedNodes: ['n1'], left: [], keptTaints: [] },
      [0, 0],
    ]);
    expect(stderr).toContain('has 1 profile, 2 scans');
    const { metadata, spec } = await api.nodes.get('n1');
    expect([metadata.labels, spec.taints]).toEqual([undefined, [OTHER]]);
  });

  test.each([
    ['list', 'patch'],
    ['patch', 'list'],
  ])('with the right to %s Nodes but not to %s them, deletes nothing and says so', async (has, lacks) => {
    const account = `may-${has}`;
    await cluster.kubectl(['-n', NAMESPACE, 'create', 'serviceaccount', account]);
    await cluster.apply({
      apiVersion: 'rbac.authorization.k8s.io/v1',
      kind: 'ClusterRole',
      metadata: { name: account },
      rules: [
        {
          apiGroups: ['quietnode.dev'],
          resources: ['nodetunings', 'latencyscans'],
          verbs: ['list', 'delete'],
        },
        { apiGroups: [''], resources: ['nodes'], verbs: [has] },
      ],
    });
    const binding = [`--clusterrole=${account}`, `--serviceaccount=${NAMESPACE}:${account}`];
    await cluster.kubectl(['create', 'clusterrolebinding', account, ...binding]);
    const kubeconfig = cluster.writeKubeconfig({ token: await tokenOf(cluster, account) });
    const { code, stderr } = await inScript(['--yes'], kubeconfig);
    expect([code, await counts()]).toEqual([2, [1, 2]]);
    expect(stderr).toContain(`may not ${lacks} Nodes`);
    expect(stderr).toContain('grant it "list" and "patch" on Nodes');
  });
});
