// What a scan asks of the kernel: locks, affinity, priority, the clock and counters.
import { MAX_ID } from '../../common/id-list.ts';
import { LOCK_EXCLUSIVE_NOW, syscallInBackground, trySyscall } from './syscall.ts';

/** Takes an exclusive flock without waiting. Returns 0, or minus an errno. */
export function lock(descriptor: number): number {
  return trySyscall('flock', descriptor, LOCK_EXCLUSIVE_NOW);
}

const MASK_BYTES = (MAX_ID + 1) / 8;

export const EVERY_CPU: readonly number[] = [...Array(MAX_ID + 1).keys()];

const isIn = (mask: Uint8Array, cpu: number): boolean => (((mask[cpu >> 3] ?? 0) >> (cpu & 7)) & 1) === 1;

function maskOf(cpus: readonly number[]): Uint8Array {
  const mask = new Uint8Array(MASK_BYTES);
  for (const cpu of cpus) mask[cpu >> 3] = (mask[cpu >> 3] ?? 0) | (1 << (cpu & 7));
  return mask;
}

function affinityMask(thread: number): Uint8Array {
  const mask = new Uint8Array(MASK_BYTES);
  trySyscall('sched_getaffinity', thread, MASK_BYTES, mask);
  return mask;
}

/** The online CPUs that a thread may run on, 0 being the caller. None if it has ended. */
export function getAffinity(thread: number): number[] {
  const mask = affinityMask(thread);
  return EVERY_CPU.filter((cpu) => isIn(mask, cpu));
}

/** Confines a thread, 0 being the caller, to those of `cpus` that its cpuset has. False if it has none. */
export function setAffinity(thread: number, cpus: readonly number[]): boolean {
  return trySyscall('sched_setaffinity', thread, MASK_BYTES, maskOf(cpus)) === 0;
}

/**
 * As `setAffinity`, in the background, for a thread that may be starved. Under PREEMPT_RT a thread that was
 * preempted with a lock taken cannot be moved until it runs again, and the system call blocks until then.
 */
export async function moveThread(thread: number, cpus: readonly number[]): Promise<boolean> {
  return (await syscallInBackground('sched_setaffinity', thread, MASK_BYTES, maskOf(cpus))) === 0;
}

/** Those of `cpus` that the caller's cpuset lacks. The mask is only widened and put back, so the caller stays where it is. */
export function outsideCpuset(cpus: readonly number[]): number[] {
  const before = affinityMask(0);
  setAffinity(0, EVERY_CPU);
  const widest = affinityMask(0);
  trySyscall('sched_setaffinity', 0, MASK_BYTES, before);
  return cpus.filter((cpu) => !isIn(widest, cpu));
}

export function currentCpu(): number {
  return Math.max(0, trySyscall('sched_getcpu'));
}

/** Gives a thread SCHED_FIFO at that priority, or for 0 SCHED_OTHER. False if that is not allowed. */
export function setPriority(thread: number, priority: number): boolean {
  return trySyscall('sched_setscheduler', thread, Number(priority > 0), Int32Array.of(priority)) === 0;
}

export function wallClockNs(): bigint {
  const time = new BigInt64Array(2);
  trySyscall('clock_gettime', 0, time);
  return (time[0] ?? 0n) * 1_000_000_000n + (time[1] ?? 0n);
}

const PERF_ATTR_BYTES = 64;
const PERF_PINNED = 4n;
const PERF_CLOSE_ON_EXEC = 8;

/** Counts an event on one CPU. The counter is pinned, so never multiplexed: it counts all the time or fails to read. */
export function openPerfCounter(type: number, config: number, cpu: number): number | undefined {
  const attributes = Buffer.alloc(PERF_ATTR_BYTES);
  attributes.writeUInt32LE(type, 0);
  attributes.writeUInt32LE(PERF_ATTR_BYTES, 4);
  attributes.writeBigUInt64LE(BigInt(config), 8);
  attributes.writeBigUInt64LE(PERF_PINNED, 40);
  const descriptor = trySyscall('perf_event_open', attributes, -1, cpu, -1, PERF_CLOSE_ON_EXEC);
  return descriptor < 0 ? undefined : descriptor;
}
