// Brings the machine to what one manager wants: plan, write, restore, report.
import type { Profile } from '../../crds/setting.ts';
import type { OwedRestore, ProfileReport } from '../../crds/tuning-report.ts';
import { attempt, type Failure, KnobError } from '../hardware/failure.ts';
import type { KnobBits } from './journal/bit-table.ts';
import type { Default, Journal, StoredProfile } from './journal/journal.ts';
import type { KeyedFailure } from './plan/backoff.ts';
import {
  type Candidate,
  candidatesFor,
  retryKey,
  keptRefusals,
  refusalsOf,
  storedAfter,
} from './plan/candidates.ts';
import { claimsOf, type Failures, type ResolvedSetting, settingKey } from './plan/claims.ts';
import { isFailure } from './plan/compare.ts';
import type { ReconcileContext } from './plan/context.ts';
import { type Decision, type Plan, plan, planDryRun } from './plan/plan.ts';
import { asksForLimit } from './plan/resolve.ts';
import { reportProfile } from './report/profile.ts';
import { withReadTimes } from './report/read-times.ts';
import { readingsOf, sightingsOf } from './report/readings.ts';
import { owedRows } from './report/rows.ts';
import { restorePending, type RestoreResult, returnToHolds } from './write/restore.ts';
import { type Transaction, write } from './write/transaction.ts';

const FREE_REPAIRS = 2;
/** Once for the new generations, and once more if a last good one has had to come back. */
const REPLANS = 2;
const RIVAL: Failure = {
  reason: 'RivalWriter',
  cause: 'something else keeps changing it back, so repairs now come further and further apart',
  remedy: 'stop the other writer (tuned, thermald, a cpufreq driver or firmware), or remove the setting',
};

export interface Reconciled {
  journal: Journal;
  profiles: ProfileReport[];
  owed: OwedRestore[];
  /** The settings in force. `sawDrift`: it was found changed. `drifted`: it was not repaired. */
  settings: { key: string; knob: string; sawDrift: boolean; drifted: boolean }[];
  /** What was read from the machine. The result is valid for as long as these bits read the same. */
  readings: KnobBits[];
  /** The first setting that failed, of a profile that was refused. */
  refusal: (Failure & { knob: string }) | undefined;
  /** The failures to retry only after a backoff. */
  failures: KeyedFailure[];
}

interface Converged {
  journal: Journal;
  /** Its `drifted` has only the settings that were not repaired. */
  decision: Decision;
  sawDrift: ReadonlySet<ResolvedSetting>;
  excluded: Failures;
}

const restoreKey = ({ knob }: Default): string => `restore ${knob}`;

const ofNewProfiles = (failures: Failures): [ResolvedSetting, Failure][] =>
  [...failures].filter(([setting]) => !setting.profile.applied);

function withProfiles(
  journal: Journal,
  { manager }: ReconcileContext,
  own: readonly StoredProfile[],
): Journal {
  const others = journal.profiles.filter((stored) => stored.owner !== manager);
  const profiles = manager === 'manual' ? others : [...others, ...own];
  return { ...journal, profiles: profiles.sort((a, b) => a.owner.localeCompare(b.owner)) };
}

/** If the journal cannot be saved, rolls back any new bits and throws. */
function commit(
  ctx: ReconcileContext,
  planned: Plan,
  written: Transaction,
  own: readonly StoredProfile[],
): Journal {
  const { session, manager } = ctx;
  const next = withProfiles(written.journal, ctx, own);
  const arrivalsTuned = manager === 'agent' || next.profiles.every((stored) => stored.owner !== 'agent');
  const journal = arrivalsTuned ? { ...next, cpus: [...session.topology.cpus] } : next;
  const unsaved = attempt(() => session.save(journal));
  if (!(unsaved instanceof KnobError)) return journal;
  // A repair needs no change to the journal, so it is kept even on a full disk.
  if (planned.diffs.some(({ result }) => result === 'write')) written.rollBack();
  throw unsaved;
}

/** Plans, writes and commits. If a new generation fails, adds its failures to `excluded` and starts over without it. */
function converge(ctx: ReconcileContext, candidates: readonly Candidate[], excluded: Failures): Converged {
  const planned = plan(ctx, candidates, excluded);
  const foreseen = ofNewProfiles(planned.failures);
  if (foreseen.length > 0) return converge(ctx, candidates, new Map([...excluded, ...foreseen]));
  const retried = candidates.flatMap(({ failedLastTime }) => failedLastTime ?? []);
  const written = write(ctx, planned, retried);
  const refused = ofNewProfiles(written.failures);
  if (refused.length > 0)
    return converge({ ...ctx, journal: written.rollBack() }, candidates, new Map([...excluded, ...refused]));
  const own = candidates.map((candidate) => storedAfter(candidate, planned.chosen, excluded));
  const failures = new Map([...written.failures, ...planned.failures]);
  const isUnrepaired = (setting: ResolvedSetting): boolean =>
    setting.profile.mode === 'Monitor' || failures.has(setting);
  return {
    journal: commit(ctx, planned, written, own),
    decision: { ...planned, failures, drifted: new Set([...planned.drifted].filter(isUnrepaired)) },
    sawDrift: planned.drifted,
    excluded,
  };
}

function refusalOf({ wanted }: Candidate, excluded: Failures): Reconciled['refusal'] {
  for (const setting of wanted.settings) {
    const failure = setting.failure ?? excluded.get(setting);
    if (failure)
      return { knob: setting.knob, reason: failure.reason, cause: failure.cause, remedy: failure.remedy };
  }
  return undefined;
}

function failuresOf(
  { session }: ReconcileContext,
  candidates: readonly Candidate[],
  { decision, sawDrift, excluded }: Converged,
  restores: readonly RestoreResult[],
): KeyedFailure[] {
  // Drivers set their own values when a CPU comes online, so drift then does not count as a rival writer.
  const repaired = session.arrived.size > 0 ? [] : [...sawDrift].filter((one) => !decision.drifted.has(one));
  return [
    ...Array.from(decision.failures, ([setting, failure]) => ({ key: settingKey(setting), failure })),
    ...candidates.flatMap((candidate) => {
      const failure = refusalOf(candidate, excluded);
      return failure ? { key: retryKey(candidate.stored), failure } : [];
    }),
    ...repaired.map((setting) => ({ key: settingKey(setting), failure: RIVAL, free: FREE_REPAIRS })),
    ...restores.flatMap(({ entry, failure }) =>
      isFailure(failure) ? { key: restoreKey(entry), failure } : [],
    ),
  ];
}

/** Without `real`, reports only on the dry runs. */
function report(
  ctx: ReconcileContext,
  candidates: readonly Candidate[],
  excluded: Failures,
  real?: Decision,
): ProfileReport[] {
  const isDry = ({ wanted }: Candidate): boolean => wanted.mode === 'DryRun';
  const dry = candidates.some(isDry) ? planDryRun(ctx, candidates, excluded) : undefined;
  return candidates.flatMap((candidate) => {
    const { wanted, fallback } = candidate;
    const decision = isDry(candidate) ? dry : real;
    if (!decision || ctx.isUntouched(wanted)) return [];
    const standsIn = fallback && (real?.chosen.includes(fallback) ?? fallback.applied);
    const failures = new Map([...decision.failures, ...excluded]);
    return reportProfile(ctx, wanted, { ...decision, failures }, standsIn ? fallback.given : undefined);
  });
}

/** Reports on the dry runs among `profiles`, and changes neither a register nor the journal. */
export const dryRun = (ctx: ReconcileContext, profiles: readonly Profile[]): ProfileReport[] =>
  report(ctx, candidatesFor(ctx, profiles), new Map());

/** `undoTo`: the holds to go back to if a setting is refused. */
function reconcileOnce(
  start: ReconcileContext,
  candidates: readonly Candidate[],
  refused: Failures,
  undoTo?: Journal['holds'],
): Reconciled {
  const { session } = start;
  const own = candidates.map(({ stored }) => stored);
  const announced = withProfiles(start.journal, start, own);
  // Save first, so that a full disk fails the reconcile before any CPU is interrupted by a read.
  if (candidates.some(({ wanted }) => !wanted.applied)) session.save(announced);
  const converged = converge({ ...start, journal: announced }, candidates, refused);
  const { decision, sawDrift, excluded } = converged;
  const backsOff = start.retry === 'when due' && session.arrived.size === 0;
  const committed = { session, journal: converged.journal };
  const kept = undoTo && excluded.size > 0 ? returnToHolds(committed, undoTo) : converged.journal;
  const { journal: restored, restores } = restorePending({ session, journal: kept }, (entry) =>
    backsOff ? start.inBackoff(restoreKey(entry)) : undefined,
  );
  const resolved = [...new Set([...decision.chosen, ...candidates.map(({ wanted }) => wanted)])];
  const ctx = withReadTimes({ ...start, journal: restored }, resolved);
  const reports = report(ctx, candidates, excluded, decision);
  const claims = claimsOf(resolved);
  const journal = ctx.skipsIsolated ? { ...ctx.journal, sightings: sightingsOf(ctx, claims) } : restored;
  // This save may fail: the commit is on disk, so at worst a default is restored a second time.
  attempt(() => session.save(journal));
  const inForce = decision.chosen.flatMap(({ settings }) => settings.filter(({ skipped }) => !skipped));
  return {
    journal,
    profiles: reports,
    owed: owedRows(ctx, restores),
    settings: inForce.map((one) => ({
      key: settingKey(one),
      knob: one.knob,
      sawDrift: sawDrift.has(one),
      drifted: decision.drifted.has(one),
    })),
    readings: readingsOf(ctx, claims),
    refusal: candidates.flatMap((candidate) => refusalOf(candidate, excluded) ?? [])[0],
    failures: failuresOf(ctx, candidates, converged, restores),
  };
}

/** The wanted values that a write may change, as text: turbo moves `max`, and a driver's mode adds files. */
const movableValues = (candidates: readonly Candidate[]): string =>
  candidates
    .flatMap(({ wanted, fallback, failedLastTime }) => (failedLastTime ? fallback : wanted)?.settings ?? [])
    .filter((setting) => setting.skipped ?? asksForLimit(setting))
    .map(({ knob, targets }) => [knob, ...targets.map(({ wanted }) => wanted)].join())
    .join();

/** The journal with each generation that has just come into force on trial again, so that a failure still undoes it. */
function onTrial(journal: Journal, candidates: readonly Candidate[]): Journal {
  const fresh = candidates.filter(({ wanted }) => !wanted.applied).map(({ stored }) => stored);
  const profiles = journal.profiles.map((now) => {
    const before = fresh.find(({ owner, wanted }) => owner === now.owner && wanted.name === now.wanted.name);
    return before && !now.refusal ? { ...before, refusal: undefined } : now;
  });
  return { ...journal, profiles };
}

/** `profiles` is the manager's whole set. Throws a KnobError, having changed nothing, if the journal cannot be saved. */
export function reconcile(ctx: ReconcileContext, profiles: readonly Profile[]): Reconciled {
  const { session, manager } = ctx;
  const first = candidatesFor(ctx, profiles);
  let candidates = first;
  let result = reconcileOnce(ctx, first, keptRefusals(ctx, first));
  for (let replans = 0; replans < REPLANS && session.writes > 0; replans++) {
    const before = movableValues(candidates);
    if (before === '') break;
    const next: ReconcileContext = { ...ctx, journal: onTrial(result.journal, first), retry: 'never' };
    candidates = candidatesFor(next, profiles);
    if (movableValues(candidates) === before) break;
    // `set` has no generation to go back to, and keeps no refusal.
    const isSet = manager === 'manual';
    result = reconcileOnce(next, candidates, refusalsOf(candidates), isSet ? ctx.journal.holds : undefined);
    if (isSet) break;
  }
  return result;
}
