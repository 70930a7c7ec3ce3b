// Describes the side effects, limits and refusals of a kernel driver's files. These rules only read; the tuner writes.
import { attempt, type Failure, type KnobError } from '../../hardware/failure.ts';
import type { Machine } from '../../hardware/machine.ts';
import { accessCpu, type Topology } from '../../hardware/topology.ts';
import { type Location, locationAt } from '../location.ts';
import { fileBeside } from '../routes/sysfs.ts';

export type File = Extract<Location, { kind: 'file' }>;

/** The machine as it is, or as it will be once a plan is written. Paths are below /sys. */
export interface DriverView {
  machine: Machine;
  topology: Topology;
  /** What a file reads now. */
  shown(path: string): string | undefined;
  /** What the plan will set the file to, or restore it to. */
  planned(path: string): string | undefined;
  /** `planned`, or else `shown`. */
  read(path: string): string | undefined;
  /** The value at which a profile or command holds the file. */
  held(path: string): string | undefined;
  /** The file's default, if the journal has one. */
  original(path: string): string | undefined;
  /** Whether quietnode's write to this file may be hiding the owner's requests in other files. */
  hidesOthers(path: string): boolean;
  /** A register's value with the plan's bits applied; `originalBits` applies its defaults instead. `current` spares the read. */
  bits(location: Location, current?: bigint): bigint;
  originalBits(location: Location): bigint;
}

/** The order of writes, to apply and to restore alike. Each stage may hide or overwrite those after it. */
export const STAGE = {
  mode: 0,
  turbo: 1,
  widen: 2,
  governor: 3,
  preference: 4,
  narrow: 5,
  limit: 6,
} as const;

export interface FileWrite {
  file: File;
  text: string;
}

/**
 * What to write instead of a default that another quietnode setting blocks. The default stays in the journal.
 * `wait`: nothing. `interim`: the value that the blocking setting gave the file. `carry`: the default anyway.
 */
export type Deferral = 'wait' | 'interim' | 'carry';

/** For a file that did not show the owner's request: the default to take instead, and what the report is to say. */
export interface Guess {
  text?: string;
  doubt?: string;
}

export interface Rules {
  /** Where a write belongs in the order. Without one, the location depends on no other. */
  stage?: (view: DriverView, location: Location, text: string) => number;
  /** The pauses, in ms, between re-reads of a write that does not show yet. */
  settleMs?: readonly number[];
  /** A write only makes a request, and a read gives the outcome of all requests. So a restore need not read back. */
  isRequest?: boolean;
  /** The bits of a register that `checkWrite` looks at. */
  checkedBits?: bigint;

  /** Every path that leads to this same file, `file` included. */
  copies?: (view: DriverView, file: File) => File[];
  /** Other files that must be set too, for the setting to take effect. */
  companions?: (view: DriverView, file: File, text: string) => FileWrite[];
  /** Whether a temporary limit, such as a thermal cap, may mask the file's request. If so, write even a matching value. */
  mayBeHidden?: (view: DriverView, file: File) => boolean;
  /** What the value `max` will mean, with the other planned settings. */
  highest?: (view: DriverView, file: File) => string | undefined;
  /** Why writing the text would have no effect. Called at every reconcile, so it must interrupt no CPU. */
  check?: (view: DriverView, file: File, text: string) => Failure | undefined;
  /** Why a write must not be made. `bits` is what the location would contain afterwards. */
  checkWrite?: (
    view: DriverView,
    location: Location,
    bits: { value: bigint; mask: bigint },
  ) => Failure | undefined;

  /** The files whose contents this write destroys. */
  overwrites?: (view: DriverView, file: File, text: string) => File[];
  /** Whether this write may hide what the owner has asked of other files. */
  hides?: (view: DriverView, file: File, text: string) => boolean;
  /**
   * A temporary write that is needed first: for the file to accept `text` or, without `text`, to show its request.
   * It is asked once more when the default is saved, for a write that shows what else limits the file.
   */
  detour?: (view: DriverView, file: File, text?: string) => FileWrite | undefined;
  /** The text that withdraws a request, and what the file then shows if nothing else limits it. */
  unset?: (view: DriverView, file: File) => { text: string; shows: string } | undefined;
  /** Called once, when the file's default is captured. `shown` is what the file read then. */
  guess?: (view: DriverView, file: File, shown: string) => Guess | undefined;
  deferral?: (view: DriverView, location: Location) => Deferral | undefined;

  /** What the file will show after a request for `text`, if nothing else limits it. */
  outcome?: (view: DriverView, file: File, text: string) => string;
  /** Whether `shown` always means `text`. */
  isAlias?: (text: string, shown: string) => boolean;
  /** Whether `shown`, just after `text` was written, is the driver's way to say that. */
  readsAs?: (text: string, shown: string) => boolean;
  /** What a refusal means from this driver. */
  explain?: (errno: string, file: File) => KnobError | undefined;
}

export interface Driver {
  files?: [path: RegExp, rules: Rules][];
  msrs?: [register: number, rules: Rules][];
  pci?: Rules;
}

export const fileAt = (path: string, home: Pick<File, 'cpu' | 'package' | 'device'> = {}): File =>
  locationAt({ ...home, kind: 'file', path }) as File;

export const sibling = (file: File, name: string): File => fileAt(fileBeside(file.path, name), file);

/** Whether the file has a default in the journal, and differs from that default in this view. */
export function isChanged(view: DriverView, path: string): boolean {
  const original = view.original(path);
  return original !== undefined && view.read(path) !== original;
}

export function willChange(view: DriverView, path: string): boolean {
  const planned = view.planned(path);
  return planned !== undefined && planned !== view.shown(path);
}

/** A package's register, read through a housekeeping CPU if it has one; undefined on failure. */
export function packageMsr(
  { machine, topology }: DriverView,
  id: number | undefined,
  register: number,
): bigint | undefined {
  const cpu = accessCpu(topology.cpus.filter(({ position }) => position?.package === id));
  const value = cpu && attempt(() => machine.readMsr(cpu.id, register));
  return typeof value === 'bigint' ? value : undefined;
}

export const invalid = (cause: string, remedy: string): Failure => ({
  reason: 'InvalidValue',
  cause,
  remedy,
});

/** Refuses a minimum above the maximum, which the register itself accepts. Each field is `width` bits wide. */
export function orderedPair(minShift: bigint, maxShift: bigint, width: bigint): Rules {
  const field = (1n << width) - 1n;
  const checkedBits = (field << minShift) | (field << maxShift);
  return {
    checkedBits,
    checkWrite(_view, _location, { value, mask }) {
      const [min, max] = [(value >> minShift) & field, (value >> maxShift) & field];
      // A maximum of 0 only means that firmware has not set one.
      if (!(mask & checkedBits) || min <= max || (max === 0n && !(mask & (field << maxShift))))
        return undefined;
      return invalid(`the minimum, ${min}, would be above the maximum, ${max}`, 'set both');
    },
  };
}
