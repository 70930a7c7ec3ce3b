// The one place that looks for pollers. Reading procfs interrupts no task.
import { setImmediate as yieldTurn, setTimeout as sleep } from 'node:timers/promises';
import { type CpuSets, readCpuSets } from '../../hardware/cpu-sets.ts';
import type { HostPaths } from '../../hardware/host.ts';
import {
  countRunnable,
  listProcesses,
  OWN_PREFIX,
  readPlacement,
  readThread,
  readTickless,
  type Thread,
  threadsOf,
} from '../../hardware/threads.ts';
import { findBusyCpus, stillBusy } from './busy-cpus.ts';
import {
  follow,
  hiddenPoller,
  isPinned,
  isRealTime,
  type Poller,
  pollersAmong,
  type Reading,
  type Suspect,
} from './poller.ts';

/** Well under the second after which the kernel would lend a poller's CPU to a scan that waits there. */
const LOOK_EVERY_MS = 200;
const RECHECK_EVERY_MS = 12;
const MOST_RECHECKS = 5;
/** A poller that starts just as another task stops leaves the count of runnable tasks as it was. */
const LIST_EVERY_MS = 2000;
/** Listing every thread is expensive on a large machine, so it gets at most this share of the time. */
const MOST_SHARE = 0.2;
const PROCESSES_PER_TURN = 100;
/** The scan has pinned its caller, which may be busy for a while. */
const CALLER = process.ppid;

type ThreadId = Pick<Reading, 'id' | 'process'>;

export type Listener = (pollers: readonly Poller[]) => void;

export type Pollers = Pick<PollerMonitor, 'all' | 'realTime' | 'on' | 'subscribe' | 'refresh'>;

/** A machine as the scan process knows it. */
export interface MonitoredHost {
  host: HostPaths;
  pollers: Pollers;
}

function runnableThreadsOf(host: HostPaths, process: number, main: Thread | undefined): ThreadId[] {
  return threadsOf(host, process)
    .filter((id) => (id === process ? main : readThread(host, id, process))?.state === 'R')
    .map((id) => ({ id, process }));
}

export class PollerMonitor {
  readonly #host: HostPaths;
  /** Undefined if only real-time pollers count. */
  readonly #sets: CpuSets | undefined;
  readonly #listeners = new Set<Listener>();
  #byCpu = new Map<number, Poller>();
  #suspects = new Map<number, Suspect>();
  #hidden = new Map<number, number>();
  /** Kernel threads, which wait behind a poller, and a scan's own processes, which give way to it. */
  #ignored = new Set<number>();
  #listed = { atMs: 0, notBeforeMs: 0, fewestRunnable: 0 };
  #looks = Promise.resolve();
  #isStopped = false;

  private constructor(host: HostPaths, sets: CpuSets | undefined) {
    this.#host = host;
    this.#sets = sets;
  }

  /** Resolves once the pollers that run now are known. `stop` must be called. */
  static async start(host: HostPaths, kinds: 'all' | 'real-time'): Promise<PollerMonitor> {
    const sets = kinds === 'all' ? readCpuSets(host) : undefined;
    const monitor = new PollerMonitor(host, sets);
    monitor.#hidden = await findBusyCpus(host, sets?.isolated ?? []);
    await monitor.refresh();
    const listedAtMs = performance.now();
    while (monitor.#undecided().some(({ first }) => first.atMs <= listedAtMs)) await monitor.#lookLater();
    void monitor.#run();
    return monitor;
  }

  /** At most one for each CPU. */
  get all(): Poller[] {
    return [...this.#byCpu.values()];
  }

  get realTime(): Poller[] {
    return this.all.filter(isRealTime);
  }

  on(cpu: number): Poller | undefined {
    return this.#byCpu.get(cpu);
  }

  /** Calls `listener` whenever the pollers have changed, until the returned function is called. */
  subscribe(listener: Listener): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Looks for real-time pollers now, as before a call that one of them would hang. */
  refresh(): Promise<void> {
    return this.#queueLook(true);
  }

  stop(): void {
    this.#isStopped = true;
  }

  async #run(): Promise<void> {
    while (!this.#isStopped) await this.#lookLater();
  }

  async #lookLater(): Promise<void> {
    await sleep(LOOK_EVERY_MS);
    if (!this.#isStopped) await this.#queueLook(false);
  }

  #queueLook(mustList: boolean): Promise<void> {
    return (this.#looks = this.#looks.then(() => this.#look(mustList)));
  }

  #undecided(): Suspect[] {
    return [...this.#suspects.values()].filter(({ isPoller }) => isPoller === undefined);
  }

  async #look(mustList: boolean): Promise<void> {
    this.#follow(mustList || this.#isListDue() ? await this.#listRunnable() : []);
    for (let n = 0; n < MOST_RECHECKS && this.#undecided().some(({ last }) => isRealTime(last)); n++) {
      await sleep(RECHECK_EVERY_MS);
      this.#follow([]);
    }
    this.#hidden = stillBusy(this.#host, this.#hidden);
    const found = [...[...this.#hidden.keys()].map(hiddenPoller), ...pollersAmong(this.#suspects.values())];
    const before = JSON.stringify(this.all);
    this.#byCpu = new Map(found.map((poller) => [poller.cpu, poller]));
    if (JSON.stringify(this.all) !== before) for (const listener of this.#listeners) listener(this.all);
  }

  /** A new poller raises the count of runnable tasks. */
  #isListDue(): boolean {
    const [nowMs, runnable, listed] = [performance.now(), countRunnable(this.#host), this.#listed];
    listed.fewestRunnable = Math.min(listed.fewestRunnable, runnable);
    const mayHaveMissed = runnable > listed.fewestRunnable || nowMs - listed.atMs >= LIST_EVERY_MS;
    return mayHaveMissed && nowMs >= listed.notBeforeMs;
  }

  async #listRunnable(): Promise<ThreadId[]> {
    const host = this.#host;
    const [atMs, fewestRunnable] = [performance.now(), countRunnable(host)];
    const processes = listProcesses(host);
    const ignored = new Set(processes.filter((id) => this.#ignored.has(id)));
    const runnable: ThreadId[] = [];
    for (const [index, process] of processes.filter((id) => !ignored.has(id)).entries()) {
      if (index % PROCESSES_PER_TURN === PROCESSES_PER_TURN - 1) await yieldTurn();
      const main = readThread(host, process);
      if (main?.isKernel || main?.name.startsWith(OWN_PREFIX)) ignored.add(process);
      else runnable.push(...runnableThreadsOf(host, process, main));
    }
    this.#ignored = ignored;
    this.#listed = { atMs, notBeforeMs: atMs + (performance.now() - atMs) / MOST_SHARE, fewestRunnable };
    return runnable;
  }

  #read({ id, process }: ThreadId): Reading | undefined {
    const [thread, sets] = [readThread(this.#host, id, process), this.#sets];
    if (!thread || thread.name.startsWith(OWN_PREFIX)) return undefined;
    const mayPoll = sets && !isRealTime(thread) && process !== CALLER;
    const placement = mayPoll ? readPlacement(this.#host, id, process) : undefined;
    const sleeps =
      sets && placement && isPinned(thread.cpu, placement.allowed, sets) ? placement.sleeps : undefined;
    return { ...thread, process, atMs: performance.now(), sleeps };
  }

  /** Reads the suspects again, and the threads `found`. A suspect may yet pin itself, or raise its priority. */
  #follow(found: readonly ThreadId[]): void {
    const known = [...this.#suspects.values()].map(({ last }) => last);
    const next = new Map<number, Suspect>();
    for (const thread of [...known, ...found.filter(({ id }) => !this.#suspects.has(id))]) {
      const now = this.#read(thread);
      const suspect = now && follow(this.#suspects.get(now.id), now);
      if (suspect) next.set(thread.id, suspect);
    }
    this.#suspects = next;
  }
}

/** A real-time poller outside nohz_full= stalls RCU grace periods, and so hangs the many kernel writes that wait for one. */
export function rcuBlockerAmong(host: HostPaths, pollers: readonly Poller[]): Poller | undefined {
  const tickless = readTickless(host);
  return pollers.find((poller) => isRealTime(poller) && !tickless.includes(poller.cpu));
}

export async function findRcuBlocker({ host, pollers }: MonitoredHost): Promise<Poller | undefined> {
  await pollers.refresh();
  return rcuBlockerAmong(host, pollers.realTime);
}

/** One look, for a scan's caller, which has no monitor running. */
export async function findRealTimePollers(host: HostPaths): Promise<Poller[]> {
  const monitor = await PollerMonitor.start(host, 'real-time');
  monitor.stop();
  return monitor.all;
}
