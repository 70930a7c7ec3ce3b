// What must outlive the process: each default, who holds which bits, and the profiles to apply after a reboot.
import type { Profile } from '../../../crds/setting.ts';
import type { Failure } from '../../hardware/failure.ts';
import type { Cpu, Scope } from '../../hardware/topology.ts';
import type { Caveat } from '../../knobs/drivers/driver.ts';
import type { Field } from '../../knobs/knob.ts';
import { type KnobBits, BitTable } from './bit-table.ts';

/** `cli` is `quietnode apply`; `manual` is `quietnode set` and the library, which store no profile. */
export const OWNERS = ['agent', 'cli', 'manual'] as const;
export type Owner = (typeof OWNERS)[number];

/** What bits held before quietnode first wrote them. A default that no hold covers is owed. */
export interface Default extends KnobBits {
  storedPer: Scope;
  /** Later captures are restored first, in case one saw the effect of an earlier write. */
  order: number;
  /** A neighbour's default, taken because this CPU showed our own value. Until we write here, nothing is owed. */
  borrowed?: boolean | undefined;
  /** The text that lifts a limit, where the default was no limit at all. */
  lifted?: string | undefined;
  /** The MSR field that a file's driver changes. */
  behind?: Field | undefined;
  /** `value` is a limit that showed. Whether it is the owner's or a cap is not known yet. */
  probing?: boolean | undefined;
  /** The file was first seen as another setting of ours had made it, and goes or is reset with that setting. */
  transient?: boolean | undefined;
  /** What to return the file to for as long as another setting of ours stands in the way of its default. */
  interim?: string | undefined;
  /** Whether our write may hide the owner's requests in other files. If that is not known, it may. */
  hides?: boolean | undefined;
  /** What the report must add, such as that the owner's request could not be read. */
  caveat?: Caveat | undefined;
}

/** Bits that were set and read back. */
export interface Hold extends KnobBits {
  owner: Owner;
  profile: string;
  /** What a file read back, where its driver has other words for what was written. */
  shows?: string | undefined;
}

export interface StoredProfile {
  owner: Owner;
  wanted: Profile;
  /** The last generation that applied whole. It stays in force while `wanted` cannot. */
  lastGood?: Profile | undefined;
  /** `lastGood` has been applied since this boot. */
  live: boolean;
  /** How the hardware refused `wanted`, so that asking again need not write again. */
  refusal?: (Failure & { setting: number; tries: number }) | undefined;
}

export interface Journal {
  bootId: string;
  /** As last seen. This places CPUs that have gone offline, and shows those that were cycled. */
  cpus: Pick<Cpu, 'id' | 'epoch' | 'position'>[];
  defaults: BitTable<Default>;
  holds: BitTable<Hold>;
  /** What isolated CPUs were last seen to hold, where the holds do not say it. */
  sightings: BitTable<KnobBits>;
  profiles: StoredProfile[];
}

export function emptyJournal(bootId: string): Journal {
  return {
    bootId,
    cpus: [],
    defaults: new BitTable(),
    holds: new BitTable(),
    sightings: new BitTable(),
    profiles: [],
  };
}

/** A journal to change, which leaves this one as it is. */
export const draftOf = (journal: Journal): Journal => ({
  ...journal,
  defaults: journal.defaults.copy(),
  holds: journal.holds.copy(),
  sightings: journal.sightings.copy(),
});

export const nextOrder = ({ defaults }: Journal): number =>
  defaults.all().reduce((last, entry) => Math.max(last, entry.order), 0) + 1;

export const isBlank = ({ defaults, profiles }: Journal): boolean =>
  defaults.isEmpty && profiles.length === 0;

/** A reboot puts firmware's values back. Only the agent's profiles still mean anything. */
export function afterReboot(journal: Journal, bootId: string): Journal {
  const profiles = journal.profiles
    .filter(({ owner }) => owner === 'agent')
    .map((stored) => ({ ...stored, live: false, refusal: undefined }));
  return { ...emptyJournal(bootId), profiles };
}
