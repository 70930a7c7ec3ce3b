import { describe, expect, test } from '@jest/globals';
import { CAUSES, scanResult } from '../../../crds/scan-result.ts';
import { periodOfSmis } from '../../../node-agent/scan/result/period.ts';
import { randomNumbers, resultOf } from './support.ts';

const MS = 1e6;

describe('the verdict', () => {
  test.each([
    ['smi', 'Failed'],
    ['hardware', 'Failed'],
    ['steal', 'Failed'],
    ['nmi', 'Inconclusive'],
    ['unknown', 'Inconclusive'],
    ['interrupt', 'Passed'],
    ['preemption', 'Passed'],
    ['throttling', 'Passed'],
  ] as const)('of a gap over the limit from %s is %s', (cause, verdict) => {
    const maxLatencyNs = verdict === 'Passed' ? 0 : 10_001;
    expect(resultOf([{ cause, durationNs: 10_001 }])).toMatchObject({ verdict, maxLatencyNs });
    expect(
      resultOf([{ cause, durationNs: 20_000 }], { fields: { limits: { maxLatency: 20 } } }).verdict,
    ).toBe('Passed');
  });

  test('checks SMIs against their limit, and does not take uncounted for none', () => {
    const fields = { limits: { maxSmiCount: 2 } };
    const verdicts = [2, 3, null].map((smiCount) => resultOf([], { fields, smiCount }).verdict);
    expect(verdicts).toEqual(['Passed', 'Failed', 'Inconclusive']);
  });

  test('is never Passed for a scan that was cut short, though a stall still fails it', () => {
    expect(resultOf([], { cutShort: 'Stopped.' })).toMatchObject({
      verdict: 'Inconclusive',
      reason: 'Stopped.',
    });
    const failed = resultOf([{}], { cutShort: 'Stopped.' });
    expect([failed.verdict, failed.warnings]).toEqual(['Failed', ['Stopped.']]);
  });

  test.each([0, 1e9])('is Inconclusive if a CPU was watched for %d ns', (ns) => {
    const { verdict, reason } = resultOf([], {
      edit: (record) => ((record.requiredNs = 2e9), record.observedNs.set(1, ns)),
    });
    expect([verdict, reason]).toEqual(['Inconclusive', expect.stringMatching(/^CPU 1 went .*unobserved/)]);
  });

  test('rests on no gap that a faulty clock timed', () => {
    expect(resultOf([{}], { edit: (record) => (record.clockFault = 'Bad clock.') }).verdict).toBe(
      'Inconclusive',
    );
  });
});

test('a result stays small at any number of gaps, keeps the worst, and counts the rest', () => {
  const random = randomNumbers(1);
  const flood = Array.from({ length: 200_000 }, (_, index) => ({
    cpu: index % 256,
    atNs: index * 4e8,
    durationNs: Math.ceil(1e4 * 1e4 ** random()),
    cause: CAUSES[index % 8],
  }));
  const preemptions = Array.from({ length: 100 }, () => ({ cause: 'preemption' as const, durationNs: 9e9 }));
  const cpus = Array.from({ length: 256 }, (_, cpu) => cpu);
  const result = resultOf([...flood, { durationNs: 1e9, cpu: 7 }, ...preemptions], {
    fields: { duration: '24h' },
    cpus,
  });
  expect(scanResult.parse(result)).toEqual(result);
  expect(JSON.stringify(result).length).toBeLessThan(40_000);
  expect(result.gaps).toContainEqual(expect.objectContaining({ cpu: 7, durationNs: 1e9, cause: 'smi' }));
  expect(result.gaps[0].time).toMatch(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{9}Z$/);
  expect(result.gaps.length + result.gapsOmitted).toBe(200_101);
  expect(
    result.causes!.flatMap(({ histogram }) => histogram).reduce((sum, { count }) => sum + count, 0),
  ).toBe(200_101);
});

test('one stall of many CPUs leaves room in the list for the others', () => {
  const everywhere = Array.from({ length: 128 }, (_, cpu) => ({ cpu, durationNs: 5 * MS + cpu }));
  const { gaps } = resultOf([...everywhere, { atNs: 1e9, cpu: 9 }]);
  expect(gaps.map(({ cpu }) => cpu)).toEqual([127, 126, 125, 124, 9]);
});

test('percentiles are within 5%, and never below the truth', () => {
  const { percentiles } = resultOf(
    Array.from({ length: 1000 }, (_, index) => ({ durationNs: (index + 1) * MS })),
  );
  for (const [name, ms] of [
    ['p50Ns', 500],
    ['p90Ns', 900],
    ['p99Ns', 990],
    ['p999Ns', 999],
  ] as const) {
    expect(percentiles![name]).toBeGreaterThanOrEqual(ms * MS);
    expect(percentiles![name]).toBeLessThan(1.05 * ms * MS);
  }
});

describe('a period', () => {
  const times = (count: number, periodNs: number) =>
    Array.from({ length: count }, (_, index) => 7 * MS + index * periodNs);

  test.each([
    [125 * MS, 'HPE ProLiant'],
    [16 * MS, 'USB emulation'],
    [64_000 * MS, 'periodic SMI'],
    [1000 * MS, 'a firmware timer'],
    [777 * MS, 'no well-known source'],
  ])('of %d ns is found on two CPUs, in half the time, among noise', (periodNs, hint) => {
    const random = randomNumbers(2);
    const watched = (atNs: number) => (atNs / 1e9 + 0.0955 * Math.floor(atNs / 1e9)) % 1 < 0.5;
    const stalls = times(200, periodNs)
      .filter(watched)
      .flatMap((atNs) =>
        [0, 1].map((cpu) => ({
          cpu,
          atNs: atNs + random() * 1e4,
          durationNs: 500_000 + Math.round(random() * 5e4),
        })),
      );
    const noise = times(300, 1).map(() => ({ atNs: random() * 200 * periodNs, durationNs: 15_000 }));
    const { period } = resultOf(
      [...stalls, ...noise].sort((a, b) => a.atNs - b.atNs),
      { smiCount: 200 },
    );
    expect(period!.periodNs / periodNs).toBeCloseTo(1, 2);
    expect(period!.hint).toMatch(new RegExp(`^consistent with .*${hint}`));
  });

  test('is not that of the window, when the tracer times only the first stall of each width', () => {
    const firsts = times(40, 970 * MS).map((start) => ({
      atNs: Math.ceil(start / (125 * MS)) * 125 * MS,
      count: 4,
    }));
    expect(resultOf(firsts, { fields: { width: '500ms' } }).period!.periodNs).toBe(125 * MS);
  });

  test('of unclear gaps is given, but never as that of an SMI that is too rare for one', () => {
    const ticks = times(100, 4 * MS).map((atNs) => ({ atNs, durationNs: 60_000, cause: 'unknown' as const }));
    expect(resultOf(ticks).period!.periodNs).toBe(4 * MS);
    const smi = { atNs: 500 * MS, durationNs: 300_000, cause: 'smi' as const };
    expect(resultOf([...ticks, smi], { smiCount: 1 }).period).toBeUndefined();
  });

  test('is not found in stalls or SMIs that come at random', () => {
    const found = Array.from({ length: 300 }, (_, seed) => {
      const random = randomNumbers(seed + 1);
      let atNs = 0;
      const stalls = times(6 + (seed % 40), 1).map((_, total) => ({
        atNs: (atNs -= Math.log(random()) * 1e9),
        afterNs: 251 * MS,
        total,
      }));
      return resultOf(
        stalls.map(({ atNs }) => ({ atNs })),
        { smiSteps: stalls },
      ).period;
    });
    expect(found.filter(Boolean).length).toBeLessThanOrEqual(3);
  });

  test.each([125 * MS, 700 * MS, 8000 * MS])('of %d ns is found in a polled SMI counter', (periodNs) => {
    const steps = times(400, 251 * MS)
      .map((atNs) => ({ atNs, total: Math.floor(atNs / periodNs), afterNs: 251 * MS }))
      .filter((step, index, all) => step.total > (all[index - 1]?.total ?? 0));
    expect(periodOfSmis(steps)! / periodNs).toBeCloseTo(1, 2);
  });
});

test('a limit that is longer than the scan gets a warning', () => {
  const warningsAt = (maxLatency: string) => resultOf([], { fields: { limits: { maxLatency } } }).warnings;
  expect(warningsAt('1200s')).toEqual([
    expect.stringContaining('The limit of 20 min is longer than the scan'),
  ]);
  expect(warningsAt('120s')).toEqual([]);
});
