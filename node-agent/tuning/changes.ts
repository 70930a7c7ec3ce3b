// The cheap checks for what has changed since a reconcile, or since a scan began. They take no lock.
import { crc32 } from 'node:zlib';
import { attempt, KnobError } from '../hardware/failure.ts';
import type { Machine } from '../hardware/machine.ts';
import type { Cpu } from '../hardware/topology.ts';
import { readLocation } from '../knobs/location.ts';
import { agrees, type KnobBits } from './journal/bit-table.ts';
import type { Manager } from './journal/journal.ts';
import { loadJournal } from './journal/session.ts';
import type { JournalReader } from './journal/store.ts';

/** What a reconcile read. */
export interface Seen {
  readings: KnobBits[];
  fingerprint: number;
}

/** A checksum of the journal and CPUs. Polled, since a hotplug event may be lost and a new CPU set sends none. */
export function fingerprint(store: JournalReader, cpus: () => readonly Cpu[]): number {
  try {
    const roles = cpus().map(({ epoch, isolated, allocatable }) => [epoch, isolated, allocatable]);
    return crc32([store.read(), ...roles].join());
  } catch {
    return Number.NaN;
  }
}

export function isUnchanged(machine: Machine, store: JournalReader, seen: Seen | undefined): boolean {
  if (seen?.fingerprint !== fingerprint(store, () => machine.cpus())) return false;
  return (
    attempt(() => seen.readings.every((one) => agrees(readLocation(machine, one.location), one))) === true
  );
}

/** The bits that other managers hold, as text. */
export function heldByOthers(machine: Machine, store: JournalReader, manager: Manager): string {
  const journal = attempt(() => loadJournal(store, machine.bootId()));
  return (journal instanceof KnobError ? [] : journal.holds.all())
    .filter(({ owner }) => owner !== manager)
    .map(({ location, mask, value }) => `${location.key} ${mask} ${value}`)
    .sort()
    .join();
}
