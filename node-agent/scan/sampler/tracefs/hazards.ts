// When a call on tracefs could hang the node, since a real-time poller starves what it waits for.
import { join } from 'node:path';
import { InputError } from '../../../../common/errors.ts';
import type { HostPaths } from '../../../hardware/host.ts';
import { readIfPresent } from '../../../hardware/kernel-files.ts';
import { isOwnProcfs, readTickless, seesAllTasks } from '../../../hardware/threads.ts';
import { findBusyCpus } from '../../pollers/busy-cpus.ts';
import type { MonitoredHost } from '../../pollers/monitor.ts';
import { hiddenPoller, namePoller } from '../../pollers/poller.ts';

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

/** Kernel threads can be seen, and so rescued, only from the host's PID namespace. */
export function canRescue(host: HostPaths): boolean {
  return isOwnProcfs(host) && seesAllTasks(host);
}

export async function readConditions({ host, pollers }: MonitoredHost): Promise<Conditions> {
  const hidden = [...(await findBusyCpus(host)).keys()].map(hiddenPoller);
  await pollers.refresh();
  const occupied = new Map([...hidden, ...pollers.realTime].map((task) => [task.cpu, namePoller(task)]));
  return { occupied, ...readKernelConditions(host) };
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

/** Throws if stopping or removing an instance would hang, and no rescue is possible. `cpus` are as for `findHazard`. */
export async function requireSafeWait(machine: MonitoredHost, cpus: readonly number[]): Promise<void> {
  const hazard = canRescue(machine.host) ? undefined : findHazard(await readConditions(machine), cpus);
  if (hazard !== undefined)
    throw new InputError(`a tracefs instance is left idle until a later scan, since ${hazard}`);
}
