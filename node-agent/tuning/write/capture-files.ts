// Finds the defaults of files: what the owner had asked for, which is not always what they read.
import { attempt, KnobError } from '../../hardware/failure.ts';
import type { File } from '../../knobs/drivers/driver.ts';
import { copiesOf, rulesAt } from '../../knobs/drivers/rules.ts';
import { bitsToText, textToBits, WHOLE } from '../../knobs/knob.ts';
import { fileBeside } from '../../knobs/routes/sysfs.ts';
import { nextOrder } from '../journal/journal.ts';
import type { Draft } from './draft.ts';
import { type Goal, requestGoal, type Subject, subjectBeside } from './goal.ts';

type FileSubject = Subject & { location: File };

const isFile = (subject: Subject): subject is FileSubject => subject.location.kind === 'file';

/** Drops the subjects that are copies of an earlier subject's file. */
export function distinct<T extends Subject>(subjects: readonly T[]): T[] {
  const seen = new Set<string>();
  return subjects.filter(({ location, copies }) => {
    if (location.kind !== 'file') return true;
    if (seen.has(location.key)) return false;
    for (const { key } of copies) seen.add(key);
    return true;
  });
}

/** The files whose contents a write would destroy. */
export function overwrittenBy({ now }: Draft, goal: Goal): Subject[] {
  const { location, value } = goal;
  const files = location.kind === 'file' && rulesAt(location).overwrites?.(now, location, bitsToText(value));
  return (files || []).map((file) => subjectBeside(goal, file, copiesOf(now, file)));
}

/** Makes the temporary writes that a file needs before it shows its default, or accepts the text from `textOf`. */
export function makeDetours<T extends Subject>(
  draft: Draft,
  subjects: readonly T[],
  textOf?: (subject: T) => string,
): void {
  const tried = new Set<string>();
  for (;;) {
    const needed = subjects.flatMap((subject): Goal[] => {
      const { location } = subject;
      const detour =
        location.kind === 'file' && rulesAt(location).detour?.(draft.now, location, textOf?.(subject));
      if (!detour || tried.has(detour.file.key)) return [];
      return [
        requestGoal(
          draft.now,
          subjectBeside(subject, detour.file, copiesOf(draft.now, detour.file)),
          detour.text,
        ),
      ];
    });
    if (needed.length === 0) return;
    for (const { location } of needed) tried.add(location.key);
    captureFiles(draft, [...needed, ...needed.flatMap((goal) => overwrittenBy(draft, goal))]);
    draft.detour(distinct(needed).filter((goal) => draft.defaultOf(goal)));
  }
}

/** A file that another setting of ours has reset or created does not show the owner's value. */
function isTransient({ now }: Draft, { location }: FileSubject): boolean {
  const deferral = rulesAt(location).deferral?.(now, location);
  return deferral === 'wait' || deferral === 'interim';
}

/** How to write "no limit", and what the file then shows. From its driver, or else from the knob's definition. */
function noLimit(
  { now }: Draft,
  { location, knob }: FileSubject,
): { text: string; shows?: string | undefined } | undefined {
  const declared = knob?.route.kind === 'file' ? knob.route.noLimit : undefined;
  return (
    rulesAt(location).unset?.(now, location) ??
    (declared && { text: declared.text, shows: now.shown(fileBeside(location.key, declared.file)) })
  );
}

function recordDefault(draft: Draft, subject: FileSubject, order: number): void {
  const { location, origin } = subject;
  const value = attempt(() => draft.session.read(location));
  if (value instanceof KnobError) return;
  const { knob, storedPer, behind } = origin;
  const entry = { knob, storedPer, behind, mask: WHOLE, value, order };
  if (isTransient(draft, subject)) return draft.addDefault(subject, { ...entry, transient: true });
  const unset = noLimit(draft, subject);
  draft.addDefault(subject, {
    ...entry,
    lifted: unset?.shows === bitsToText(value) ? unset.text : undefined,
  });
}

function guessDefault(draft: Draft, subject: FileSubject): void {
  const { location } = subject;
  const entry = draft.defaultOf(subject);
  const { text, doubt } =
    (entry && rulesAt(location).guess?.(draft.now, location, bitsToText(entry.value))) ?? {};
  if (text !== undefined)
    draft.amendDefault(subject, { value: textToBits(text), lifted: undefined, transient: undefined });
  if (doubt !== undefined)
    draft.amendDefault(subject, { caveat: { reason: 'DefaultUnknown', message: doubt } });
}

/** Gives a default to each file that has none and can be read. */
export function captureFiles(draft: Draft, subjects: readonly Subject[]): void {
  const files = distinct(subjects.filter(isFile));
  const isUnknown = (subject: FileSubject): boolean => {
    const entry = draft.defaultOf(subject);
    return !entry || (entry.transient === true && !isTransient(draft, subject));
  };
  const unknown = files.filter(isUnknown);
  makeDetours(
    draft,
    unknown.filter((subject) => !isTransient(draft, subject)),
  );
  const order = unknown.length > 0 ? nextOrder(draft.journal) : 0;
  // Filter again: a detour captures the default of the file that it writes.
  const recorded = unknown.filter(isUnknown);
  for (const subject of recorded) recordDefault(draft, subject, order);
  // Guess before the next detour saves the journal, unless the guess needs that detour.
  const needsDetour = ({ location }: FileSubject): boolean =>
    rulesAt(location).isRequest === true && rulesAt(location).detour?.(draft.now, location) !== undefined;
  const limited = new Set(recorded.filter(needsDetour));
  for (const subject of recorded) if (!limited.has(subject)) guessDefault(draft, subject);
  makeDetours(draft, [...limited]);
  for (const subject of limited) guessDefault(draft, subject);
}
