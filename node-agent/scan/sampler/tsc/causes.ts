// Finds a gap's cause from what the kernel said after it. The OS is blamed only on evidence that covers the gap's length.
import type { Cause } from '../../../../crds/scan-result.ts';
import { ORIGIN_OF_CAUSE } from '../../result/cause-origin.ts';
import type { TimedGap } from '../../result/gap-stats.ts';

export interface GapEvidence {
  cpu: number;
  atNs: number;
  durationNs: number;
  /** Time on the run queue, waiting for the CPU. 0 on kernels that do not keep it. */
  waitedNs: number;
  /** Time that the kernel did not charge to the thread: waiting, and steal or interrupts if it tracks those. */
  absentNs: number;
  /** How much of `waitedNs` or `absentNs` may have been spent just outside the gap. */
  slackNs: number;
  smis: number | undefined;
  /** The CPU returned from an interrupt. */
  marked: boolean;
  preempted: boolean;
  /** The thread was stopped, frozen or moved to another CPU. */
  paused: boolean;
  /** The gap includes one of the sampler's own system calls. */
  inKernel: boolean;
}

/** What is known of the CPU around the time of the gap. */
export interface CpuContext {
  thresholdNs: number;
  /** The interrupt marker of watch.c: `blind` never fires; `eager` fires more often than the kernel counts interrupts. */
  marker: 'sound' | 'blind' | 'eager';
  /** What it means on this kernel when the thread was neither waiting nor charged for some time. */
  uncharged: 'steal' | 'interrupt' | 'either' | 'nothing';
  /** When a CPU quota was last seen to have run out. That may be before the gap that it caused is reported. */
  throttledAtNs: number;
  sawNmi: boolean;
  /** False on a virtual machine whose counter has only ever read 0. */
  smiCounterWorks: boolean;
  /** The latest moments at which the scan's own process ran. */
  scanRanAtNs: readonly number[];
}

export interface PendingGap {
  gap: TimedGap;
  /** The gap's cause if most CPUs turn out to have had the same gap. */
  ifShared: Cause;
}

/**
 * The longest gap that an interrupt or a context switch explains by merely having happened. A long stall always ends in a
 * pending timer interrupt, and often in a context switch, so neither proves anything about a longer gap.
 */
export const INTERRUPT_BUDGET_NS = 50_000;
/** A longer gap that stops the whole machine is held against the platform, whatever interrupt ended it. */
const LONGEST_INTERRUPT_NS = 1e9;

function timeAway(gap: GapEvidence): number {
  if (!gap.preempted && !gap.paused) return 0;
  const waitedNs = gap.waitedNs > 0 || gap.paused ? gap.waitedNs : gap.absentNs;
  return Math.floor(Math.max(0, Math.min(gap.durationNs, waitedNs - gap.slackNs)));
}

/** The cause of a gap that one CPU had alone, and of one that most CPUs had at once. */
interface Causes {
  alone: Cause;
  shared: Cause;
}

/** `stallNs` is the part of the gap during which the thread had its CPU. */
type Rule = (gap: GapEvidence, context: CpuContext, stallNs: number) => Causes | undefined;

const always = (cause: Cause): Causes => ({ alone: cause, shared: cause });

/** Ticks come to all CPUs at once, as SMIs do, and only the counter tells the two apart. */
function interrupt({ smis }: GapEvidence): Causes {
  return { alone: 'interrupt', shared: smis === undefined ? 'unknown' : 'interrupt' };
}

/** Only a return to user space leaves a mark, so an interrupt in one of the sampler's system calls leaves none. */
function rulesOutInterrupt({ marked, inKernel }: GapEvidence, { marker }: CpuContext): boolean {
  return !marked && !inKernel && marker !== 'blind';
}

/** If the scan's own process ran well inside the gap, then the gap did not stop the whole machine. */
function sparedScan({ atNs, durationNs }: GapEvidence, { scanRanAtNs }: CpuContext): boolean {
  const marginNs = Math.min(durationNs, LONGEST_INTERRUPT_NS) / 4;
  return scanRanAtNs.some((ns) => ns > atNs + marginNs && ns < atNs + durationNs - marginNs);
}

const smiCounted: Rule = ({ smis = 0 }) => (smis > 0 ? always('smi') : undefined);

const samplerPaused: Rule = ({ paused }) => (paused ? always('unknown') : undefined);

const accountedByKernel: Rule = (gap, context, stallNs) => {
  const { uncharged, thresholdNs } = context;
  const unchargedNs = gap.absentNs - (gap.durationNs - stallNs) - 2 * gap.slackNs;
  if (unchargedNs < stallNs / 2) return undefined;
  if (uncharged === 'steal') return always('steal');
  if (rulesOutInterrupt(gap, context)) return uncharged === 'either' ? always('steal') : undefined;
  const isCovered = stallNs - unchargedNs <= Math.max(INTERRUPT_BUDGET_NS, thresholdNs);
  return uncharged === 'interrupt' && isCovered ? interrupt(gap) : undefined;
};

const kernelNeverRan: Rule = (gap, context) =>
  rulesOutInterrupt(gap, context) && !gap.preempted ? always('hardware') : undefined;

/** A slow tick or broadcast interrupt also reaches most CPUs at once, and is as likely if the SMI counter did not rise. */
const overInterruptBudget: Rule = (gap, context, stallNs) => {
  if (stallNs <= INTERRUPT_BUDGET_NS) return undefined;
  const alone = context.sawNmi ? 'nmi' : 'unknown';
  const isAsLikely = gap.smis === 0 && context.smiCounterWorks && stallNs <= LONGEST_INTERRUPT_NS;
  const mayBeInterrupt = !rulesOutInterrupt(gap, context) && (isAsLikely || sparedScan(gap, context));
  return { alone, shared: mayBeInterrupt ? alone : 'hardware' };
};

const shortInterrupt: Rule = (gap, { marker }) => (marker === 'sound' ? interrupt(gap) : undefined);

/** The first rule that applies decides. */
const RULES = [
  smiCounted,
  samplerPaused,
  accountedByKernel,
  kernelNeverRan,
  overInterruptBudget,
  shortInterrupt,
];

function causeOfStall(gap: GapEvidence, context: CpuContext, stallNs: number): Causes {
  for (const rule of RULES) {
    const causes = rule(gap, context, stallNs);
    if (causes) return causes;
  }
  return always('unknown');
}

/** A gap that is partly time away from the CPU and partly a stall is reported as those two. */
export function explain(gap: GapEvidence, context: CpuContext): PendingGap[] {
  const part = (atNs: number, durationNs: number, { alone, shared }: Causes): PendingGap => ({
    gap: { cpu: gap.cpu, atNs, durationNs, cause: alone },
    ifShared: shared,
  });
  const awayNs = timeAway(gap);
  const stallNs = gap.durationNs - awayNs;
  const away = always(context.throttledAtNs >= gap.atNs ? 'throttling' : 'preemption');
  // An SMI that may have come while another task ran counts as untimed, and is no reason to doubt the preemption.
  const isSmi = (gap.smis ?? 0) > 0 && stallNs >= awayNs;
  const switchCostNs = gap.preempted && !isSmi ? INTERRUPT_BUDGET_NS : 0;
  if (stallNs <= Math.max(context.thresholdNs, switchCostNs)) return [part(gap.atNs, gap.durationNs, away)];

  // What is left of a long preemption may be only the cost of switching, so it never fails a node.
  const causes = awayNs > stallNs ? always('unknown') : causeOfStall(gap, context, stallNs);
  const stall = part(gap.atNs, stallNs, causes);
  if (gap.marked && ORIGIN_OF_CAUSE[causes.shared] === 'platform') stall.gap.isUpperBound = true;
  return awayNs > context.thresholdNs ? [stall, part(gap.atNs + stallNs, awayNs, away)] : [stall];
}

/** What took most of a gap of any length, by the evidence of its own CPU. */
export function mainCause(gap: GapEvidence, context: CpuContext): Cause | undefined {
  const parts = explain(gap, { ...context, thresholdNs: 0 }).map((part) => part.gap);
  const main = parts.find(({ durationNs }) => durationNs > gap.durationNs / 2);
  return main?.cause === 'unknown' ? undefined : main?.cause;
}

/** Whether every gap that `is_brief` in native/sampling.h accepts is the OS's, whatever its other evidence. */
export const trustsBriefGaps = ({ marker, uncharged }: CpuContext): boolean =>
  marker === 'sound' && uncharged !== 'steal';
