// How far one node has got with one profile. A profile is known by its name, which outlasts a restore from backup.
import { ANNOTATION } from '../../crds/names.ts';
import type { NodeTuningSpec } from '../../crds/node-tuning.ts';
import { selects } from '../../crds/selector.ts';
import { agentPresence, hasObserved, isUpToDate } from '../fleet/agent-presence.ts';
import { type FleetView, stateOf } from '../fleet/caches.ts';
import type { Explanation } from '../fleet/conditions.ts';
import { servesNothing } from '../fleet/gate-record.ts';
import {
  isReady,
  liveSpec,
  type NodeObject,
  type StateObject,
  type StoredAssignment,
  type TuningObject,
} from '../fleet/objects.ts';
import { failureOf, outcomeOf, runName, type RunOutcome } from '../fleet/runs.ts';
import { isEmptyFor } from '../nodes/reservation.ts';
import { type Health, healthOf } from './health.ts';
import { rejectionMessage, rejectionOf, UNVERIFIED_WAY_OUT } from './rejections.ts';
import {
  hasRestored,
  isFailure,
  isWhole,
  keptByAgent,
  lastGood,
  type Report,
  reportOn,
  sameContent,
} from './reports.ts';

/**
 * With older settings or none, in the order in which they get slots. Those settings may have left the node unavailable: `stuck`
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
  /** While a report is missing: since when its agent has not answered, in epoch milliseconds. */
  askedAt?: number;
  /** It is `lagging`, and not Ready either. */
  isDown?: boolean;
  /** When a `lagging` node was given the settings that it has yet to answer, in epoch milliseconds. */
  assignedAt?: number;
  /** The node serves nothing, so it needs no slot and uses none. */
  gated?: boolean;
  /** What an outdated node needs besides a slot: its agent's `answer`, or to be `empty` for its scan. */
  awaits?: 'answer' | 'empty';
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

/** One node before one valid profile. */
interface Input {
  fleet: FleetView;
  node: NodeObject;
  tuning: TuningObject;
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

/** The request about this profile that the agent has yet to answer, if any. */
function unanswered({ fleet, node, name, state, entry }: Input): Pick<NodeProgress, 'askedAt' | 'unproven'> {
  if (!state) return {};
  if (entry) {
    const isRollback = entry.previous?.uid === entry.uid && entry.previous.generation === entry.generation;
    if (reportOn(node, state, entry)) return {};
    return { askedAt: agentPresence(fleet, node).askedAt, unproven: isRollback ? 'rollback' : undefined };
  }
  const retirement = state.spec.retired.find((one) => one.name === name && !hasObserved(state, one.since));
  return retirement ? { askedAt: agentPresence(fleet, node).askedAt, unproven: 'rollback' } : {};
}

function restoring(fleet: FleetView, { metadata }: TuningObject, node: NodeObject): NodeProgress | undefined {
  const state = stateOf(fleet, node);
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
    askedAt: hasObserved(state, retirement.since) ? undefined : agentPresence(fleet, node).askedAt,
  };
}

const problemOf = ({ phase, reason, message }: Report): Explanation => ({
  reason: phase === 'Conflict' ? 'Conflict' : reason,
  message,
});

/**
 * The scan of the settings that the node has applied, if they are the profile's and await one. Where a reboot or a
 * label is about to cut it short, a failure that it has found so far is its outcome.
 */
function verificationOf(input: Input, report: Report | undefined): NodeProgress['verification'] {
  const { fleet, node, spec, entry } = input;
  const scan = fleet.scans.get(spec.rollout.verifyWith ?? '');
  if (!entry?.unverified || !sameContent(entry, spec) || !scan || !liveSpec(scan)) return undefined;
  const run = runName(scan, node, ['verification', entry.uid, entry.since, entry.assignedAt]);
  const goesOn = report && isWhole(report) && selects(spec.nodeSelector, node.metadata.labels);
  const outcome = (goesOn ? outcomeOf : failureOf)(fleet.runs.get(run));
  return goesOn || outcome ? { scan: scan.metadata.name, run, outcome } : undefined;
}

function rejected(input: Input, verification: NodeProgress['verification']): NodeProgress | undefined {
  const { fleet, node, tuning, spec, now } = input;
  const reason = 'VerificationFailed';
  if (verification?.outcome && verification.outcome.verdict !== 'Passed') {
    const message = rejectionMessage(verification.scan, verification.run, verification.outcome);
    return { phase: 'rejected', verification, unproven: 'change', problem: { reason, message } };
  }
  // A plan writes nothing, so rejected settings may be previewed.
  if (spec.mode === 'DryRun') return undefined;
  const stored = rejectionOf(fleet, tuning, node, now);
  if (!stored) return undefined;
  const isDown = spec.rollout.verifyWith !== undefined && !isReady(node);
  const message = isDown ? `it is not Ready. ${UNVERIFIED_WAY_OUT} It was ${stored}` : stored;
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
  // Unlike after a failure, the other settings are in force.
  if (!isWhole(report)) return { phase: 'failed', problem: problemOf(report), ...(unproven && { unproven }) };
  if (unproven) return { phase: 'changing', unproven };
  const [health, { skipped }] = [healthWith(input, entry), report];
  if (health.state === 'down') return { phase: 'down', problem: health.problem, health, skipped };
  const problem = report.phase === 'Drifted' ? problemOf(report) : undefined;
  if (health.state === 'soaking') return { phase: 'soaking', problem, health, skipped };
  return { phase: problem ? 'drifted' : 'ready', problem, skipped };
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
  const awaits = isToBeScanned && !isEmpty(input) ? 'empty' : undefined;
  return { ...progress, gated, awaits, needsScan: isToBeScanned };
}

function isEmpty({ fleet, node, name, spec }: Input): boolean {
  const scan = liveSpec(fleet.scans.get(spec.rollout.verifyWith ?? ''));
  return scan !== undefined && isEmptyFor(node, scan, name);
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
  if (deletionTimestamp) return restoring(fleet, tuning, node);
  if (!spec) return undefined;
  const entry = state?.spec.profiles.find((one) => one.name === name);
  const input = { fleet, node, tuning, name, spec, state, entry, now };
  const report = state && entry && reportOn(node, state, entry);
  const verification = verificationOf(input, report);
  const rejection = rejected(input, verification);
  if (!selects(spec.nodeSelector, node.metadata.labels))
    return rejection ? { ...rejection, unselected: true } : restoring(fleet, tuning, node);
  if (rejection) return rejection;
  if (!entry || !sameContent(entry, spec)) return outdated(input, report);
  return { ...current(input, entry, report), verification, gated: isExempt(input) };
}
