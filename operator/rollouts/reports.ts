// What a node's agent has said, and whether that still counts.
import type { NodeTuningSpec } from '../../crds/node-tuning.ts';
import { sameJson } from '../../kube/objects.ts';
import { hasObserved, isUpToDate } from '../fleet/agent-presence.ts';
import type { NodeObject, StateObject, StoredAssignment, StoredProfile } from '../fleet/objects.ts';

export type Report = NonNullable<StateObject['status']>['profiles'][number];

/** A new selector or rollout limit makes a new generation too, but changes nothing on a node. */
export function sameContent(stored: StoredProfile, spec: NodeTuningSpec): boolean {
  return (
    stored.priority === spec.priority && stored.mode === spec.mode && sameJson(stored.settings, spec.settings)
  );
}

export function hasRestored(state: StateObject, since: number): boolean {
  return hasObserved(state, since) && !state.status?.owed.some((owed) => owed.state === 'Failed');
}

function lastReportOn(state: StateObject, entry: StoredAssignment): Report | undefined {
  return state.status?.profiles.find(
    ({ uid, generation }) => uid === entry.uid && generation === entry.generation,
  );
}

/** The agent's word on an assignment, if it was given in this boot and after the assignment was made. */
export function reportOn(node: NodeObject, state: StateObject, entry: StoredAssignment): Report | undefined {
  return isUpToDate(state, node) && hasObserved(state, entry.since) ? lastReportOn(state, entry) : undefined;
}

export const isFailure = ({ phase }: Report): boolean => phase === 'Failed' || phase === 'Conflict';

/** Whether the node has all of the settings, so that it can be verified or serve. */
export const isWhole = (report: Report): boolean => !isFailure(report) && report.phase !== 'Waiting';

export function profileOf(source: StoredProfile): StoredProfile {
  const { name, uid, generation, createdAt, priority, mode, settings } = source;
  return { name, uid, generation, createdAt, priority, mode, settings };
}

/** Neither a plan, nor settings that failed or are unproven, are anything to go back to. */
export function lastGood(
  state: StateObject | undefined,
  entry: StoredAssignment | undefined,
): StoredProfile | undefined {
  if (!state || !entry) return undefined;
  const phase = lastReportOn(state, entry)?.phase;
  return !entry.unverified && (phase === 'Applied' || phase === 'Waiting' || phase === 'Drifted')
    ? profileOf(entry)
    : entry.previous;
}

/** The profiles that the state does not assign, and that the agent keeps from a state that was lost. */
export function keptByAgent(state: StateObject): Report[] {
  if (!state.status || !hasObserved(state, state.metadata.generation)) return [];
  return state.status.profiles.filter(({ name }) => !state.spec.profiles.some((one) => one.name === name));
}
