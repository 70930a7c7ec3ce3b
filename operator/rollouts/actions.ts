// What is to become of one profile on one node.
import { FINALIZER } from '../../crds/names.ts';
import type { NodeTuningSpec } from '../../crds/node-tuning.ts';
import type { Rejection } from '../../crds/node-tuning-state.ts';
import type { KubeEvent } from '../../kube/events.ts';
import { liveSpec, type StateObject, type StoredAssignment, type TuningObject } from '../fleet/objects.ts';
import { soakMs } from './health.ts';
import { isOutdated, needsScan, type NodeProgress } from './node-phase.ts';
import { rejectionMessage, settingsDigest } from './rejections.ts';
import { lastGood, profileOf } from './reports.ts';

/** Marks an assignment as one that the agent has yet to answer. */
export type Ask = Pick<StoredAssignment, 'since' | 'assignedAt'>;

export interface Action {
  profile: { name: string; uid: string };
  /** The next assignment. Without one, the profile comes off. */
  entry: StoredAssignment | undefined;
  /** It comes off a node on which it has written nothing, so there is nothing to wait for. */
  wroteNothing?: boolean;
  rejection?: Rejection;
  event?: KubeEvent;
}

export interface ActionInput {
  tuning: TuningObject;
  progress: NodeProgress;
  state: StateObject | undefined;
  entry: StoredAssignment | undefined;
  ask: Ask;
  hasSlot: boolean;
}

type Valid = ActionInput & { spec: NodeTuningSpec };

export function retire(entry: StoredAssignment): Action {
  return { profile: entry, entry: undefined, wroteNothing: entry.mode === 'DryRun' && !entry.previous };
}

function assign(input: Valid): Action {
  const { tuning, spec, progress, state, entry, ask } = input;
  // A restore from backup creates the profiles anew in any order, which must not turn a tie between two.
  const createdAt = entry?.createdAt ?? tuning.metadata.creationTimestamp;
  const profile = profileOf({ ...tuning.metadata, createdAt, ...spec });
  const soak = soakMs(spec) > 0 && spec.mode !== 'DryRun' && !progress.gated ? {} : undefined;
  const unverified = needsScan(input) ? true : undefined;
  return { profile, entry: { ...profile, ...ask, previous: lastGood(state, entry), unverified, soak } };
}

function rollBack(entry: StoredAssignment, ask: Ask): Action {
  const { previous } = entry;
  return { profile: entry, entry: previous && { ...previous, ...ask, previous } };
}

/** The settings are applied, and need no further scan. Their soak begins. */
function accept(entry: StoredAssignment, ask: Ask): Action {
  const soak = entry.soak && { ...entry.soak, startedAt: ask.assignedAt };
  return { profile: entry, entry: { ...entry, unverified: undefined, soak } };
}

function change(input: Valid): Action | undefined {
  const { spec, progress, entry, ask, hasSlot } = input;
  const isPlan = spec.mode === 'DryRun';
  // Settings that are no longer wanted will never be verified.
  if (entry?.unverified && (isPlan || progress.unproven)) return rollBack(entry, ask);
  // A dry run leaves in force what the node has, so it needs no slot. That must first be known.
  if (isPlan) return progress.askedAt === undefined ? assign(input) : undefined;
  return hasSlot && !progress.awaits ? assign(input) : undefined;
}

function conclude({ tuning, spec, progress, ask }: Valid, entry: StoredAssignment): Action | undefined {
  if (!progress.verification?.outcome) return undefined;
  const { scan, run, outcome } = progress.verification;
  const { name, uid, generation } = tuning.metadata;
  if (outcome.verdict === 'Passed') {
    const message = `Passed the scan ${scan} with the settings of ${name}.`;
    return { ...accept(entry, ask), event: { reason: 'Verified', message } };
  }
  const message = rejectionMessage(scan, run, outcome);
  return {
    ...rollBack(entry, ask),
    rejection: { name, uid, generation, settingsDigest: settingsDigest(spec), run, message },
    event: { reason: 'RolledBack', message: `${name} was ${message}`, warning: true },
  };
}

export function chooseAction(input: ActionInput): Action | undefined {
  const { tuning, progress, entry, ask } = input;
  const spec = liveSpec(tuning);
  // Without the finalizer, deleting the profile would not wait for this node.
  if (!spec || !tuning.metadata.finalizers?.includes(FINALIZER.restore)) return undefined;
  const next = isOutdated(progress) ? change({ ...input, spec }) : undefined;
  if (next || !entry) return next;
  if (entry.unverified && spec.rollout.verifyWith) return conclude({ ...input, spec }, entry);
  const isApplied = ['soakingOld', 'soaking', 'ready', 'drifted', 'down'].includes(progress.phase);
  return isApplied && (entry.unverified || (entry.soak && !entry.soak.startedAt))
    ? accept(entry, ask)
    : undefined;
}
