// The write step: journal, write, read back, and undo if a new profile fails on the way.
import { attempt, type Failure, KnobError } from '../../hardware/failure.ts';
import type { DriverView } from '../../knobs/drivers/driver.ts';
import { isOrdered, rulesAt } from '../../knobs/drivers/rules.ts';
import { bitsToText } from '../../knobs/knob.ts';
import { agrees, BitTable } from '../journal/bit-table.ts';
import type { Hold, Journal } from '../journal/journal.ts';
import type { Failures, ResolvedSetting } from '../plan/claims.ts';
import { isAsHeld, isFailure, checkAbsence } from '../plan/compare.ts';
import type { Diff } from '../plan/diff.ts';
import { type ReconcileContext, skipsRead } from '../plan/context.ts';
import { pendingRestores } from '../plan/pending-restores.ts';
import type { Plan } from '../plan/plan.ts';
import { currentView } from '../plan/driver-view.ts';
import { captureDefaults } from './capture-registers.ts';
import { type Goal, mayBeHidden, originOf } from './goal.ts';
import { forget, goalsOf, restoredBy } from './restore.ts';
import { type SequenceResult, writeInOrder } from './sequence.ts';
import { ignored, type Written } from './writer.ts';

export interface Transaction {
  /** The settings that could not be written. If one belongs to a new profile, the caller must roll back. */
  failures: Failures;
  /** The journal with the new holds, for the caller to commit. */
  journal: Journal;
  /** Writes the previous values back, and gives the journal that matches them. */
  rollBack(): Journal;
}

const isNew = ({ diff }: Goal): boolean => diff?.grant.claim.setting.profile.applied === false;

function goalOf(now: DriverView, diff: Diff): Goal {
  const { mask, value, claim } = diff.grant;
  const { location, copies, target } = claim;
  const { knob } = target;
  const isForced = mayBeHidden(now, location);
  return { location, copies, mask, value, diff, knob, origin: originOf(knob), isForced };
}

/** The goals of a failed write whose bits did not change, or all of them if that cannot be told. */
function blamedGoals({ error, found, changes }: Written<Goal>): Goal[] {
  const blamed = changes.filter(
    (goal) => error?.reason !== 'WriteIgnored' || found === undefined || !agrees(found, goal),
  );
  // The write may also repair a profile in force. Blame a new profile too, or `converge` would retry it for ever.
  return blamed.some(isNew) ? blamed : [...blamed, ...changes.filter(isNew).slice(0, 1)];
}

/** The error for held bits that needed no write, if the other writes have changed them. */
function lostEffect(ctx: ReconcileContext, diff: Diff, error: KnobError | undefined): KnobError | undefined {
  const { grant } = diff;
  const { location, setting } = grant.claim;
  if (
    diff.result !== 'unchanged' ||
    !diff.wasHeld ||
    !isOrdered(location) ||
    ctx.isUntouched(setting.profile)
  )
    return undefined;
  // Of the ordered files, only a request can be read without interrupting an isolated CPU.
  if (error ?? (skipsRead(ctx, grant.claim) && !rulesAt(location).isRequest)) return error;
  const found = attempt(() => ctx.session.read(location));
  if (found instanceof KnobError) return found;
  return isAsHeld(ctx, grant, found) ? undefined : ignored(ctx.session, { ...grant, location }, found);
}

function errorsOf(
  ctx: ReconcileContext,
  plan: Plan,
  { journal, written, touched }: SequenceResult,
): Map<Diff, Failure> {
  const errors = new Map<Diff, Failure>();
  const byKey = new Map<string, KnobError>();
  for (const one of written) {
    if (!one.error) continue;
    byKey.set(one.location.key, one.error);
    // The rollback can only write what was taken for the default, so tell of any doubt about that.
    const doubt = journal.defaults.at(one.location)[0]?.caveat?.message;
    const { reason, cause, remedy } = one.error;
    const failure = doubt === undefined ? one.error : { reason, cause: `${cause} (${doubt})`, remedy };
    for (const { diff } of blamedGoals(one))
      if (diff) errors.set(diff, checkAbsence(ctx.session, one.location, failure));
  }
  // After a failure the writes may have stopped halfway, so the other files cannot be checked.
  const isWhole = ![...errors].some(([diff, error]) => isFailure(error) && !diff.wasHeld);
  for (const diff of touched.length > 0 && isWhole ? plan.diffs : []) {
    const { location } = diff.grant.claim;
    const error = lostEffect(ctx, diff, byKey.get(location.key));
    if (error) errors.set(diff, checkAbsence(ctx.session, location, error));
  }
  return errors;
}

/** The text that a file shows, if it differs from the one written: `found`, or else the text in its earlier hold. */
function shownText({ holds }: Journal, { grant }: Diff, found: bigint | undefined): string | undefined {
  if (found === undefined)
    return holds.at(grant.claim.location).find((old) => old.value === grant.value)?.shows;
  return found === grant.value ? undefined : bitsToText(found);
}

function holdsAfter(
  ctx: ReconcileContext,
  plan: Plan,
  result?: { errors: Map<Diff, Failure>; written: Written<Goal>[] },
): BitTable<Hold> {
  const { manager, journal } = ctx;
  const holds = new BitTable(plan.kept);
  const readBack = new Map(result?.written.map(({ location, found }) => [location.key, found]));
  for (const diff of plan.diffs) {
    if (!diff.wasHeld && (diff.result !== 'write' || result?.errors.has(diff))) continue;
    const { claim, mask, value } = diff.grant;
    const { knob, profile } = claim.setting;
    const found =
      diff.result === 'unchanged' || result?.errors.has(diff) ? undefined : readBack.get(claim.location.key);
    const shows = claim.location.kind === 'file' ? shownText(journal, diff, found) : undefined;
    for (const location of claim.copies)
      holds.put({ location, knob, mask, value, owner: manager, profile: profile.name, shows });
  }
  return holds;
}

/** Writes back `before`. An ordered file gets its hold or default instead, since it may not have shown its request. */
function undo(ctx: ReconcileContext, { journal, written, touched }: SequenceResult): Journal {
  const { session } = ctx;
  const goals = written.toReversed().flatMap(({ before, location, changes }) =>
    before === undefined || isOrdered(location)
      ? []
      : changes.map(({ copies, origin, mask }) => ({
          location,
          copies,
          origin,
          mask,
          value: before & mask,
        })),
  );
  const holds = ctx.journal.holds.copy();
  const undone = writeInOrder({ session, journal }, { goals, disturbed: touched, holds, mustSave: 'never' });
  for (const { copies, mask } of undone.written.flatMap(({ error, changes }) => (error ? changes : [])))
    for (const copy of copies) holds.remove(copy, mask);
  const restored = restoredBy(undone.written.filter(({ location }) => isOrdered(location)));
  return forget({ session, journal: { ...undone.journal, holds } }, restored);
}

/**
 * Writes the settings in `failedLastTime` first, so that a retry that fails again does not toggle the other knobs.
 * Rolls back and throws if the journal cannot be saved.
 */
export function write(
  ctx: ReconcileContext,
  plan: Plan,
  failedLastTime: readonly ResolvedSetting[],
): Transaction {
  const { session } = ctx;
  const holds = holdsAfter(ctx, plan);
  const diffs = plan.diffs.filter(({ result }) => result === 'write' || result === 'repair');
  if (diffs.length === 0)
    return { failures: new Map(), journal: { ...ctx.journal, holds }, rollBack: () => ctx.journal };
  const inRegisters = diffs.map(({ grant }) => grant).filter(({ claim }) => claim.location.kind !== 'file');
  const state = { session, journal: { ...ctx.journal, defaults: captureDefaults(ctx, inRegisters) } };
  const now = currentView(state);
  const goals = diffs.map((diff) => goalOf(now, diff));
  // Restore released files in the same sequence: an old maximum must be gone before a new minimum can read back.
  const released = pendingRestores({ session, journal: { ...ctx.journal, holds } }, goals);
  const result = writeInOrder(state, {
    goals: [
      ...goalsOf(
        state,
        released.filter(({ entry, isDeferred }) => !isDeferred && isOrdered(entry.location)),
      ),
      ...goals,
    ],
    holds,
    mustSave: inRegisters.length > 0 || diffs.some(({ wasHeld }) => !wasHeld) ? 'always' : 'new defaults',
    goesFirst: ({ diff }) => diff !== undefined && failedLastTime.includes(diff.grant.claim.setting),
    isFatal: ({ error, changes }) => isFailure(error) && changes.some(isNew),
  });
  const rollBack = (): Journal => undo(ctx, result);
  if (result.unsaved) {
    rollBack();
    throw result.unsaved;
  }
  const errors = errorsOf(ctx, plan, result);
  const failures = new Map<ResolvedSetting, Failure>();
  for (const [{ grant }, error] of errors)
    if (isFailure(error) && !failures.has(grant.claim.setting)) failures.set(grant.claim.setting, error);
  const journal = { ...result.journal, holds: holdsAfter(ctx, plan, { errors, written: result.written }) };
  return { failures, journal: forget({ session, journal }, restoredBy(result.written)), rollBack };
}
