// Which CPUs the load gets, how much memory, and when it is to be doubted.
import { nameCpus } from '../../../hardware/cpu-sets.ts';

export type LoadKind = 'none' | 'cpu' | 'memory' | 'scheduler' | 'all';

/** A quarter of the chart's limit for the agent. */
export const MOST_BYTES = 128 * 2 ** 20;
/** A worker's memory is a multiple of this. */
const CHUNK_BYTES = 64 * 1024;
/** A worker's other memory: its stacks and page tables. */
export const OVERHEAD_BYTES = 64 * 1024;

export interface Cpus {
  online: readonly number[];
  watched: readonly number[];
  /** The watched CPUs and their siblings. */
  cores: readonly number[];
  /** The CPUs that real-time pollers occupy, or that the cpuset lacks. */
  unusable: readonly number[];
}

/** SMT siblings of watched CPUs are a last resort: with load there, the test would measure the sharing of the core. */
export function chooseLoadedCpus({ online, watched, cores, unusable }: Cpus): number[] {
  const unwatched = online.filter((cpu) => !watched.includes(cpu) && !unusable.includes(cpu));
  const apart = unwatched.filter((cpu) => !cores.includes(cpu));
  return apart.length > 0 ? apart : unwatched;
}

export interface Assignment {
  cpu: number;
  bytes: number;
}

/** The workers, or why there can be none. `limitBytes` is the container's. */
export function planWorkers(
  kind: Exclude<LoadKind, 'none'>,
  cpus: readonly number[],
  limitBytes = Infinity,
): Assignment[] | string {
  if (cpus.length === 0)
    return 'no CPU is left for it. Leave a CPU unwatched that no real-time task holds, or scan with no load';
  // Two workers on a CPU keep it busy while one of them sleeps.
  const workerCpus = kind === 'scheduler' || kind === 'all' ? [...cpus, ...cpus] : cpus;
  const shareBytes = Math.min(MOST_BYTES, limitBytes / 4) / workerCpus.length - OVERHEAD_BYTES;
  const chunks = Math.floor(shareBytes / CHUNK_BYTES);
  if (chunks < 1)
    return `the memory that it may take is too little for ${workerCpus.length} processes. Raise the memory limit, or watch more CPUs`;
  const bytes = (kind === 'memory' || kind === 'all' ? chunks : 1) * CHUNK_BYTES;
  return workerCpus.map((cpu) => ({ cpu, bytes }));
}

export interface WorkerState {
  cpu: number;
  /** The worker ended on purpose: its CPU went offline, left the cpuset, is watched now, or was taken by a poller. */
  isRetired: boolean;
  exitReason: string | undefined;
  /** How long it has had no CPU time at all. */
  stillMs: number;
}

/** Even beside busy ordinary tasks, a worker gets some CPU time within this long. */
export const LONGEST_STILL_MS = 10_000;

/** Why the test cannot be said to have run under load. */
export function doubtOfWorkers(workers: readonly WorkerState[]): string | undefined {
  const expected = workers.filter(({ isRetired }) => !isRetired);
  const cpusOf = (some: readonly WorkerState[]): string => nameCpus([...new Set(some.map(({ cpu }) => cpu))]);
  if (expected.length === 0)
    return `The load lost ${cpusOf(workers)}, and had no other. Leave a CPU unwatched that no real-time task takes, and scan again.`;
  const dead = expected.filter(({ exitReason }) => exitReason !== undefined);
  if (dead.length > 0)
    return `The load on ${cpusOf(dead)} ended early (${dead[0]?.exitReason}). Look for a limit on memory or processes, or a kill, and scan again.`;
  const still = expected.filter(({ stillMs }) => stillMs > LONGEST_STILL_MS);
  if (still.length === 0) return undefined;
  return `The load on ${cpusOf(still)} ceased to run. Stop what else runs there, and scan again.`;
}
