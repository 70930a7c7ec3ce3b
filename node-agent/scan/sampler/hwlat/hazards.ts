// When using the tracer could hang the node, or would take a CPU from a real-time task.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { HostPaths } from '../../../hardware/host.ts';
import { readIfPresent } from '../../../hardware/kernel-files.ts';
import {
  findPollers,
  isOwnProcfs,
  nameTask,
  readIdleTicks,
  readThread,
  readTickless,
} from '../../../hardware/real-time-tasks.ts';

export interface Conditions {
  /** The CPUs that a poller occupies, or may occupy, each with a description of the task. */
  occupied: ReadonlyMap<number, string>;
  tickless: readonly number[];
  /** RCU runs in threads that a poller starves, as under PREEMPT_RT, and not in soft interrupts. */
  hasRcuThreads: boolean;
  /** Real-time throttling leaves ordinary threads some time on every CPU. */
  isThrottled: boolean;
  canRescue: boolean;
}

const KTHREADD = 2;
const BUSY_LOOKS = 10;
const BUSY_LOOK_MS = 200;

/** Kernel threads can be seen, and so rescued, only from the host's PID namespace. */
export function canRescue(host: HostPaths): boolean {
  return isOwnProcfs(host) && readThread(host, KTHREADD)?.isKernel === true;
}

/** Where tasks are hidden, a CPU that never idles is the only sign of a poller. */
async function findBusyCpus(host: HostPaths): Promise<number[]> {
  const before = readIdleTicks(host);
  let busy = [...before.keys()];
  for (let look = 0; look < BUSY_LOOKS && busy.length > 0; look++) {
    await sleep(BUSY_LOOK_MS);
    const now = readIdleTicks(host);
    busy = busy.filter((cpu) => now.get(cpu) === before.get(cpu));
  }
  return busy;
}

async function findOccupiedCpus(host: HostPaths): Promise<Map<number, string>> {
  const seesAll = readThread(host, KTHREADD)?.isKernel === true;
  const busy = seesAll ? [] : await findBusyCpus(host);
  return new Map([
    ...busy.map((cpu) => [cpu, `a task outside this PID namespace that never leaves CPU ${cpu}`] as const),
    ...(await findPollers(host)).map((task) => [task.cpu, nameTask(task)] as const),
  ]);
}

export async function readConditions(host: HostPaths): Promise<Conditions> {
  return { occupied: await findOccupiedCpus(host), ...readKernelConditions(host) };
}

/** The conditions that do not depend on what runs now. */
export function readKernelConditions(host: HostPaths): Omit<Conditions, 'occupied'> {
  return {
    tickless: readTickless(host),
    hasRcuThreads: readIfPresent(join(host.sys, 'module/rcutree/parameters/use_softirq')) !== 'Y',
    isThrottled: readIfPresent(join(host.proc, 'sys/kernel/sched_rt_runtime_us')) !== '-1',
    canRescue: canRescue(host),
  };
}

/** Why a call on the tracer would wait for a poller now, if its thread is to run on `cpus`. */
export function findHazard(conditions: Conditions, cpus: readonly number[]): string | undefined {
  const { occupied, tickless, hasRcuThreads, isThrottled, canRescue } = conditions;
  for (const [cpu, task] of occupied) {
    if (hasRcuThreads && !tickless.includes(cpu))
      return `${task} can stop the RCU grace periods that the tracer waits for (that CPU is not in nohz_full=)`;
    if (!canRescue && !isThrottled && cpus.includes(cpu))
      return `${task} can starve the tracer's thread, which cannot be freed from outside the host's PID namespace`;
  }
  return undefined;
}

/** Why the scan could not free the tracer from a poller that starts later. */
export function findRisk({ canRescue, isThrottled }: Omit<Conditions, 'occupied'>): string | undefined {
  return canRescue || isThrottled
    ? undefined
    : "real-time throttling is off, and outside the host's PID namespace the tracer cannot be freed from a real-time task";
}
