// Where every housekeeping CPU is watched, or a cpuset has no other, the scan's own processes take time from its samplers.
import type { HostPaths } from '../../../hardware/host.ts';
import { getAffinity } from '../../../hardware/scheduler.ts';
import { readThread, SCAN_NAME, threadsOf } from '../../../hardware/threads.ts';
import { sharedWithOwnWork } from '../spare-cpus.ts';
import type { Finding } from './naming.ts';

export interface OwnTasks {
  cpus: readonly number[];
  /** Of the threads of the scan's process and of its caller. */
  names: readonly string[];
}

export function findOwnTasks(host: HostPaths, watched: readonly number[]): OwnTasks {
  const threads = [process.pid, process.ppid].flatMap((pid) => threadsOf(host, pid));
  return {
    cpus: [...getAffinity(0), ...sharedWithOwnWork(watched)],
    names: [SCAN_NAME, ...threads.flatMap((id) => readThread(host, id)?.name ?? [])],
  };
}

/** A preemption with no name is by several tasks, or was not traced. */
export function mayBeOwn({ cpus, names }: OwnTasks, cpu: number, { cause, name }: Finding): boolean {
  return cause === 'preemption' && cpus.includes(cpu) && (name === undefined || names.includes(name));
}
