import { formatDuration } from '../../../common/duration.ts';
import { counted } from '../../../common/wording.ts';
import type { ScanPlan } from '../../../crds/scan-parameters.ts';
import type { Cause, ScanResult } from '../../../crds/scan-result.ts';
import { nameCpus } from '../../hardware/cpu-sets.ts';
import type { TimedGap } from './gap-stats.ts';

/** A node cannot pass if it was watched for less of the planned time than this. */
export const LEAST_COVERAGE = 0.5;

export interface Occupant {
  /** A description of the poller. */
  task: string;
  isRealTime: boolean;
}

export interface Coverage {
  /** Has an entry for every selected CPU. */
  observedNs: ReadonlyMap<number, number>;
  /** The least time that each CPU must have been watched for the node to pass. */
  requiredNs: number;
  /** The CPUs were watched one after another, not all at once. */
  isSequential: boolean;
  /** The CPUs that a poller occupied to the end. */
  taken: ReadonlyMap<number, Occupant>;
}

/** How long a test ran, without the time that it took to end. */
export const elapsedOf = ({ elapsedNs, plan }: Pick<StallEvidence, 'elapsedNs' | 'plan'>): number =>
  Math.round(Math.max(0, Math.min(elapsedNs, plan.durationNs)));

export interface StallEvidence extends Coverage {
  plan: Pick<ScanPlan, 'durationNs' | 'widthNs' | 'windowNs' | 'maxLatencyNs' | 'maxSmiCount'>;
  elapsedNs: number;
  /** The longest gap of each kind. */
  platform: TimedGap | undefined;
  unclear: TimedGap | undefined;
  /** Lengths are rounded down to a multiple of this. */
  truncationNs: number;
  smiCount: number | null;
  smisTimed: number;
  /** The engine's doubts, each with its remedy. */
  doubts: Iterable<string>;
  /** Why the scan ended early, if it did. */
  cutShort: string | undefined;
  /** Why no measured length can be believed. */
  clockFault: string | undefined;
}

export interface StallCheck extends Pick<ScanResult, 'verdict' | 'reason'> {
  /** What weakens the scan as a whole. `reason` may be one of these. */
  doubts: string[];
}

/** The reason for `Passed` names the rarest stall that the scan would have missed with only this probability. */
const MISSED = 0.01;
/** If half of all SMIs were too long, fewer than 1 scan in 100 would time this many and find them all short. */
const FAIR_SAMPLE = 7;
/** From this share of the window on, raising the width is no remedy. */
const NEARLY_ALL = 0.9;

const EXPLANATIONS: Partial<Record<Cause, string>> = {
  smi: 'An SMI caused it: look for monitoring, USB emulation and memory error settings in the BIOS.',
  hardware: 'Nothing in the OS explains it: look at firmware, power management and any hypervisor.',
  steal: 'The hypervisor took the CPU away: give this machine dedicated cores.',
  nmi: 'An NMI may explain it, and both the kernel and firmware raise those: set kernel.nmi_watchdog=0, stop perf and scan again.',
  unknown:
    'The evidence does not tell whether the OS caused it: scan idle, isolated CPUs, or use the hwlat engine.',
};

const UPPER_BOUND = 'That length is an upper bound: an interrupt came in the same gap.';

const overLimit = ({ cpu, durationNs }: TimedGap, limitNs: number): string =>
  `CPU ${cpu} stalled for ${formatDuration(durationNs)}, over the limit of ${formatDuration(limitNs)}`;

function describeUnclear(gap: TimedGap | undefined, limitNs: number): string | undefined {
  return gap && gap.durationNs > limitNs
    ? `${overLimit(gap, limitNs)}. ${EXPLANATIONS[gap.cause] ?? ''}`
    : undefined;
}

/** It opens with the test's worst figure, even if the node fails for a shorter stall. */
function describeStall(stall: TimedGap, worst: TimedGap, limitNs: number): string {
  const opening =
    worst === stall
      ? `${overLimit(stall, limitNs)}.`
      : `${overLimit(worst, limitNs)}, for no clear cause. The node fails for a stall of ${formatDuration(stall.durationNs)} on CPU ${stall.cpu}.`;
  return [opening, stall.isUpperBound && UPPER_BOUND, EXPLANATIONS[stall.cause]].filter(Boolean).join(' ');
}

type FailureEvidence = Pick<StallEvidence, 'plan' | 'platform' | 'smiCount' | 'clockFault'> &
  Partial<Pick<StallEvidence, 'unclear'>>;

export function findFailure({
  plan,
  platform,
  unclear,
  smiCount,
  clockFault,
}: FailureEvidence): string | undefined {
  const longest = (unclear?.durationNs ?? 0) > (platform?.durationNs ?? 0) ? unclear : platform;
  const worst = clockFault === undefined ? longest : undefined;
  if (worst && platform && platform.durationNs > plan.maxLatencyNs)
    return describeStall(platform, worst, plan.maxLatencyNs);
  if (smiCount === null || smiCount <= (plan.maxSmiCount ?? Infinity)) return undefined;
  const figure = worst ? ` The longest stall was ${formatDuration(worst.durationNs)}.` : '';
  return `${counted(smiCount, 'SMI')} occurred, over the limit of ${plan.maxSmiCount ?? 0}.${figure} Apply the vendor's low-latency BIOS settings.`;
}

function howUnobserved(ns: number): string {
  return ns === 0 ? 'unobserved' : `mostly unobserved (watched for ${formatDuration(Math.round(ns))})`;
}

export function takenCpus({ taken, observedNs }: Coverage): string[] {
  return [...taken].map(([cpu, { task, isRealTime }]) => {
    const ns = observedNs.get(cpu) ?? 0;
    const after = ns === 0 ? '' : ` after ${formatDuration(Math.round(ns))} of watching`;
    const beside = isRealTime
      ? ''
      : ' To scan beside it, and take its time, give --allow-busy or busyNodes: Allow.';
    return `CPU ${cpu} went unobserved${after}, since ${task} held it. Stop that task, or leave its CPU out of the scan.${beside}`;
  });
}

export function unobservedCpus({ observedNs, requiredNs, taken }: Coverage, toRaise: string): string[] {
  const short = [...observedNs].filter(([cpu, ns]) => ns < Math.max(1, requiredNs) && !taken.has(cpu));
  if (short.length === 0) return [];
  const how = howUnobserved(Math.min(...short.map(([, ns]) => ns)));
  return [
    `${nameCpus(short.map(([cpu]) => cpu))} went ${how}. Stop what else runs there, or raise ${toRaise}, and scan again.`,
  ];
}

/** The share of the time in which a stall of all CPUs would have been seen. */
function watchedShare({ observedNs, isSequential, elapsedNs, plan }: StallEvidence): number {
  const times = [...observedNs.values()];
  const watchedNs = isSequential ? times.reduce((sum, ns) => sum + ns, 0) : Math.min(...times);
  return watchedNs / Math.max(elapsedNs, plan.durationNs);
}

const mayRaiseWidth = ({ plan }: StallEvidence): boolean => plan.widthNs < NEARLY_ALL * plan.windowNs;

/**
 * Nothing bounds the length of an untimed SMI, and the timed ones stand in for it only as a fair sample. They are none
 * if far more were missed than chance explains: a task that takes the sampler's CPU may raise SMIs of its own.
 */
function untimedSmis(evidence: StallEvidence): string[] {
  const { smiCount, smisTimed, isSequential } = evidence;
  const untimed = (smiCount ?? 0) - smisTimed;
  const isByChance = smisTimed >= ((smisTimed + untimed) * watchedShare(evidence)) / 2;
  if (untimed <= 0 || (smisTimed >= FAIR_SAMPLE && isByChance)) return [];
  const remedy = mayRaiseWidth(evidence)
    ? 'Raise the width, up to the window, or scan for longer'
    : `Scan for longer, ${isSequential ? 'or with the tsc engine, which never rests' : 'on CPUs that run nothing else'}`;
  return [
    `${counted(smisTimed + untimed, 'SMI')} occurred, and ${untimed} fell outside the watched time, so nothing bounds their length. ${remedy}.`,
  ];
}

function gapAtLimit({ platform, unclear, truncationNs, plan }: StallEvidence): string | undefined {
  const gap = [platform, unclear].find((gap) => gap && gap.durationNs + truncationNs - 1 > plan.maxLatencyNs);
  if (!gap) return undefined;
  const [least, most, limit] = [gap.durationNs, gap.durationNs + truncationNs, plan.maxLatencyNs].map(
    formatDuration,
  );
  return `CPU ${gap.cpu} stalled for between ${least} and ${most}, which may be over the limit of ${limit}. Use the tsc engine, which times more finely.`;
}

function uncountedSmis({ smiCount, plan }: StallEvidence): string | undefined {
  return smiCount === null && plan.maxSmiCount !== undefined
    ? 'SMIs cannot be counted here, so their limit cannot be checked. Run as root with the msr module loaded, or drop the limit.'
    : undefined;
}

/** Each recurrence of a stall that stops every CPU is missed with the chance that no CPU was being watched. */
function rarestCaughtNs(evidence: StallEvidence): number {
  const unwatched = Math.max(MISSED, 1 - watchedShare(evidence));
  return evidence.plan.durationNs / Math.ceil(Math.log(MISSED) / Math.log(unwatched));
}

function describePass(evidence: StallEvidence): string {
  const [limitNs, periodNs] = [evidence.plan.maxLatencyNs, rarestCaughtNs(evidence)];
  const ruledOut =
    periodNs > limitNs
      ? `A longer stall of all CPUs that recurs every ${formatDuration(periodNs)} or more often would have been caught 99 times in 100.`
      : 'The scan watched too little to rule out a longer stall that recurs.';
  return `No gap over ${formatDuration(limitNs)} came from outside the OS. ${ruledOut}`;
}

/** A proven stall fails the node even if the scan was cut short. Any doubt prevents a pass. */
export function checkStalls(evidence: StallEvidence): StallCheck {
  const { cutShort, clockFault, unclear, plan } = evidence;
  const doubts =
    cutShort === undefined
      ? [
          ...takenCpus(evidence),
          ...evidence.doubts,
          ...unobservedCpus(evidence, mayRaiseWidth(evidence) ? 'the width or the duration' : 'the duration'),
          ...untimedSmis(evidence),
        ]
      : [cutShort, ...takenCpus(evidence)];
  const failure = findFailure(evidence);
  if (failure !== undefined) return { verdict: 'Failed', reason: failure, doubts };
  const doubt =
    clockFault ??
    doubts[0] ??
    describeUnclear(unclear, plan.maxLatencyNs) ??
    gapAtLimit(evidence) ??
    uncountedSmis(evidence);
  if (doubt !== undefined) return { verdict: 'Inconclusive', reason: doubt, doubts };
  return { verdict: 'Passed', reason: describePass(evidence), doubts };
}
