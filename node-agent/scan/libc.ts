// The system calls that Node lacks. Loading this loads koffi, so the agent imports it only on demand.
import koffi from 'koffi';
import { MAX_ID } from '../../crds/id-list.ts';

const SYSCALLS = {
  flock: 73,
  sched_setscheduler: 144,
  mount: 165,
  sched_setaffinity: 203,
  sched_getaffinity: 204,
  clock_gettime: 228,
  unshare: 272,
  perf_event_open: 298,
};

type Argument = number | string | NodeJS.ArrayBufferView;

const raw = koffi.load(null).func('long syscall(long number, ...)') as (...args: unknown[]) => number;

/** Gives the call's result, or minus its errno. */
export function syscall(name: keyof typeof SYSCALLS, ...args: Argument[]): number {
  const typed = args.flatMap((value) => [
    typeof value === 'number' ? 'long' : typeof value === 'string' ? 'const char *' : 'void *',
    value,
  ]);
  const result = raw(SYSCALLS[name], ...typed);
  return result < 0 ? -koffi.errno() : result;
}

const LOCK_EXCLUSIVE_NOW = 2 | 4;

/** Takes a lock that ends with the descriptor, however the process dies. Gives 0, or minus an errno. */
export function lock(descriptor: number): number {
  return syscall('flock', descriptor, LOCK_EXCLUSIVE_NOW);
}

const MASK_BYTES = (MAX_ID + 1) / 8;

/** Confines a thread, 0 being the caller, to those of `cpus` that its cpuset has. False if it has none. */
export function setAffinity(thread: number, cpus: readonly number[]): boolean {
  const mask = new Uint8Array(MASK_BYTES);
  for (const cpu of cpus) mask[cpu >> 3] = (mask[cpu >> 3] ?? 0) | (1 << (cpu & 7));
  return syscall('sched_setaffinity', thread, MASK_BYTES, mask) === 0;
}

/** Those of `cpus` that the calling thread may run on. */
export function withinAffinity(cpus: readonly number[]): number[] {
  const mask = new Uint8Array(MASK_BYTES);
  syscall('sched_getaffinity', 0, MASK_BYTES, mask);
  return cpus.filter((cpu) => ((mask[cpu >> 3] ?? 0) >> (cpu & 7)) & 1);
}

/** Gives a thread SCHED_FIFO at priority 1, or SCHED_OTHER. False if that is not allowed. */
export function setRealTime(thread: number, on: boolean): boolean {
  return syscall('sched_setscheduler', thread, Number(on), Int32Array.of(Number(on))) === 0;
}

export function wallClockNs(): bigint {
  const time = new BigInt64Array(2);
  syscall('clock_gettime', 0, time);
  return (time[0] ?? 0n) * 1_000_000_000n + (time[1] ?? 0n);
}

const PERF_ATTR_BYTES = 64;
const PERF_PINNED = 4n;
const PERF_CLOSE_ON_EXEC = 8;

/** Counts an event on one CPU. Pinned, it is never multiplexed: it counts all the time or fails to read. */
export function openPerfCounter(type: number, config: number, cpu: number): number | undefined {
  const attributes = Buffer.alloc(PERF_ATTR_BYTES);
  attributes.writeUInt32LE(type, 0);
  attributes.writeUInt32LE(PERF_ATTR_BYTES, 4);
  attributes.writeBigUInt64LE(BigInt(config), 8);
  attributes.writeBigUInt64LE(PERF_PINNED, 40);
  const descriptor = syscall('perf_event_open', attributes, -1, cpu, -1, PERF_CLOSE_ON_EXEC);
  return descriptor < 0 ? undefined : descriptor;
}
