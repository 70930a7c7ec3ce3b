// Reads that interrupt a CPU, and that every reconcile would repeat.
import type { Machine } from '../../hardware/machine.ts';
import { type Cpu, isShielded } from '../../hardware/topology.ts';

const known = new WeakMap<Machine, Map<string, string | undefined>>();

/** Reads a file whose driver asks `cpu`. If that CPU is isolated or allocatable, only once while it stays online. */
export function peekFile(machine: Machine, cpu: Cpu | undefined, path: string): string | undefined {
  if (!isShielded(cpu)) return machine.readFile(path);
  const texts = known.get(machine) ?? new Map<string, string | undefined>();
  const key = `${cpu?.epoch} ${path}`;
  if (!texts.has(key)) known.set(machine, texts.set(key, machine.readFile(path)));
  return texts.get(key);
}
