// Finding pollers in a simulated procfs, and keeping the scan's own work out of everyone's way.
import { rmSync } from 'node:fs';
import { afterAll, describe, expect, test } from '@jest/globals';
import { scan } from '../../../node-agent/scan/library.ts';
import { findRcuBlocker, PollerMonitor } from '../../../node-agent/scan/pollers/monitor.ts';
import { follow, isPinned, namePoller } from '../../../node-agent/scan/pollers/poller.ts';
import { chooseSpareCpus, withSiblings } from '../../../node-agent/scan/sampler/spare-cpus.ts';
import { removeScratch } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';
import { CPU, PMD, put, putTask, simulatedHost } from './support.ts';

afterAll(removeScratch);

async function findPollers(host, kinds: 'all' | 'real-time' = 'real-time') {
  const monitor = await PollerMonitor.start(host, kinds);
  monitor.stop();
  return monitor.all;
}

describe('a task of ordinary priority', () => {
  const sets = { online: [0, 1, 2, 3], isolated: [3], housekeeping: [0, 1, 2] };

  test.each([
    [2, [2], true],
    [2, [1, 2], true],
    [2, [0, 1, 2], false],
    [3, [0, 1, 2, 3], true],
  ])('on CPU %d with the mask %j is pinned: %s', (cpu, allowed, expected) => {
    expect(isPinned(cpu, allowed, sets)).toBe(expected);
  });

  /** What eight looks, 200 ms apart, make of a task. */
  const after = (at: (look: number) => object) =>
    [0, 1, 2, 3, 4, 5, 6, 7].reduce(
      (known: any, look) =>
        follow(known, {
          ...PMD,
          priority: 0,
          sleeps: 0,
          cpuTicks: 20 * look,
          atMs: 200 * look,
          ...at(look),
        } as any),
      undefined,
    )?.isPoller === true;

  test.each<[string, (look: number) => object, boolean]>([
    ['spins', () => ({}), true],
    ['spins, and moves between its CPUs', (look) => ({ cpu: 2 + (look % 2) }), true],
    [
      'spins, but for a short sleep now and then',
      (look) => ({ sleeps: look, state: look === 3 ? 'S' : 'R' }),
      true,
    ],
    ['spins in the little time that a sampler leaves it', (look) => ({ cpuTicks: look }), true],
    ['is not pinned', () => ({ sleeps: undefined }), false],
    ['has only just pinned itself', (look) => ({ sleeps: look < 4 ? undefined : 0 }), false],
    [
      'waits behind a sampler, and sleeps when it gets its turn',
      (look) => ({ cpuTicks: look, sleeps: look >> 2 }),
      false,
    ],
    ['waits behind the tracer', () => ({ cpuTicks: 0 }), false],
    ['works for a second', (look) => (look > 5 ? { state: 'S', cpuTicks: 100 } : {}), false],
  ])('that %s', (_, at, isPoller) => {
    expect(after(at)).toBe(isPoller);
  });

  test.each([
    [undefined, 'Inconclusive', false],
    [true, expect.any(String), true],
  ])('that spins on a selected CPU, with allowBusy %s', async (allowBusy, verdict, isWatched) => {
    const { host, stateDir } = simulatedHost({ online: `${CPU},8191` });
    let ticks = 0;
    const spin = () => putTask(host.proc, { cpu: CPU, priority: 0, policy: 0, ticks: ticks++ });
    spin();
    const timer = setInterval(spin, 50);
    const result = await scan({ host, stateDir, cpus: CPU, duration: '500ms', allowBusy }).finally(() =>
      clearInterval(timer),
    );
    expect([result.verdict, result.cpus[0].observedNs > 0]).toEqual([verdict, isWatched]);
    expect(/the busy task "pmd \(0\) 1" \(pid 70\).*--allow-busy/.test(result.reason)).toBe(!isWatched);
  });

  test('that cannot be seen is told by an isolated CPU that never idles', async () => {
    const { host } = simulatedHost({ online: '0-3', isolated: '2-3' });
    for (const name of ['2', 'stat']) rmSync(`${host.proc}/${name}`, { recursive: true });
    let idle = 0;
    const tick = () => put(`${host.proc}/stat`, `cpu1 1 1 1 5 0\ncpu2 1 1 1 ${idle++} 0\ncpu3 1 1 1 5 0\n`);
    tick();
    const timer = setInterval(tick, 50);
    const found = await findPollers(host, 'all').finally(() => clearInterval(timer));
    expect(found.map(namePoller)).toEqual(['a task outside this PID namespace that never leaves CPU 3']);
  });
});

describe('a real-time poller', () => {
  test.each<[string, object[], number[]]>([
    ['is a runnable real-time thread', [{}], [70]],
    ['may be any thread of its process', [{ id: 69, state: 'S' }, { pid: 69 }], [70]],
    ['may be a deadline task', [{ policy: 6, priority: 0 }], [70]],
    ['is not asleep', [{ state: 'S' }], []],
    ['is no ordinary task', [{ policy: 0, priority: 0 }], []],
    ['is no kernel thread', [{ flags: 0x208040 }], []],
    ['is no sampler', [{ name: 'quietnode-tsc', priority: 1 }], []],
    ["is no thread of a scan's process", [{ id: 69, name: 'quietnode-scan' }, { pid: 69 }], []],
    ['is not what waits behind it', [{}, { id: 71, priority: 49, ticks: 99 }, { id: 72, ticks: 0 }], [70]],
    ['is found on each CPU', [{}, { id: 71, cpu: 2 }], [71, 70]],
  ])('%s', async (_, tasks, ids) => {
    const { host } = simulatedHost();
    for (const task of tasks) putTask(host.proc, task);
    expect((await findPollers(host)).map(({ id }) => id)).toEqual(ids);
  });

  test('is not a task that happened to be running', () => {
    const at = (atMs: number, change = {}): any => ({ ...PMD, atMs, ...change });
    const first = follow(undefined, at(0));
    const later = [at(12), at(48, { state: 'S' }), at(48, { cpu: 2 }), at(48)];
    expect(later.map((now) => follow(first, now)?.isPoller)).toEqual([undefined, undefined, undefined, true]);
  });

  test('that comes and goes is told to each subscriber, once each time', async () => {
    const { host } = simulatedHost();
    put(`${host.proc}/loadavg`, '0 0 0 1/90 9');
    const monitor = await PollerMonitor.start(host, 'all');
    const told: number[][] = [];
    monitor.subscribe((pollers) => told.push(pollers.map(({ id }) => id)));
    try {
      putTask(host.proc);
      put(`${host.proc}/loadavg`, '0 0 0 2/90 9');
      await eventually(() => expect(monitor.on(3)?.id).toBe(70));
      await monitor.refresh();
      putTask(host.proc, { state: 'Z' });
      await eventually(() => expect(told).toEqual([[70], []]));
    } finally {
      monitor.stop();
    }
  });

  test('stops RCU unless its CPU is tickless', async () => {
    const { host } = simulatedHost();
    put(`${host.sys}/devices/system/cpu/nohz_full`, '2-3\n');
    const pollers = await PollerMonitor.start(host, 'real-time');
    pollers.stop();
    putTask(host.proc);
    expect(await findRcuBlocker({ host, pollers })).toBeUndefined();
    putTask(host.proc, { cpu: 1 });
    expect(await findRcuBlocker({ host, pollers })).toMatchObject({ cpu: 1 });
  });

  test('keeps the sampler off its CPU, and is named', async () => {
    const { host, stateDir } = simulatedHost();
    putTask(host.proc, { cpu: CPU });
    const result = await scan({ host, stateDir, duration: '300ms', allowBusy: true });
    expect(result).toMatchObject({
      verdict: 'Inconclusive',
      cpus: [{ observedNs: 0 }],
      gaps: [{ cause: 'preemption' }],
    });
    expect(result.reason).toContain(namePoller({ ...PMD, cpu: CPU }));
  });

  test('that ends gives the CPU back to the scan', async () => {
    const { host, stateDir } = simulatedHost();
    putTask(host.proc, { cpu: CPU });
    const stop = new AbortController();
    const onProgress = ({ gapCount }: { gapCount: number }) =>
      gapCount > 20 ? stop.abort() : putTask(host.proc, { state: 'Z' });
    const options = { duration: '1m', threshold: '500ns', signal: stop.signal, onProgress };
    const { cpus, warnings } = await scan({ host, stateDir, ...options });
    expect(cpus[0].observedNs).toBeGreaterThan(0);
    expect(warnings?.join()).toContain('gave way to the real-time task');
  });
});

describe("the scan's own work", () => {
  const sets = { online: [0, 1, 2, 3], isolated: [], housekeeping: [0, 1, 2, 3] };

  test.each([
    ['keeps off the watched core', [3], [], [0, 1], undefined],
    ["keeps off a poller's CPU", [3], [0], [1], undefined],
    ['takes a sibling where no core is free, and warns', [1, 3], [], [0, 2], 'CPUs 0,2, an SMT sibling'],
    ["takes a sibling rather than a poller's CPU", [3], [0, 1], [2], 'CPU 2, an SMT sibling'],
    ['shares the watched CPUs where there are no others', [0, 1, 2, 3], [2], [0, 1, 3], undefined],
  ])('%s', (_, watched, unusable, cpus, warning) => {
    const { host } = simulatedHost();
    for (const cpu of sets.online)
      put(
        `${host.sys}/devices/system/cpu/cpu${cpu}/topology/thread_siblings_list`,
        cpu < 2 ? '0-1\n' : '2-3\n',
      );
    expect(chooseSpareCpus(sets, { watched, cores: withSiblings(host, watched), unusable })).toEqual({
      cpus,
      warning: warning && expect.stringContaining(warning),
    });
  });
});
