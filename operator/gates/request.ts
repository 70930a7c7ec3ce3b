// The run that qualifies a node, and what must come before it.
import { findCondition } from '../../crds/conditions.ts';
import { selects } from '../../crds/selector.ts';
import { type FleetView, stateOf } from '../fleet/caches.ts';
import { bootIdOf, liveSpec, type NodeObject, type ScanObject, type StateObject } from '../fleet/objects.ts';
import { type Hold, type Request, runName } from '../fleet/runs.ts';
import { isStranded, untuned } from '../rollouts/node-phase.ts';
import { hasObserved } from '../rollouts/reports.ts';
import type { GateEntry } from '../fleet/gate-record.ts';

function hasHaltedProfile(fleet: FleetView, node: NodeObject): boolean {
  return [...fleet.tunings.values()].some((tuning) => {
    const spec = liveSpec(tuning);
    if (!spec || !selects(spec.nodeSelector, node.metadata.labels)) return false;
    return spec.rollout.paused === true || findCondition(tuning.status?.conditions, 'Stalled') !== undefined;
  });
}

function holdOf(fleet: FleetView, node: NodeObject, state: StateObject | undefined): Hold | undefined {
  if (!state || state.spec.bootId !== bootIdOf(node) || !hasObserved(state, state.metadata.generation)) {
    return {
      reason: 'AwaitingAgent',
      message: "its agent has not answered yet; if this lasts, check the agent's pod there",
    };
  }
  const hold = untuned(fleet, node);
  if (!hold) return undefined;
  const needsPerson =
    hasHaltedProfile(fleet, node) || state.spec.profiles.some((one) => isStranded(fleet, node, state, one));
  return needsPerson ? { ...hold, stallsAt: 0 } : hold;
}

/** A verdict holds for one attempt, one boot and one set of settings. */
export function qualificationRequest(
  fleet: FleetView,
  scan: ScanObject,
  node: NodeObject,
  entry: GateEntry,
): Request {
  const state = stateOf(fleet, node);
  const inForce = state?.spec.profiles.flatMap((one) => (one.mode === 'DryRun' ? (one.previous ?? []) : one));
  const settings = inForce?.map(({ uid, generation }) => [uid, generation]);
  const run = runName(scan, node, ['qualification', entry.since, bootIdOf(node), settings]);
  return { node, run, trigger: 'Qualification', hold: holdOf(fleet, node, state) };
}
