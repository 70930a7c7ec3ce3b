// The few system calls that Node lacks. koffi loads at first use, so reading knobs never pays for it.
import { createRequire } from 'node:module';
import { getSystemErrorName } from 'node:util';
import type * as Koffi from 'koffi';

type Argument = number | string | Buffer | Int32Array;

const PROTOTYPES = {
  flock: 'int flock(int, int)',
  socket: 'int socket(int, int, int)',
  socketpair: 'int socketpair(int, int, int, void *)',
  bind: 'int bind(int, void *, int)',
  dup3: 'int dup3(int, int, int)',
  // libc has no wrappers for these two; the first argument is the call's number.
  finit_module: 'long syscall(long, long, const char *, long)',
  init_module: 'long syscall(long, void *, long, const char *)',
};

let loaded: { koffi: typeof Koffi; library: ReturnType<typeof Koffi.load> } | undefined;
const functions = new Map<string, (...args: Argument[]) => number>();

/** Calls libc. A failure throws an error with a `code`, as Node's own calls do. */
export function libc(name: keyof typeof PROTOTYPES, ...args: Argument[]): number {
  if (!loaded) {
    const koffi = createRequire(import.meta.url)('koffi') as typeof Koffi;
    loaded = { koffi, library: koffi.load(null) };
  }
  const call =
    functions.get(name) ?? (loaded.library.func(PROTOTYPES[name]) as (...args: Argument[]) => number);
  functions.set(name, call);
  const result = call(...args);
  if (result >= 0) return result;
  const code = getSystemErrorName(-loaded.koffi.errno());
  throw Object.assign(new Error(`${name} failed with ${code}`), { code });
}
