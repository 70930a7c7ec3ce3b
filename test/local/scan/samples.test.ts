// The verdicts of `noise` and `wakeup`, and how the tests of a scan add up.
import { describe, expect, test } from '@jest/globals';
import { scanParameters, toScanPlan } from '../../../crds/scan-parameters.ts';
import { scanResult } from '../../../crds/scan-result.ts';
import { medianOf } from '../../../node-agent/scan/result/histogram.ts';
import { type Ending, newRecord, type ScanRecord } from '../../../node-agent/scan/result/record.ts';
import type { CpuSamples, Measurement, SampleTest } from '../../../node-agent/scan/result/samples.ts';
import { combine, resultOfPhase } from '../../../node-agent/scan/result/phase-results.ts';

interface Story {
  fields?: object;
  /** Of CPU 3. CPU 2 is always quiet. */
  samples?: Partial<CpuSamples>;
  count?: number;
  measured?: Partial<Measurement>;
  edit?: (record: ScanRecord) => unknown;
  cutShort?: string;
}

const LIMITS = { maxLatency: '20us' };
const planOf = (fields: object) => toScanPlan(scanParameters.parse({ limits: LIMITS, ...fields }));

function phaseOf(tests: ScanRecord['tests'], story: Story = {}) {
  const { fields, samples, count = 120_000, measured, edit, cutShort } = story;
  const plan = planOf({ tests, ...fields });
  const record = { ...newRecord(plan, 'tsc', [2, 3], false), tests, requiredNs: plan.durationNs / 2 };
  for (const cpu of [2, 3]) record.observedNs.set(cpu, plan.durationNs);
  edit?.(record);
  const quiet = {
    maxNs: 4000,
    histogram: [{ upToNs: 4000, count }],
    late: 0,
    pausedMaxNs: 0,
    isRealTime: true,
    gaveWayTo: undefined,
  };
  const cpus = [
    { ...quiet, cpu: 2 },
    { ...quiet, cpu: 3, ...samples },
  ];
  const test = tests.find((name) => name !== 'firmware');
  const ending: Ending = { elapsedNs: plan.durationNs, smiCount: 0, smisTimed: 0, smiSteps: [], cutShort };
  return resultOfPhase(
    record,
    ending,
    test && { test, cpus, culprits: [], tracingDoubt: undefined, ...measured },
  );
}

const checked = (name: SampleTest, story?: Story) => {
  const [{ verdict, reason }] = phaseOf([name], story).tests;
  return `${verdict}: ${reason}`;
};
const OVER = { maxNs: 20_001 };

describe.each(['noise', 'wakeup'] as const)('%s', (name) => {
  const own = name === 'noise' ? 'maxNoise' : 'maxWakeup';

  test.each<[string, Story, RegExp]>([
    ['passes a sample at the limit', { samples: { maxNs: 20_000 } }, /^Passed: In 2 min, .* over 20 µs/],
    ['fails one just over it', { samples: OVER }, /^Failed: .*CPU 3.* limit of 20 µs\. The cause is unknown/],
    ['takes its own limit first', { samples: OVER, fields: { limits: { ...LIMITS, [own]: 21 } } }, /^Passed/],
    ['may have a limit below the threshold', { fields: { limits: { [own]: 3 } } }, /^Failed/],
    ['keeps a failure when cut short', { samples: OVER, cutShort: 'Stopped.' }, /^Failed/],
    ['does not pass when cut short', { cutShort: 'Stopped.' }, /^Inconclusive: Stopped/],
    ["shares the scan's doubts", { edit: (r) => r.doubts.add('Hotplug.') }, /^Inconclusive: Hotplug/],
    ['has doubts of its own', { edit: (r) => r.sampleDoubts.add('Killed.') }, /^Inconclusive: Killed/],
    ["is free of firmware's own doubts", { edit: (r) => r.stallDoubts.add('Flood.') }, /^Passed/],
    [
      'doubts a CPU that it hardly saw',
      { edit: (r) => r.observedNs.set(3, 5e10) },
      /^Inconclusive: CPU 3 went/,
    ],
    [
      'doubts a CPU that a poller occupies',
      { edit: (r) => r.taken.set(3, { task: 'dpdk', isRealTime: true }) },
      /^Inconclusive: .*dpdk held/,
    ],
    [
      'doubts one that a poller occupied',
      { samples: { gaveWayTo: 'dpdk' } },
      /^Inconclusive: .*gave way to dpdk/,
    ],
    [
      'doubts a long suspension',
      { samples: { pausedMaxNs: 20_001 } },
      /^Inconclusive: .*CPU 3 was suspended/,
    ],
    [
      'claims only the time that it watched',
      { edit: (r) => r.observedNs.set(3, 9e10) },
      /^Passed: In 1.5 min/,
    ],
    ['overlooks a short one', { samples: { pausedMaxNs: 20_000 } }, /^Passed/],
    [
      'does not blame the node for the cost of tracing',
      { samples: OVER, measured: { tracingDoubt: 'Tracing.' } },
      /^Inconclusive: Tracing/,
    ],
    [
      'names the culprit of the worst sample',
      {
        samples: OVER,
        measured: { culprits: [{ cause: 'preemption', name: 'kworker/3:1', count: 1, ...OVER }] },
      },
      /The cause was another task, "kworker\/3:1"\.$/,
    ],
    [
      'does not take the culprit of a lesser sample for that of the worst',
      { samples: { maxNs: 9e5 }, measured: { culprits: [{ cause: 'smi', count: 1, maxNs: 3e4 }] } },
      /The cause of one of 30 µs was an SMI/,
    ],
    [
      'blames nothing that stayed within the limit',
      { samples: OVER, measured: { culprits: [{ cause: 'smi', count: 1, maxNs: 15e3 }] } },
      /The cause is unknown/,
    ],
  ])('%s', (_, story, expected) => expect(checked(name, story)).toMatch(expected));

  test('gives the audit only the CPUs that failed', () => {
    expect(phaseOf([name], { samples: OVER }).failedCpus).toEqual([3]);
    expect(phaseOf([name], { samples: OVER, measured: { tracingDoubt: 'Tracing.' } }).failedCpus).toEqual([]);
  });
});

test('only wakeup needs real-time priority, and only noise the time-stamp counter', () => {
  const ordinary = { samples: { isRealTime: false, ...OVER } };
  expect(checked('wakeup', ordinary)).toMatch(/^Inconclusive: .*without real-time priority 95/);
  expect(checked('wakeup', { samples: { isRealTime: false } })).toMatch(/^Inconclusive/);
  expect(checked('noise', ordinary)).toMatch(/^Failed/);
  const badClock: Story = { samples: OVER, edit: (record) => (record.clockFault = 'Bad clock.') };
  expect(checked('noise', badClock)).toBe('Inconclusive: Bad clock.');
  expect(checked('wakeup', badClock)).toMatch(/^Failed/);
});

describe('a percentile rule', () => {
  const fields = {
    duration: '12h',
    limits: { ...LIMITS, wakeupPercentile: { percent: 99.9999, max: '10us' } },
  };

  test.each<[number, number, string | undefined, RegExp]>([
    [43_200_000, 43, undefined, /^Passed: .*99\.9999% were within 10 µs/],
    [43_200_000, 44, undefined, /^Failed: On CPU 3, 44 of .* allows 43/],
    [1_000_000, 1, undefined, /^Passed/],
    [1_000_000, 2, undefined, /^Failed/],
    [999_999, 0, undefined, /^Inconclusive: .*that takes 1000000\. Scan for longer/],
    [999_999, 2, undefined, /^Inconclusive/],
    [2_000_000, 43, 'Stopped.', /^Inconclusive: Stopped/],
    [2_000_000, 44, 'Stopped.', /^Failed/],
  ])('with %d wake-ups on each CPU and %d late on one (%s)', (count, late, cutShort, expected) => {
    expect(checked('wakeup', { fields, count, samples: { late }, cutShort })).toMatch(expected);
  });

  test('says how it was met, and sends the CPU that broke it to the audit', () => {
    const { tests, failedCpus } = phaseOf(['wakeup'], { fields, count: 43_200_000, samples: { late: 44 } });
    expect(tests[0].percentile).toEqual({ percent: 99.9999, limitNs: 10_000, late: 44, allowed: 43 });
    expect(failedCpus).toEqual([3]);
  });

  test('does not spare a maximum over the limit while it lacks samples', () => {
    expect(checked('wakeup', { fields, count: 10, samples: OVER })).toMatch(/^Failed/);
  });
});

test('a histogram has few buckets and exact counts, however many samples there are', () => {
  const histogram = Array.from({ length: 5000 }, (_, index) => ({ upToNs: 1 + index ** 3, count: 1e13 }));
  const plan = planOf({ tests: ['noise'] });
  const result = scanResult.parse(combine(plan, [phaseOf(['noise'], { samples: { histogram } })], ''));
  expect(JSON.stringify(result).length).toBeLessThan(3000);
  const few = [1000, 1020, 2000, 2020].map((upToNs) => ({ upToNs, count: 3 }));
  const measured = { medianNs: medianOf([{ upToNs: 4000, count: 1 }, ...few]) };
  expect(phaseOf(['wakeup'], { count: 1, samples: { histogram: few }, measured }).tests[0]).toMatchObject({
    samples: 13,
    medianNs: 2000,
    histogram: [
      { upToNs: 1000, count: 3 },
      { upToNs: 2000, count: 6 },
      { upToNs: 5000, count: 4 },
    ],
  });
});

describe('the result of a scan', () => {
  const all = planOf({ tests: ['wakeup', 'noise', 'firmware'] });
  const verdicts = ({ verdict, tests }: ReturnType<typeof combine>) => [
    verdict,
    ...tests.map((one) => one.verdict),
  ];
  const preempted: Story = {
    samples: { maxNs: 3e5 },
    edit: ({ stats }) => {
      stats.add({ cpu: 3, atNs: 0, durationNs: 3e5, cause: 'preemption' });
      stats.add({ cpu: 2, atNs: 1e9, durationNs: 15e3, cause: 'smi' });
    },
  };

  test("has the worst verdict and its reason, and keeps firmware's figures", () => {
    const phases = [phaseOf(['firmware', 'noise'], preempted), phaseOf(['wakeup'], { cutShort: 'Stopped.' })];
    const result = combine(all, phases, '');
    expect(verdicts(result)).toEqual(['Failed', 'Passed', 'Failed', 'Inconclusive']);
    expect(result).toMatchObject({
      reason: result.tests[1].reason,
      maxLatencyNs: 15e3,
      warnings: ['Stopped.'],
    });
    expect(result.tests[0]).toMatchObject({
      maxNs: 15e3,
      samples: 1,
      culprits: [{ cause: 'smi', count: 1, maxNs: 15e3 }],
    });
  });

  test('does not pass while a test has not run', () => {
    const result = combine(all, [phaseOf(['firmware', 'noise'])], 'Killed.');
    expect(verdicts(result)).toEqual(['Inconclusive', 'Passed', 'Passed', 'Inconclusive']);
    expect(result.reason).toBe('Killed.');
    expect(combine(all, [phaseOf(['firmware', 'noise']), phaseOf(['wakeup'])], '').verdict).toBe('Passed');
  });

  test('says nothing of firmware where that did not run, and names the load', () => {
    const plan = planOf({ tests: ['noise'], load: 'cpu', cpus: '2-3' });
    const result = combine(plan, [phaseOf(['noise'], preempted)], '');
    expect(result).toMatchObject({
      maxLatencyNs: 0,
      cpus: [],
      gaps: [],
      load: 'cpu',
      tests: [{ name: 'noise' }],
    });
  });

  test('counts a flood of gaps against firmware alone', () => {
    const phase = phaseOf(['firmware', 'noise'], { edit: (record) => record.stallDoubts.add('Flood.') });
    expect(phase.tests.map(({ verdict }) => verdict)).toEqual(['Inconclusive', 'Passed']);
  });
});
