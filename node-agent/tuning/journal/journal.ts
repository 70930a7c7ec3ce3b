// What must outlive the process: the defaults, the holds, and the profiles to apply after a reboot.
import type { Profile } from '../../../crds/setting.ts';
import type { Failure } from '../../hardware/failure.ts';
import type { Cpu, Scope } from '../../hardware/topology.ts';
import type { Field } from '../../knobs/knob.ts';
import { type KnobBits, BitTable } from './bit-table.ts';

/** Who made a change, stored as `owner`. `cli` is `apply`; `manual` is `set` and the library, which store no profile. */
export const MANAGERS = ['agent', 'cli', 'manual'] as const;
export type Manager = (typeof MANAGERS)[number];

/** The value that bits had before quietnode first wrote them. A default that no hold covers must be restored. */
export interface Default extends KnobBits {
  storedPer: Scope;
  /** Later captures are restored first, in case one saw the effect of an earlier write. */
  order: number;
  /** Copied from another CPU, because this one showed our write there. Needs no restore until we write here. */
  borrowed?: boolean | undefined;
  /** The text to write for "no limit", if the owner had set no limit. */
  lifted?: string | undefined;
  /** The MSR field that a file's driver changes. */
  behind?: Field | undefined;
  /** `value` came from another setting of ours, not from the owner. Removing that setting resets or removes the file. */
  transient?: boolean | undefined;
  /** The text to restore instead, while another setting of ours blocks the default. */
  interim?: string | undefined;
  /** Whether our write may hide the owner's requests in other files. Undefined counts as true. */
  hides?: boolean | undefined;
  /** What the report must add, such as that the owner's request could not be read. */
  caveat?: { reason: string; message: string } | undefined;
}

/** Bits that quietnode keeps at a value. Recorded once the value has been read back. */
export interface Hold extends KnobBits {
  owner: Manager;
  profile: string;
  /** What the file read back, if its driver shows the written value as another text. */
  shows?: string | undefined;
}

export interface StoredProfile {
  owner: Manager;
  wanted: Profile;
  /** The last generation that applied whole. It stays in force while `wanted` cannot. */
  lastGood?: Profile | undefined;
  /** `lastGood` has been applied since this boot. */
  live: boolean;
  /** Why the hardware refused `wanted`, so that the next reconcile can report that without another write. */
  refusal?: (Failure & { setting: number; tries: number }) | undefined;
}

interface ReadTime {
  knob: string;
  /** A list such as "2-5". */
  cpus: string;
  at: string;
}

export interface Journal {
  bootId: string;
  /** The CPUs as last seen: gives the position of an offline CPU, and shows which went offline and came back. */
  cpus: Pick<Cpu, 'id' | 'epoch' | 'position'>[];
  defaults: BitTable<Default>;
  holds: BitTable<Hold>;
  /** The last values read from isolated CPUs, where the holds do not give them. Saves interrupting those CPUs. */
  sightings: BitTable<KnobBits>;
  /** When each knob was last read on the CPUs that drift checks spare. */
  readTimes: ReadTime[];
  profiles: StoredProfile[];
}

export function emptyJournal(bootId: string): Journal {
  return {
    bootId,
    cpus: [],
    defaults: new BitTable(),
    holds: new BitTable(),
    sightings: new BitTable(),
    readTimes: [],
    profiles: [],
  };
}

/** A copy that can be changed without changing the original. */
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

/** A reboot puts firmware's values back, so only the agent's profiles are kept, to be applied again. */
export function afterReboot(journal: Journal, bootId: string): Journal {
  const profiles = journal.profiles
    .filter(({ owner }) => owner === 'agent')
    .map((stored) => ({ ...stored, live: false, refusal: undefined }));
  return { ...emptyJournal(bootId), profiles };
}
