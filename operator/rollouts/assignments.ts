// What one node's NodeTuningState should say next.
import { selects } from '../../crds/selector.ts';
import type { KubeEvent } from '../../kube/events.ts';
import { isUpToDate } from '../fleet/agent-presence.ts';
import { type FleetView, stateOf } from '../fleet/caches.ts';
import {
  bootIdOf,
  type NodeObject,
  type StateObject,
  type StateSpec,
  type StoredAssignment,
} from '../fleet/objects.ts';
import { type Action, type Ask, chooseAction, retire } from './actions.ts';
import { soakAfterReboot } from './health.ts';
import { progressOf } from './node-phase.ts';
import { standingIn } from './rejections.ts';
import { hasRestored, keptByAgent } from './reports.ts';

export interface StatePlan {
  spec: StateSpec;
  events: KubeEvent[];
  /** The state is from a backup, and stays without an owner until this time or until all that it names is back. */
  waitsUntil?: number;
}

interface Input {
  fleet: FleetView;
  node: NodeObject;
  state: StateObject | undefined;
  ask: Ask;
  now: number;
}

/** The spec before any profile acts on it. */
function carriedOver({ fleet, node, state, ask, now }: Input): StateSpec {
  const identity = {
    nodeUid: node.metadata.uid,
    bootId: bootIdOf(node),
  };
  if (!state) return { ...identity, profiles: [], retired: [], rejected: [], probe: undefined };
  const old = state.spec;
  const askAgain = (entry: StoredAssignment): StoredAssignment => {
    const soak = soakAfterReboot(entry, fleet.tunings.get(entry.name)?.spec.value, now);
    return { ...entry, ...ask, soak };
  };
  return {
    ...old,
    ...identity,
    profiles: isUpToDate(state, node) ? old.profiles : old.profiles.map(askAgain),
    rejected: standingIn(fleet, state, now),
  };
}

/** Undefined where there is no profile of that name. */
function isWanted({ fleet, node }: Input, name: string): boolean | undefined {
  const tuning = fleet.tunings.get(name);
  if (!tuning) return undefined;
  if (tuning.metadata.deletionTimestamp) return false;
  // An edit that makes a profile invalid leaves its nodes as they are.
  return !tuning.spec.value || selects(tuning.spec.value.nodeSelector, node.metadata.labels);
}

function retirements(input: Input, { profiles }: StateSpec): Action[] {
  const { state, now } = input;
  if (!state) return [];
  const unwanted = profiles.filter(({ name }) => !(isWanted(input, name) ?? now < state.graceEnd));
  const kept = keptByAgent(state).filter(({ name }) => isWanted(input, name) === false);
  return [...unwanted.map(retire), ...kept.map((profile) => ({ profile, entry: undefined }))];
}

function apply(spec: StateSpec, { profile, entry, wroteNothing, rejection }: Action, ask: Ask): StateSpec {
  const { name, uid } = profile;
  const others = <T extends { name: string }>(list: T[]): T[] => list.filter((other) => other.name !== name);
  const retirement = { name, uid, since: ask.since, retiredAt: ask.assignedAt };
  return {
    ...spec,
    profiles: others(spec.profiles)
      .concat(entry ?? [])
      .sort((a, b) => (a.name < b.name ? -1 : 1)),
    retired: others(spec.retired).concat(entry || wroteNothing ? [] : retirement),
    rejected: spec.rejected.concat(rejection ?? []),
  };
}

function lacksObjects(fleet: FleetView, { profiles, rejected }: StateSpec): boolean {
  return (
    [...profiles, ...rejected].some(({ name }) => !fleet.tunings.get(name)) ||
    rejected.some(({ run }) => !fleet.runs.get(run))
  );
}

/** `mayChange` says whether a profile's rollout lets this node be changed. */
export function planState(
  fleet: FleetView,
  node: NodeObject,
  mayChange: (profile: string) => boolean,
  now: number,
): StatePlan {
  const state = stateOf(fleet, node);
  const ask = { since: (state?.metadata.generation ?? 0) + 1, assignedAt: new Date(now).toISOString() };
  const input = { fleet, node, state, ask, now };
  const start = carriedOver(input);
  const changes = [...fleet.tunings.values()].flatMap((tuning) => {
    const { name } = tuning.metadata;
    const progress = progressOf(fleet, tuning, node, now);
    const entry = start.profiles.find((one) => one.name === name);
    return (
      (progress && chooseAction({ tuning, progress, state, entry, ask, hasSlot: mayChange(name) })) ?? []
    );
  });
  // Retirements come last: a node that fails its scan as it loses its label leaves the rejection on record.
  const actions = [...changes, ...retirements(input, start)];
  const spec = actions.reduce((sofar, action) => apply(sofar, action, ask), start);
  const events = actions.flatMap(({ event }) => event ?? []);
  if (!state) return { spec, events };
  // Retirements that are done with are not worth a write of their own, so they leave with the next one.
  const retired = spec.retired.filter(({ since }) => actions.length === 0 || !hasRestored(state, since));
  const waitsUntil = now < state.graceEnd && lacksObjects(fleet, spec) ? state.graceEnd : undefined;
  return { spec: { ...spec, retired }, events, waitsUntil };
}
