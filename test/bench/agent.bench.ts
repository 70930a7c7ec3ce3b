// One node with the built operator and agent: how soon a profile is Ready, and what the agent costs when idle.
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { readManifests } from '../../cli/manifests/read.ts';
import { NODE_TUNING } from '../../crds/names.ts';
import { pathOf } from '../../kube/objects.ts';
import { condition, connect, profile, scan, settingsOf } from '../support/api.ts';
import { removeScratch, ROOT, scratch, startProcess } from '../support/cli.ts';
import { eventually } from '../support/eventually.ts';
import { type Program, startProgram } from '../support/programs.ts';
import { EXAMPLE_MACHINE } from '../support/simulated-node.ts';
import { startCluster } from '../testbeds/cluster.ts';
import { usageOf } from './process-usage.ts';
import { atMost, median } from './targets.ts';

const [WARM_UP, ROUNDS, IDLE_SECONDS, SCRAPE_SECONDS] = [10, 40, 120, 30];

const cluster = await startCluster();
const api = connect(cluster);
const machine = join(scratch(), 'machine.json');
copyFileSync(EXAMPLE_MACHINE, machine);
await api.nodes.create({ metadata: { name: 'n1', labels: { pool: 'test' } } });
const startAgent = () => startProgram(['agent', '--node', 'n1', '--machine', machine], cluster.kubeconfig);
const operator = await startProgram(['operator'], cluster.kubeconfig);
let agent = await startAgent();
let realAgent: Program | undefined;
const bareNode = startProcess(process.execPath, ['-e', 'setInterval(() => {}, 1e6)']);

let onEvent: (event: any) => void = () => {};
const watch = await api.client.stream(
  { method: 'GET', path: pathOf(NODE_TUNING), query: { watch: 'true' } },
  3_600_000,
);
createInterface(watch)
  .on('line', (line) => onEvent(JSON.parse(line)))
  .on('error', () => {});

async function time(act: () => Promise<unknown>, isDone?: (event: any) => boolean) {
  await sleep(100);
  const done = isDone && new Promise<void>((resolve) => (onEvent = (event) => isDone(event) && resolve()));
  const began = performance.now();
  await Promise.all([act(), done]);
  return performance.now() - began;
}

const isReady = ({ object }: any) => condition(object)?.status === 'True';

async function measureLatency() {
  // An object of our own kinds that neither program takes up.
  await api.states.create({ metadata: { name: 'bare' }, spec: { nodeUid: 'none' } });
  const times = { bare: [] as number[], create: [] as number[], edit: [] as number[] };
  for (let round = 0; round < WARM_UP + ROUNDS; round++) {
    times.bare.push(
      await time(async () => {
        for (const write of [1, 2, 3, 4])
          await api.states.patch('bare', { spec: { bootId: `${round}-${write}` } });
      }),
    );
    times.create.push(
      await time(
        () => api.tunings.create(profile('p', { turbo: 'disabled', 'prefetch-l2': 'disabled' })),
        isReady,
      ),
    );
    times.edit.push(
      await time(
        () => api.tunings.patch('p', { spec: { settings: settingsOf({ 'prefetch-l1': 'disabled' }) } }),
        isReady,
      ),
    );
    await time(
      () => api.tunings.delete('p'),
      ({ type }) => type === 'DELETED',
    );
  }
  const [bare, create, edit] = Object.values(times).map((list) => median(list.slice(WARM_UP)));
  console.log(
    `Medians of ${ROUNDS}: four bare writes ${bare.toFixed(1)} ms; to Ready, a new profile ${create.toFixed(1)} ms, an edit ${edit.toFixed(1)} ms`,
  );
  atMost('a new profile to Ready, against four bare writes', create / bare, 3, '×');
  atMost('an edit to Ready, against four bare writes', edit / bare, 3, '×');
}

async function measureIdle() {
  // New agents that have done a node's usual work. The one on this machine's own registers gets no profile.
  await agent.stop();
  agent = await startAgent();
  await api.nodes.create({ metadata: { name: 'real', labels: { pool: 'real' } } });
  realAgent = await startProgram(['agent', '--node', 'real', '--state-dir', scratch()], cluster.kubeconfig);
  const agents = { 'tuned, on a snapshot': agent, 'untuned, on this machine': realAgent };
  const [{ spec }] = readManifests([join(ROOT, 'examples/profiles/low-latency.yaml')]);
  await time(() => api.tunings.create(profile('p', {}, { settings: spec.settings })), isReady);
  await api.scans.create(
    scan('s', { engine: 'tsc', nodeSelector: { matchLabels: { 'kubernetes.io/os': 'linux' } } }),
  );
  await eventually(async () => (await api.scans.get('s')).status.verdict.length);
  await sleep(SCRAPE_SECONDS * 1000);
  const before = Object.values(agents).map(({ child }) => usageOf(child.pid!));
  for (let second = 0; second < IDLE_SECONDS; second += 10) {
    for (const one of Object.values(agents)) {
      await (await one.get('/healthz')).text();
      if (second % SCRAPE_SECONDS === 0) await one.metrics();
    }
    await sleep(10_000);
  }
  const bare = usageOf(bareNode.child.pid!);
  console.log(
    `Idle for ${IDLE_SECONDS} s, probed every 10 s and scraped every ${SCRAPE_SECONDS} s. An empty Node process: ${bare.rssMiB.toFixed(1)} MiB`,
  );
  for (const [index, [name, { child }]] of Object.entries(agents).entries()) {
    const after = usageOf(child.pid!);
    atMost(
      `idle agent, ${name}: RSS (${(after.rssMiB / bare.rssMiB).toFixed(2)} × an empty process)`,
      after.rssMiB,
      70,
      ' MiB',
    );
    atMost(`idle agent, ${name}: CPU`, (after.cpuMs - before[index].cpuMs) / IDLE_SECONDS / 10, 0.1, '%');
  }
}

try {
  console.log('The registers are simulated; the API server, both programs and the journal on disk are real.');
  await measureLatency();
  await measureIdle();
} finally {
  api.close();
  await Promise.all([operator.stop(), agent.stop(), realAgent?.stop(), bareNode.stop()]);
  await cluster.stop();
  removeScratch();
}
