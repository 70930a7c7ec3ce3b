// The load's decisions, and its real processes on one of this machine's CPUs.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { LOCAL_HOST } from '../../../node-agent/hardware/host.ts';
import { readIfPresent } from '../../../node-agent/hardware/kernel-files.ts';
import { listThreads } from '../../../node-agent/hardware/threads.ts';
import { readMemoryLeft } from '../../../node-agent/hardware/memory.ts';
import { Load, planLoad, readContainer } from '../../../node-agent/scan/sampler/load/load.ts';
import {
  chooseLoadedCpus,
  doubtOfWorkers,
  OVERHEAD_BYTES,
  planWorkers,
} from '../../../node-agent/scan/sampler/load/plan.ts';
import { RING_BYTES } from '../../../node-agent/scan/sampler/native/layout.ts';
import { removeScratch, ROOT, scratch } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';
import { CPU, NO_POLLERS, put, simulatedHost } from './support.ts';

const KINDS = ['cpu', 'memory', 'scheduler', 'all'] as const;
const MIB = 2 ** 20;
const range = (count: number) => [...Array(count).keys()];
const started: Load[] = [];

afterEach(() => Promise.all(started.splice(0).map((load) => load.stop())));
afterAll(removeScratch);

async function start(
  kind: (typeof KINDS)[number] | 'none',
  watched: number[] = [],
  pollers: any = NO_POLLERS,
  change = {},
) {
  const { host } = simulatedHost();
  const request = { host, kind, container: { ...readContainer(host), ...change }, watched, pollers };
  const load = await Load.start(request, planLoad(request));
  started.push(load);
  return load;
}

const read = (pid: number, file: string) => readIfPresent(`/proc/${pid}/${file}`) ?? '';
const workersOf = (parent: number) =>
  listThreads(LOCAL_HOST)
    .filter(({ id, name }) => name === 'quietnode-load' && read(id, 'status').includes(`PPid:\t${parent}\n`))
    .map(({ id }) => id);

test("it keeps off watched CPUs and pollers' CPUs, and off siblings while it has another", () => {
  const cpus = { online: range(6), watched: [2], cores: [2, 3] };
  expect(chooseLoadedCpus({ ...cpus, unusable: [4] })).toEqual([0, 1, 5]);
  expect(chooseLoadedCpus({ ...cpus, unusable: [0, 1, 4, 5] })).toEqual([3]);
});

const bytesOf = (plan: { bytes: number }[]) =>
  plan.reduce((sum, { bytes }) => sum + bytes + OVERHEAD_BYTES, 0);

test.each(KINDS)("%s fits beside the samplers in the agent's limit, however 768 CPUs are split", (kind) => {
  const values = parse(readFileSync(join(ROOT, 'helm/values.yaml'), 'utf8'));
  // The agent and the scan process have taken theirs.
  const leftBytes = (parseInt(values.agent.resources.limits.memory) - 128) * MIB;
  for (const watchedCount of [1, 4, 384, 764, 767]) {
    const plan = planWorkers(kind, range(768 - watchedCount), { leftBytes, watchedCount });
    expect(new Set(plan.map(({ cpu }) => cpu)).size).toBe(768 - watchedCount);
    expect(bytesOf(plan) + watchedCount * (RING_BYTES + OVERHEAD_BYTES)).toBeLessThan(leftBytes);
  }
});

test('it takes less where less is left, and a refusal names the raise that is enough', () => {
  const plan = (cpus: number, leftMib: number) =>
    planWorkers('all', range(cpus), { leftBytes: leftMib * MIB, watchedCount: 0 });
  expect([Infinity, 400, 96].map((leftMib) => Math.ceil(bytesOf(plan(8, leftMib)) / MIB))).toEqual([
    128, 128, 32,
  ]);
  expect(() => plan(2000, 100)).toThrow('raise the memory limit by 557 MiB');
  expect(() => plan(2000, 656)).toThrow('by 1 MiB');
  expect(plan(2000, 657)).toHaveLength(4000);
});

test.each([
  ['0::/pod/own', 'pod', 'memory.max', 'memory.current', 'active_file'],
  ['3:memory:/pod/own', 'memory/pod', 'memory.limit_in_bytes', 'memory.usage_in_bytes', 'total_active_file'],
])(
  'the memory that is left counts cached files, and a limit above the cgroup %s',
  (own, pod, limit, usage, cache) => {
    const root = scratch();
    const files = {
      [`own/${limit}`]: 'max',
      [limit]: 9000,
      [usage]: 8000,
      'memory.stat': `shmem 4000\n${cache} 300\n${cache.replace('active', 'inactive')} 20`,
    };
    for (const [name, text] of Object.entries(files)) put(join(root, 'fs/cgroup', pod, name), `${text}\n`);
    put(join(root, 'self/cgroup'), own);
    expect(readMemoryLeft({ ...LOCAL_HOST, sys: root, proc: root })).toBe(1320);
  },
);

test('a worker that stands still is a doubt, and one that let go of its CPU is not', () => {
  const worker = { cpu: 1, isRetired: false, exitReason: undefined, stillMs: 0 };
  expect(doubtOfWorkers([worker, { ...worker, isRetired: true, exitReason: 'SIGKILL' }])).toBeUndefined();
  expect(doubtOfWorkers([worker, { ...worker, cpu: 5, stillMs: 11_000 }])).toContain('CPU 5 ceased to run');
});

test.each(KINDS)('%s runs on its CPU at the lowest priority, and ends when it is stopped', async (kind) => {
  const load = await start(kind);
  const workers = workersOf(process.pid);
  expect(workers).toHaveLength(kind === 'cpu' || kind === 'memory' ? 1 : 2);
  const status = (name: string) =>
    workers.map((pid) =>
      Number(new RegExp(`^${name}:\\s*(\\d+)( kB)?$`, 'm').exec(read(pid, 'status'))?.[1]),
    );
  expect(status('Cpus_allowed_list')).toEqual(workers.map(() => CPU));
  expect(workers.map((pid) => read(pid, 'stat').split(' ')[40])).toEqual(workers.map(() => '5'));
  const totalMib = status('VmRSS').reduce((sum, kib) => sum + kib) / 1024;
  expect(totalMib).toBeLessThan(kind === 'memory' || kind === 'all' ? 128 : 1);
  expect(totalMib > 16).toBe(kind === 'memory' || kind === 'all');
  if (kind === 'scheduler')
    await eventually(() => expect(status('voluntary_ctxt_switches')[0]).toBeGreaterThan(10));
  await load.stop();
  expect([load.doubt, workersOf(process.pid)]).toEqual([undefined, []]);
});

test('no load starts nothing, and one with no CPU is refused', async () => {
  expect((await start('none')).doubt).toBeUndefined();
  await expect(start('cpu', [CPU])).rejects.toThrow('no CPU is left');
  expect(workersOf(process.pid)).toEqual([]);
});

test('a worker that is killed is a doubt that stays', async () => {
  const load = await start('scheduler');
  process.kill(workersOf(process.pid)[0], 'SIGKILL');
  await eventually(() => expect(load.doubt).toContain('ended early (SIGKILL)'));
  await load.stop();
  expect(load.doubt).toContain('ended early');
});

test.each([
  ['is watched now', [CPU], []],
  ['a poller has taken', [], [{ id: 1, name: 'poller', cpu: CPU, priority: 50 }]],
])('it leaves a CPU that %s, and losing the last is a doubt', async (_, watched, pollers) => {
  const listeners: any[] = [];
  const load = await start('cpu', [], { ...NO_POLLERS, subscribe: (listener) => listeners.push(listener) });
  load.follow(watched);
  for (const listener of listeners) listener(pollers);
  await eventually(() => expect(workersOf(process.pid)).toEqual([]));
  expect(load.doubt).toContain('had no other');
});

test("it leaves a CPU that the kubelet takes out of the container's cpuset", async () => {
  const cpuset = [CPU];
  const load = await start('cpu', [], NO_POLLERS, { readCpus: () => [...cpuset] });
  cpuset.pop();
  await eventually(() => expect((load.follow([]), workersOf(process.pid))).toEqual([]));
});

test('it ends when its parent is killed', async () => {
  const args = ['--import', 'tsx', 'test/local/scan/load-main.ts', JSON.stringify(simulatedHost().host)];
  const parent = spawn(process.execPath, args, { cwd: ROOT });
  const [said] = await once(parent.stdout, 'data');
  const workers = workersOf(parent.pid!);
  parent.kill('SIGKILL');
  expect([String(said), workers.length]).toEqual(['started\n', 1]);
  await eventually(() => expect(read(workers[0], 'stat')).toMatch(/^$|\) Z /));
});
