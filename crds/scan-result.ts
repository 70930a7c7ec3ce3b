// What the scan code says of one node: `status.result` of a LatencyScanRun, and the JSON of `quietnode scan`.
import * as z from 'zod';
import { count, timestamp } from './fields.ts';

export const VERDICTS = ['Passed', 'Failed', 'Inconclusive'] as const;
export const CAUSES = [
  'smi',
  'hardware',
  'nmi',
  'interrupt',
  'preemption',
  'throttling',
  'steal',
  'unknown',
] as const;
/** The kernel's events tell two more causes apart. */
export const CULPRIT_CAUSES = [...CAUSES, 'softirq', 'idle'] as const;
/** In the order in which they run. */
export const TESTS = ['firmware', 'noise', 'wakeup'] as const;
export const LOADS = ['none', 'cpu', 'memory', 'scheduler', 'all'] as const;

const cpuResult = z.object({
  cpu: count().describe('The CPU.'),
  observedNs: count().describe('How long it was watched.'),
  maxLatencyNs: count().describe('Its longest gap that the OS did not cause.'),
});

const gap = z.object({
  cpu: count().describe('The CPU that stalled.'),
  time: z.string().describe('When the gap began, in UTC to the nanosecond.'),
  durationNs: count().describe('How long it lasted.'),
  cause: z
    .enum(CAUSES)
    .describe('What the evidence points to. `hardware` means that nothing in the OS explains it.'),
  isUpperBound: z
    .boolean()
    .optional()
    .describe(
      '`tsc` only: true if an interrupt came in the same gap, so that the stall was somewhat shorter.',
    ),
  innerNs: count().optional().describe("`hwlat` only: the width's longest gap within a pair of clock reads."),
  outerNs: count().optional().describe("`hwlat` only: the width's longest gap between two pairs."),
  count: count().optional().describe('`hwlat` only: how many gaps the width had. This is the longest.'),
  nmiCount: count().optional().describe('`hwlat` only: NMIs during the width.'),
  nmiNs: count().optional().describe('`hwlat` only: the time that those NMIs took.'),
});

const causeTotal = z.object({
  cause: z.enum(CAUSES).describe('The cause.'),
  count: count().describe('How many gaps had it.'),
  totalNs: count().describe('Their lengths, added up.'),
  maxNs: count().describe('The longest of them.'),
  histogram: z
    .array(
      z.object({
        upToNs: count().describe('The upper bound, in steps of 1, 2, 5, 10.'),
        count: count().describe('Gaps above the step before, and up to this one.'),
      }),
    )
    .describe('Their lengths. Empty buckets are left out.'),
});

const sampling = z.object({
  durationNs: count().describe('The duration that was asked for.'),
  thresholdNs: count().describe('Gaps above it were recorded.'),
  widthNs: count().describe('The sampling time in each window.'),
  windowNs: count().describe('The period in which one width was sampled.'),
});

const limits = z.object({
  maxLatencyNs: count().describe('The longest gap that passes.'),
  maxSmiCount: count().optional().describe('The most SMIs that pass.'),
});

const percentiles = z.object({
  p50Ns: count().describe('Half of the gaps were no longer.'),
  p90Ns: count().describe('90% were no longer.'),
  p99Ns: count().describe('99% were no longer.'),
  p999Ns: count().describe('99.9% were no longer.'),
});

const timeline = z.object({
  slotNs: count().describe('The length of one slot.'),
  maxLatencyNs: z.array(count()).describe('For each slot, the longest gap that the OS did not cause.'),
  maxOsGapNs: z.array(count()).describe('For each slot, the longest gap that the OS caused.'),
});

const period = z.object({
  periodNs: count().describe('The time from one to the next.'),
  of: z.enum(['gaps', 'smis']).describe('What recurs: timed gaps, or steps of the SMI counter.'),
  hint: z.string().describe('What such a period is consistent with.'),
});

const culprit = z.object({
  cause: z.enum(CULPRIT_CAUSES).describe('What took the time. `idle` is the exit from an idle state.'),
  name: z.string().optional().describe('The task, interrupt or idle state, where the kernel names one.'),
  count: count().describe('How many of the samples that were looked into it caused.'),
  maxNs: count().describe('The longest of those.'),
});

const testCpu = z.object({
  cpu: count().describe('The CPU.'),
  maxNs: count().describe('Its worst sample.'),
});

const bucket = z.object({
  upToNs: count().describe('The upper bound, in steps of 1, 2, 5, 10.'),
  count: count().describe('Samples above the step before, and up to this one. The first takes all below.'),
});

const percentileRule = z.object({
  percent: z.number().describe("The share of each CPU's wake-ups."),
  limitNs: count().describe('How late those may be.'),
  late: count().describe('How many were later, on the CPU with the largest share of them.'),
  allowed: count().describe('How many may be, of the samples of that CPU.'),
});

const auditProblem = z.object({
  check: z.string().describe('The check of `quietnode audit`.'),
  cpus: z.array(count()).describe('The CPUs that have the problem.'),
  message: z.string().describe('What is wrong.'),
  remedy: z.string().describe('What to do.'),
});

const testResult = z.object({
  name: z.enum(TESTS).describe('`firmware`, `noise` or `wakeup`.'),
  verdict: z.enum(VERDICTS).describe('Its verdict.'),
  reason: z.string().describe('Why, and the remedy.'),
  maxNs: count().describe('The longest stall, the longest gap of any cause, or the latest wake-up.'),
  samples: count().describe(
    'Over all CPUs: the timed stalls above the threshold, the intervals between clock reads, or the wake-ups.',
  ),
  cpus: z.array(testCpu).describe('The selected CPUs.'),
  culprits: z.array(culprit).describe('What caused the worst samples, worst first.'),
  histogram: z.array(bucket).describe('All samples by length. Empty buckets are left out.'),
  limitNs: count().describe('The longest sample that passes.'),
  elapsedNs: count().describe('How long the test ran.'),
  medianNs: count().optional().describe('`noise` and `wakeup`: half of the samples were no longer, to 2%.'),
  percentile: percentileRule.optional().describe('`wakeup`: how `limits.wakeupPercentile` was met.'),
  problems: z
    .array(auditProblem)
    .optional()
    .describe('A failed `noise` or `wakeup`: what the audit finds on the CPUs that failed.'),
});

const machine = z.object({
  vendor: z.string().optional().describe("The system's vendor."),
  product: z.string().optional().describe('Its product name.'),
  biosVersion: z.string().optional().describe('The version of its firmware.'),
  processor: z.string().optional().describe("The processor's model."),
  microcode: z.string().optional().describe('Its microcode revision.'),
  kernel: z.string().optional().describe("The kernel's release."),
});

export const scanResult = z.object({
  verdict: z.enum(VERDICTS).describe('`Passed`, `Failed` or `Inconclusive`: the worst of all tests.'),
  reason: z.string().describe('Why, and the remedy; for a pass, what it rules out.'),
  worst: z
    .string()
    .optional()
    .describe('The `maxNs` of each test that has this verdict, as in "firmware 152 µs, noise 9 ms".'),
  worstNs: count().optional().describe('The greatest of those.'),
  engine: z.enum(['hwlat', 'tsc']).describe('The engine that ran.'),
  resolutionNs: z
    .number()
    .describe(
      'The measured time between two clock reads; with `hwlat`, the 1 µs in which the tracer reports.',
    ),
  maxLatencyNs: count().describe('The longest gap that the OS did not cause.'),
  smiCount: count().nullable().describe('SMIs during the scan; null where they cannot be counted.'),
  smisTimed: count()
    .optional()
    .describe('How many of those fell in watched time, so that their length is known.'),
  nmiCount: count()
    .nullable()
    .optional()
    .describe('NMIs during the scan, added up over the selected CPUs; null where they cannot be counted.'),
  cpus: z.array(cpuResult).describe('The selected CPUs.'),
  gaps: z.array(gap).describe('The worst gaps.'),
  gapsOmitted: count().describe('How many more gaps there were.'),
  gapsUntimed: count()
    .optional()
    .describe('How many of all gaps were only counted. With the counts of `causes` they add up to all gaps.'),
  startTime: timestamp().optional().describe('When sampling began.'),
  endTime: timestamp().optional().describe('When it ended.'),
  sampling: sampling.optional().describe('How the node was sampled.'),
  limits: limits.optional().describe('What the node was held to.'),
  causes: z.array(causeTotal).optional().describe('Every timed gap, counted by cause and length.'),
  percentiles: percentiles
    .optional()
    .describe("The lengths of all timed gaps, the OS's too, to 5%. Absent if there were none."),
  timeline: timeline.optional().describe('The scan in at most 60 slots of time.'),
  period: period.optional().describe('Present where stalls or SMIs recur at a steady rate.'),
  virtualMachine: z.boolean().optional().describe('If true, the scan measured the hypervisor, not firmware.'),
  warnings: z.array(z.string()).optional().describe('What made the scan less sharp than it can be.'),
  tests: z
    .array(testResult)
    .describe('Each test that was asked for. The measurements outside this list are those of `firmware`.'),
  load: z.enum(LOADS).optional().describe('What kept the unwatched CPUs busy. Absent if nothing did.'),
  version: z.string().optional().describe('The release of quietnode that scanned.'),
  machine: machine.optional().describe('What was scanned. A field that cannot be read is left out.'),
});

/** The first release listed no tests. */
export const storedResult = scanResult.partial({ tests: true });

export type ScanResult = z.output<typeof scanResult>;
export type StoredResult = z.output<typeof storedResult>;
export type Verdict = (typeof VERDICTS)[number];
export type Cause = (typeof CAUSES)[number];
export type Gap = z.output<typeof gap>;
export type CauseTotal = z.output<typeof causeTotal>;
export type Period = z.output<typeof period>;
export type TestName = (typeof TESTS)[number];
export type TestResult = z.output<typeof testResult>;
export type Culprit = z.output<typeof culprit>;
export type Load = (typeof LOADS)[number];
export type MachineIdentity = z.output<typeof machine>;

/** False for a scan that ended before it watched any CPU for `firmware`, whose zeros say nothing. */
export function hasMeasured({ cpus, maxLatencyNs }: ScanResult): boolean {
  return maxLatencyNs > 0 || cpus.some(({ observedNs }) => observedNs > 0);
}
