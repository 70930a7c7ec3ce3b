// The chart under the real helm and controllers. No kubelet runs its pods here: that is test/node.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { parse, stringify } from 'yaml';
import { podsOf } from '../../support/chart-pods.ts';
import { eventually } from '../../support/eventually.ts';
import { type Cluster, startCluster } from '../../testbeds/cluster.ts';
import { CHART, helm, installChart, NAMESPACE } from '../../testbeds/helm.ts';

const ENFORCE = 'pod-security.kubernetes.io/enforce';
let cluster: Cluster;

const node = (name: string, os: string, arch: string) => ({
  apiVersion: 'v1',
  kind: 'Node',
  metadata: { name, labels: { 'kubernetes.io/os': os, 'kubernetes.io/arch': arch } },
  spec: { taints: ['quietnode.dev/unqualified', 'dedicated'].map((key) => ({ key, effect: 'NoSchedule' })) },
});

const pods = (component: string) => podsOf(cluster, component);

beforeAll(async () => {
  cluster = await startCluster({ crds: false });
  await cluster.apply(
    {
      apiVersion: 'v1',
      kind: 'Namespace',
      metadata: { name: NAMESPACE, labels: { [ENFORCE]: 'restricted' } },
    },
    node('x86', 'linux', 'amd64'),
    node('arm', 'linux', 'arm64'),
    node('windows', 'windows', 'amd64'),
  );
});
afterAll(() => cluster?.stop());

test('the CRDs upgrade with the chart', async () => {
  const older = join(cluster.dir, 'older-chart');
  cpSync(CHART, older, { recursive: true });
  const file = join(older, 'files/crds/nodetunings.yaml');
  const crd = parse(readFileSync(file, 'utf8'));
  const fieldsOf = (definition) =>
    definition.spec.versions[0].schema.openAPIV3Schema.properties.spec.properties;
  delete fieldsOf(crd).priority;
  writeFileSync(file, stringify(crd, { version: '1.1' }));

  await helm(cluster, ['install', 'quietnode', older, '--set=image.repository=quietnode']);
  expect(fieldsOf(await cluster.get('crd', crd.metadata.name))).not.toHaveProperty('priority');
  await installChart(cluster);
  expect(fieldsOf(await cluster.get('crd', crd.metadata.name))).toHaveProperty('priority');
});

test('the operator meets "restricted"; the label in the notes lets agents onto Linux x86-64 nodes only', async () => {
  const { stdout: notes } = await installChart(cluster);
  await eventually(async () => {
    expect(await pods('operator')).toHaveLength(2);
    const { stdout } = await cluster.kubectl(['-n', NAMESPACE, 'get', 'events']);
    expect(stdout).toMatch(/quietnode-agent.*violates PodSecurity/);
  });
  expect(await pods('agent')).toEqual([]);
  expect((await pods('operator'))[0].spec.containers[0].securityContext.readOnlyRootFilesystem).toBe(true);

  await cluster.kubectl(/kubectl (label .*)/.exec(notes)![1].split(' '));
  await eventually(async () => expect(await pods('agent')).toHaveLength(1), 60_000);
  const [{ spec }] = await pods('agent');
  const [term] = spec.affinity.nodeAffinity.requiredDuringSchedulingIgnoredDuringExecution.nodeSelectorTerms;
  expect(term.matchFields[0].values).toEqual(['x86']);
  expect((await cluster.get('nodes')).items).toHaveLength(3);
  expect((await installChart(cluster)).stdout).not.toContain('kubectl label');
});

test('an upgrade with OnDelete keeps an agent until its pod is deleted, as the notes say', async () => {
  await installChart(cluster);
  const agents = async () =>
    (await pods('agent')).map(({ metadata, spec }) => [metadata.uid, spec.containers[0].image]);
  const before = await agents();
  const values = { image: { tag: 'next' }, agent: { updateStrategy: { type: 'OnDelete' } } };
  const { stdout: notes } = await installChart(cluster, values);
  await eventually(async () => {
    const { stdout } = await cluster.kubectl([
      '-n',
      NAMESPACE,
      'get',
      'daemonset/quietnode-agent',
      '-o=json',
    ]);
    const { metadata, status } = JSON.parse(stdout);
    expect(status.observedGeneration).toBe(metadata.generation);
  });
  expect(await agents()).toEqual(before);

  // No scheduler has given the pod its node.
  await cluster.kubectl(/kubectl (.* delete pod .*)NODE/.exec(notes)![1].split(' '));
  await eventually(async () => expect(await agents()).toEqual([[expect.any(String), 'quietnode:next']]));
});

test('a second release is refused, so that two agents never share a node', async () => {
  await installChart(cluster);
  const second = helm(cluster, [
    'install',
    'second',
    CHART,
    '--namespace=default',
    '--set=image.repository=q',
  ]);
  await expect(second).rejects.toThrow(/exists and cannot be imported/);
});

test('profiles outlive the release and the next install finds them', async () => {
  const monitoring = { grafanaDashboard: { enabled: true }, grafanaAlerts: { enabled: true } };
  await installChart(cluster, { monitoring });
  await cluster.apply({
    apiVersion: 'quietnode.dev/v1alpha1',
    kind: 'NodeTuning',
    metadata: { name: 'kept' },
    spec: {
      nodeSelector: { matchLabels: { 'kubernetes.io/os': 'linux' } },
      settings: [{ knob: 'turbo', value: 'disabled' }],
    },
  });
  const { uid } = (await cluster.get('nodetuning', 'kept')).metadata;
  await helm(cluster, ['uninstall', 'quietnode']);
  expect((await cluster.kubectl(['get', 'daemonsets,deployments', '-A', '-o', 'name'])).stdout).toBe('');
  await installChart(cluster);
  expect((await cluster.get('nodetuning', 'kept')).metadata.uid).toBe(uid);
});
