// Where the scan's own work runs.
import { join } from 'node:path';
import { parseIdList } from '../../../common/id-list.ts';
import { type CpuSets, nameCpus, readCpuSets, spareCpus } from '../../hardware/cpu-sets.ts';
import type { HostPaths } from '../../hardware/host.ts';
import { readIfPresent } from '../../hardware/kernel-files.ts';
import { CPU_FOLDER } from '../../hardware/machine.ts';
import { threadsOf } from '../../hardware/threads.ts';
import { outsideCpuset, setAffinity } from '../../hardware/scheduler.ts';
import type { Poller } from '../pollers/poller.ts';

/** `cpus`, and the other threads of their cores. */
export function withSiblings(host: HostPaths, cpus: readonly number[]): number[] {
  const siblingsOf = (cpu: number): number[] =>
    parseIdList(readIfPresent(join(host.sys, CPU_FOLDER, `cpu${cpu}/topology/thread_siblings_list`)) ?? '');
  return [...new Set([...cpus, ...cpus.flatMap(siblingsOf)])];
}

export interface Occupied {
  watched: readonly number[];
  /** The watched CPUs and their siblings. */
  cores: readonly number[];
  /** The CPUs that pollers occupy, or that the cpuset lacks. */
  unusable: readonly number[];
}

/** Avoids the SMT siblings of watched CPUs: work there slows the watched CPU, which shows as gaps. */
export function chooseSpareCpus(
  sets: CpuSets,
  { watched, cores, unusable }: Occupied,
): { cpus: number[]; warning?: string } {
  const usable = (cpus: number[]): number[] => cpus.filter((cpu) => !unusable.includes(cpu));
  const left = { ...sets, online: usable(sets.online), housekeeping: usable(sets.housekeeping) };
  const hasFreeCore = left.housekeeping.some((cpu) => !cores.includes(cpu));
  const cpus = spareCpus(left, hasFreeCore ? cores : watched);
  const siblings = cpus.filter((cpu) => cores.includes(cpu) && !watched.includes(cpu));
  if (siblings.length === 0) return { cpus };
  return {
    cpus,
    warning: `No core was free, so the scan's own work ran on ${nameCpus(siblings)}, an SMT sibling of a watched CPU, which can add gaps. Leave a whole housekeeping core unwatched.`,
  };
}

export interface Placement {
  /** The CPU that may be interrupted at any time. It need not be in the cpuset. */
  reference: number;
  warning: string | undefined;
}

/** Confines this process's threads to spare CPUs. On a poller's CPU they would never run again. */
export function moveToSpareCpus(
  host: HostPaths,
  watched: readonly number[],
  pollers: readonly Poller[],
): Placement {
  const sets = readCpuSets(host);
  const occupied = { watched, cores: withSiblings(host, watched), unusable: pollers.map(({ cpu }) => cpu) };
  const { cpus, warning } = chooseSpareCpus(sets, {
    ...occupied,
    unusable: [...occupied.unusable, ...outsideCpuset(sets.online)],
  });
  const threads = threadsOf(host, 'self');
  // A procfs of another PID namespace gives ids that would name other processes' threads.
  for (const thread of threads.includes(process.pid) ? threads : [0]) setAffinity(thread, cpus);
  return { reference: chooseSpareCpus(sets, occupied).cpus[0] ?? 0, warning };
}
