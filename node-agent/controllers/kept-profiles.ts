// Which profiles stay in force, and for how long, when the node's NodeTuningState is lost, as in a restore from backup.
import { RESTORE_GRACE_MS } from '../../crds/node-tuning-state.ts';
import type { Profile } from '../../crds/setting.ts';

/** For a state that the agent sees deleted. The operator recreates one at once, unless the Node was deleted too. */
const DELETED_GRACE_MS = 15_000;

export interface KeptProfiles {
  /** The uid of the state, if there is one. */
  stateUid: string | undefined;
  profiles: Profile[];
  /** When the agent takes the profiles off, by `performance.now()`. */
  until: number;
}

export interface StateSummary {
  uid: string;
  /** The profiles that the state assigns or retires. */
  names: string[];
  /** The state's `status.kept`. Undefined until an agent has written a status. */
  kept: string[] | undefined;
}

/** A profile that the state retires comes off at once. A profile lost along with a state is kept for a grace period. */
export async function nextKeptProfiles(
  before: KeptProfiles | undefined,
  state: StateSummary | undefined,
  inForce: () => Promise<Profile[]>,
  now: number,
): Promise<KeptProfiles> {
  const isSameState = before !== undefined && before.stateUid === state?.uid;
  const until = isSameState ? before.until : now + (before && !state ? DELETED_GRACE_MS : RESTORE_GRACE_MS);
  const candidates = isSameState
    ? before.profiles
    : (await inForce()).filter(({ name }) => state?.kept?.includes(name) ?? true);
  const profiles = candidates.filter(({ name }) => now < until && !state?.names.includes(name));
  return { stateUid: state?.uid, profiles, until };
}
