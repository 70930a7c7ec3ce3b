// Many calls on tracefs wait for a kernel thread on some CPU, ignoring SIGKILL and keeping kernel locks. If a real-time
// poller starves that thread, this file lets the thread run for as long as it needs and no longer.
import { setTimeout as sleep } from 'node:timers/promises';
import type { HostPaths } from '../../../hardware/host.ts';
import { listProcesses, readThread, readTickless, type Thread } from '../../../hardware/threads.ts';
import { currentCpu, moveThread, setPriority } from '../../../hardware/scheduler.ts';
import { trySyscall } from '../../../hardware/syscall.ts';
import type { MonitoredHost, Pollers } from '../../pollers/monitor.ts';
import type { Poller } from '../../pollers/poller.ts';
import { canRescue } from './hazards.ts';

/** Most calls end sooner, and so never cost a search of the machine's threads. */
const HELP_AFTER_MS = 100;
/** A call that has waited this long may be waiting for any per-CPU kernel thread. */
const LAST_RESORT_MS = 3000;
const ROUND_MS = 1000;
const STEP_MS = 10;
const LONGEST_LOAN_MS = 10;
const HIGHEST_PRIORITY = 99;
const SCHED_DEADLINE = 6;

const TRACER_THREAD = /^hwlatd(\/\d+)?$/;
const PER_CPU_THREAD = /^(hwlatd|rcuc|ktimers|ksoftirqd|irq_work|kworker)\/\d|^hwlatd$/;

export interface Wait {
  /** The call is stopping the tracer's thread, whose width has been cut. */
  isStopping: boolean;
  waitedMs: number;
  tickless: readonly number[];
}

/** Whether a call may be waiting for this thread of a poller's CPU. */
export function mayBeAwaited({ name, cpu, isKernel }: Thread, wait: Wait): boolean {
  if (!isKernel) return false;
  if (wait.waitedMs >= LAST_RESORT_MS) return PER_CPU_THREAD.test(name);
  if (wait.isStopping) return TRACER_THREAD.test(name);
  return name.startsWith('rcuc/') && !wait.tickless.includes(cpu);
}

/** A millisecond in every ten, ahead of any priority. The kernel grants it only while real-time throttling is off. */
function setDeadline(thread: number): boolean {
  const attributes = Buffer.alloc(48);
  attributes.writeUInt32LE(attributes.length, 0);
  attributes.writeUInt32LE(SCHED_DEADLINE, 4);
  [1_000_000n, 2_000_000n, 10_000_000n].forEach((ns, index) =>
    attributes.writeBigUInt64LE(ns, 24 + 8 * index),
  );
  return trySyscall('sched_setattr', thread, attributes, 0) === 0;
}

/** Whether the thread now outranks the poller. If not, throttling is on, and leaves time only to ordinary tasks. */
function putAhead(thread: number, { priority }: Poller): boolean {
  return priority < HIGHEST_PRIORITY ? setPriority(thread, priority + 1) : setDeadline(thread);
}

/** Lets a thread run until it sleeps again. This blocks, so that nothing can delay restoring the thread's priority. */
function lendCpu(host: HostPaths, thread: Thread, poller: Poller): void {
  const isAhead = putAhead(thread.id, poller);
  if (!isAhead) setPriority(thread.id, 0);
  const until = performance.now() + (isAhead ? LONGEST_LOAN_MS : ROUND_MS);
  const never = new Int32Array(new SharedArrayBuffer(4));
  while (readThread(host, thread.id)?.state === 'R' && performance.now() < until)
    Atomics.wait(never, 0, 0, 0.2);
  setPriority(thread.id, thread.priority);
}

/** Before Linux 5.14 the tracer's thread can be moved, which spares the poller. Otherwise it is boosted until it exits. */
async function letExit({ id }: Thread, poller: Poller): Promise<void> {
  if (!(await Promise.race([moveThread(id, [currentCpu()]), sleep(HELP_AFTER_MS, false)])))
    putAhead(id, poller);
}

/** Caches the threads that it finds: listing them is expensive, and cleaning up makes many calls in a row. */
export class Rescuer {
  readonly #host: HostPaths;
  #processes = new Map<number, Thread | undefined>();
  readonly #pollers: Pollers;

  constructor({ host, pollers }: MonitoredHost) {
    this.#host = host;
    this.#pollers = pollers;
  }

  /** Each kernel thread is a process of its own. */
  #findAwaited(wait: Wait): Thread[] {
    // The kernel may have reused a cached process id.
    if (wait.waitedMs >= 2 * LAST_RESORT_MS) this.#processes.clear();
    const ids = listProcesses(this.#host);
    this.#processes = new Map(ids.map((id) => [id, this.#processes.get(id) ?? readThread(this.#host, id)]));
    return [...this.#processes.values()].flatMap((thread) =>
      thread && mayBeAwaited(thread, wait) ? [thread] : [],
    );
  }

  /** One round of help, which ends early once `isOver` says so. */
  async #help(wait: Wait, isOver: (withinMs: number) => Promise<boolean>): Promise<void> {
    const host = this.#host;
    const pollers = canRescue(host) ? this.#pollers.realTime : [];
    if (pollers.length === 0) return;
    const mayHelp =
      wait.isStopping ||
      wait.waitedMs >= LAST_RESORT_MS ||
      pollers.some(({ cpu }) => !wait.tickless.includes(cpu));
    const awaited = mayHelp ? this.#findAwaited(wait) : [];
    const until = performance.now() + ROUND_MS;
    while (performance.now() < until && !(await isOver(STEP_MS))) {
      for (const { id } of awaited) {
        const thread = readThread(host, id);
        const poller = pollers.find(({ cpu }) => cpu === thread?.cpu);
        if (thread?.state !== 'R' || !poller || thread.priority > poller.priority) continue;
        if (wait.isStopping && TRACER_THREAD.test(thread.name)) await letExit(thread, poller);
        else lendCpu(host, thread, poller);
      }
    }
  }

  /** Waits for a tracefs call on another thread, and meanwhile rescues the kernel threads that it may wait for. */
  async guard<T>(call: Promise<T>, isStopping = false): Promise<T> {
    const startedAt = performance.now();
    const ended = Promise.allSettled([call]).then(() => true);
    const isOver = (withinMs: number): Promise<boolean> => Promise.race([ended, sleep(withinMs, false)]);
    while (!(await isOver(HELP_AFTER_MS))) {
      const waitedMs = performance.now() - startedAt;
      await this.#help({ isStopping, waitedMs, tickless: readTickless(this.#host) }, isOver);
    }
    return call;
  }
}
