// The system calls that Node lacks. koffi loads at first use, so reading knobs never pays for it.
import { createRequire } from 'node:module';
import { getSystemErrorName } from 'node:util';
import type * as Koffi from 'koffi';

/** As numbered on x86-64. */
const SYSCALLS = {
  mmap: 9,
  socket: 41,
  bind: 49,
  socketpair: 53,
  flock: 73,
  sched_setscheduler: 144,
  mount: 165,
  init_module: 175,
  sched_setaffinity: 203,
  sched_getaffinity: 204,
  clock_gettime: 228,
  unshare: 272,
  dup3: 292,
  perf_event_open: 298,
  getcpu: 309,
  finit_module: 313,
  sched_setattr: 314,
  memfd_create: 319,
};

type Name = keyof typeof SYSCALLS;
type Argument = number | string | NodeJS.ArrayBufferView;
type Caller = (number: number, typed: unknown[]) => number;

let caller: Caller | undefined;

const loadKoffi = (): typeof Koffi => createRequire(import.meta.url)('koffi') as typeof Koffi;

function loadCaller(): Caller {
  const koffi = loadKoffi();
  const raw = koffi.load(null).func('long syscall(long number, ...)') as (...args: unknown[]) => number;
  return (number, typed) => {
    const result = raw(number, ...typed);
    return result < 0 ? -koffi.errno() : result;
  };
}

/** Returns the call's result, or minus its errno. */
export function trySyscall(name: Name, ...args: Argument[]): number {
  const typed = args.flatMap((value) => [
    typeof value === 'number' ? 'long' : typeof value === 'string' ? 'const char *' : 'void *',
    value,
  ]);
  caller ??= loadCaller();
  return caller(SYSCALLS[name], typed);
}

/** A failure throws an error with a `code`, as Node's own calls do. */
export function syscall(name: Name, ...args: Argument[]): number {
  const result = trySyscall(name, ...args);
  if (result >= 0) return result;
  const code = getSystemErrorName(result);
  throw Object.assign(new Error(`${name} failed with ${code}`), { code });
}

/** Makes a call that may block on a worker thread. Resolves to its result, or -1. */
export function syscallInBackground(
  name: Name,
  ...args: [number, number, NodeJS.ArrayBufferView]
): Promise<number> {
  const call = loadKoffi().load(null).func('long syscall(long, long, long, void *)');
  return new Promise((resolve) => {
    call.async(SYSCALLS[name], ...args, (error: unknown, result: number) => resolve(error ? -1 : result));
  });
}

const PROT_READ_WRITE = 3;
const MAP_SHARED = 1;

/** A file as memory that other processes share. It stays mapped until this process ends. */
export function mapShared(descriptor: number, bytes: number): ArrayBuffer {
  const address = syscall('mmap', 0, bytes, PROT_READ_WRITE, MAP_SHARED, descriptor, 0);
  return loadKoffi().view(BigInt(address), bytes);
}

/** LOCK_EX | LOCK_NB. The kernel drops an flock with its descriptor, however the process dies. */
export const LOCK_EXCLUSIVE_NOW = 2 | 4;
