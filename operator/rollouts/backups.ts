// Objects that come back from a backup: with new uids, no status and no owners, and in any order.
import { RESTORE_GRACE_MS } from '../../crds/node-tuning-state.ts';
import type { FleetView } from '../fleet/caches.ts';
import type { StateObject, StateSpec, TuningObject } from '../fleet/objects.ts';

/** Until when a state from a backup waits for the objects that it names. Any other state has an owner, and waits for none. */
export function graceEnd({ metadata }: StateObject): number {
  return metadata.ownerReferences?.length ? 0 : Date.parse(metadata.creationTimestamp) + RESTORE_GRACE_MS;
}

export function lacksObjects(fleet: FleetView, { profiles, rejected }: StateSpec): boolean {
  return (
    [...profiles, ...rejected].some(({ name }) => !fleet.tunings.get(name)) ||
    rejected.some(({ run }) => !fleet.runs.get(run))
  );
}

/** A profile that a person writes has no finalizer yet, and one that has been at work has a status. */
export function isFromBackup({ metadata, status }: TuningObject): boolean {
  return Boolean(metadata.finalizers?.length) && !status;
}

/** Generations begin again at 1, so the agent would never reach those that the spec names. */
export function renumbered({ metadata: { generation }, spec }: StateObject): StateSpec {
  const capped = <T extends { since: number }>(list: T[]): T[] =>
    list.map((one) => (one.since > generation ? { ...one, since: generation } : one));
  return { ...spec, profiles: capped(spec.profiles), retired: capped(spec.retired) };
}
