// The plan step: which generations are to be in force, and what must be written for that. It changes nothing.
import { BitTable } from '../journal/bit-table.ts';
import type { Hold } from '../journal/journal.ts';
import { alternatives, type Candidate } from './candidates.ts';
import type { Failures, ResolvedProfile, ResolvedSetting } from './claims.ts';
import { compare, type Comparison, isFailure } from './compare.ts';
import type { Diff } from './diff.ts';
import { type Choice, choose, type Grant, merge, type Merged } from './merge.ts';
import type { ReconcileContext } from './context.ts';
import { plannedView } from './driver-view.ts';
import { conflictsWithAgent } from './agent-conflicts.ts';

/** What becomes of each profile and setting. */
export interface Decision extends Choice, Pick<Merged, 'overridden'> {
  failures: Failures;
  /** The agent's profile that already holds what a setting of the command line asks for. */
  heldByAgent: ReadonlyMap<ResolvedSetting, string>;
  drifted: ReadonlySet<ResolvedSetting>;
}

export interface Plan extends Decision {
  diffs: Diff[];
  /** The holds that stay although no grant renews them. */
  kept: Hold[];
}

/** Keeps the holds of other managers and of `set`, and those whose CPU is offline or whose setting fails to resolve. */
function keptHolds(ctx: ReconcileContext, chosen: readonly ResolvedProfile[]): Hold[] {
  const unsure = chosen.flatMap(({ settings }) =>
    settings.filter(({ failure, waiting }) => failure ?? waiting.kubelet ?? waiting.cpus.length > 0),
  );
  const waits = unsure.map((setting) => ({
    setting,
    cpus: new Set(setting.waiting.cpus.map((cpu) => cpu.id)),
    packages: new Set(setting.waiting.cpus.map((cpu) => cpu.position?.package)),
  }));
  const isAwaited = ({ profile, knob, location }: Hold): boolean =>
    waits.some(({ setting, cpus, packages }) => {
      if (setting.profile.name !== profile) return false;
      // Without its definition, the knob's name may be spelt differently from the hold's, so match any.
      if (setting.failure) return setting.failure.reason === 'UnknownKnob' || setting.knob === knob;
      if (setting.waiting.kubelet) return setting.knob === knob;
      const away =
        location.cpu === undefined
          ? location.package !== undefined && packages.has(location.package)
          : cpus.has(location.cpu);
      return setting.knob === knob && away;
    });
  return ctx.journal.holds
    .all()
    .filter((hold) => hold.owner !== ctx.manager || hold.owner === 'manual' || isAwaited(hold));
}

function summarize(
  ctx: ReconcileContext,
  diffs: readonly Diff[],
): Pick<Decision, 'failures' | 'heldByAgent' | 'drifted'> {
  const failures = new Map(conflictsWithAgent(ctx, diffs));
  const heldByAgent = new Map<ResolvedSetting, string>();
  const drifted = new Set<ResolvedSetting>();
  for (const diff of diffs) {
    const { setting } = diff.grant.claim;
    if (isFailure(diff.failure) && !failures.has(setting)) failures.set(setting, diff.failure);
    if (diff.heldByAgent !== undefined) heldByAgent.set(setting, diff.heldByAgent);
    if (diff.sawDrift) drifted.add(setting);
  }
  return { failures, heldByAgent, drifted };
}

function comparison(ctx: ReconcileContext, grants: readonly Grant[], kept: readonly Hold[]): Comparison {
  const { session, journal } = ctx;
  const isInPlan = ({ claim }: Grant): boolean =>
    !ctx.isUntouched(claim.setting.profile) || journal.holds.at(claim.location).length > 0;
  const wanted = grants
    .filter(isInPlan)
    .map(({ claim: { copies }, mask, value }) => ({ copies, mask, value }));
  return {
    ...ctx,
    planned: plannedView({ session, journal: { ...journal, holds: new BitTable(kept) } }, wanted),
  };
}

const isReal = ({ mode }: ResolvedProfile): boolean => mode !== 'DryRun';

/** A generation with a setting in `excluded` is replaced by the profile's last good generation. */
export function plan(ctx: ReconcileContext, candidates: readonly Candidate[], excluded: Failures): Plan {
  const choice = choose(candidates.map((candidate) => alternatives(candidate, excluded).filter(isReal)));
  const { grants, overridden } = merge(choice.chosen);
  const kept = keptHolds(ctx, choice.chosen);
  const diffs = compare(comparison(ctx, grants, kept), grants);
  return { ...choice, overridden, diffs, kept, ...summarize(ctx, diffs) };
}

/** What would happen if the dry runs were applied beside the profiles in force. */
export function planDryRun(
  ctx: ReconcileContext,
  candidates: readonly Candidate[],
  excluded: Failures,
): Decision {
  const choice = choose(candidates.map((candidate) => alternatives(candidate, excluded)));
  const { grants, overridden } = merge(choice.chosen);
  const dryGrants = grants.filter(({ claim }) => !isReal(claim.setting.profile));
  const found = summarize(ctx, compare(comparison(ctx, grants, keptHolds(ctx, choice.chosen)), dryGrants));
  const failed = new Set(Array.from(found.failures.keys(), (setting) => setting.profile));
  return { ...choice, ...found, overridden, chosen: choice.chosen.filter((profile) => !failed.has(profile)) };
}
