// The same gap on several CPUs: firmware stops them all at once, while the OS deals with them one by one.
import type { TimedGap } from '../../result/gap-stats.ts';
import type { PendingGap } from './causes.ts';

interface Group {
  first: TimedGap;
  members: PendingGap[];
}

const toleranceOf = (gap: TimedGap): number => Math.max(10_000, gap.durationNs / 5);
const endOf = (gap: TimedGap): number => gap.atNs + gap.durationNs;

function isSame(first: TimedGap, gap: TimedGap): boolean {
  const toleranceNs = Math.min(toleranceOf(first), toleranceOf(gap));
  return gap.atNs - first.atNs <= toleranceNs && Math.abs(endOf(gap) - endOf(first)) <= toleranceNs;
}

function groupByTime(gaps: readonly PendingGap[]): Group[] {
  const groups: Group[] = [];
  const open = new Set<Group>();
  for (const pending of gaps.toSorted((a, b) => a.gap.atNs - b.gap.atNs)) {
    const gap = pending.gap;
    let same: Group | undefined;
    for (const group of open)
      if (gap.atNs - group.first.atNs > toleranceOf(group.first)) open.delete(group);
      else if (isSame(group.first, gap)) same ??= group;
    if (same) same.members.push(pending);
    else {
      const group = { first: gap, members: [pending] };
      groups.push(group);
      open.add(group);
    }
  }
  return groups;
}

/** Whether a gap is on most of the CPUs, and not on one alone. */
function isShared(members: readonly PendingGap[], watchedCpus: number): boolean {
  const least = Math.max(1, watchedCpus / 2);
  return members.length > least && new Set(members.map(({ gap }) => gap.cpu)).size > least;
}

const isStall = ({ ifShared }: PendingGap): boolean => ifShared === 'hardware' || ifShared === 'smi';
const mayChangeCauses = (pending: PendingGap): boolean =>
  pending.ifShared !== pending.gap.cause || isStall(pending);

/** A CPU that was running another task when all were stopped saw only a run delay. The others saw the stall. */
function asShared(members: readonly PendingGap[]): TimedGap[] {
  const stalls = members.filter(isStall);
  const stallNs = stalls.reduce((most, { gap }) => Math.max(most, gap.durationNs), 0);
  return members.map(({ gap, ifShared }) =>
    stallNs > 0 && ifShared === 'preemption'
      ? { ...gap, cause: 'hardware', durationNs: Math.min(stallNs, gap.durationNs) }
      : { cpu: gap.cpu, atNs: gap.atNs, durationNs: gap.durationNs, cause: ifShared },
  );
}

/** Gives a final cause to gaps that ended well before `beforeNs`. Later ones wait, since some CPU may yet report them. */
export function settle(
  gaps: readonly PendingGap[],
  watchedCpus: number,
  beforeNs: number,
): { settled: TimedGap[]; waiting: PendingGap[] } {
  const settled: TimedGap[] = [];
  const waiting: PendingGap[] = [];
  const isRecent = (gap: TimedGap): boolean => endOf(gap) + toleranceOf(gap) >= beforeNs;
  // Grouping takes most of the time in a flood of ticks, and changes nothing there.
  if (!gaps.some(mayChangeCauses)) {
    for (const pending of gaps)
      if (isRecent(pending.gap)) waiting.push(pending);
      else settled.push(pending.gap);
    return { settled, waiting };
  }
  for (const { first, members } of groupByTime(gaps)) {
    if (isRecent(first)) for (const member of members) waiting.push(member);
    else if (isShared(members, watchedCpus)) for (const gap of asShared(members)) settled.push(gap);
    else for (const { gap } of members) settled.push(gap);
  }
  return { settled, waiting };
}
