import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { packageVersion } from '../../../common/package.ts';
import { removeScratch, scratch } from '../../support/cli.ts';
import { testbedSource, tool } from '../../testbeds/cache.ts';
import { CHART, renderChart } from '../../testbeds/helm.ts';
import { execute } from '../../testbeds/processes.ts';

const AGENT = 'DaemonSet/quietnode-agent';
const OPERATOR = 'Deployment/quietnode-operator';
const podOf = (workload) => workload.spec.template.spec;

afterAll(removeScratch);

test("the chart passes helm lint, and has the package's version", async () => {
  await execute(tool('helm'), [
    'lint',
    '--strict',
    '--kube-version=1.30.0',
    '--set=image.repository=q',
    CHART,
  ]);
  expect(parse(readFileSync(join(CHART, 'Chart.yaml'), 'utf8'))).toMatchObject({
    version: packageVersion(),
    appVersion: packageVersion(),
  });
});

test('the agent is node-critical, has no CPU limit, and is probed over HTTP only', async () => {
  const pod = podOf((await renderChart())[AGENT]);
  const [agent] = pod.containers;
  expect(pod.priorityClassName).toBe('system-node-critical');
  expect(agent.resources.limits.cpu).toBeUndefined();
  const probes = [agent.startupProbe, agent.livenessProbe, agent.readinessProbe];
  expect(probes.map((probe) => probe.httpGet.path)).toEqual(['/healthz', '/healthz', '/readyz']);
  expect(pod.volumes.flatMap((volume) => volume.hostPath?.path ?? []).sort()).toEqual([
    '/dev',
    '/lib/modules',
    '/sys',
    '/var/lib/kubelet/pod-resources',
    '/var/lib/quietnode',
  ]);
});

test.each([
  ['/data/kubelet/pod-resources', ['/data/kubelet/pod-resources']],
  ['', []],
])('agent.podResourcesDir: %j mounts %j', async (podResourcesDir, paths) => {
  const { volumes, containers } = podOf((await renderChart({ agent: { podResourcesDir } }))[AGENT]);
  const named = (items) => items.filter(({ name }) => name === 'pod-resources');
  expect(named(volumes).map(({ hostPath }) => hostPath.path)).toEqual(paths);
  expect(containers[0].args.filter((arg) => arg.startsWith('--pod-resources-dir='))).toEqual(
    named(containers[0].volumeMounts).map(({ mountPath }) => `--pod-resources-dir=${mountPath}`),
  );
  expect(named(containers[0].volumeMounts)).toHaveLength(paths.length);
});

const rolling = (maxUnavailable) => ({
  type: 'RollingUpdate',
  rollingUpdate: { maxSurge: 0, maxUnavailable },
});

test.each([
  [{}, rolling('10%')],
  [{ maxUnavailable: 1 }, rolling(1)],
  [{ maxUnavailable: 1, updateStrategy: { rollingUpdate: { maxUnavailable: 3 } } }, rolling(3)],
  [{ maxUnavailable: 1, updateStrategy: { type: 'OnDelete' } }, { type: 'OnDelete' }],
])('agent: %j is updated by %j', async (agent, expected) => {
  expect((await renderChart({ agent }))[AGENT].spec.updateStrategy).toEqual(expected);
});

test('both programs listen on every address family, so that probes work on IPv6 too', async () => {
  const chart = await renderChart();
  expect(podOf(chart[AGENT]).containers[0].args).toContain('--listen=:9471');
  expect(podOf(chart[OPERATOR]).containers[0].args).toContain('--listen=:9470');
});

test.each([
  [undefined, []],
  [{ enabled: true }, [{ apiGroups: [''], resources: ['pods/eviction'], verbs: ['create'] }]],
])('with drain: %j, the right to evict is %j', async (drain, expected) => {
  const { rules } = (await renderChart({ drain }))['ClusterRole/quietnode-operator'];
  expect(rules.filter(({ resources }) => resources.includes('pods/eviction'))).toEqual(expected);
});

test("with kind's values, the agent has no way to the host", async () => {
  const pod = podOf((await renderChart({}, ['--values', testbedSource('kind-values.yaml')]))[AGENT]);
  expect(pod.containers[0].args).toContain('--simulate');
  expect(pod.containers[0].securityContext).toMatchObject({
    runAsNonRoot: true,
    capabilities: { drop: ['ALL'] },
  });
  expect(pod.hostPID).toBe(false);
  expect(pod.volumes.filter((volume) => volume.hostPath)).toEqual([]);
});

test("every pod tolerates a user's own qualification taint, that of a scan and a cordon, and keeps the labels that select it", async () => {
  const podLabels = { team: 'ran', 'app.kubernetes.io/name': 'other' };
  const chart = await renderChart({
    qualificationTaints: ['example.com/new'],
    agent: { tolerations: [], podLabels },
    operator: { podLabels },
  });
  for (const name of [AGENT, OPERATOR]) {
    expect(podOf(chart[name]).tolerations).toEqual(
      ['example.com/new', 'quietnode.dev/scanning', 'node.kubernetes.io/unschedulable'].map((key) => ({
        key,
        operator: 'Exists',
      })),
    );
    expect(chart[name].spec.template.metadata.labels).toMatchObject({
      team: 'ran',
      'app.kubernetes.io/name': 'quietnode',
    });
  }
});

test.each([
  [['--set', 'image.tag=20261221'], 'quietnode:20261221'],
  [['--set', 'image.repository=example.com:5000/q,image.tag=v1'], 'example.com:5000/q:v1'],
  [['--set', `image.tag=v1,image.digest=sha256:${'a'.repeat(64)}`], `quietnode@sha256:${'a'.repeat(64)}`],
  [[], `quietnode:${packageVersion()}`],
])('%j names the image', async (flags, image) => {
  expect(podOf((await renderChart({}, flags))[OPERATOR]).containers[0].image).toBe(image);
});

test('the chart has no hook, and Helm is told to keep each CRD', async () => {
  const objects = Object.values(await renderChart());
  const annotated = (key: string) => objects.filter(({ metadata }) => metadata.annotations?.[key]);
  expect(annotated('helm.sh/hook')).toEqual([]);
  expect(annotated('helm.sh/resource-policy').map(({ kind }) => kind)).toEqual(
    Array(4).fill('CustomResourceDefinition'),
  );
});

test('a numeric tag in a values file keeps its digits', async () => {
  const chart = await renderChart({ image: { tag: 20261221 } });
  expect(podOf(chart[OPERATOR]).containers[0].image).toBe('quietnode:20261221');
});

test('a definition arrives byte for byte, and changing it restarts the agents', async () => {
  const bytes = Buffer.from('\ufeff//#description\r\n{{ .Values }} 5 µs\r\n', 'utf16le');
  const file = join(scratch(), 'mine.txt');
  writeFileSync(file, bytes);
  const chart = await renderChart({}, ['--set-file', `definitions.knobs.mine=${file}`]);
  const stored = chart['ConfigMap/quietnode-definitions'].binaryData['knobs.mine.txt'];
  expect(Buffer.from(stored, 'base64')).toEqual(bytes);

  const changed = await renderChart({ definitions: { knobs: { 'mine.txt': 'other' } } });
  expect(podOf(changed[AGENT])).toEqual(podOf(chart[AGENT]));
  expect(changed[AGENT].spec.template.metadata).not.toEqual(chart[AGENT].spec.template.metadata);
});

test.each([
  [{ agent: { simulated: true } }, /simulated/],
  [{ agent: { simulate: 'yes' } }, /agent\/simulate/],
  [{ agent: { resources: { limits: { cpu: 1 } } } }, /CPU limit throttles scans/],
  [{ agent: { updateStrategy: { type: 'Recreate' } } }, /updateStrategy\/type/],
  [{ agent: { updateStrategy: { rollingUpdate: { maxSurge: 1 } } } }, /maxSurge/],
  [{ agent: { stateDir: 'state' } }, /agent\/stateDir/],
  [{ agent: { podResourcesDir: null } }, /missing property 'podResourcesDir'/],
  [{ image: { repository: undefined } }, /image.repository is required/],
  [{ image: { repository: null } }, /image.repository is required/],
  [{ image: { repository: ' ' } }, /image\/repository/],
  [{ drain: null }, /missing property 'drain'/],
  [{ qualificationTaints: ['example.com/new:NoSchedule'] }, /qualificationTaints/],
  [{ definitions: { knobs: { '../up': 'text' } } }, /\.\.\/up/],
  [{ definitions: { knobs: { a: 'one', 'a.txt': 'two' } } }, /a\.txt twice/],
  [{ monitoring: { alerts: { QuietnodeSmiRate: { threshold: 1 } } } }, /QuietnodeSmiRateHigh/],
])('%j is refused', async (values, message) => {
  await expect(renderChart(values)).rejects.toThrow(message);
});
