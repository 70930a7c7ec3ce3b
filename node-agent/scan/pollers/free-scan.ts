// Frees a silent scan process from real-time pollers. Nothing here may block, or harm a process that is only slow.
import { readCpuSets } from '../../hardware/cpu-sets.ts';
import type { HostPaths } from '../../hardware/host.ts';
import { isOwnProcfs, readThread, threadsOf } from '../../hardware/threads.ts';
import { moveThread } from '../../hardware/scheduler.ts';
import { findRealTimePollers } from './monitor.ts';

/** The scan process pins itself to a few CPUs, and starves if a poller then starts on them. */
export async function moveAwayFromPollers(host: HostPaths, pid: number): Promise<void> {
  if (!isOwnProcfs(host)) return;
  // The scan process's own monitor is starved with it.
  const occupied = (await findRealTimePollers(host)).map(({ cpu }) => cpu);
  const threads = threadsOf(host, pid);
  if (!threads.some((id) => occupied.includes(readThread(host, id)?.cpu ?? -1))) return;
  const { housekeeping, online } = readCpuSets(host);
  const free = [housekeeping, online].map((cpus) => cpus.filter((cpu) => !occupied.includes(cpu)));
  await Promise.all(threads.map((id) => moveThread(id, free.find((cpus) => cpus.length > 0) ?? [])));
}
