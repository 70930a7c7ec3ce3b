// The value to write to one location, and how to tell that the write took effect.
import type { DriverView, File } from '../../knobs/drivers/driver.ts';
import { rulesAt } from '../../knobs/drivers/rules.ts';
import { bitsToText, type Knob, textToBits, WHOLE } from '../../knobs/knob.ts';
import type { Location } from '../../knobs/location.ts';
import type { Default } from '../journal/journal.ts';
import type { Diff } from '../plan/diff.ts';
import type { Change } from './writer.ts';

/** What the journal says of a default besides its value. */
export type Origin = Pick<Default, 'knob' | 'storedPer' | 'behind'>;

/** A location that is to be written, with a value that may not be known yet. */
export interface Subject {
  location: Location;
  copies: readonly Location[];
  origin: Origin;
  /** The knob whose definition may say what "no limit" is. */
  knob?: Knob;
}

export interface Goal extends Subject, Change {
  /** The diff that this goal carries out. */
  diff?: Diff;
  /** The default that this goal restores. */
  restores?: Default;
}

export const originOf = ({ name, storedPer, route }: Knob): Origin => ({
  knob: name,
  storedPer,
  behind: route.kind === 'file' ? route.behind : undefined,
});

/** The subject for a file that a write to `cause` also affects. */
export const subjectBeside = (cause: Subject, location: File, copies: readonly Location[]): Subject => ({
  location,
  copies,
  origin: { knob: cause.origin.knob, storedPer: location.cpu === undefined ? 'system' : 'thread' },
});

export const mayBeHidden = (now: DriverView, location: Location): boolean | undefined =>
  location.kind === 'file' ? rulesAt(location).mayBeHidden?.(now, location) : undefined;

/** Writes a request that need not read back: another bound, such as a thermal cap, may hide it. */
export function requestGoal(now: DriverView, subject: Subject, text: string): Goal {
  const { location, copies, origin } = subject;
  const isForced = mayBeHidden(now, location);
  const goal = { location, copies, origin, mask: WHOLE, value: textToBits(text), isForced };
  const { outcome, isRequest } = rulesAt(location);
  if (!isRequest || location.kind !== 'file') return goal;
  const hasSettled = (found: bigint): boolean =>
    found === goal.value || bitsToText(found) === (outcome?.(now, location, text) ?? bitsToText(found));
  return { ...goal, hasSettled };
}

/** `now` is the machine as it is when the goal is read back. */
export function restoreGoal(
  now: DriverView,
  { location, copies }: Pick<Subject, 'location' | 'copies'>,
  entry: Default,
  interim?: string,
): Goal {
  const subject = { location, copies, origin: entry };
  if (location.kind !== 'file') return { ...subject, mask: entry.mask, value: entry.value, restores: entry };
  const lifted = interim === undefined ? entry.lifted : undefined;
  const goal = requestGoal(now, subject, interim ?? lifted ?? bitsToText(entry.value));
  // A lifted limit shows the kernel's own ceiling, which may have changed since the default was captured.
  return { ...(lifted !== undefined && { hasSettled: () => true }), ...goal, restores: entry };
}
