// A profile as the bits that it claims on one machine.
import type { Profile, Setting } from '../../../crds/setting.ts';
import type { Failure } from '../../hardware/failure.ts';
import type { Cpu } from '../../hardware/topology.ts';
import type { Part, Target } from '../../knobs/target.ts';
import { type Bits, disagree } from '../journal/bit-table.ts';

export interface Claim extends Part, Bits {
  target: Target;
  setting: ResolvedSetting;
  /** Set on an extra claim that a driver adds, because the claim `companionOf` has no effect without it. */
  companionOf?: Claim;
}

export interface ResolvedSetting {
  profile: ResolvedProfile;
  index: number;
  knob: string;
  given: Setting;
  targets: { target: Target; wanted: bigint; claims: Claim[] }[];
  claims: Claim[];
  waiting: {
    /** The selected CPUs that are offline, and the packages that are unknown because all their CPUs are. */
    cpus: Cpu[];
    packages: number[];
    /** Set while only the kubelet could say which CPUs are meant. */
    kubelet?: Failure;
  };
  skipped?: Failure;
  failure?: Failure;
}

export interface ResolvedProfile extends Omit<Profile, 'settings'> {
  given: Profile;
  /** This generation is already in force, so a setting that fails now does not roll back the others. */
  applied: boolean;
  settings: ResolvedSetting[];
}

export type Failures = ReadonlyMap<ResolvedSetting, Failure>;

export const settingKey = ({ profile, index }: ResolvedSetting): string =>
  `${profile.name} ${profile.generation} ${index}`;

export interface Clash {
  claim: Claim;
  other: Claim;
}

/** The claims on each location. */
export class ClaimIndex {
  readonly #byLocation = new Map<string, Claim[]>();

  add(claim: Claim): void {
    for (const { key } of claim.copies) {
      const list = this.#byLocation.get(key);
      if (list) list.push(claim);
      else this.#byLocation.set(key, [claim]);
    }
  }

  overlapping(claim: Claim): Claim[] {
    const found: Claim[] = [];
    for (const { key } of claim.copies) {
      for (const other of this.#byLocation.get(key) ?? []) if (other.mask & claim.mask) found.push(other);
    }
    return found;
  }

  /** The first claim here that wants other values in the bits of one of `claims`. */
  clashWith(claims: readonly Claim[]): Clash | undefined {
    for (const claim of claims) {
      const other = this.overlapping(claim).find((one) => disagree(claim, one));
      if (other) return { claim, other };
    }
    return undefined;
  }
}

/** `concat` is many times faster than `flatMap`, which matters with thousands of claims. */
export const claimsOf = (profiles: readonly ResolvedProfile[]): Claim[] =>
  ([] as Claim[]).concat(...profiles.flatMap(({ settings }) => settings.map(({ claims }) => claims)));
