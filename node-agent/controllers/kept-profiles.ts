// Which profiles stay in force, and for how long, when the node's NodeTuningState is lost, as in a restore from backup.
import { RESTORE_GRACE_MS } from '../../crds/node-tuning-state.ts';
import type { Profile } from '../../crds/setting.ts';

/** For a state that the agent sees deleted. The operator recreates one at once, unless the Node was deleted too. */
const DELETED_GRACE_MS = 15_000;
const ASK_AGAIN_MS = 60_000;

export interface KeptProfiles {
  /** The uid of the state, if there is one. */
  stateUid: string | undefined;
  profiles: Profile[];
  /** When the agent next asks whether the profiles are still wanted, by `performance.now()`. */
  askAt: number;
}

export interface StateSummary {
  uid: string;
  /** The profiles that the state assigns or retires. */
  names: string[];
  /** The state's `status.kept`. Undefined until an agent has written a status. */
  kept: string[] | undefined;
}

export interface Sources {
  inForce: () => Promise<Profile[]>;
  /** Those of these profiles that the API server says are not for this node. */
  unwanted: (names: string[]) => Promise<string[]>;
}

/**
 * A profile that the state retires comes off at once. One that was lost along with a state is kept for a grace period,
 * and then until it is known to be unwanted.
 */
export async function nextKeptProfiles(
  before: KeptProfiles | undefined,
  state: StateSummary | undefined,
  { inForce, unwanted }: Sources,
  now: number,
): Promise<KeptProfiles> {
  const stateUid = state?.uid;
  const isSameState = before !== undefined && before.stateUid === stateUid;
  const askAt = isSameState ? before.askAt : now + (before && !state ? DELETED_GRACE_MS : RESTORE_GRACE_MS);
  const candidates = isSameState
    ? before.profiles
    : (await inForce()).filter(({ name }) => state?.kept?.includes(name) ?? true);
  const profiles = candidates.filter(({ name }) => !state?.names.includes(name));
  if (now < askAt || profiles.length === 0) return { stateUid, profiles, askAt };
  const off = await unwanted(profiles.map(({ name }) => name));
  return {
    stateUid,
    profiles: profiles.filter(({ name }) => !off.includes(name)),
    askAt: now + ASK_AGAIN_MS,
  };
}
