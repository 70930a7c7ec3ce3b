// A wanted profile together with what the journal knows of it.
import type { Profile } from '../../../crds/setting.ts';
import type { Reason } from '../../hardware/failure.ts';
import { writeRefusal } from '../../hardware/machine.ts';
import { sameProfile } from '../journal/format.ts';
import type { StoredProfile } from '../journal/journal.ts';
import { claimsOf, type Failures, type ResolvedProfile, type ResolvedSetting } from './claims.ts';
import { disturbsIsolated, type ReconcileContext } from './context.ts';
import { resolveProfile } from './resolve.ts';
import { routesTaken } from './routes.ts';

/** Failures that may clear by themselves. Each retry interrupts an isolated CPU, so those retries are limited. */
const TRANSIENT: readonly Reason[] = ['WriteFailed', 'ReadFailed'];
const MAX_TRIES_ON_ISOLATED = 3;

export interface Candidate {
  stored: StoredProfile;
  wanted: ResolvedProfile;
  /** The last good generation, if it differs from `wanted`. */
  fallback: ResolvedProfile | undefined;
  /** The setting that the hardware refused last time. */
  failedLastTime: ResolvedSetting | undefined;
}

export const retryKey = ({ wanted }: StoredProfile): string => `${wanted.name} ${wanted.generation}`;

/** Ignores the uid, generation and age, which a restore from a backup changes. */
const asksTheSame = (a: Profile, b: Profile): boolean =>
  sameProfile({ ...a, uid: b.uid, generation: b.generation, createdAt: b.createdAt }, b);

function carryOver({ manager, journal }: ReconcileContext, wanted: Profile): StoredProfile {
  const old = journal.profiles.find((one) => one.owner === manager && one.wanted.name === wanted.name);
  if (!old) return { owner: manager, wanted, live: false };
  if (old.wanted.uid === wanted.uid)
    return { ...old, wanted, refusal: sameProfile(old.wanted, wanted) ? old.refusal : undefined };
  if (old.lastGood && asksTheSame(old.lastGood, wanted))
    return { owner: manager, wanted, lastGood: wanted, live: old.live };
  return asksTheSame(old.wanted, wanted) ? { ...old, wanted } : { owner: manager, wanted, live: false };
}

export function candidatesFor(ctx: ReconcileContext, profiles: readonly Profile[]): Candidate[] {
  const routes = routesTaken(ctx.journal);
  return profiles.map((profile) => {
    const stored = carryOver(ctx, profile);
    const { lastGood, live, refusal } = stored;
    const unchanged = sameProfile(lastGood, profile);
    const wanted = resolveProfile(ctx, profile, unchanged && live, routes);
    const fallback = lastGood && !unchanged ? resolveProfile(ctx, lastGood, live, routes) : undefined;
    return { stored, wanted, fallback, failedLastTime: refusal && wanted.settings[refusal.setting] };
  });
}

function isRetried(ctx: ReconcileContext, { stored, wanted }: Candidate): boolean {
  const { refusal } = stored;
  if (!refusal || ctx.retry === 'now' || ctx.session.arrived.size > 0) return true;
  if (ctx.retry === 'never' || ctx.inBackoff(retryKey(stored))) return false;
  const disturbs = claimsOf([wanted]).some((claim) => disturbsIsolated(ctx.session, claim));
  if (!ctx.skipsIsolated || !disturbs) return true;
  if (refusal.reason === 'MsrWritesDisabled') return !writeRefusal(ctx.session.machine, 'msr');
  return TRANSIENT.includes(refusal.reason) && refusal.tries < MAX_TRIES_ON_ISOLATED;
}

/** The hardware's earlier refusals. */
export const refusalsOf = (candidates: readonly Candidate[]): Failures =>
  new Map(
    candidates.flatMap(({ failedLastTime, stored: { refusal } }) =>
      failedLastTime && refusal ? [[failedLastTime, refusal] as const] : [],
    ),
  );

/** Those that this reconcile reports again without a retry. */
export const keptRefusals = (ctx: ReconcileContext, candidates: readonly Candidate[]): Failures =>
  refusalsOf(candidates.filter((candidate) => !isRetried(ctx, candidate)));

/** The generations that could be in force, best first. */
export function alternatives({ wanted, fallback }: Candidate, excluded: Failures): ResolvedProfile[] {
  const isUsable = ({ applied, settings }: ResolvedProfile): boolean =>
    applied || settings.every((setting) => !setting.failure && !excluded.has(setting));
  return (fallback ? [wanted, fallback] : [wanted]).filter(isUsable);
}

/** The profile's journal entry once `chosen` is in force. */
export function storedAfter(
  { stored, wanted, fallback }: Candidate,
  chosen: readonly ResolvedProfile[],
  excluded: Failures,
): StoredProfile {
  const inForce = chosen.find((one) => one === wanted || one === fallback);
  let { lastGood, refusal } = stored;
  for (const [{ profile, index }, failure] of excluded) {
    const { reason, cause, remedy } = failure;
    // After a reboot the hardware may refuse the last good generation too, which ends its use as a fallback.
    if (profile === fallback && !TRANSIENT.includes(reason)) lastGood = undefined;
    if (profile === wanted && failure !== stored.refusal)
      refusal = { reason, cause, remedy, setting: index, tries: (refusal?.tries ?? 0) + 1 };
  }
  return {
    ...stored,
    live: inForce !== undefined,
    lastGood: inForce?.given ?? lastGood,
    refusal: inForce === wanted ? undefined : refusal,
  };
}
