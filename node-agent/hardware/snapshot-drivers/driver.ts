// The interface between a simulated driver and the simulated kernel. The rules are those of Linux 6.12,
// except where `isBefore` says otherwise.
import type { Identity } from '../machine.ts';
import type { Cpu } from '../topology.ts';

export interface Kernel {
  /** Driver state that no file shows. Each key is a path, then `#` and a name. */
  readonly memory: Map<string, string>;
  identity(): Identity;
  /** Whether the snapshot's kernel is older than this release. */
  isBefore(major: number, minor: number): boolean;
  cpus(): ReadonlyMap<number, Cpu>;
  /** Undefined if the register cannot be read. */
  msr(cpu: number, register: number): bigint | undefined;
  /** The thermal cap on a CPU's frequency in kHz, or Infinity. */
  cap(cpu: number): number;
  read(path: string): string | undefined;
  list(folder: string): readonly string[];
  /** Changes what a file reads, if there is such a file. */
  show(path: string, text: string | number): void;
  /** Removes a file until `reveal` is called for it. */
  hide(path: string): void;
  /** Brings back a hidden file. If the snapshot never had the file, creates it with `text`, if given. */
  reveal(path: string, text?: string): void;
}

/** The errno of a refused write; undefined for success. */
export type Errno = string | undefined;

export interface Write {
  path: string;
  text: string;
  /** The groups of the rule's pattern. */
  parts: readonly string[];
}

export interface Rule {
  files: RegExp;
  store(kernel: Kernel, write: Write): Errno;
}

export interface Driver {
  /** Edits are replayed in this order, so a file that affects others must come before them. */
  rules: readonly Rule[];
  /** Trial writes whose effects reveal all of the driver's `memory`: the end of a path, and a text. */
  probes?: readonly (readonly [string, string])[];
  /** Whether a file cannot be read because its CPUs are offline. */
  isOffline?(kernel: Kernel, path: string): boolean;
  /** Applies the side effects of edits by hand, which may have left the files in a state that no kernel shows. */
  completeEdits?(kernel: Kernel): void;
  cameOnline?(kernel: Kernel, cpu: number): void;
}

/** The driver's memory under `key`. If there is none yet, `infer` works it out from the files. */
export function recall(kernel: Kernel, key: string, infer: () => string | number): string {
  let known = kernel.memory.get(key);
  if (known === undefined) kernel.memory.set(key, (known = String(infer())));
  return known;
}

export function readNumber(kernel: Kernel, path: string): number | undefined {
  return parseNumber(kernel.read(path) ?? '');
}

export function parseNumber(text: string): number | undefined {
  return /^(\+?\d+|0x[0-9a-f]+)$/i.test(text) ? Number(text) : undefined;
}

/** As kstrtobool, which looks at the first letters only. */
export function parseSwitch(text: string): 0 | 1 | undefined {
  if (/^([1yt]|on)/i.test(text)) return 1;
  return /^([0nf]|of)/i.test(text) ? 0 : undefined;
}

export const words = (text: string | undefined): string[] => text?.match(/\S+/g) ?? [];

/** The word in brackets, of a file that reads as a list. */
export const choiceIn = (text: string): string | undefined => /\[(\w+)\]/.exec(text)?.[1];

export const clamp = (value: number, low: number, high: number): number =>
  Math.min(Math.max(value, low), high);

/** A rule for files that affect no other. `accept` gives what the file then reads, or undefined for EINVAL. */
export function plainRule(
  files: RegExp,
  accept: (text: string, kernel: Kernel) => string | number | undefined,
): Rule {
  return {
    files,
    store(kernel, { path, text }) {
      const taken = accept(text, kernel);
      if (taken === undefined) return 'EINVAL';
      kernel.show(path, taken);
      return undefined;
    },
  };
}

export function numberUpTo(text: string, limit: number): number | undefined {
  const value = parseNumber(text);
  return value !== undefined && value <= limit ? value : undefined;
}

/** The online CPUs of a package, or of one die if the package has such a die. */
export function onlineIn(kernel: Kernel, inPackage: number, die?: number): Cpu[] {
  const all = [...kernel.cpus().values()].filter(({ position }) => position?.package === inPackage);
  const ofDie = all.filter(({ position }) => position?.die === die);
  return (ofDie.length > 0 ? ofDie : all).filter((cpu) => cpu.online);
}
