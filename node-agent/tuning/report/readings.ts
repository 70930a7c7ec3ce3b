// Records what a reconcile has read, so that later checks can read less.
import { attempt } from '../../hardware/failure.ts';
import { agrees, BitTable, type KnobBits } from '../journal/bit-table.ts';
import type { Claim } from '../plan/claims.ts';
import { checkedMask, lastKnown, type ReconcileContext, skipsRead } from '../plan/context.ts';

/** The values read from isolated CPUs that the holds do not give, so that those CPUs need not be read again. */
export function sightingsOf(ctx: ReconcileContext, claims: readonly Claim[]): BitTable<KnobBits> {
  const sightings = new BitTable<KnobBits>();
  for (const claim of claims.filter((one) => skipsRead(ctx, one))) {
    const value = lastKnown(ctx, claim);
    const held = ctx.journal.holds.valueAt(claim.location, claim.mask);
    if (value === undefined) continue;
    const isAsHeld = held !== undefined && agrees(value, { mask: claim.mask, value: held });
    if (isAsHeld && claim.setting.profile.mode !== 'DryRun') continue;
    const mask = checkedMask(claim);
    sightings.put({ location: claim.location, knob: claim.setting.knob, mask, value: value & mask });
  }
  return sightings;
}

/** The claimed bits that a drift check can read again without interrupting an isolated CPU. */
export function readingsOf(ctx: ReconcileContext, claims: readonly Claim[]): KnobBits[] {
  const byLocation = new Map<string, KnobBits>();
  for (const claim of claims) {
    const { location } = claim;
    const value = skipsRead(ctx, claim) ? undefined : attempt(() => ctx.session.read(location));
    if (typeof value !== 'bigint') continue;
    const mask = claim.mask | (byLocation.get(location.key)?.mask ?? 0n);
    byLocation.set(location.key, { location, knob: claim.setting.knob, mask, value: value & mask });
  }
  return [...byLocation.values()];
}
