import { formatDuration } from '../../../common/duration.ts';
import { counted } from '../../../common/wording.ts';
import type { ScanPlan } from '../../../crds/scan-parameters.ts';
import type { Cause, ScanResult } from '../../../crds/scan-result.ts';
import { nameCpus } from '../../hardware/cpu-sets.ts';
import type { TimedGap } from './gap-stats.ts';

export interface Coverage {
  /** Has an entry for every selected CPU. */
  observedNs: ReadonlyMap<number, number>;
  /** The least time that each CPU must have been watched for the node to pass. */
  requiredNs: number;
  /** The CPUs were watched one after another, not all at once. */
  isSequential: boolean;
  /** The CPUs that a real-time task occupied to the end, each with a description of the task. */
  taken: ReadonlyMap<number, string>;
}

/** How long a test ran, without the time that it took to end. */
export const elapsedOf = ({ elapsedNs, plan }: Pick<StallEvidence, 'elapsedNs' | 'plan'>): number =>
  Math.round(Math.max(0, Math.min(elapsedNs, plan.durationNs)));

export interface StallEvidence extends Coverage {
  plan: Pick<ScanPlan, 'durationNs' | 'maxLatencyNs' | 'maxSmiCount'>;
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

const EXPLANATIONS: Partial<Record<Cause, string>> = {
  smi: 'An SMI caused it: look for monitoring, USB emulation and memory error settings in the BIOS.',
  hardware: 'Nothing in the OS explains it: look at firmware, power management and any hypervisor.',
  steal: 'The hypervisor took the CPU away: give this machine dedicated cores.',
  nmi: 'An NMI may explain it, and both the kernel and firmware raise those: set kernel.nmi_watchdog=0, stop perf and scan again.',
  unknown:
    'The evidence does not tell whether the OS caused it: scan idle, isolated CPUs, or use the hwlat engine.',
};

function describeGap(gap: TimedGap | undefined, limitNs: number): string | undefined {
  if (!gap || gap.durationNs <= limitNs) return undefined;
  const length = formatDuration(gap.durationNs);
  return `CPU ${gap.cpu} stalled for ${length}, over the limit of ${formatDuration(limitNs)}. ${EXPLANATIONS[gap.cause] ?? ''}`;
}

export function findFailure({
  plan,
  platform,
  smiCount,
  clockFault,
}: Pick<StallEvidence, 'plan' | 'platform' | 'smiCount' | 'clockFault'>): string | undefined {
  const stall = clockFault === undefined ? describeGap(platform, plan.maxLatencyNs) : undefined;
  if (stall !== undefined || smiCount === null || smiCount <= (plan.maxSmiCount ?? Infinity)) return stall;
  return `${counted(smiCount, 'SMI')} occurred, over the limit of ${plan.maxSmiCount ?? 0}. Apply the vendor's low-latency BIOS settings.`;
}

function howUnobserved(ns: number): string {
  return ns === 0 ? 'unobserved' : `mostly unobserved (watched for ${formatDuration(Math.round(ns))})`;
}

export function takenCpus({ taken, observedNs }: Coverage): string[] {
  return [...taken].map(([cpu, task]) => {
    const ns = observedNs.get(cpu) ?? 0;
    const after = ns === 0 ? '' : ` after ${formatDuration(Math.round(ns))} of watching`;
    return `CPU ${cpu} went unobserved${after}, since ${task} held it. Stop that task, or leave its CPU out of the scan.`;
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

/** Nothing bounds the length of an untimed SMI. The timed ones stand in for it only if they are most, or a fair sample. */
function untimedSmis({ smiCount, smisTimed }: StallEvidence): string[] {
  const untimed = (smiCount ?? 0) - smisTimed;
  if (untimed <= 0 || smisTimed > untimed || smisTimed >= FAIR_SAMPLE) return [];
  return [
    `${counted(smisTimed + untimed, 'SMI')} occurred, and ${untimed} fell outside the watched time, so nothing bounds their length. Raise the width, up to the window, or scan for longer.`,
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
function rarestCaughtNs({ observedNs, isSequential, elapsedNs, plan }: StallEvidence): number {
  const times = [...observedNs.values()];
  const watchedNs = isSequential ? times.reduce((sum, ns) => sum + ns) : Math.min(...times);
  const unwatched = Math.max(MISSED, 1 - watchedNs / Math.max(elapsedNs, plan.durationNs));
  return plan.durationNs / Math.ceil(Math.log(MISSED) / Math.log(unwatched));
}

function describePass(evidence: StallEvidence): string {
  const [limit, period] = [evidence.plan.maxLatencyNs, rarestCaughtNs(evidence)].map(formatDuration);
  return `No gap over ${limit} came from outside the OS. A longer stall of all CPUs that recurs every ${period} or more often would have been caught 99 times in 100.`;
}

/** A proven stall fails the node even if the scan was cut short. Any doubt prevents a pass. */
export function checkStalls(evidence: StallEvidence): StallCheck {
  const { cutShort, clockFault, unclear, plan } = evidence;
  const doubts =
    cutShort === undefined
      ? [
          ...takenCpus(evidence),
          ...evidence.doubts,
          ...unobservedCpus(evidence, 'the width or the duration'),
          ...untimedSmis(evidence),
        ]
      : [cutShort, ...takenCpus(evidence)];
  const failure = findFailure(evidence);
  if (failure !== undefined) return { verdict: 'Failed', reason: failure, doubts };
  const doubt =
    clockFault ??
    doubts[0] ??
    describeGap(unclear, plan.maxLatencyNs) ??
    gapAtLimit(evidence) ??
    uncountedSmis(evidence);
  if (doubt !== undefined) return { verdict: 'Inconclusive', reason: doubt, doubts };
  return { verdict: 'Passed', reason: describePass(evidence), doubts };
}
