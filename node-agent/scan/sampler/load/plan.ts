// Which CPUs the load gets, how much memory, and when it is to be doubted.
import { InputError } from '../../../../common/errors.ts';
import { nameCpus } from '../../../hardware/cpu-sets.ts';
import { RING_BYTES } from '../native/layout.ts';

export type LoadKind = 'none' | 'cpu' | 'memory' | 'scheduler' | 'all';

const MIB = 2 ** 20;
/** Enough to crowd a cache. Only a great many workers, each with the least that it needs, take more. */
const WANTED_BYTES = 128 * MIB;
/** What the scan process grows by as it runs. */
const GROWTH_BYTES = 32 * MIB;
/** A worker's memory is a multiple of this. */
const CHUNK_BYTES = 64 * 1024;
/** The other memory of a worker or a sampler: its stacks and page tables. */
export const OVERHEAD_BYTES = 96 * 1024;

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

/** `leftBytes` is the memory that is free before the samplers of `watchedCount` CPUs start. */
export function planWorkers(
  kind: Exclude<LoadKind, 'none'>,
  cpus: readonly number[],
  { leftBytes, watchedCount }: { leftBytes: number; watchedCount: number },
): Assignment[] {
  if (cpus.length === 0)
    throw new InputError(
      "load: no CPU is left for it; leave unwatched a CPU of the scan's cpuset that no poller holds, or scan with no load",
    );
  // Two workers on a CPU keep it busy while one of them sleeps.
  const workerCpus = kind === 'scheduler' || kind === 'all' ? [...cpus, ...cpus] : cpus;
  const spareBytes = leftBytes - GROWTH_BYTES - watchedCount * (RING_BYTES + OVERHEAD_BYTES);
  const lackingBytes = workerCpus.length * (CHUNK_BYTES + OVERHEAD_BYTES) - spareBytes;
  if (lackingBytes > 0)
    throw new InputError(
      `load: too little memory is left for it; raise the memory limit by ${Math.ceil(lackingBytes / MIB)} MiB, or scan with no load`,
    );
  const shareBytes = Math.min(WANTED_BYTES, spareBytes / 2) / workerCpus.length - OVERHEAD_BYTES;
  const chunks = kind === 'memory' || kind === 'all' ? Math.max(1, Math.floor(shareBytes / CHUNK_BYTES)) : 1;
  return workerCpus.map((cpu) => ({ cpu, bytes: chunks * CHUNK_BYTES }));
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
