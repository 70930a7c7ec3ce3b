// The cgroups of a scan's process: its cpuset may lack CPUs, and a CPU quota may throttle it.
import { accessSync, constants, readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseIdList } from '../../common/id-list.ts';
import type { HostPaths } from './host.ts';
import { readIfPresent, writeSetting } from './kernel-files.ts';

/** The folders of a controller's root and of this process's cgroup, under either version of cgroups. */
function locate(host: HostPaths, controller: string): { root: string; own: string } {
  const lines = (readIfPresent(join(host.proc, 'self/cgroup')) ?? '')
    .split('\n')
    .map((line) => line.split(':'));
  const legacy = lines.find(([, names]) => names?.split(',').includes(controller));
  const root = join(host.sys, 'fs/cgroup', legacy ? controller : '');
  return { root, own: join(root, (legacy ?? lines.find(([id]) => id === '0'))?.slice(2).join(':') ?? '') };
}

/** `folder` and the cgroups below it, parents first. */
function* cgroupsFrom(folder: string): Generator<string> {
  yield folder;
  for (const entry of readdirSync(folder, { withFileTypes: true }))
    if (entry.isDirectory()) yield* cgroupsFrom(join(folder, entry.name));
}

/** Undefined where the controller is off. */
function cpusOf(folder: string): number[] | undefined {
  const list =
    readIfPresent(join(folder, 'cpuset.cpus.effective')) ?? readIfPresent(join(folder, 'cpuset.cpus'));
  return list === undefined ? undefined : parseIdList(list);
}

/** Gives a function that reads the CPUs of the cpuset that this process is in now, even once it has left. */
export function followCpuset(host: HostPaths): () => number[] | undefined {
  const folders = cgroupsAbove(host, 'cpuset');
  return () => folders.map(cpusOf).find((cpus) => cpus !== undefined);
}

/** The kernel waits for an RCU grace period during the move. */
export function joinCgroup(folder: string, pid: number): boolean {
  try {
    writeSetting(join(folder, 'cgroup.procs'), pid);
    return true;
  } catch {
    return false;
  }
}

/**
 * Moves a process to the root cpuset, or to the partition that has taken `cpu` from the root. No cgroup is made
 * or changed, so a crash leaves none behind.
 */
export function joinCpusetOf(host: HostPaths, cpu: number, pid: number): boolean {
  try {
    for (const folder of cgroupsFrom(locate(host, 'cpuset').root)) {
      const read = (name: string): string | undefined => readIfPresent(join(folder, name));
      if (!cpusOf(folder)?.includes(cpu)) continue;
      // Only the root may have both processes and controllers for its children.
      if (read('cgroup.type') !== undefined && read('cgroup.subtree_control') !== '') continue;
      return joinCgroup(folder, pid);
    }
  } catch {
    // The process stays where it is, and the CPU is reported as out of reach.
  }
  return false;
}

export function canLeaveCpuset(host: HostPaths): boolean {
  const { root, own } = locate(host, 'cpuset');
  try {
    accessSync(join(root, 'cgroup.procs'), constants.W_OK);
    // In a cgroup namespace the path names some other cgroup, and there would be no way back.
    const pids = readFileSync(join(own, 'cgroup.procs'), 'utf8').split('\n');
    return resolve(own) !== root && pids.includes(String(process.pid));
  } catch {
    return false;
  }
}

/** As `joinCpusetOf`, for this process. Gives the folder of the cgroup that it has left, or undefined if it stays. */
export function leaveCpuset(host: HostPaths, cpu: number): string | undefined {
  const { own } = locate(host, 'cpuset');
  return canLeaveCpuset(host) && joinCpusetOf(host, cpu, process.pid) ? own : undefined;
}

/** The folders of this process's cgroup and of those above it. */
export function cgroupsAbove(host: HostPaths, controller: string): string[] {
  const { root, own } = locate(host, controller);
  const folders: string[] = [];
  for (let folder = own; folder.startsWith(root); folder = join(folder, '..')) folders.push(folder);
  return folders;
}

/** How often a CPU quota, of this cgroup or one above it, has run out. */
export function countThrottles(host: HostPaths): number {
  return cgroupsAbove(host, 'cpu')
    .map((folder) => /^nr_throttled (\d+)/m.exec(readIfPresent(join(folder, 'cpu.stat')) ?? '')?.[1])
    .reduce((total, count) => total + Number(count ?? 0), 0);
}

/** How much of each period the sampler may spend at real-time priority: under the kernel's limit, and at most 90%. */
export function realTimeBudget(host: HostPaths): { rtBudgetNs: number; rtPeriodNs: number } {
  const limits = [join(host.proc, 'sys/kernel/sched_'), join(locate(host, 'cpu').own, 'cpu.')]
    .map((prefix) =>
      ['runtime', 'period'].map((name) => Number(readIfPresent(`${prefix}rt_${name}_us`)) * 1e3),
    )
    .flatMap(([runtime = 0, period = 0]) => (runtime > 0 && period > 0 ? [{ runtime, period }] : []));
  const rtPeriodNs = Math.min(1e9, ...limits.map(({ period }) => period));
  const share = Math.min(0.9, ...limits.map(({ runtime, period }) => (0.95 * runtime) / period));
  return { rtBudgetNs: Math.round(share * rtPeriodNs), rtPeriodNs };
}
