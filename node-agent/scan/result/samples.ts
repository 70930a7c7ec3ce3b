// From the samples of `noise` or `wakeup` to a verdict. Every sample counts against the node, whatever caused it.
import { formatDuration } from '../../../common/duration.ts';
import { counted } from '../../../common/wording.ts';
import { allowedOf, samplesNeeded } from '../../../crds/percentile-rule.ts';
import type { ScanPlan } from '../../../crds/scan-parameters.ts';
import type { Culprit, TestResult } from '../../../crds/scan-result.ts';
import { nameCpus } from '../../hardware/cpu-sets.ts';
import { type Bucket, coarsen, countOf } from './histogram.ts';
import { type Coverage, elapsedOf, takenCpus, unobservedCpus } from './verdict.ts';

export type SampleTest = 'noise' | 'wakeup';

export interface CpuSamples {
  cpu: number;
  maxNs: number;
  histogram: Bucket[];
  /** How many were over the percentile rule's limit. */
  late: number;
  /** The longest sample that was left out because the sampler was suspended or moved during it. */
  pausedMaxNs: number;
  isRealTime: boolean;
  /** A description of a real-time task that had the CPU for a while. */
  gaveWayTo: string | undefined;
}

export interface Measurement {
  test: SampleTest;
  cpus: CpuSamples[];
  medianNs: number | undefined;
  /** Worst first. */
  culprits: Culprit[];
  /** Set while the search for culprits may itself be what put samples over the limit. */
  tracingDoubt: string | undefined;
}

export interface TestContext extends Coverage {
  plan: ScanPlan;
  elapsedNs: number;
  doubts: Iterable<string>;
  cutShort: string | undefined;
  clockFault: string | undefined;
}

type Percentile = NonNullable<TestResult['percentile']>;

export const limitOf = (test: SampleTest, plan: ScanPlan): number =>
  test === 'noise' ? plan.maxNoiseNs : plan.maxWakeupNs;

/** Whether a CPU has had more late wake-ups than the percentile rule allows for the whole test. */
export function isTooOftenLate(
  late: number,
  { wakeupPercentile, durationNs, intervalNs }: ScanPlan,
): boolean {
  return !!wakeupPercentile && late > allowedOf(Math.ceil(durationNs / intervalNs), wakeupPercentile.percent);
}

const CAUSE_WORDS: Record<Culprit['cause'], string> = {
  smi: 'an SMI',
  hardware: 'something outside the OS',
  nmi: 'an NMI',
  interrupt: 'an interrupt',
  softirq: 'a softirq',
  preemption: 'another task',
  throttling: 'a CPU quota',
  steal: 'the hypervisor',
  idle: 'the exit from an idle state',
  unknown: 'unknown',
};

/** If only a shorter sample has a known culprit, the sentence says so and does not blame it for the worst. */
function blame(culprits: readonly Culprit[], maxNs: number, limitNs: number): string {
  const known = culprits.find((culprit) => culprit.cause !== 'unknown' && culprit.maxNs > limitNs);
  if (!known) return 'The cause is unknown.';
  const who = `${CAUSE_WORDS[known.cause]}${known.name === undefined ? '' : `, ${JSON.stringify(known.name)}`}`;
  return known.maxNs >= maxNs
    ? `The cause was ${who}.`
    : `The cause of one of ${formatDuration(known.maxNs)} was ${who}.`;
}

function overLimit({ test, cpus, culprits }: Measurement, limitNs: number): string | undefined {
  const [worst] = cpus.toSorted((a, b) => b.maxNs - a.maxNs);
  if (!worst || worst.maxNs <= limitNs) return undefined;
  const length = formatDuration(worst.maxNs);
  const what =
    test === 'noise'
      ? `A busy task lost CPU ${worst.cpu} for ${length}`
      : `A real-time thread woke ${length} late on CPU ${worst.cpu}`;
  return `${what}, over the limit of ${formatDuration(limitNs)}. ${blame(culprits, worst.maxNs, limitNs)}`;
}

interface PercentileCheck {
  percentile: Percentile;
  failedCpus: number[];
  failure?: string;
  doubt?: string;
}

/** Each CPU must meet the rule. A scan that was cut short fails only if the remaining samples could not have saved it. */
function checkPercentile(
  cpus: readonly CpuSamples[],
  { plan, cutShort }: TestContext,
): PercentileCheck | undefined {
  if (!plan.wakeupPercentile) return undefined;
  const { percent, maxNs: limitNs } = plan.wakeupPercentile;
  const planned = Math.ceil(plan.durationNs / plan.intervalNs);
  const needed = samplesNeeded(percent);
  const standings = cpus
    .map(({ cpu, late, histogram }) => ({ cpu, late, samples: countOf(histogram) }))
    .sort((a, b) => b.late / Math.max(1, b.samples) - a.late / Math.max(1, a.samples));
  const failed = standings.filter(({ late, samples }) => {
    const atEnd = cutShort === undefined ? samples : Math.max(samples, planned);
    return atEnd >= needed && late > allowedOf(atEnd, percent);
  });
  const { cpu, late, samples } = failed[0] ?? standings[0] ?? { cpu: 0, late: 0, samples: 0 };
  const checked = {
    percentile: { percent, limitNs, late, allowed: allowedOf(samples, percent) },
    failedCpus: failed.map((standing) => standing.cpu),
  };
  const limit = formatDuration(limitNs);
  if (failed.length > 0) {
    const latest = formatDuration(Math.max(...cpus.map(({ maxNs }) => maxNs)));
    const failure = `On CPU ${cpu}, ${late} of ${counted(samples, 'wake-up')} came over ${limit} late, and ${percent}% within it allows ${checked.percentile.allowed}. The latest of all came ${latest} late.`;
    return { ...checked, failure };
  }
  const fewest = Math.min(...standings.map((standing) => standing.samples));
  if (fewest >= needed) return checked;
  const doubt = `${counted(fewest, 'wake-up')} on a CPU cannot show that ${percent}% are within ${limit}: that takes ${needed}. Scan for longer, or shorten the interval.`;
  return { ...checked, doubt };
}

/** Why the samples say nothing about the node, if so. */
function findFault({ test, cpus }: Measurement, { plan, clockFault }: TestContext): string | undefined {
  if (test === 'noise') return clockFault;
  if (cpus.every(({ isRealTime, histogram }) => isRealTime || histogram.length === 0)) return undefined;
  return `Wake-ups were timed without real-time priority ${plan.priority}, so they say nothing of the node. Run as root, in a cgroup that has real-time runtime.`;
}

function doubtsOfCpus(cpus: readonly CpuSamples[], limitNs: number): string[] {
  const paused = cpus.filter(({ pausedMaxNs }) => pausedMaxNs > limitNs).map(({ cpu }) => cpu);
  const left = cpus.find(({ gaveWayTo }) => gaveWayTo !== undefined)?.gaveWayTo;
  return [
    ...(left === undefined
      ? []
      : [`For a while, the test gave way to ${left}. Stop that task, and scan again.`]),
    ...(paused.length === 0
      ? []
      : [
          `The sampler of ${nameCpus(paused)} was suspended or moved for longer than the limit. Let it run undisturbed.`,
        ]),
  ];
}

function describePass({ test }: Measurement, { plan, observedNs }: TestContext, samples: number): string {
  const watchedNs = Math.min(plan.durationNs, ...observedNs.values());
  const [limit, duration] = [limitOf(test, plan), watchedNs].map(formatDuration);
  if (test === 'noise') return `In ${duration}, no busy task lost its CPU for over ${limit}.`;
  const rule = plan.wakeupPercentile;
  const share = rule ? `, and on each CPU ${rule.percent}% were within ${formatDuration(rule.maxNs)}` : '';
  return `In ${duration}, none of ${counted(samples, 'wake-up')} came over ${limit} late${share}.`;
}

export interface SampleCheck {
  result: TestResult;
  /** What weakens the test as a whole. The reason may be one of these. */
  doubts: string[];
  failedCpus: number[];
}

function listDoubts(cpus: readonly CpuSamples[], limitNs: number, context: TestContext): string[] {
  const { cutShort, doubts } = context;
  const taken = takenCpus(context);
  if (cutShort !== undefined) return [cutShort, ...taken];
  return [...taken, ...doubts, ...doubtsOfCpus(cpus, limitNs), ...unobservedCpus(context, 'the duration')];
}

function verdictOf(failure: string | undefined, doubt: string | undefined): TestResult['verdict'] {
  return failure !== undefined ? 'Failed' : doubt !== undefined ? 'Inconclusive' : 'Passed';
}

/** As for `firmware`, a failure stands even if the test was cut short, and any doubt prevents a pass. */
export function checkSamples(measurement: Measurement, context: TestContext): SampleCheck {
  const { test, cpus, culprits, medianNs } = measurement;
  const { plan } = context;
  const limitNs = limitOf(test, plan);
  const buckets = cpus.flatMap(({ histogram }) => histogram);
  const samples = countOf(buckets);
  const rule = test === 'wakeup' ? checkPercentile(cpus, context) : undefined;
  const doubts = listDoubts(cpus, limitNs, context);
  const fault = findFault(measurement, context);
  const excess = measurement.tracingDoubt === undefined ? overLimit(measurement, limitNs) : undefined;
  const failure = fault === undefined ? (excess ?? rule?.failure) : undefined;
  const doubt = fault ?? doubts[0] ?? measurement.tracingDoubt ?? rule?.doubt;
  const result: TestResult = {
    name: test,
    verdict: verdictOf(failure, doubt),
    reason: failure ?? doubt ?? describePass(measurement, context, samples),
    maxNs: Math.max(0, ...cpus.map(({ maxNs }) => maxNs)),
    samples,
    cpus: cpus.map(({ cpu, maxNs }) => ({ cpu, maxNs })).sort((a, b) => a.cpu - b.cpu),
    culprits,
    histogram: coarsen(buckets),
    limitNs,
    elapsedNs: elapsedOf(context),
    medianNs,
    percentile: rule?.percentile,
  };
  const failed = cpus.filter(({ cpu, maxNs }) => maxNs > limitNs || rule?.failedCpus.includes(cpu));
  return { result, doubts, failedCpus: failure === undefined ? [] : failed.map(({ cpu }) => cpu) };
}
