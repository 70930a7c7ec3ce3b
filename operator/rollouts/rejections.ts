// Settings that a node failed its verification with. The node's state records that along with the rollback, and the
// profile keeps a copy, so that a restore from backup cannot bring the profile without it.
import * as z from 'zod';
import { uniqueBy } from '../../common/lists.ts';
import { ANNOTATION, digest } from '../../crds/names.ts';
import type { NodeTuningSpec } from '../../crds/node-tuning.ts';
import { type Rejection, rejection } from '../../crds/node-tuning-state.ts';
import { oncePer } from '../../kube/memo.ts';
import { readAnnotation } from '../fleet/annotations.ts';
import { type FleetView, stateOf } from '../fleet/caches.ts';
import type { NodeObject, StateObject, TuningObject } from '../fleet/objects.ts';
import { retryCommand, type RunOutcome } from '../fleet/runs.ts';

/** One is enough to stop a rollout. */
const MOST_COPIES = 5;

const copy = rejection.extend({ node: z.string() });
type Copy = z.output<typeof copy>;

const copiesOf = oncePer(
  (tuning: TuningObject) => readAnnotation(tuning, ANNOTATION.rejections, z.array(copy)) ?? [],
);

/** Of the keys in order and only those that are set, so that a field added in a later release changes no digest. */
export function settingsDigest({ settings }: NodeTuningSpec): string {
  return digest(settings.map((setting) => Object.entries(setting).sort(([a], [b]) => (a < b ? -1 : 1))));
}

/** A rejection stands until the settings change, or its run is deleted. A run that `mayYetCome` was not. */
function stands(fleet: FleetView, one: Rejection, mayYetCome: boolean): boolean {
  const tuning = fleet.tunings.get(one.name);
  if (!tuning) return mayYetCome;
  const { metadata, spec } = tuning;
  if (metadata.deletionTimestamp || !(mayYetCome || fleet.runs.get(one.run))) return false;
  if (!spec.value) return true;
  if (one.settingsDigest !== undefined) return one.settingsDigest === settingsDigest(spec.value);
  return metadata.uid === one.uid && metadata.generation === one.generation;
}

export const standingIn = (fleet: FleetView, state: StateObject | undefined, now: number): Rejection[] =>
  state?.spec.rejected.filter((one) => stands(fleet, one, now < state.graceEnd)) ?? [];

/** A copy from a backup has the uid of the profile that was. It waits for its run and its Node however long they take. */
function standingCopies(fleet: FleetView, tuning: TuningObject): Copy[] {
  return copiesOf(tuning).filter((one) => {
    const isRestored = one.uid !== tuning.metadata.uid;
    return (
      one.name === tuning.metadata.name &&
      (isRestored || fleet.nodes.get(one.node)) &&
      stands(fleet, one, isRestored)
    );
  });
}

/** Why the node stands rejected under the profile, if it does. */
export function rejectionOf(
  fleet: FleetView,
  tuning: TuningObject,
  node: NodeObject,
  now: number,
): string | undefined {
  const { name } = tuning.metadata;
  const own = standingIn(fleet, stateOf(fleet, node), now).find((one) => one.name === name);
  const found = own ?? standingCopies(fleet, tuning).find((one) => one.node === node.metadata.name);
  if (own || !found || fleet.runs.get(found.run)) return found?.message;
  return `it was rejected before a restore, which has not brought the run ${found.run}. Correct the profile, or try again with: kubectl annotate nodetuning ${name} ${ANNOTATION.rejections}-`;
}

/** What the profile's annotation is to say, given the nodes that stand rejected. */
export function rejectionCopies(fleet: FleetView, tuning: TuningObject, nodes: string[]): string | undefined {
  const { name, uid } = tuning.metadata;
  const found = nodes.flatMap((node) =>
    (fleet.states.get(node)?.spec.rejected ?? [])
      .filter((one) => one.name === name && stands(fleet, one, false))
      .map((one) => ({
        ...one,
        node,
        settingsDigest: tuning.spec.value && settingsDigest(tuning.spec.value),
      })),
  );
  const copies = uniqueBy([...standingCopies(fleet, tuning), ...found], ({ run }) => run)
    .slice(0, MOST_COPIES)
    .map((one) => copy.parse(fleet.runs.get(one.run) && fleet.nodes.get(one.node) ? { ...one, uid } : one));
  return copies.length > 0 ? JSON.stringify(copies) : undefined;
}

/** A verified change starts from settings that the agent has confirmed, which it cannot do if they stop the machine. */
export const UNVERIFIED_WAY_OUT =
  'If its earlier settings are what stops it, remove rollout.verifyWith until it is back.';

export function rejectionMessage(scan: string, run: string, { verdict, reason }: RunOutcome): string {
  return `rolled back, as the scan ${scan} was ${verdict}: ${reason} Correct the profile, or try again with: ${retryCommand(run)}`;
}
