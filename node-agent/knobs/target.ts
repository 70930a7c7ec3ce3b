// A target: one copy of a knob's field, on a CPU, a group of CPUs or a device.
import type { Cpu } from '../hardware/topology.ts';
import type { Knob } from './knob.ts';
import type { Location } from './location.ts';

/** The part of a field that lies in one location. Only a field that spans PCI dwords has several. */
export interface Part {
  /** Where to read and write it. */
  location: Location;
  /** Every location that shows the same bits, `location` among them: the MSR of each CPU in the core, say. */
  copies: Location[];
  mask: bigint;
  /** Moves the field's value to its bits in this location. It may be negative. */
  shift: bigint;
  lock: bigint;
}

export interface Target {
  knob: Knob;
  parts: Part[];
  /** The CPUs that share this copy of the field; none for an ordinary PCI device. */
  cpus: readonly Cpu[];
  device?: string;
  scale: bigint;
}

/** Puts a field together from the values of its parts' locations. Undefined if any value is unknown. */
export function fieldOf({ parts }: Target, values: readonly (bigint | undefined)[]): bigint | undefined {
  return parts.reduce<bigint | undefined>((field, { mask, shift }, index) => {
    const value = values[index];
    return field === undefined || value === undefined ? undefined : field | ((value & mask) >> shift);
  }, 0n);
}

/** Whether people think of the knob by package rather than by CPU. */
export const isPackageWide = ({ scope }: Knob): boolean =>
  ['die', 'node', 'package', 'system'].includes(scope);
