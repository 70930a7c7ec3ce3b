// The same gap on several CPUs: firmware stops them all at once, while the OS deals with them one by one.
import type { TimedGap } from '../../result/gap-stats.ts';
import type { PendingGap } from './causes.ts';

interface Group {
  first: TimedGap;
  members: PendingGap[];
}

const toleranceOf = (gap: TimedGap): number => Math.max(10_000, gap.durationNs / 5);
const endOf = (gap: TimedGap): number => gap.atNs + gap.durationNs;

function groupByTime(gaps: readonly PendingGap[]): Group[] {
  const groups: Group[] = [];
  let open: Group[] = [];
  for (const pending of gaps.toSorted((a, b) => a.gap.atNs - b.gap.atNs)) {
    const gap = pending.gap;
    open = open.filter(({ first }) => gap.atNs - first.atNs <= toleranceOf(first));
    const same = open.find(({ first }) =>
      [gap.atNs - first.atNs, endOf(gap) - endOf(first)].every(
        (offset) => Math.abs(offset) <= Math.min(toleranceOf(first), toleranceOf(gap)),
      ),
    );
    if (same) same.members.push(pending);
    else {
      const group = { first: gap, members: [pending] };
      groups.push(group);
      open.push(group);
    }
  }
  return groups;
}

/** A CPU that was running another task when all were stopped saw only a run delay. The others saw the stall. */
function asShared(members: readonly PendingGap[]): TimedGap[] {
  const stalls = members.filter(({ ifShared }) => ifShared === 'hardware' || ifShared === 'smi');
  const stallNs = Math.max(0, ...stalls.map(({ gap }) => gap.durationNs));
  return members.map(({ gap, ifShared }) =>
    stallNs > 0 && ifShared === 'preemption'
      ? { ...gap, cause: 'hardware', durationNs: Math.min(stallNs, gap.durationNs) }
      : { ...gap, cause: ifShared },
  );
}

/** Gives a final cause to gaps that ended before `beforeNs`. Later ones wait, since some CPU may yet report them. */
export function settle(
  gaps: readonly PendingGap[],
  watchedCpus: number,
  beforeNs: number,
): { settled: TimedGap[]; waiting: PendingGap[] } {
  const settled: TimedGap[] = [];
  const waiting: PendingGap[] = [];
  for (const { first, members } of groupByTime(gaps)) {
    if (endOf(first) >= beforeNs) {
      waiting.push(...members);
      continue;
    }
    const cpus = new Set(members.map(({ gap }) => gap.cpu)).size;
    const isShared = cpus > 1 && cpus > watchedCpus / 2;
    settled.push(...(isShared ? asShared(members) : members.map(({ gap }) => gap)));
  }
  return { settled, waiting };
}
