// One register or file, and how to read and change bits of it.
import { gone } from '../hardware/failure.ts';
import type { Machine, SharedBits } from '../hardware/machine.ts';
import { narrowestAccess } from '../hardware/pci.ts';
import { bitsToText, textToBits } from './knob.ts';

/** The CPU, package or device that a location belongs to. With none of them, it serves the whole machine. */
interface Home {
  cpu?: number;
  package?: number;
  device?: string;
}

export type Address = Home &
  (
    | { kind: 'msr'; cpu: number; register: number }
    /** An aligned dword. `id` tells the device from a later one at the same address. */
    | { kind: 'pci'; device: string; id: string; register: number; wholeDword: boolean }
    /** `path` keeps its {cpu}, so that the journal can fold the files of many CPUs into one line. */
    | { kind: 'file'; path: string }
  );

/** Two locations are the same if their keys are. */
export type Location = Address & { key: string };

export const filePath = (path: string, cpu: number | undefined): string =>
  path.replaceAll('{cpu}', String(cpu));

export const msrLocation = (cpu: number, register: number): Location => ({
  kind: 'msr',
  cpu,
  register,
  key: `${cpu} ${register}`,
});

export function locationAt(address: Address): Location {
  if (address.kind === 'msr') return msrLocation(address.cpu, address.register);
  if (address.kind === 'pci')
    return { ...address, key: `${address.device} ${address.id} ${address.register}` };
  const { path, cpu, device } = address;
  return { kind: 'file', path, cpu, package: address.package, device, key: filePath(path, cpu) };
}

/** Names the CPU, device or file, and never the register, which may be confidential. */
export function describeLocation(location: Location): string {
  if (location.kind === 'file') return `/sys/${location.key}`;
  return location.kind === 'msr' ? `CPU ${location.cpu}` : `device ${location.device}`;
}

/** Reads a file's value. Some files list all their choices, with the current one in brackets. */
export function readText(machine: Machine, path: string): string | undefined {
  const text = machine.readFile(path);
  return text?.includes('[') ? (/\[(\S+)\]/.exec(text)?.[1] ?? text) : text;
}

export function readLocation(machine: Machine, location: Location): bigint {
  if (location.kind === 'msr') return machine.readMsr(location.cpu, location.register);
  if (location.kind === 'pci') return BigInt(machine.readPci(location.device, location.register));
  const text = readText(machine, location.key);
  if (text === undefined) throw gone(describeLocation(location));
  return textToBits(text);
}

/** Writes the whole of `value`, of which only the bits in `changed.mask` are meant to be new. */
export function writeLocation(
  machine: Machine,
  location: Location,
  value: bigint,
  changed: { mask: bigint; shared: readonly SharedBits[] },
): void {
  if (location.kind === 'msr') machine.writeMsr(location.cpu, location.register, value, changed.shared);
  else if (location.kind === 'file') machine.writeFile(location.key, bitsToText(value));
  else {
    const { start, length } = narrowestAccess(location.wholeDword ? -1 : Number(changed.mask));
    const dword = Buffer.alloc(4);
    dword.writeUInt32LE(Number(value));
    machine.writePci(location.device, location.register + start, dword.subarray(start, start + length));
  }
}
