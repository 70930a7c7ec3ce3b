// The built operator on a real API server, with 500 and then 5,000 simulated nodes. Each node runs the real
// controllers and tuner, with connections and watches of its own.
// No cgroup is made. The operator gets the heap sizes that Node derives from the chart's memory limit, and the
// benchmark fails if its RSS ever passes that limit.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readManifests } from '../../cli/manifests/read.ts';
import { type Api, condition, connect, profile, scan, transportTo } from '../support/api.ts';
import { ROOT } from '../support/cli.ts';
import { eventually } from '../support/eventually.ts';
import { startFaultProxy } from '../support/fault-proxy.ts';
import { type Program, sample, startProgram } from '../support/programs.ts';
import { L1_OFF, SimulatedNode } from '../support/simulated-node.ts';
import { type Cluster, startCluster } from '../testbeds/cluster.ts';
import { HEAP_FLAGS, LIMIT_MIB } from './chart-limit.ts';
import { usageOf } from './process-usage.ts';
import { atMost } from './targets.ts';

const SIZES = (process.env.QUIETNODE_FLEET_SIZES ?? '500,5000').split(',').map(Number);
const [{ spec: example }] = readManifests([join(ROOT, 'examples/profiles/low-latency.yaml')]);

const HEARTBEATS = 'a heartbeat from each kubelet';
const WRITE =
  /^apiserver_request_total.*(group="quietnode.dev"|resource="(nodes|events)").*verb="(POST|PUT|PATCH|DELETE|APPLY)"/;
const BOOTED = '2026-01-01T00:00:00Z';

/** What a kubelet posts of a healthy node. From one heartbeat to the next only `lastHeartbeatTime` changes. */
const healthy = () =>
  ['MemoryPressure', 'DiskPressure', 'PIDPressure', 'Ready'].map((type) => ({
    type,
    status: type === 'Ready' ? 'True' : 'False',
    reason: 'Simulated',
    lastHeartbeatTime: new Date().toISOString(),
    lastTransitionTime: BOOTED,
  }));

/** About 9 kB, as a kubelet's Node is. */
function nodeObject(name: string, pool: string) {
  const labels = Object.fromEntries(
    Array.from({ length: 25 }, (_, index) => [`feature.node.example.com/label-${index}`, 'true']),
  );
  const images = Array.from({ length: 40 }, (_, index) => ({
    names: [`example.com/app-${index}@sha256:${'0'.repeat(64)}`, `example.com/app-${index}:v1`],
    sizeBytes: 1e8,
  }));
  return {
    metadata: { name, labels: { ...labels, pool } },
    status: { images, conditions: healthy(), nodeInfo: { bootID: 'boot-1' } },
  };
}

async function inBatches<T>(items: T[], act: (item: T) => Promise<unknown>) {
  for (let index = 0; index < items.length; index += 50)
    await Promise.all(items.slice(index, index + 50).map(act));
}

async function joinNodes(cluster: Cluster, api: Api, nodes: SimulatedNode[]) {
  await inBatches(nodes, async (node) => {
    await Promise.all([
      api.nodes.create(nodeObject(node.name, node.name === 'bystander' ? 'other' : 'test')),
      node.start(),
    ]);
    await eventually(
      () => node.isReady() || Promise.reject(new Error(`${node.name} cannot reach ${cluster.url}`)),
      120_000,
    );
  });
}

/** The API server's own count of writes to our kinds, Nodes and Events, by sort. The Lease's renewals are left out. */
function writesIn(metrics: string) {
  const counts: Record<string, number> = {};
  for (const line of metrics.split('\n').filter((line) => WRITE.test(line))) {
    const sort = ['verb', 'resource', 'subresource', 'code']
      .map((label) => new RegExp(`\\b${label}="([^"]*)"`).exec(line)![1])
      .filter(Boolean)
      .join(' ');
    counts[sort] = (counts[sort] ?? 0) + Number(line.split(' ').at(-1));
  }
  return counts;
}

const minus = <T extends Record<string, number>>(after: T, before: T) =>
  Object.fromEntries(
    Object.entries(after).map(([name, value]) => [name, Math.round(value - (before[name] ?? 0))]),
  ) as T;

/** Counts, and each program's CPU time in ms. The agents share this process with the benchmark's own calls. */
async function measure(cluster: Cluster, operator: Program, act: () => Promise<unknown>) {
  async function counts() {
    const served = (await cluster.kubectl(['get', '--raw', '/metrics'])).stdout;
    const totals = {
      calls: (await operator.metric('quietnode_api_requests_total'))!,
      reconciles: (await operator.metric('quietnode_reconciles_total')) ?? 0,
      serverGcs: sample(served, 'go_gc_cycles_total_gc_cycles_total')!,
    };
    return { totals, writes: writesIn(served) };
  }
  const times = () => ({
    operator: usageOf(operator.child.pid!).cpuMs,
    apiServer: usageOf(cluster.pidOf('kube-apiserver')).cpuMs,
    etcd: usageOf(cluster.pidOf('etcd')).cpuMs,
    agents: usageOf(process.pid).cpuMs,
    seconds: performance.now() / 1000,
  });
  // Serving the counts takes time too, so that is done outside the timed part.
  const [before, began] = [await counts(), times()];
  await act();
  const [ended, after] = [times(), await counts()];
  const written = Object.entries(minus(after.writes, before.writes)).filter(([, count]) => count > 0);
  const figures = {
    ...minus(ended, began),
    ...minus(after.totals, before.totals),
    writes: written.reduce((sum, [, count]) => sum + count, 0),
    peakMiB: Math.round(usageOf(operator.child.pid!).peakMiB),
  };
  return { figures, written };
}

/** A scan's last plan comes up to 10 s after its last run. */
async function atRest(operator: Program) {
  const reconciles = () => operator.metric('quietnode_reconciles_total');
  for (let before; before !== (await reconciles()); await sleep(11_000)) before = await reconciles();
}

async function run(size: number) {
  const cluster = await startCluster();
  const [api, proxy] = [connect(cluster), await startFaultProxy(cluster)];
  const nodes = Array.from(
    { length: size },
    (_, index) => new SimulatedNode(`node-${index}`, () => transportTo(cluster)),
  );
  const bystander = new SimulatedNode('bystander', () => transportTo(cluster, proxy.url));
  let operator: Program | undefined;
  try {
    await joinNodes(cluster, api, [...nodes, bystander]);
    console.log(`\n${size} simulated nodes have joined.`);
    operator = await startProgram(['operator'], cluster.kubeconfig, { NODE_OPTIONS: HEAP_FLAGS });
    const steps: Record<string, Awaited<ReturnType<typeof measure>>['figures']> = {};
    async function step(name: string, act: () => Promise<unknown>) {
      const { figures, written } = await measure(cluster, operator!, act);
      steps[name] = figures;
      console.log(`${name}: ${JSON.stringify(figures)}`);
      for (const [sort, count] of written)
        console.log(`  ${(count / size).toFixed(2)} a node: ${count} ${sort}`);
      if (figures.peakMiB > LIMIT_MIB)
        throw new Error(`The chart's limit of ${LIMIT_MIB} MiB would kill the operator.`);
    }
    const ready = (get: () => Promise<unknown>) =>
      eventually(
        async () => {
          const found = condition(await get());
          if (found?.status !== 'True') throw new Error(`not Ready: ${found?.message}`);
        },
        1_200_000,
        500,
      );
    const profileReady = () => ready(() => api.tunings.get('p'));
    const [bytesBefore, began] = [proxy.bytes, performance.now()];

    const settings = [...example.settings, { knob: 'prefetch-l1', value: 'disabled' }];
    // The default soak would make this last for days. A short one still costs its write.
    const [inWaves, singly] = [
      { maxUnavailable: '5%', soak: '1s' },
      { maxUnavailable: 1, soak: '0s' },
    ];
    await step('new profile, 5% at a time', () =>
      api.tunings
        .create(profile('p', {}, { settings: example.settings, rollout: inWaves }))
        .then(profileReady),
    );
    await step('edit, one node at a time', () =>
      api.tunings.patch('p', { spec: { settings, rollout: singly } }).then(profileReady),
    );
    await step('scan, 5% at a time', () =>
      api.scans.create(scan('s', { maxConcurrentNodes: '5%' })).then(() => ready(() => api.scans.get('s'))),
    );
    await atRest(operator);
    await step(HEARTBEATS, () =>
      inBatches(nodes, ({ name }) => api.nodes.patchStatus(name, { conditions: healthy() })),
    );
    await step('idle', () => sleep(15_000));
    if (!nodes.every((node) => (node.prefetch & L1_OFF) === L1_OFF && node.scans.length === 1))
      throw new Error('Ready, but not every node is tuned and scanned once');
    const statusBytes = Math.max(
      ...[await api.tunings.get('p'), await api.scans.get('s')].map(
        ({ status }) => JSON.stringify(status).length,
      ),
    );
    const bystanderBytes = Math.round(((proxy.bytes - bytesBefore) * 60_000) / (performance.now() - began));
    console.log(
      `\n${size} simulated nodes. Largest status: ${statusBytes} bytes. An idle agent meanwhile received ${bystanderBytes} bytes a minute.`,
    );
    console.table(steps);
    return { size, steps, bystanderBytes };
  } finally {
    await operator?.stop();
    await inBatches([...nodes, bystander], (node) => node.stop());
    api.close();
    proxy.stop();
    await cluster.stop();
  }
}

const [small, large] = [await run(SIZES[0]), await run(SIZES[1])];
const allowed = (1.2 * large.size) / small.size;
atMost(`operator peak RSS at ${large.size} nodes`, large.steps.idle.peakMiB, 200, ' MiB');
for (const [name, step] of Object.entries(large.steps).filter(([name]) => name !== 'idle')) {
  const growth = (what: string, column: string) =>
    atMost(
      `${name}: ${what} against ${small.size} nodes`,
      step[column] / small.steps[name][column],
      allowed,
      '×',
    );
  const isHeartbeat = name === HEARTBEATS;
  for (const program of ['operator', 'apiServer']) growth(`CPU time of ${program}`, program);
  if (isHeartbeat) atMost(`${name}: operator reconciles`, step.reconciles, 0);
  else growth('operator API calls', 'calls');
  if (!isHeartbeat)
    atMost(`${name}: API writes per node`, step.writes / large.size, name.startsWith('scan') ? 8 : 4);
}
atMost("API writes when idle, besides the Lease's", large.steps.idle.writes + small.steps.idle.writes, 0);
// Bookmarks come about once a minute on each of two watches. One event of another node alone is over a kilobyte.
atMost(
  `an idle agent's traffic while ${large.size} others change`,
  large.bystanderBytes,
  1000,
  ' bytes a minute',
);
