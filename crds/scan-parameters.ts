// What a scan asks of one node: the input of the scan code, whichever door it came through.
import * as z from 'zod';
import { formatDuration, parseDuration, parseLatency } from '../common/duration.ts';
import { InputError } from '../common/errors.ts';
import { counted } from '../common/wording.ts';
import { checkedBy, choice, count, cpuSelector, duration, neverEmpty } from './fields.ts';
import { type CpuSelector, parseCpuSelector } from '../common/id-list.ts';
import { samplesNeeded } from './percentile-rule.ts';
import { LOADS, type Load, type TestName, TESTS } from './scan-result.ts';

export const WAKEUP_INTERVAL = { least: '50us', most: '1s', default: '1ms' };

const NO_TESTS = `must name at least one of ${TESTS.join(', ')}`;
const PRIORITIES = 'must be a whole number from 1 to 99';
const PERCENTS = 'must be a percentage from 1 to below 100, such as 99.9999';

function parseLimit(value: string | number): void {
  if (parseLatency(value) === 0) throw new InputError('must be above 0; try 20us');
}

/** What is no duration at all has been refused already. */
function limit(): ReturnType<typeof duration> {
  const field = duration();
  return field
    .superRefine((value, context) => {
      if (context.issues.length === 0) checkedBy(parseLimit)(value, context);
    })
    .meta({ ...field.meta() });
}

const wakeup = z.strictObject({
  interval: duration()
    .default(WAKEUP_INTERVAL.default)
    .describe('The time between wake-ups, from 50us to 1s. A bare number is microseconds.'),
  priority: z
    .int(PRIORITIES)
    .min(1, PRIORITIES)
    .max(99, PRIORITIES)
    .default(95)
    .describe('The SCHED_FIFO priority of the thread that wakes.'),
});

const wakeupPercentile = z.strictObject({
  percent: z
    .number(PERCENTS)
    // 0.9999 is meant as a fraction, and would hold almost no wake-up to the limit.
    .min(1, PERCENTS)
    .lt(100, PERCENTS)
    .describe("The share of each CPU's wake-ups, such as 99.9999."),
  max: limit().describe('How late those may be. A bare number is microseconds.'),
});

// The fields that came after the first release have no default here, since one would change the name of every run.
export const scanFields = {
  tests: z
    .array(choice(TESTS), `must be a list, such as [${TESTS.join(', ')}]`)
    .min(1, NO_TESTS)
    .max(TESTS.length, 'must name each test once')
    // The API server would drop an empty one, and the node would pass on `firmware` alone.
    .meta({ nullable: true })
    .optional()
    .describe(
      'Any of `firmware` (as hwlatdetect), `noise` (as oslat) and `wakeup` (as cyclictest), which run in that order. Default: `[firmware]`.',
    ),
  duration: duration()
    .default('2m')
    .describe('How long each test runs on a node, up to 30 days. A bare number is seconds.'),
  threshold: duration()
    .default('10us')
    .describe('Gaps above it are recorded. A bare number is microseconds.'),
  width: duration()
    .optional()
    .describe('The sampling time in each window. Default: all of the window. A bare number is microseconds.'),
  window: duration()
    .default('1s')
    .describe('The period in which one width is sampled. A bare number is microseconds.'),
  cpus: cpuSelector()
    .default('all')
    .describe(
      '`all`, `isolated`, `housekeeping`, `allocatable`, `reserved`, a list such as "2-5,8", or one CPU.',
    ),
  engine: choice(['auto', 'hwlat', 'tsc'])
    .default('auto')
    .describe(
      '`hwlat` is the kernel tracer and `tsc` a loop in user space. `auto` takes the tracer where it exists and is safe to use.',
    ),
  load: neverEmpty(choice(LOADS))
    .optional()
    .describe(
      'What keeps the unwatched CPUs busy during each test: `none` (the default), `cpu`, `memory`, `scheduler` or `all`.',
    ),
  wakeup: wakeup.optional().describe('How the `wakeup` test measures.'),
  limits: z
    .strictObject({
      maxLatency: limit()
        .optional()
        .describe('The longest gap that passes. Default: the threshold. A bare number is microseconds.'),
      maxSmiCount: neverEmpty(count()).optional().describe('The most SMIs that pass. Default: no limit.'),
      maxNoise: neverEmpty(limit())
        .optional()
        .describe(
          'For `noise`, the longest gap of any cause that passes. Default: `maxLatency`. A bare number is microseconds.',
        ),
      maxWakeup: neverEmpty(limit())
        .optional()
        .describe(
          'For `wakeup`, the latest wake-up that passes. Default: `maxLatency`. A bare number is microseconds.',
        ),
      wakeupPercentile: neverEmpty(wakeupPercentile)
        .optional()
        .describe('For `wakeup`, a second limit that nearly all wake-ups must meet. Default: none.'),
    })
    .optional()
    .describe('What a node must stay within to pass.'),
};

const fields = z.object({
  ...scanFields,
  allowBusy: z
    .boolean()
    .optional()
    .describe(
      'Whether to scan the CPUs of pollers that have ordinary priority, as under `busyNodes: Allow`.',
    ),
});

export type ScanParameters = z.output<typeof fields>;

/** Parameters in the units that the engines use. */
export interface ScanPlan {
  /** In the order in which they run. */
  tests: TestName[];
  load: Load;
  /** Of each test. */
  durationNs: number;
  thresholdNs: number;
  widthNs: number;
  windowNs: number;
  maxLatencyNs: number;
  maxSmiCount: number | undefined;
  maxNoiseNs: number;
  maxWakeupNs: number;
  wakeupPercentile: { percent: number; maxNs: number } | undefined;
  intervalNs: number;
  priority: number;
  cpus: CpuSelector;
  engine: ScanParameters['engine'];
  allowBusy: boolean;
}

/** The tests that a scan runs, in their order. */
export function testsOf({ tests = ['firmware'] }: Pick<ScanParameters, 'tests'>): TestName[] {
  return TESTS.filter((name) => tests.includes(name));
}

/** The longest that a node is sampled. With `tsc`, two tests share a pass; `auto` may choose the tracer. */
export function scanTimeNs(given: Pick<ScanParameters, 'tests' | 'duration' | 'engine'>): number {
  const tests = testsOf(given);
  const isShared = given.engine === 'tsc' && tests.includes('firmware') && tests.includes('noise');
  return (tests.length - Number(isShared)) * parseDuration(given.duration, 's');
}

export function toScanPlan(given: ScanParameters): ScanPlan {
  const { maxLatency = given.threshold, maxNoise, maxWakeup, wakeupPercentile: rule } = given.limits ?? {};
  const { interval, priority } = given.wakeup ?? wakeup.parse({});
  return {
    tests: testsOf(given),
    load: given.load ?? 'none',
    durationNs: parseDuration(given.duration, 's'),
    thresholdNs: parseDuration(given.threshold, 'us'),
    widthNs: parseDuration(given.width ?? given.window, 'us'),
    windowNs: parseDuration(given.window, 'us'),
    maxLatencyNs: parseDuration(maxLatency, 'us'),
    maxSmiCount: given.limits?.maxSmiCount,
    maxNoiseNs: parseDuration(maxNoise ?? maxLatency, 'us'),
    maxWakeupNs: parseDuration(maxWakeup ?? maxLatency, 'us'),
    wakeupPercentile: rule && { percent: rule.percent, maxNs: parseDuration(rule.max, 'us') },
    intervalNs: parseDuration(interval, 'us'),
    priority,
    cpus: parseCpuSelector(given.cpus),
    engine: given.engine,
    allowBusy: given.allowBusy ?? false,
  };
}

const MAX_DURATION_NS = 30 * 864e11;

/** The fields that only one test reads. Without that test, they would be ignored and the node would pass. */
export const TEST_FIELDS = {
  'limits.maxSmiCount': 'firmware',
  'limits.maxNoise': 'noise',
  'limits.maxWakeup': 'wakeup',
  'limits.wakeupPercentile': 'wakeup',
  wakeup: 'wakeup',
} as const satisfies Record<string, TestName>;

export const needsTest = (test: TestName): string =>
  `is for the ${test} test, which this scan does not run; add ${test} to the tests, or leave this out`;
export const NO_CPU_FOR_LOAD =
  'runs on the CPUs that are not watched, and all are; leave some out of the cpus';
export const INTERVAL_TOO_LONG = 'is not below the duration; lower it or scan for longer';
export const LEAST_DURATION = '1ms';
export const TOO_SHORT = `is too short to watch a CPU; give at least ${LEAST_DURATION}`;

type Refuse = (path: string, message: string) => void;

/** A scan with too few wake-ups for its percentile could never pass. */
function checkPercentile({ wakeupPercentile: rule, intervalNs, durationNs }: ScanPlan, refuse: Refuse): void {
  if (!rule) return;
  const needed = samplesNeeded(rule.percent);
  const leastNs = needed * intervalNs;
  if (durationNs >= leastNs) return;
  const remedy =
    leastNs > MAX_DURATION_NS
      ? 'that is over 30 days, so'
      : `raise the duration to at least ${Math.ceil(leastNs / 1e9)}s, or`;
  refuse(
    'limits.wakeupPercentile',
    `${rule.percent}% needs ${counted(needed, 'wake-up')} on each CPU, which take ${formatDuration(leastNs)}; ${remedy} lower the percentage or the wake-up interval`,
  );
}

function checkTests(given: ScanParameters, refuse: Refuse): void {
  const plan = toScanPlan(given);
  if (plan.tests.length < (given.tests?.length ?? 0)) refuse('tests', 'must name each test once');
  const values: Record<string, unknown> = { ...given.limits, wakeup: given.wakeup };
  for (const [path, test] of Object.entries(TEST_FIELDS))
    if (values[path.replace('limits.', '')] !== undefined && !plan.tests.includes(test))
      refuse(path, needsTest(test));
  if (plan.load !== 'none' && plan.cpus === 'all') refuse('load', NO_CPU_FOR_LOAD);
  if (!plan.tests.includes('wakeup')) return;
  const { least, most } = WAKEUP_INTERVAL;
  if (plan.intervalNs < parseDuration(least, 'us') || plan.intervalNs > parseDuration(most, 'us'))
    refuse('wakeup.interval', `must be from ${least} to ${most} (a bare number is microseconds)`);
  else if (plan.durationNs > 0 && plan.intervalNs >= plan.durationNs)
    refuse('wakeup.interval', INTERVAL_TOO_LONG);
  else if (plan.durationNs > 0) checkPercentile(plan, refuse);
}

/** Checks the fields against each other. */
export function checkScanFields(given: ScanParameters, context: z.RefinementCtx): void {
  if (context.issues.length > 0) return;
  const { durationNs, thresholdNs, widthNs, windowNs, maxLatencyNs } = toScanPlan(given);
  const refuse: Refuse = (path, message) =>
    context.addIssue({ code: 'custom', path: path.split('.'), message });
  const width = formatDuration(widthNs);
  if (durationNs <= 0 || durationNs > MAX_DURATION_NS)
    refuse('duration', 'must be above 0 and at most 30 days');
  else if (durationNs < parseDuration(LEAST_DURATION, 's')) refuse('duration', TOO_SHORT);
  if (thresholdNs <= 0) refuse('threshold', 'must be above 0; try 10us');
  if (widthNs > windowNs)
    refuse(
      'width',
      `${width} does not fit in the window of ${formatDuration(windowNs)}; lower the width or raise the window`,
    );
  const sampled = given.width === undefined ? 'window' : 'width';
  if (thresholdNs >= widthNs)
    refuse(
      'threshold',
      `is not below the ${sampled} of ${width}; lower it or raise the ${sampled} (a bare number is microseconds)`,
    );
  if (maxLatencyNs < thresholdNs)
    refuse(
      'limits.maxLatency',
      'is below the threshold, so gaps between the two would go unseen; lower the threshold too',
    );
  checkTests(given, refuse);
}

export const scanParameters = fields.superRefine(checkScanFields);
