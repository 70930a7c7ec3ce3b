// From `helm install` to a full removal, with the image's pods under a real kubelet.
// Registers are judged by rdmsr and setpci in the guest, and metrics by a real Prometheus.
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { startQuietnode } from '../support/cli.ts';
import { eventually } from '../support/eventually.ts';
import { testbedSource } from '../testbeds/cache.ts';
import { helm, installChart, NAMESPACE } from '../testbeds/helm.ts';
import { buildImage } from '../testbeds/image.ts';
import { NODE_NAME, type TestNode, withNode } from '../testbeds/kubelet.ts';
import { type Prometheus, startPrometheus } from '../testbeds/prometheus.ts';
import { drainAndScan } from './drain.ts';
import { checkDashboard, checkMetrics } from './monitoring.ts';

const TAINT = { key: 'quietnode.dev/unqualified', effect: 'NoSchedule' };
const TURBO_OFF = 1n << 38n;

/** A knob that the image does not have, on a PCI byte that the guest lets stick. */
const EXTRA_KNOB = Object.entries({
  description: 'The cache line size of a PCI device.',
  device: 'PCI',
  register_index: '0x0c',
  bit_mask: '0xff',
  processor_groups: 'any',
})
  .map(([key, value]) => `//#${key}\n${value}\n`)
  .join('');

const resource = (kind: string, name: string, spec: object, pool = 'realtime') => ({
  apiVersion: 'quietnode.dev/v1alpha1',
  kind,
  metadata: { name },
  spec: { nodeSelector: { matchLabels: { pool } }, ...spec },
});
const TURBO = { knob: 'turbo', value: 'disabled' };
const PROFILE = resource('NodeTuning', 'low-latency', {
  settings: [TURBO, { knob: 'cache-line-size', value: 16, devices: ['0000:00:1f.2'] }],
  rollout: { soak: '0s' },
});
// The guest's own noise is that of a busy host's scheduler, hence the limit.
const SCAN = { duration: '3s', width: '200ms', cpus: 'isolated', limits: { maxLatency: '5s' } };
const VALUES = {
  definitions: { knobs: { 'cache-line-size': EXTRA_KNOB } },
  agent: { driftInterval: '3s' },
  drain: { enabled: true },
};

const soon = <T>(check: () => Promise<T>) => eventually(check, 240_000, 1000);

/** MSR 0x1a0 of each CPU, then the SATA controller's word at 0x0c. */
async function registers({ guest }: TestNode) {
  const { stdout } = await guest.run(
    'for cpu in 0 1 2 3; do rdmsr -p $cpu 0x1a0 || exit; done; setpci -s 00:1f.2 0c.l',
  );
  return stdout
    .trim()
    .split('\n')
    .map((hex) => BigInt(`0x${hex}`).toString(16));
}

const tuned = (defaults: string[]) =>
  defaults.map((hex, index) => (BigInt(`0x${hex}`) | (index < 4 ? TURBO_OFF : 16n)).toString(16));

const taintsOf = async ({ cluster }: TestNode, name: string) => (await cluster.get('node', name)).spec.taints;

async function podUids({ cluster }: TestNode) {
  const { stdout } = await cluster.kubectl([
    '-n',
    NAMESPACE,
    'get',
    'pods',
    '-o',
    'jsonpath={.items[*].metadata.uid}',
  ]);
  return stdout.split(' ');
}

async function firing(prometheus: Prometheus, name: string) {
  return (await prometheus.firing())
    .map(({ labels }) => labels)
    .filter(({ alertname }) => alertname === name);
}

async function joinAndQualify(node: TestNode, defaults: string[]) {
  const { cluster, guest } = node;
  await cluster.kubectl(['wait', '--for=condition=Established', 'crd', '--all']);
  await cluster.apply(
    PROFILE,
    resource('LatencyScan', 'qualify', { ...SCAN, qualification: {} }),
    resource('LatencyScan', 'leap-day', { ...SCAN, schedule: '0 3 29 2 *' }),
  );
  // The agent must load them itself, from the host's modules.
  await guest.run('rmmod msr cpuid');
  await node.join({ taints: [TAINT], labels: { pool: 'realtime' } });
  await soon(async () => expect(await taintsOf(node, NODE_NAME)).toEqual([TAINT]));

  await soon(async () => expect((await cluster.get('latencyscanruns')).items).toHaveLength(1));
  expect(await registers(node)).toEqual(tuned(defaults));
  // The chart's mount reaches the kubelet, whose CPU policy is none.
  const { stdout: kubeletCpus } = await guest.run('cat /var/lib/quietnode/kubelet-cpus.json');
  expect(JSON.parse(kubeletCpus)).toMatchObject({ allocatable: '' });
  await soon(async () =>
    expect((await cluster.get('latencyscanruns')).items[0].status.phase).toBe('Finished'),
  );
  const [{ status }] = (await cluster.get('latencyscanruns')).items;
  expect(status.result).toMatchObject({ verdict: 'Passed', engine: 'hwlat', cpus: [{ cpu: 3 }] });
  await soon(async () => expect(await taintsOf(node, NODE_NAME)).toBeUndefined());
  expect((await cluster.get('node', NODE_NAME)).metadata.labels['quietnode.dev/verdict']).toBe('Passed');
}

async function raiseSmis({ guest }: TestNode, prometheus: Prometheus) {
  const before = parseInt((await guest.run('rdmsr -p 0 0x34')).stdout, 16);
  await soon(async () => expect(await prometheus.values('quietnode_smi_total')).toEqual([before]));
  expect(await firing(prometheus, 'QuietnodeSmiRateHigh')).toEqual([]);
  await guest.raiseSmis(40);
  await soon(async () => {
    expect(await firing(prometheus, 'QuietnodeSmiRateHigh')).toMatchObject([{ node: NODE_NAME }]);
    expect(await prometheus.values('quietnode_smi_total')).toEqual([before + 40]);
  });
}

async function causeDrift(node: TestNode, prometheus: Prometheus, defaults: string[]) {
  await node.guest.run(`wrmsr -p 1 0x1a0 0x${defaults[1]}`);
  await soon(async () => {
    expect(await firing(prometheus, 'QuietnodeDrift')).toMatchObject([{ node: NODE_NAME, knob: 'turbo' }]);
    expect(await registers(node)).toEqual(tuned(defaults));
  });
}

/** The other engine, on a CPU that the pod did not start on, with SMIs where none is allowed. */
async function failScan({ cluster, guest }: TestNode, prometheus: Prometheus) {
  const smis = guest.start('taskset -c 0 raise-smis 100000 500');
  const limits = { ...SCAN.limits, maxSmiCount: 0 };
  await cluster.apply(resource('LatencyScan', 'strict', { ...SCAN, engine: 'tsc', limits }));
  await soon(async () => expect((await cluster.get('latencyscan', 'strict')).status.verdict).toBeDefined());
  smis.kill();
  const run = (await cluster.get('latencyscanruns')).items.find(({ spec }) => spec.scanName === 'strict');
  expect(run.status.result).toMatchObject({ verdict: 'Failed', engine: 'tsc', cpus: [{ cpu: 3 }] });
  expect(run.status.result.cpus[0].observedNs).toBeGreaterThan(0);
  await soon(async () =>
    expect(await firing(prometheus, 'QuietnodeScanFailed')).toMatchObject([{ scan: 'strict' }]),
  );
}

function drain(node: TestNode, prometheus: Prometheus) {
  const series = `quietnode_node_out_of_service_since_timestamp_seconds{node="${NODE_NAME}",phase="Draining"}`;
  return drainAndScan(node, resource('LatencyScan', 'in-service', { ...SCAN, busyNodes: 'Drain' }), () =>
    soon(async () => expect(await prometheus.values(series)).toHaveLength(1)),
  );
}

/** A Node with no kubelet, which the operator taints and which can never qualify. */
async function addStuckNode(node: TestNode, prometheus: Prometheus) {
  await node.cluster.apply(resource('LatencyScan', 'spares', { ...SCAN, qualification: {} }, 'spare'));
  await soon(async () =>
    expect((await node.cluster.get('latencyscan', 'spares')).status.qualifying).toBeDefined(),
  );
  await node.cluster.apply({
    apiVersion: 'v1',
    kind: 'Node',
    metadata: { name: 'spare', labels: { pool: 'spare' } },
  });
  await soon(async () => {
    expect(await taintsOf(node, 'spare')).toEqual([TAINT]);
    expect(
      await prometheus.values('quietnode_node_unqualified_since_timestamp_seconds{node="spare"}'),
    ).toHaveLength(1);
  });
}

/** The kernel's own trace of writes to the tuned MSR, and to PCI configuration from user space. */
async function traceWrites({ guest }: TestNode) {
  const folder = '/sys/kernel/tracing/instances/judge';
  await guest.run(`set -e; mkdir ${folder}; cd ${folder}
    echo 'p:judge/write_pci pci_write_config' >> ../../kprobe_events; echo 1 > events/judge/write_pci/enable
    echo 'msr == 0x1a0' > events/msr/write_msr/filter; echo 1 > events/msr/write_msr/enable`);
  return async () => new Set((await guest.run(`cat ${folder}/trace`)).stdout.match(/write_(msr|pci)/g));
}

/** A change that needs no write, to be sure that a new operator and agent have both been over the profile. */
async function touchProfile({ cluster }: TestNode, priority: number) {
  await cluster.apply({ ...PROFILE, spec: { ...PROFILE.spec, priority } });
  const { generation } = (await cluster.get('nodetuning', PROFILE.metadata.name)).metadata;
  await soon(async () => {
    const { profiles } = (await cluster.get('nodetuningstate', NODE_NAME)).status;
    expect(profiles).toMatchObject([{ generation, phase: 'Applied' }]);
  });
}

async function upgrade(node: TestNode, defaults: string[]) {
  const before = await podUids(node);
  await installChart(node.cluster, { ...VALUES, logLevel: 'debug', operator: { replicas: 1 } }, ['--wait']);
  await soon(async () => expect((await podUids(node)).filter((uid) => before.includes(uid))).toEqual([]));
  await touchProfile(node, 1);
  expect(await registers(node)).toEqual(tuned(defaults));
}

async function reinstall(node: TestNode, defaults: string[]) {
  const { cluster } = node;
  const results = async () =>
    (await cluster.get('latencyscanruns')).items
      .filter(({ spec }) => spec.nodeName === NODE_NAME)
      .map(({ metadata }) => metadata.uid);
  const before = await results();
  await helm(cluster, ['uninstall', 'quietnode', '--wait']);
  await soon(async () => expect(await podUids(node)).toEqual(['']));
  expect([await registers(node), await results()]).toEqual([tuned(defaults), before]);
  expect(await taintsOf(node, 'spare')).toEqual([TAINT]);
  await installChart(cluster, { ...VALUES, operator: { replicas: 1 } }, ['--wait']);
  await touchProfile(node, 2);
  expect(await results()).toEqual(before);
}

async function uninstall(node: TestNode, defaults: string[]) {
  const { cluster } = node;
  async function remove(...flags: string[]) {
    const run = startQuietnode(['uninstall', '--yes', ...flags], { env: { KUBECONFIG: cluster.kubeconfig } });
    expect({ code: await run.exited, output: run.stderr + run.stdout }).toMatchObject({ code: 0 });
  }
  await remove();
  expect(await registers(node)).toEqual(defaults);
  expect(await taintsOf(node, 'spare')).toEqual([TAINT]);
  await helm(cluster, ['uninstall', 'quietnode', '--wait']);
  await cluster.kubectl(['delete', 'crds', '--wait=false', '--selector=app.kubernetes.io/name=quietnode']);
  const everything =
    'crds,pods,jobs,configmaps,serviceaccounts,roles,clusterroles,validatingadmissionpolicies';
  const left = ['get', everything, '-A', '--selector=app.kubernetes.io/name=quietnode', '-o', 'name'];
  await soon(async () => expect((await node.cluster.kubectl(left)).stdout).toBe(''));
  await remove('--lift-taints');
  for (const { metadata, spec } of (await cluster.get('nodes')).items)
    expect(JSON.stringify({ ...metadata, managedFields: [], spec })).not.toContain('quietnode.dev');
}

/** What `npm run kind` installs. */
async function simulate(node: TestNode, defaults: string[]) {
  const { cluster } = node;
  await installChart(cluster, { operator: { replicas: 1 } }, [
    '--values',
    testbedSource('kind-values.yaml'),
    '--wait',
  ]);
  await cluster.apply(
    resource('NodeTuning', 'simulated', { settings: [TURBO], rollout: { soak: '0s' } }),
    resource('LatencyScan', 'real', { ...SCAN, cpus: 1 }),
  );
  await soon(async () =>
    expect((await cluster.get('latencyscanruns')).items[0].status.phase).toBe('Finished'),
  );
  expect((await cluster.get('latencyscanruns')).items[0].status.result.cpus[0].observedNs).toBeGreaterThan(0);
  await cluster.kubectl(['wait', '--for=condition=Ready', 'nodetuning/simulated', '--timeout=3m']);
  const { status } = await cluster.get('nodetuningstate', NODE_NAME);
  expect(status).toMatchObject({ simulated: true, profiles: [{ phase: 'Applied' }] });
  expect(await registers(node)).toEqual(defaults);
}

/** The stages build on each other, so they are one test; this shows how far it got. */
async function stage(name: string, work: () => Promise<void>) {
  const began = Date.now();
  await work();
  process.stderr.write(`  ${name} (${Math.round((Date.now() - began) / 1000)} s)\n`);
}

async function lifeCycle(node: TestNode) {
  const defaults = await registers(node);
  expect(tuned(defaults).filter((value, index) => value === defaults[index])).toEqual([]);
  await installChart(node.cluster, VALUES);
  await stage('a tainted node is tuned, scanned and admitted', () => joinAndQualify(node, defaults));
  const prometheus = await startPrometheus(node.cluster, node.podProxy);
  try {
    await stage('SMIs fire their alert', () => raiseSmis(node, prometheus));
    await stage('drift is repaired and fires its alert', () => causeDrift(node, prometheus, defaults));
    await stage('a working node is drained, scanned and given back', () => drain(node, prometheus));
    await stage('a failed scan fires its alert', () => failScan(node, prometheus));
    await stage('a node that joins without the taint gets it', () => addStuckNode(node, prometheus));
    await stage('the metrics are sound', () => checkMetrics(node, prometheus));
    await stage('every query of the dashboard has data', () => checkDashboard(prometheus));
  } finally {
    await prometheus.stop();
  }
  const writes = await traceWrites(node);
  await stage('an upgrade writes no register', async () => {
    await upgrade(node, defaults);
    expect(await writes()).toEqual(new Set());
  });
  await stage(
    'uninstalling the chart and installing it again loses nothing and writes no register',
    async () => {
      await reinstall(node, defaults);
      expect(await writes()).toEqual(new Set());
    },
  );
  await stage('a full removal restores the registers, and lifts the taint only when told to', async () => {
    await uninstall(node, defaults);
    expect(await writes()).toEqual(new Set(['write_msr', 'write_pci']));
  });
  await stage("kind's values tune only a snapshot", () => simulate(node, defaults));
}

let image: Awaited<ReturnType<typeof buildImage>>;
beforeAll(async () => void (image = await buildImage()), 600_000);
afterAll(() => image?.remove());

test('the chart, from install to uninstall', async () => {
  await withNode({ images: [image.archive], kernelArgs: ['isolcpus=3', 'irqaffinity=0-2'] }, lifeCycle);
}, 1_500_000);
