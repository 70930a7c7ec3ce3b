// Writes the defaults that are pending.
import { attempt, type Failure, KnobError } from '../../hardware/failure.ts';
import { rulesAt } from '../../knobs/drivers/rules.ts';
import type { BitTable } from '../journal/bit-table.ts';
import { type Default, draftOf, type Hold, type Journal } from '../journal/journal.ts';
import type { State } from '../journal/session.ts';
import { type PendingRestore, pendingRestores } from '../plan/pending-restores.ts';
import { currentView } from '../plan/driver-view.ts';
import { type Goal, mayBeHidden, restoreGoal } from './goal.ts';
import { writeInOrder } from './sequence.ts';
import type { Written } from './writer.ts';

export interface RestoreResult {
  entry: Default;
  /** Undefined once it is restored. */
  failure: Failure | undefined;
}

const needsNoWrite = ({ entry, interim }: PendingRestore): boolean =>
  entry.borrowed === true || (entry.transient === true && interim === undefined);

export function goalsOf(state: State, pending: readonly PendingRestore[]): Goal[] {
  const now = currentView(state);
  return pending.flatMap((one) =>
    one.via instanceof KnobError || needsNoWrite(one)
      ? []
      : restoreGoal(now, { location: one.via, copies: one.copies }, one.entry, one.interim),
  );
}

/** The defaults that these writes have put back, under each of their copies. */
export const restoredBy = (written: readonly Written<Goal>[]): Default[] =>
  written.flatMap(({ error, changes }) =>
    (error ? [] : changes).flatMap(({ restores, location, copies }) => {
      if (!restores) return [];
      return location.kind === 'file' ? copies.map((copy) => ({ ...restores, location: copy })) : restores;
    }),
  );

/** Drops restored defaults from the journal, except those that another setting of ours still defers. */
export function forget(state: State, restored: readonly Default[]): Journal {
  const now = currentView(state);
  const journal = draftOf(state.journal);
  for (const { location, mask } of restored) {
    const [entry] = journal.defaults.at(location);
    const isDeferred = location.kind === 'file' && attempt(() => rulesAt(location).deferral?.(now, location));
    if (entry && isDeferred) journal.defaults.put({ ...entry, interim: undefined });
    else journal.defaults.remove(location, mask);
    journal.sightings.remove(location, mask);
  }
  return journal;
}

/** Restores all that it can, and does not stop at an error. `inBackoff` gives the failure of a default not to retry yet. */
export function restorePending(
  state: State,
  inBackoff: (entry: Default) => Failure | undefined = () => undefined,
): { journal: Journal; restores: RestoreResult[] } {
  const { session } = state;
  const { holds } = state.journal;
  const pending = pendingRestores(state).filter(({ isDeferred }) => !isDeferred);
  if (pending.length === 0) return { journal: state.journal, restores: [] };
  const goals = goalsOf(
    state,
    pending.filter(({ entry }) => !inBackoff(entry)),
  );
  const { journal, written, unsaved } = writeInOrder(state, { goals, holds, mustSave: 'new defaults' });
  const errors = new Map(written.map(({ location, error }) => [location.key, error]));
  const failureOf = ({ entry, via }: PendingRestore): Failure | undefined => {
    if (via instanceof KnobError) return via;
    return inBackoff(entry) ?? (errors.has(via.key) ? errors.get(via.key) : unsaved);
  };
  const restores = pending.map((one) => ({
    entry: one.entry,
    failure: needsNoWrite(one) ? undefined : failureOf(one),
  }));
  const restored = [...restoredBy(written), ...pending.filter(needsNoWrite).map(({ entry }) => entry)];
  return { journal: forget({ session, journal: { ...journal, holds } }, restored), restores };
}

/** Undoes writes that are already committed: what `holds` had gets that value again, and the rest its default. */
export function returnToHolds(state: State, holds: BitTable<Hold>): Journal {
  const { session, journal } = state;
  const now = currentView(state);
  const goals = holds.all().flatMap(({ location, mask, value }): Goal[] => {
    const [origin] = journal.defaults.at(location);
    if (!origin || journal.holds.valueAt(location, mask) === value) return [];
    return [{ location, copies: [location], origin, mask, value, isForced: mayBeHidden(now, location) }];
  });
  const released = pendingRestores({ session, journal: { ...journal, holds } }, goals);
  const defaults = goalsOf(
    state,
    released.filter(({ isDeferred }) => !isDeferred),
  );
  const undone = writeInOrder(state, { goals: [...defaults, ...goals], holds, mustSave: 'new defaults' });
  return forget({ session, journal: { ...undone.journal, holds } }, restoredBy(undone.written));
}
