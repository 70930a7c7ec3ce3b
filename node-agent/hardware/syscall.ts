// The system calls that Node lacks. koffi loads at first use, so reading knobs never pays for it.
import { createRequire } from 'node:module';
import { getSystemErrorName } from 'node:util';
import type * as Koffi from 'koffi';

/** As numbered on x86-64. */
const SYSCALLS = {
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
  finit_module: 313,
};

type Name = keyof typeof SYSCALLS;
type Argument = number | string | NodeJS.ArrayBufferView;
type Caller = (number: number, typed: unknown[]) => number;

let caller: Caller | undefined;

function loadCaller(): Caller {
  const koffi = createRequire(import.meta.url)('koffi') as typeof Koffi;
  const raw = koffi.load(null).func('long syscall(long number, ...)') as (...args: unknown[]) => number;
  return (number, typed) => {
    const result = raw(number, ...typed);
    return result < 0 ? -koffi.errno() : result;
  };
}

/** Gives the call's result, or minus its errno. */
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

/** For flock: a lock that ends with the descriptor, however the process dies, and is not waited for. */
export const LOCK_EXCLUSIVE_NOW = 2 | 4;
