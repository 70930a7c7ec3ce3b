// Writes goals in the order that the drivers need, and rewrites the files that those writes overwrite.
import { attempt, errorOf, gone, KnobError } from '../../hardware/failure.ts';
import { type DriverView, STAGE } from '../../knobs/drivers/driver.ts';
import { isOrdered, rulesAt } from '../../knobs/drivers/rules.ts';
import { bitsToText, textToBits, WHOLE } from '../../knobs/knob.ts';
import { describeLocation } from '../../knobs/location.ts';
import type { BitTable } from '../journal/bit-table.ts';
import type { Hold, Journal } from '../journal/journal.ts';
import type { State } from '../journal/session.ts';
import { plannedView, shows } from '../plan/driver-view.ts';
import { captureFiles, distinct, makeDetours, overwrittenBy } from './capture-files.ts';
import { Draft, type MustSave } from './draft.ts';
import { type Goal, requestGoal, restoreGoal, type Subject } from './goal.ts';
import { writeAll, type Written } from './writer.ts';

export interface Sequence {
  goals: readonly Goal[];
  /** Files to set to their value in `holds`, or else to their defaults. */
  disturbed?: readonly Subject[];
  /** The holds as they will be after these writes. */
  holds: BitTable<Hold>;
  mustSave: MustSave;
  /** A goal that depends on no other goes last, unless this returns true. */
  goesFirst?: (goal: Goal) => boolean;
  isFatal?: (written: Written<Goal>) => boolean;
}

export interface SequenceResult {
  /** With the new defaults, and without the holds of what has changed. */
  journal: Journal;
  written: Written<Goal>[];
  touched: Subject[];
  /** The journal could not be saved, which ended the writes. */
  unsaved: KnobError | undefined;
}

const LAST = STAGE.limit + 1;
const textOf = ({ value }: Goal): string => bitsToText(value);

class Sequencer {
  readonly draft: Draft;
  readonly written: Written<Goal>[] = [];
  readonly #sequence: Sequence;
  readonly #planned: DriverView;

  constructor(state: State, sequence: Sequence) {
    this.draft = new Draft(state, sequence.mustSave);
    this.#sequence = sequence;
    const journal = { ...this.draft.journal, holds: sequence.holds };
    this.#planned = plannedView(
      { ...state, journal },
      sequence.goals.filter(({ restores }) => !restores),
    );
  }

  /** Writes a change of a driver's mode first, by itself: the files that it recreates can be read only afterwards. */
  run(): void {
    const { goals, disturbed = [], isFatal } = this.#sequence;
    const all = [...goals, ...disturbed.flatMap((subject) => this.#goalFor(subject))];
    const isEarly = (goal: Goal): boolean => this.#stageOf(goal) <= STAGE.mode;
    const early = all.filter(isEarly);
    const remade = this.#prepare(early);
    for (const subject of remade) this.draft.amendDefault(subject, { interim: undefined });
    this.#write(early, remade);
    if (this.written.some((one) => one.error && isFatal?.(one))) return;
    const late = this.#withGoalsFor(
      [...remade, ...disturbed],
      goals.filter((goal) => !isEarly(goal)),
      early,
    );
    const replaced = this.#prepare(late);
    // The way back from a detour may overwrite files too.
    const back = this.#withGoalsFor([...this.draft.touched.values()], [], [...early, ...late]);
    const overwritten = [...replaced, ...this.#prepare(back)];
    this.#write(
      this.#withGoalsFor([...overwritten, ...this.draft.touched.values()], late, early),
      overwritten,
    );
  }

  #stageOf(goal: Goal): number {
    const stage = attempt(() => rulesAt(goal.location).stage?.(this.#planned, goal.location, textOf(goal)));
    if (typeof stage === 'number') return stage;
    return this.#sequence.goesFirst?.(goal) ? STAGE.mode : LAST;
  }

  #willWrite(goal: Goal): boolean {
    const found = attempt(() => this.draft.session.read(goal.location));
    return !(found instanceof KnobError) && (goal.isForced === true || !shows(goal.location, found, goal));
  }

  /** The goal for a file that another write has overwritten: its hold, or else its default unless that is deferred. */
  #goalFor(subject: Subject): Goal[] {
    const { location } = subject;
    const { now } = this.draft;
    const entry = this.draft.defaultOf(subject);
    if (!entry || location.kind !== 'file') return [];
    const { check, deferral, isRequest } = rulesAt(location);
    const [hold] = subject.copies.flatMap((copy) => this.#sequence.holds.at(copy));
    if (hold) {
      const text = bitsToText(hold.value);
      return !isRequest && check?.(this.#planned, location, text) ? [] : [requestGoal(now, subject, text)];
    }
    const deferred = deferral?.(this.#planned, location);
    if (deferred === 'interim')
      return entry.interim === undefined ? [] : [restoreGoal(now, subject, entry, entry.interim)];
    return deferred === 'wait' || entry.transient ? [] : [restoreGoal(now, subject, entry)];
  }

  #withGoalsFor(subjects: readonly Subject[], goals: readonly Goal[], done: readonly Goal[]): Goal[] {
    const taken = new Set([...goals, ...done].flatMap(({ copies }) => copies.map(({ key }) => key)));
    const others = distinct(subjects).filter(({ location }) => !taken.has(location.key));
    return [...goals, ...others.flatMap((subject) => this.#goalFor(subject))];
  }

  /** Captures the defaults of what the goals overwrite or hide, and makes their detours. Gives the overwritten files. */
  #prepare(goals: readonly Goal[]): Subject[] {
    const { draft } = this;
    const effects = goals.flatMap((goal) => {
      const { location } = goal;
      const { hides, overwrites } = rulesAt(location);
      if (location.kind !== 'file' || !overwrites || !this.#willWrite(goal)) return [];
      return {
        goal,
        subjects: overwrittenBy(draft, goal),
        hides: hides?.(draft.now, location, textOf(goal)),
        wasKnown: draft.defaultOf(goal),
      };
    });
    const overwritten = distinct(effects.flatMap(({ subjects }) => subjects));
    captureFiles(draft, [...goals, ...overwritten]);
    for (const { goal, hides, wasKnown } of effects)
      if (hides !== undefined) draft.amendDefault(goal, { hides: hides || wasKnown?.hides === true });
    for (const { goal, subjects } of effects) {
      const [caveat] = [goal, ...subjects].flatMap((subject) => draft.defaultOf(subject)?.caveat ?? []);
      if (caveat) draft.amendDefault(goal, { caveat });
    }
    for (const goal of goals) if (goal.location.kind === 'file' && !goal.restores) this.#updateDefault(goal);
    const blocked = goals.filter(
      (goal) => rulesAt(goal.location).detour && (goal.restores ?? this.#willWrite(goal)),
    );
    makeDetours(draft, blocked, textOf);
    return overwritten;
  }

  /** Files the default under the knob that was set last. For a deferred default, records the text to restore meanwhile. */
  #updateDefault(goal: Goal): void {
    const { draft } = this;
    const { location, origin } = goal;
    const entry = draft.defaultOf(goal);
    if (goal.diff?.result === 'write') draft.amendDefault(goal, origin);
    const deferral = rulesAt(location).deferral?.(draft.now, location);
    if (deferral && deferral !== 'wait' && entry?.interim === undefined)
      draft.amendDefault(goal, { interim: draft.now.shown(location.key) });
  }

  /** Fails a file whose default is unknown, and does not write it. */
  #finalGoals(goals: readonly Goal[]): Goal[] {
    return goals.flatMap((goal) => {
      const entry = goal.location.kind === 'file' ? this.draft.defaultOf(goal) : undefined;
      if (entry ?? goal.location.kind !== 'file') return goal;
      const error =
        errorOf(() => this.draft.session.read(goal.location)) ?? gone(describeLocation(goal.location));
      this.written.push({ ...goal, changes: [goal], error });
      return [];
    });
  }

  #write(given: readonly Goal[], overwritten: readonly Subject[]): void {
    const { draft } = this;
    if (given.length === 0) return;
    const goals = this.#finalGoals(given);
    const changing = goals.filter((goal) => goal.restores ?? this.#willWrite(goal));
    for (const { copies, mask, diff } of changing) if (diff?.result !== 'repair') draft.release(copies, mask);
    for (const { copies } of overwritten) draft.release(copies, WHOLE);
    if (changing.length > 0) draft.save();
    // Keep an ordered file even if it reads as wanted now, since an earlier stage may change it.
    const due = goals.filter((goal) => !goal.diff || isOrdered(goal.location) || this.#willWrite(goal));
    const stages = new Map(due.map((goal) => [goal, this.#stageOf(goal)]));
    const sorted = due.toSorted((a, b) => (stages.get(a) ?? 0) - (stages.get(b) ?? 0));
    const written = writeAll(draft.session, sorted, this.#sequence.isFatal);
    const tried = written.flatMap(({ before, changes }) => (before === undefined ? [] : changes));
    for (const subject of tried.length > 0 ? [...tried, ...overwritten] : [])
      if (isOrdered(subject.location)) draft.touched.set(subject.location.key, subject);
    this.written.push(...written.filter((one) => !liftFailed(one)));
    const literal = written
      .filter(liftFailed)
      .map(({ changes: [goal] }) => ({ ...goal, value: goal.restores?.value ?? 0n }));
    if (literal.length > 0) this.written.push(...writeAll(draft.session, literal));
  }
}

/** Whether a file refused the "no limit" text, or read it back as it is. The caller then writes the default's number. */
function liftFailed({ changes: [{ restores }], value, found, error }: Written<Goal>): boolean {
  const isLift =
    restores?.lifted !== undefined && value === textToBits(restores.lifted) && value !== restores.value;
  return isLift && (found === value || error?.reason === 'WriteFailed');
}

export function writeInOrder(state: State, sequence: Sequence): SequenceResult {
  const sequencer = new Sequencer(state, sequence);
  const unsaved = errorOf(() => sequencer.run());
  const { journal, touched } = sequencer.draft;
  return { journal, written: sequencer.written, touched: [...touched.values()], unsaved };
}
