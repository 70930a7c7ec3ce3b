// From the released charts to this one, and away. The programs have only the chart's rights; nodes are simulated.
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { packagePath, packageVersion } from '../../../common/package.ts';
import { type Api, condition, connect, profile, scan, transportTo } from '../../support/api.ts';
import { tokenOf } from '../../support/chart-pods.ts';
import { startQuietnode } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';
import { type Program, startProgram } from '../../support/programs.ts';
import { DEFAULT, L2_OFF, registers, SimulatedNode } from '../../support/simulated-node.ts';
import { type Cluster, startCluster } from '../../testbeds/cluster.ts';
import { RELEASES } from '../../testbeds/cache.ts';
import { CHART, helm, NAMESPACE } from '../../testbeds/helm.ts';

/** The first release has no `soak`. */
const OLD_PROFILE = profile('p', { 'prefetch-l2': 'disabled' }, { rollout: { soak: undefined } });

// Each was made by `helm package` at the commit of its release. Never rewrite one.
const RELEASED_CHARTS = {
  '27df482': packagePath('test/fixtures/chart/quietnode-0.1.0.tgz'),
  '3a46e22': packagePath('test/fixtures/release/3a46e22/quietnode-0.1.0.tgz'),
};
const REPOSITORY = 'registry.example.com/quietnode';

describe.each(RELEASES)('%s', (_, release) => {
  let cluster: Cluster;
  let api: Api;
  let operator: Program | undefined;
  const nodes: SimulatedNode[] = [];

  beforeAll(async () => {
    cluster = await startCluster({ release, crds: false });
    api = connect(cluster);
  });
  afterAll(async () => {
    await Promise.all([operator?.stop(), ...nodes.map((node) => node.stop())]);
    api?.close();
    await cluster?.stop();
  });

  const tokens = new Map<string, string>();

  /** The agent's token is bound to a pod on its node, as the admission policy demands. */
  async function signIn(name: string) {
    tokens.set(
      name,
      await tokenOf(cluster, 'quietnode-agent', '--bound-object-kind=Pod', `--bound-object-name=${name}`),
    );
  }

  async function startOperator() {
    const kubeconfig = cluster.writeKubeconfig({ token: await tokenOf(cluster, 'quietnode-operator') });
    return startProgram(['operator', `--lease-namespace=${NAMESPACE}`], kubeconfig);
  }

  async function join(name: string, verdict: SimulatedNode['verdict'] = 'Passed') {
    await api.nodes.create({
      metadata: { name, labels: { pool: 'test' } },
      status: { nodeInfo: { bootID: 'boot-1' }, conditions: [{ type: 'Ready', status: 'True' }] },
    });
    await cluster.apply({
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: { name, namespace: NAMESPACE, labels: { 'app.kubernetes.io/name': 'quietnode' } },
      spec: {
        nodeName: name,
        serviceAccountName: 'quietnode-agent',
        containers: [{ name: 'c', image: 'i' }],
      },
    });
    await signIn(name);
    const node = new SimulatedNode(name, () => transportTo(cluster, cluster.url, tokens.get(name)));
    nodes.push(Object.assign(node, { verdict }));
    await node.start();
  }

  const reaches = (get: () => Promise<unknown>, reason: string) =>
    eventually(async () => expect(condition(await get())).toMatchObject({ reason }), 60_000);

  const marks = async () =>
    (await api.nodes.list()).map(({ metadata, spec }) => [
      metadata.labels['quietnode.dev/verdict'],
      ...(spec.taints ?? []).map(({ key }) => key).filter((key) => key.startsWith('quietnode.dev/')),
    ]);

  async function install(chart: string, ...more: string[]) {
    const flags = ['--create-namespace', `--set=image.repository=${REPOSITORY}`];
    await helm(cluster, ['install', 'quietnode', chart, ...flags, ...more]);
    await cluster.kubectl(['wait', '--for=condition=Established', 'crd', '--all']);
  }

  const upgrade = (flag = '--reset-then-reuse-values') =>
    helm(cluster, ['upgrade', 'quietnode', CHART, flag]);

  /** Those of the agent's pods and of the operator's. */
  async function images() {
    const output = '--output=jsonpath={.items[*].spec.template.spec.containers[*].image}';
    const { stdout } = await cluster.kubectl(['-n', NAMESPACE, 'get', 'daemonsets,deployments', output]);
    return stdout.split(' ');
  }

  async function deleteCrds() {
    const ours = '--selector=app.kubernetes.io/name=quietnode';
    await cluster.kubectl(['delete', 'crds', '--wait=false', ours]);
    await eventually(async () => {
      // After a conflict, the API server's finalizer of a CRD waits for the next change of it, or for 5 minutes.
      await cluster.kubectl(['annotate', 'crds', '--overwrite', ours, `example.com/at=${Date.now()}`]);
      expect((await cluster.kubectl(['get', 'crds,clusterroles,clusterrolebindings', ours])).stdout).toBe('');
    });
  }

  test.each(Object.entries(RELEASED_CHARTS))(
    "the upgrade from %s moves the pods to this version's image, a scan keeps its width, and a profile outlives an uninstall",
    async (_, chart) => {
      await install(chart, '--set=uninstall.restore=true,uninstall.timeout=3m');
      await cluster.apply(OLD_PROFILE);
      const applyScans = async () => {
        for (const [name, ...flags] of [['client'], ['server', '--server-side']])
          await cluster.kubectl(['apply', '-f', '-', ...flags], { input: JSON.stringify(scan(name)) });
        return (await api.scans.list()).map(({ metadata, spec }) => [metadata.generation, spec.width]);
      };
      await applyScans();
      const [before, { spec }] = await Promise.all([images(), api.tunings.get('p')]);

      await expect(upgrade('--set=logLevel=debug')).rejects.toThrow('image.repository is required');
      await upgrade();
      const image = `${REPOSITORY}:${packageVersion()}`;
      expect(before).not.toContain(image);
      expect(await images()).toEqual([image, image]);
      await eventually(async () => {
        const dryRun = ['create', '--dry-run=server', '--output=jsonpath={.spec.width}', '-f', '-'];
        expect((await cluster.kubectl(dryRun, { input: JSON.stringify(scan('new')) })).stdout).toBe('');
      });
      expect(await applyScans()).toEqual(Array(2).fill([1, '500ms']));

      await helm(cluster, ['uninstall', 'quietnode']);
      expect(await images()).toEqual(['']);
      expect((await api.tunings.get('p')).spec).toMatchObject(spec);
      await deleteCrds();
    },
  );

  test('installs, upgrades, rolls out, qualifies and uninstalls', async () => {
    await install(RELEASED_CHARTS['27df482']);
    // The released CRD takes a width above the window. Later rules must leave that object editable and deletable.
    const invalid = scan('invalid', {
      width: '2s',
      window: '1s',
      nodeSelector: { matchLabels: { pool: 'none' } },
    });
    await cluster.apply(OLD_PROFILE, invalid);
    const { spec } = await api.tunings.get('p');

    // --reuse-values sets no value that is newer than the release.
    await expect(upgrade('--reuse-values')).rejects.toThrow(/missing properties 'podResourcesDir'/);
    await upgrade();
    expect((await api.tunings.get('p')).spec).toMatchObject(spec);
    await api.scans.patch('invalid', { metadata: { labels: { edited: 'yes' } } });
    await api.tunings.patch('p', { spec: { rollout: { soak: '0s' } } });
    operator = await startOperator();
    await Promise.all([join('n1'), join('n2')]);
    await eventually(() => expect(registers(nodes)).toEqual([L2_OFF, L2_OFF]), 60_000);
    await reaches(() => api.tunings.get('p'), 'Applied');
    await reaches(() => api.scans.get('invalid'), 'InvalidSpec');

    await api.scans.create(scan('once'));
    await reaches(() => api.scans.get('once'), 'Passed');
    await api.scans.create(scan('gate', { qualification: {} }));
    await reaches(() => api.scans.get('gate'), 'AwaitingNodes');
    await api.scans.delete('once');
    await Promise.all([join('n3'), join('n4', 'Failed')]);
    const qualified = [[undefined], [undefined], ['Passed'], ['Failed', 'quietnode.dev/unqualified']];
    await eventually(async () => expect(await marks()).toEqual(qualified), 60_000);

    const work = () => nodes.map((node) => [node.machine.writes, node.scans.length]);
    const before = work();
    const results = async () =>
      (await api.runs.list({ labelSelector: 'quietnode.dev/scan=gate' })).map(({ metadata }) => metadata.uid);
    const runs = await results();
    async function reinstall() {
      await Promise.all(nodes.map((node) => node.stop()));
      await helm(cluster, ['uninstall', 'quietnode']);
      expect([registers(nodes), await marks()]).toEqual([Array(4).fill(L2_OFF), qualified]);
      await install(CHART);
      // Their account is a new one.
      await Promise.all(nodes.map((node) => signIn(node.name).then(() => node.start())));
    }
    for (const [at, change] of [upgrade, reinstall].entries()) {
      await operator.stop();
      await change();
      operator = await startOperator();
      // An edit that asks for no work shows when the new programs have been over the objects.
      await api.tunings.patch('p', { spec: { rollout: { maxUnavailable: 2 + at } } });
      await api.scans.patch('gate', { spec: { historyLimit: 4 + at } });
      await reaches(() => api.tunings.get('p'), 'Applied');
      await reaches(() => api.scans.get('gate'), 'Failed');
      await eventually(() => expect(nodes.filter((node) => !node.isReady())).toEqual([]));
      expect([work(), await marks(), await results()]).toEqual([before, qualified, runs]);
      expect(operator.stdout).not.toMatch(/forbidden/i);
    }

    const removal = startQuietnode(['uninstall', '--yes'], { env: { KUBECONFIG: cluster.kubeconfig } });
    expect(await removal.exited).toBe(0);
    expect(registers(nodes)).toEqual(Array(4).fill(DEFAULT));
    await helm(cluster, ['uninstall', 'quietnode']);
    await deleteCrds();
    expect(await marks()).toEqual([[undefined], [undefined], [undefined], qualified[3]]);
  }, 400_000);
});
