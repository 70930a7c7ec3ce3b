// The working copy of the journal during writes. It is saved before the writes that depend on it.
import { errorOf } from '../../hardware/failure.ts';
import type { DriverView } from '../../knobs/drivers/driver.ts';
import { rulesAt } from '../../knobs/drivers/rules.ts';
import { bitsToText } from '../../knobs/knob.ts';
import type { Location } from '../../knobs/location.ts';
import { type Default, draftOf, type Journal } from '../journal/journal.ts';
import type { Session, State } from '../journal/session.ts';
import { currentView } from '../plan/driver-view.ts';
import type { Goal, Subject } from './goal.ts';
import { writeAll, type Written } from './writer.ts';

/** When a failed save stops the writes. Repairs and rollbacks must still work on a full disk. */
export type MustSave = 'always' | 'new defaults' | 'never';

export class Draft {
  readonly session: Session;
  readonly journal: Journal;
  readonly now: DriverView;
  /** The files that were written, or that another write overwrote as a side effect. */
  readonly touched = new Map<string, Subject>();
  #mustSave: MustSave;
  #isDirty: boolean;

  constructor({ session, journal }: State, mustSave: MustSave) {
    this.session = session;
    this.journal = draftOf(journal);
    this.now = currentView(this);
    this.#mustSave = mustSave;
    this.#isDirty = mustSave === 'always';
  }

  /** A file has one default, which may be stored under any of its copies. The earliest counts. */
  defaultOf({ copies }: Pick<Subject, 'copies'>): Default | undefined {
    return copies.flatMap((copy) => this.journal.defaults.at(copy)).sort((a, b) => a.order - b.order)[0];
  }

  addDefault({ copies }: Subject, entry: Omit<Default, 'location'>): void {
    for (const location of copies) this.journal.defaults.put({ ...entry, location });
    this.#isDirty = true;
    if (this.#mustSave !== 'never') this.#mustSave = 'always';
  }

  amendDefault(subject: Subject, change: Partial<Default>): void {
    const entry = this.defaultOf(subject);
    if (!entry) return;
    for (const location of subject.copies) this.journal.defaults.put({ ...entry, ...change, location });
    this.#isDirty = true;
  }

  /** Drops the hold on bits that are about to change, so that their restore is pending if the process is killed. */
  release(copies: readonly Location[], mask: bigint): void {
    for (const copy of copies) {
      this.#isDirty ||= (this.journal.holds.bitsAt(copy).mask & mask) !== 0n;
      this.journal.holds.remove(copy, mask);
      this.journal.sightings.remove(copy, mask);
    }
  }

  save(): void {
    const error = this.#isDirty ? errorOf(() => this.session.save(this.journal)) : undefined;
    if (error && this.#mustSave === 'always') throw error;
    this.#isDirty = false;
  }

  /** Makes temporary writes. The caller must then set every `touched` file to its hold or its default. */
  detour(goals: readonly Goal[]): Written<Goal>[] {
    if (goals.length === 0) return [];
    for (const { location, copies, mask, value } of goals) {
      const overwritten =
        location.kind === 'file' && rulesAt(location).overwrites?.(this.now, location, bitsToText(value));
      this.release([...copies, ...(overwritten || [])], mask);
    }
    this.save();
    for (const goal of goals) this.touched.set(goal.location.key, goal);
    return writeAll(
      this.session,
      goals.map((goal) => ({ ...goal, isForced: true })),
    );
  }
}
