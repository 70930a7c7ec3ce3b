// The system calls that Node lacks. koffi loads at first use, so reading knobs never pays for it.
import { createRequire } from 'node:module';
import { getSystemErrorName } from 'node:util';
import type * as Koffi from 'koffi';

/** The C library's functions. All are in glibc 2.28, which is the oldest that Node 20 runs on. */
const PROTOTYPES = {
  bind: 'int bind(int, void *, uint32_t)',
  clock_gettime: 'int clock_gettime(int, void *)',
  dup3: 'int dup3(int, int, int)',
  fcntl: 'int fcntl(int, int, long)',
  flock: 'int flock(int, int)',
  memfd_create: 'int memfd_create(const char *, uint32_t)',
  mmap: 'intptr_t mmap(intptr_t, size_t, int, int, int, long)',
  mount: 'int mount(const char *, const char *, const char *, unsigned long, intptr_t)',
  munmap: 'int munmap(intptr_t, size_t)',
  sched_getaffinity: 'int sched_getaffinity(int, size_t, void *)',
  sched_getcpu: 'int sched_getcpu()',
  sched_setaffinity: 'int sched_setaffinity(int, size_t, void *)',
  socket: 'int socket(int, int, int)',
  socketpair: 'int socketpair(int, int, int, void *)',
  unshare: 'int unshare(int)',
};

/** Calls that glibc 2.28 declares no function for, or that musl's refuses, by their numbers on x86-64. */
const NUMBERS = {
  sched_setscheduler: 144,
  init_module: 175,
  perf_event_open: 298,
  finit_module: 313,
  sched_setattr: 314,
};

type Name = keyof typeof PROTOTYPES | keyof typeof NUMBERS;
type Argument = number | string | NodeJS.ArrayBufferView;
type CFunction = ReturnType<ReturnType<typeof Koffi.load>['func']>;

let koffi: typeof Koffi | undefined;
const declared = new Map<string, CFunction>();

const loadKoffi = (): typeof Koffi => (koffi ??= createRequire(import.meta.url)('koffi') as typeof Koffi);

function declare(prototype: string): CFunction {
  const found = declared.get(prototype) ?? loadKoffi().load(null).func(prototype);
  declared.set(prototype, found);
  return found;
}

const isNumbered = (name: Name): name is keyof typeof NUMBERS => name in NUMBERS;

function call(name: Name, args: Argument[]): unknown {
  if (!isNumbered(name)) return declare(PROTOTYPES[name])(...args);
  const typed = args.flatMap((value) => [
    typeof value === 'number' ? 'long' : typeof value === 'string' ? 'const char *' : 'void *',
    value,
  ]);
  return declare('long syscall(long number, ...)')(NUMBERS[name], ...typed);
}

/** Returns the call's result, or minus its errno. */
export function trySyscall(name: Name, ...args: Argument[]): number {
  const result = Number(call(name, args));
  return result < 0 ? -loadKoffi().errno() : result;
}

/** A failure throws an error with a `code`, as Node's own calls do. */
export function syscall(name: Name, ...args: Argument[]): number {
  const result = trySyscall(name, ...args);
  if (result >= 0) return result;
  const code = getSystemErrorName(result);
  throw Object.assign(new Error(`${name} failed with ${code}`), { code });
}

/** Makes a call that may block on a worker thread. Resolves to its result, or -1. */
export function syscallInBackground(name: keyof typeof PROTOTYPES, ...args: Argument[]): Promise<number> {
  return new Promise((resolve) => {
    declare(PROTOTYPES[name]).async(...args, (error: unknown, result: number) =>
      resolve(error ? -1 : result),
    );
  });
}

const AF_UNIX = 1;
const STREAM_CLOSE_ON_EXEC = 1 | 0o2000000;

export function openSocketPair(): [number, number] {
  const pair = new Int32Array(2);
  syscall('socketpair', AF_UNIX, STREAM_CLOSE_ON_EXEC, 0, pair);
  return [pair[0] ?? -1, pair[1] ?? -1];
}

const PROT_READ_WRITE = 3;
const MAP_SHARED = 1;

/** A file as memory that other processes share. To touch `memory` after `unmap` kills the process. */
export function mapShared(descriptor: number, bytes: number): { memory: ArrayBuffer; unmap: () => void } {
  const address = syscall('mmap', 0, bytes, PROT_READ_WRITE, MAP_SHARED, descriptor, 0);
  return { memory: loadKoffi().view(BigInt(address), bytes), unmap: () => syscall('munmap', address, bytes) };
}

/** LOCK_EX | LOCK_NB. The kernel drops an flock with its descriptor, however the process dies. */
export const LOCK_EXCLUSIVE_NOW = 2 | 4;
