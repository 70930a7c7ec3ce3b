// Decides which profile gets which bits. Pure: it neither reads nor writes the machine.
import { type Bits, disagree } from '../journal/bit-table.ts';
import {
  type Claim,
  ClaimIndex,
  claimsOf,
  type Clash,
  type ResolvedProfile,
  type ResolvedSetting,
} from './claims.ts';

/** The bits of a claim that no earlier claim, by priority and age, has taken. */
export interface Grant extends Bits {
  claim: Claim;
}

function byAge(a: ResolvedProfile, b: ResolvedProfile): number {
  return Date.parse(a.createdAt) - Date.parse(b.createdAt) || (a.name < b.name ? -1 : 1);
}

export interface Choice {
  /** Highest priority first, then oldest. */
  chosen: ResolvedProfile[];
  conflicts: Map<ResolvedProfile, Clash>;
}

/** Picks one generation of each profile: the first that conflicts with no older profile of the same priority. */
export function choose(alternatives: readonly ResolvedProfile[][]): Choice {
  const choice: Choice = { chosen: [], conflicts: new Map() };
  const byPriority = new Map<number, ClaimIndex>();
  const lists = alternatives.filter(
    (list): list is [ResolvedProfile, ...ResolvedProfile[]] => list.length > 0,
  );
  for (const list of lists.sort((a, b) => byAge(a[0], b[0]))) {
    for (const candidate of list) {
      const equals = byPriority.get(candidate.priority) ?? new ClaimIndex();
      const claims = lists.length > 1 ? claimsOf([candidate]) : [];
      const clash = equals.clashWith(claims);
      if (clash) {
        choice.conflicts.set(candidate, clash);
        continue;
      }
      for (const claim of claims) equals.add(claim);
      byPriority.set(candidate.priority, equals);
      choice.chosen.push(candidate);
      break;
    }
  }
  choice.chosen.sort((a, b) => b.priority - a.priority || byAge(a, b));
  return choice;
}

export interface Merged {
  grants: Grant[];
  /** The settings that lost bits to a different value, each with the name of the profile that won. */
  overridden: Map<ResolvedSetting, string>;
}

export function merge(chosen: readonly ResolvedProfile[]): Merged {
  const merged: Merged = { grants: [], overridden: new Map() };
  const taken = new ClaimIndex();
  for (const claim of claimsOf(chosen)) {
    let { mask } = claim;
    for (const winner of taken.overlapping(claim)) {
      if (disagree({ mask, value: claim.value }, winner))
        merged.overridden.set(claim.setting, winner.setting.profile.name);
      mask &= ~winner.mask;
    }
    if (mask === 0n) continue;
    merged.grants.push({ claim, mask, value: claim.value & mask });
    taken.add(mask === claim.mask ? claim : { ...claim, mask });
  }
  return merged;
}
