// How old the readings of isolated CPUs are. A time moves only when such a CPU is read, so reports stay the same.
import { formatIdList, parseIdList } from '../../../common/id-list.ts';
import type { Claim, ResolvedProfile, ResolvedSetting } from '../plan/claims.ts';
import { type ReconcileContext, skipsRead } from '../plan/context.ts';

const cpuOf = ({ location, target }: Claim): number => location.cpu ?? target.cpus[0]?.id ?? 0;

function storedTimes({ journal }: ReconcileContext, knob: string): Map<number, string> {
  const own = journal.readTimes.filter((one) => one.knob === knob);
  return new Map(own.flatMap(({ cpus, at }) => parseIdList(cpus).map((cpu) => [cpu, at] as const)));
}

/** Adds to the journal when this reconcile has read the spared CPUs of these profiles. */
export function withReadTimes(ctx: ReconcileContext, profiles: readonly ResolvedProfile[]): ReconcileContext {
  const now = new Date().toISOString().replace(/\.\d+/, '');
  const groups = new Map<string, { knob: string; at: string; cpus: Set<number> }>();
  for (const { knob, claims } of profiles.flatMap(({ settings }) => settings)) {
    const stored = storedTimes(ctx, knob);
    for (const claim of claims.filter((one) => skipsRead(ctx, one))) {
      const at = ctx.session.hasEverRead(claim.location) ? now : stored.get(cpuOf(claim));
      if (at === undefined) continue;
      const group = groups.get(`${knob} ${at}`) ?? { knob, at, cpus: new Set<number>() };
      groups.set(`${knob} ${at}`, group);
      group.cpus.add(cpuOf(claim));
    }
  }
  const readTimes = Array.from(groups.values(), (group) => ({ ...group, cpus: formatIdList(group.cpus) }));
  return { ...ctx, journal: { ...ctx.journal, readTimes } };
}

/** The time of a setting's oldest reading, among those that drift checks do not repeat. */
export function uncheckedSince(ctx: ReconcileContext, { knob, claims }: ResolvedSetting): string | undefined {
  const stored = storedTimes(ctx, knob);
  const skipped = claims.filter((claim) => skipsRead(ctx, claim));
  return skipped.flatMap((claim) => stored.get(cpuOf(claim)) ?? []).sort()[0];
}
