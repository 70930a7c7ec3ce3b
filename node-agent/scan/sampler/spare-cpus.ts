// Where the scan's own work runs.
import { join } from 'node:path';
import { parseIdList } from '../../../common/id-list.ts';
import { leaveCpuset } from '../../hardware/cgroup.ts';
import { type CpuSets, nameCpus, readCpuSets, spareCpus } from '../../hardware/cpu-sets.ts';
import type { HostPaths } from '../../hardware/host.ts';
import { readIfPresent } from '../../hardware/kernel-files.ts';
import { CPU_FOLDER } from '../../hardware/machine.ts';
import { threadsOf } from '../../hardware/threads.ts';
import { getAffinity, outsideCpuset, setAffinity } from '../../hardware/scheduler.ts';
import { rcuBlockerAmong } from '../pollers/monitor.ts';
import { isRealTime, namePoller, type Poller } from '../pollers/poller.ts';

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
  const [online, housekeeping] = [usable(sets.online), usable(sets.housekeeping)];
  const left = { ...sets, online, housekeeping: housekeeping.length > 0 ? housekeeping : online };
  const hasFreeCore = left.housekeeping.some((cpu) => !cores.includes(cpu));
  const cpus = spareCpus(left, hasFreeCore ? cores : watched);
  const siblings = cpus.filter((cpu) => cores.includes(cpu) && !watched.includes(cpu));
  if (siblings.length === 0) return { cpus };
  return {
    cpus,
    warning: `No core was free, so the scan's own work ran on ${nameCpus(siblings)}, an SMT sibling of a watched CPU, which can add gaps. Leave a whole housekeeping core unwatched.`,
  };
}

/** Sets the affinity of each of this process's threads. False if its cpuset has none of `cpus`. */
export function confineProcess(host: HostPaths, cpus: readonly number[]): boolean {
  const threads = threadsOf(host, 'self');
  // A procfs of another PID namespace gives ids that would name other processes' threads.
  if (threads.includes(process.pid)) for (const thread of threads) setAffinity(thread, cpus);
  return setAffinity(0, cpus);
}

/** Whether this process may run on any of `cpus`. */
export const isOnCpus = (cpus: readonly number[]): boolean =>
  getAffinity(0).some((cpu) => cpus.includes(cpu));

export interface Placement {
  /** The CPU that may be interrupted at any time. It need not be in the cpuset. */
  reference: number;
  warnings: string[];
}

/** The watched CPUs of the scan's processes that have no other. One that has runs there, as that CPU is the idle one. */
export function sharedWithOwnWork(
  watched: readonly number[],
  affinities = [0, process.ppid].map(getAffinity),
): number[] {
  return [...new Set(affinities.filter((own) => own.every((cpu) => watched.includes(cpu))).flat())];
}

function warnOfSharing(cpus: readonly number[], blocker: Poller | undefined): string | undefined {
  if (cpus.length === 0) return undefined;
  const remedy = blocker
    ? `Stop ${namePoller(blocker)}, which could make a move between cgroups hang`
    : "Run the command as root with the host's cgroups writable";
  return `The scan's own work could not leave ${nameCpus(cpus)}, and so adds to what was measured there. ${remedy}, or start the scan on an unwatched CPU.`;
}

/** A busy task of ordinary priority, as the kubelet is at times, lets this process run. So it drives it onto no watched CPU. */
export function cpusToAvoid(sets: CpuSets, watched: readonly number[], pollers: readonly Poller[]): number[] {
  const taken = pollers.map(({ cpu }) => cpu);
  const spare = sets.housekeeping.filter((cpu) => !watched.includes(cpu));
  if (spare.some((cpu) => !taken.includes(cpu))) return taken;
  return pollers.filter((poller) => isRealTime(poller) || !spare.includes(poller.cpu)).map(({ cpu }) => cpu);
}

/**
 * Confines this process's threads to spare CPUs, and leaves its cpuset if that has none. On a poller's CPU they would
 * never run again.
 */
export function moveToSpareCpus(
  host: HostPaths,
  watched: readonly number[],
  pollers: readonly Poller[],
): Placement {
  const sets = readCpuSets(host);
  const occupied = {
    watched,
    cores: withSiblings(host, watched),
    unusable: cpusToAvoid(sets, watched, pollers),
  };
  const best = chooseSpareCpus(sets, occupied).cpus;
  const [reference = 0] = best;
  const blocker = rcuBlockerAmong(host, pollers);
  if (!blocker && outsideCpuset(best).length === best.length) leaveCpuset(host, reference);
  const { cpus, warning } = chooseSpareCpus(sets, {
    ...occupied,
    unusable: [...occupied.unusable, ...outsideCpuset(sets.online)],
  });
  confineProcess(host, cpus);
  const sharing = watched.includes(reference)
    ? undefined
    : warnOfSharing(sharedWithOwnWork(watched), blocker);
  return { reference, warnings: [warning, sharing].filter((text) => text !== undefined) };
}
