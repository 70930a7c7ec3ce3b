// How far one node has got with one profile. A profile is known by its name, which outlasts a restore from backup.
import { ANNOTATION } from '../../crds/names.ts';
import type { NodeTuningSpec } from '../../crds/node-tuning.ts';
import { RESTORE_GRACE_MS } from '../../crds/node-tuning-state.ts';
import { selects } from '../../crds/selector.ts';
import { isClearedFor } from '../nodes/reservation.ts';
import { type FleetView, stateOf } from '../fleet/caches.ts';
import {
  isReady,
  liveSpec,
  type NodeObject,
  type StateObject,
  type StoredAssignment,
  type TuningObject,
} from '../fleet/objects.ts';
import { servesNothing } from '../fleet/gate-record.ts';
import { type Explanation, type Hold, outcomeOf, runName, type RunOutcome } from '../fleet/runs.ts';
import { type Health, healthOf } from './health.ts';
import { rejectionMessage, stillRejects, UNVERIFIED_WAY_OUT } from './rejections.ts';
import {
  hasObserved,
  hasRestored,
  isFailure,
  isUpToDate,
  keptByAgent,
  lastGood,
  type Report,
  reportOn,
  sameContent,
} from './reports.ts';

/**
 * With older settings or none, in the order of their turns. Those settings may have left the node unavailable: `stuck`
 * failed or down, `lagging` mid-change, `soakingOld` at work but in its soak.
 */
export const OUTDATED = ['stuck', 'lagging', 'soakingOld', 'pending'] as const;
export type Outdated = (typeof OUTDATED)[number];

export const PHASES = [
  ...OUTDATED,
  // With the current settings.
  'changing',
  'soaking',
  'ready',
  'drifted',
  'failed',
  'down',
  // Rolled back.
  'rejected',
  // No longer selected.
  'restoring',
] as const;
export type Phase = (typeof PHASES)[number];

export interface NodeProgress {
  phase: Phase;
  problem?: Explanation;
  /** When the agent was asked for the report that is still missing, in epoch milliseconds. */
  askedAt?: number;
  /** It is `lagging`, and not Ready either. */
  isDown?: boolean;
  /** When a `lagging` node was given the settings that it has yet to answer, in epoch milliseconds. */
  assignedAt?: number;
  /** The node serves nothing, so it needs no place and holds none. */
  gated?: boolean;
  /** What an outdated node needs besides a place: its agent's `answer`, or to be `cleared` of pods for its scan. */
  awaits?: 'answer' | 'cleared';
  /** Its next change is to be verified. */
  needsScan?: boolean;
  /** It may have settings in force that have not passed, as its `change` or their `rollback` is unfinished. */
  unproven?: 'change' | 'rollback';
  verification?: { scan: string; run: string; outcome: RunOutcome | undefined };
  health?: Health;
  /** How many of the settings it has skipped. */
  skipped?: number;
  /** The selector has dropped it, and its rejection stands all the same. */
  unselected?: boolean;
}

/** The time for which an agent keeps settings, and a minute for it to say that they are off. */
const GIVEN_UP_WITHIN_MS = RESTORE_GRACE_MS + 60_000;

/** One node before one valid profile. */
interface Input {
  fleet: FleetView;
  node: NodeObject;
  name: string;
  spec: NodeTuningSpec;
  state: StateObject | undefined;
  entry: StoredAssignment | undefined;
  now: number;
}

export const isOutdated = ({ phase }: NodeProgress): boolean => OUTDATED.some((one) => one === phase);

/** Whether giving the node this spec calls for a scan. Going back to what was last good does not. */
export function needsScan({ spec, state, entry }: Pick<Input, 'spec' | 'state' | 'entry'>): boolean {
  if (spec.mode === 'DryRun' || !spec.rollout.verifyWith) return false;
  const previous = lastGood(state, entry);
  return !(previous && sameContent(previous, spec));
}

/** A state from a backup names times at which no agent could have seen it. */
function askedAt({ metadata }: StateObject, time = metadata.creationTimestamp): number {
  return Math.max(Date.parse(time), Date.parse(metadata.creationTimestamp));
}

/** The request about this profile that the agent has yet to answer, if any. */
function unanswered({ node, name, state, entry }: Input): Pick<NodeProgress, 'askedAt' | 'unproven'> {
  if (!state) return {};
  if (entry) {
    const isRollback = entry.previous?.uid === entry.uid && entry.previous.generation === entry.generation;
    if (reportOn(node, state, entry)) return {};
    return { askedAt: askedAt(state, entry.assignedAt), unproven: isRollback ? 'rollback' : undefined };
  }
  const retirement = state.spec.retired.find((one) => one.name === name && !hasObserved(state, one.since));
  return retirement ? { askedAt: askedAt(state, retirement.retiredAt), unproven: 'rollback' } : {};
}

function restoring({ metadata }: TuningObject, state: StateObject | undefined): NodeProgress | undefined {
  const abandoned = metadata.annotations?.[ANNOTATION.abandonNodes]?.split(/[\s,]+/) ?? [];
  if (!state || abandoned.includes(state.metadata.name)) return undefined;
  const isOwn = ({ name }: { name: string }): boolean => name === metadata.name;
  if (state.spec.profiles.some(isOwn) || keptByAgent(state).some(isOwn)) return { phase: 'restoring' };
  const retirement = state.spec.retired.find(isOwn);
  if (!retirement || hasRestored(state, retirement.since)) return undefined;
  const failed = state.status?.owed.find((owed) => owed.state === 'Failed');
  return {
    phase: 'restoring',
    problem: failed && { reason: 'RestoreFailed', message: `${failed.knob}: ${failed.message}` },
    askedAt: hasObserved(state, retirement.since) ? undefined : askedAt(state, retirement.retiredAt),
  };
}

const problemOf = ({ phase, reason, message }: Report): Explanation => ({
  reason: phase === 'Conflict' ? 'Conflict' : reason,
  message,
});

/** The scan of the settings that the node has applied, if they are the profile's and await one. */
function verificationOf(input: Input, report: Report | undefined): NodeProgress['verification'] {
  const { fleet, node, spec, entry } = input;
  if (!entry?.unverified || !report || isFailure(report) || !sameContent(entry, spec)) return undefined;
  const scan = fleet.scans.get(spec.rollout.verifyWith ?? '');
  if (!scan || !liveSpec(scan)) return undefined;
  const run = runName(scan, node, ['verification', entry.uid, entry.since, entry.assignedAt]);
  return { scan: scan.metadata.name, run, outcome: outcomeOf(fleet.runs.get(run)) };
}

function rejected(input: Input, verification: NodeProgress['verification']): NodeProgress | undefined {
  const { fleet, node, name, spec, state, now } = input;
  const reason = 'VerificationFailed';
  if (verification?.outcome && verification.outcome.verdict !== 'Passed') {
    const message = rejectionMessage(verification.scan, verification.run, verification.outcome);
    return { phase: 'rejected', verification, unproven: 'change', problem: { reason, message } };
  }
  // A plan writes nothing, so rejected settings may be previewed.
  if (spec.mode === 'DryRun') return undefined;
  const stored = state?.spec.rejected.find(
    (one) => one.name === name && stillRejects(fleet, state, one, now),
  );
  if (!stored) return undefined;
  const isDown = spec.rollout.verifyWith !== undefined && !isReady(node);
  const message = isDown ? `it is not Ready. ${UNVERIFIED_WAY_OUT} It was ${stored.message}` : stored.message;
  return { phase: 'rejected', problem: { reason, message }, ...unanswered(input) };
}

/** A node that was changed in service must soak, even if it has crashed and is behind a gate by now. */
function isExempt({ node, state, entry }: Input): boolean {
  const hasRebooted = entry?.soak?.rebooted ?? (state && !isUpToDate(state, node));
  return servesNothing(node) && !(entry?.soak && hasRebooted);
}

function healthWith(input: Input, entry: StoredAssignment): Health {
  if (entry.mode === 'DryRun' || isExempt(input)) return { state: 'healthy' };
  return healthOf(input.node, entry, input.spec, input.now);
}

function current(input: Input, entry: StoredAssignment, report: Report | undefined): NodeProgress {
  const unproven = entry.unverified && input.spec.rollout.verifyWith ? 'change' : undefined;
  if (!report) return { phase: 'changing', ...unanswered(input), ...(unproven && { unproven }) };
  if (isFailure(report)) return { phase: 'failed', problem: problemOf(report) };
  if (unproven) return { phase: 'changing', unproven };
  const [health, { skipped }] = [healthWith(input, entry), report];
  if (health.state === 'down') return { phase: 'down', problem: health.problem, health, skipped };
  if (health.state === 'soaking') return { phase: 'soaking', health, skipped };
  if (report.phase === 'Drifted') return { phase: 'drifted', problem: problemOf(report), skipped };
  return { phase: 'ready', skipped };
}

function outdatedPhase(input: Input, report: Report | undefined): NodeProgress {
  const { entry } = input;
  if (entry?.mode === 'DryRun') return { phase: 'pending' };
  if (!entry || !report) {
    const request = unanswered(input);
    if (request.askedAt === undefined) return { phase: 'pending' };
    const down = !isReady(input.node) && { isDown: true };
    const assignedAt = entry ? Date.parse(entry.assignedAt) : request.askedAt;
    return {
      phase: 'lagging',
      ...request,
      ...down,
      assignedAt,
      ...(entry?.unverified && { unproven: 'change' }),
    };
  }
  if (isFailure(report)) return { phase: 'stuck' };
  if (entry.unverified) return { phase: 'lagging', unproven: 'change' };
  const health = healthWith(input, entry);
  if (health.state === 'down') return { phase: 'stuck', problem: health.problem };
  return health.state === 'soaking' ? { phase: 'soakingOld', health } : { phase: 'pending' };
}

function outdated(input: Input, report: Report | undefined): NodeProgress {
  const progress = outdatedPhase(input, report);
  const gated = progress.phase === 'pending' ? servesNothing(input.node) : isExempt(input);
  const isToBeScanned = needsScan(input);
  // Should the new settings fail, the agent falls back on what it last applied. That must be known to be proven.
  if (progress.unproven === 'change' || (progress.askedAt !== undefined && isToBeScanned))
    return { ...progress, gated, awaits: 'answer' };
  const awaits = isToBeScanned && !isCleared(input) ? 'cleared' : undefined;
  return { ...progress, gated, awaits, needsScan: isToBeScanned };
}

function isCleared({ fleet, node, name, spec }: Input): boolean {
  const scan = liveSpec(fleet.scans.get(spec.rollout.verifyWith ?? ''));
  return scan !== undefined && isClearedFor(node, scan, name);
}

/** Undefined where the two have nothing to do with each other, or the profile is invalid and so left alone. */
export function progressOf(
  fleet: FleetView,
  tuning: TuningObject,
  node: NodeObject,
  now: number,
): NodeProgress | undefined {
  const { name, deletionTimestamp } = tuning.metadata;
  const [state, spec] = [stateOf(fleet, node), tuning.spec.value];
  if (deletionTimestamp) return restoring(tuning, state);
  if (!spec) return undefined;
  const entry = state?.spec.profiles.find((one) => one.name === name);
  const input = { fleet, node, name, spec, state, entry, now };
  const report = state && entry && reportOn(node, state, entry);
  const verification = verificationOf(input, report);
  const rejection = rejected(input, verification);
  if (!selects(spec.nodeSelector, node.metadata.labels))
    return rejection ? { ...rejection, unselected: true } : restoring(tuning, state);
  if (rejection) return rejection;
  if (!entry || !sameContent(entry, spec)) return outdated(input, report);
  return { ...current(input, entry, report), verification, gated: isExempt(input) };
}

/** An unfinished change that cannot go on, as its profile has no valid spec. */
export function isStranded(
  fleet: FleetView,
  node: NodeObject,
  state: StateObject,
  entry: StoredAssignment,
): boolean {
  if (entry.mode === 'DryRun' || fleet.tunings.get(entry.name)?.spec.value) return false;
  const report = reportOn(node, state, entry);
  return !report || isFailure(report) || entry.unverified === true;
}

/** Why the node does not yet have the settings that it will serve with. Neither a soak nor its health counts here. */
export function untuned(fleet: FleetView, node: NodeObject): Hold | undefined {
  const reason = 'AwaitingTuning';
  for (const tuning of fleet.tunings.values()) {
    const progress = tuning.spec.value?.mode === 'DryRun' ? undefined : progressOf(fleet, tuning, node, 0);
    if (!progress || ['ready', 'soaking', 'down'].includes(progress.phase)) continue;
    if (progress.unselected && !progress.unproven) continue;
    const detail = progress.problem ? `: ${progress.problem.message}` : '';
    const message = `it is tuned first, and the NodeTuning ${tuning.metadata.name} is not ready on it${detail}`;
    return { reason, message };
  }
  const state = stateOf(fleet, node);
  if (!state) return undefined;
  const stranded = state.spec.profiles.find((entry) => isStranded(fleet, node, state, entry));
  if (stranded)
    return {
      reason,
      message: `it is tuned first, and the NodeTuning ${stranded.name} is invalid or missing; correct it`,
    };
  const [kept] = keptByAgent(state);
  return (
    kept && {
      reason,
      message: `it is tuned first, and has yet to give up the settings of ${kept.name}; if this lasts, check the agent's pod there`,
      stallsAt: askedAt(state) + GIVEN_UP_WITHIN_MS,
    }
  );
}
