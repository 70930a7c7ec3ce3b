// What the tracer's slots see, and what is made of it.
import { describe, expect, test } from '@jest/globals';
import { Recurrences } from '../../../node-agent/scan/result/period.ts';
import { TimedSmis } from '../../../node-agent/scan/sampler/hwlat/timed-smis.ts';
import {
  doubtOfCoverage,
  drawRestNs,
  isOvertime,
  planSlots,
  thresholdUs,
  timingOf,
} from '../../../node-agent/scan/sampler/hwlat/slots.ts';
import { randomNumbers } from './support.ts';

const MS = 1e6;
const HALF = { durationNs: 120e9, widthNs: 500 * MS, windowNs: 1e9 };

/** The starts of a scan's widths. */
function schedule(plan: typeof HALF, cpus: number, random: () => number, handoverNs = 0) {
  const slots = planSlots(plan, cpus);
  const starts: number[] = [];
  for (let atNs = 0; !isOvertime(slots, atNs, plan.durationNs);) {
    starts.push(atNs);
    atNs += slots.widthNs;
    const remaining = { leftNs: plan.durationNs - atNs, untried: Math.max(0, cpus - starts.length) };
    atNs += Math.max(handoverNs, drawRestNs(slots, remaining, random));
  }
  return { starts, widthNs: slots.widthNs };
}

describe('random rests', () => {
  test.each([
    [128, 10e9, 0.005],
    [64, 32e9, 0.12],
    [1, 30e9, 0.1],
    [1, 1e9, 0],
  ])('on %d CPUs miss a stall every %d ns little more than chance would', (cpus, periodNs, most) => {
    const random = randomNumbers(1);
    const misses = Array.from({ length: 1000 }, () => {
      const { starts, widthNs } = schedule(HALF, cpus, random);
      const phaseNs = random() * periodNs;
      return starts.every((start) => (phaseNs + 1000 * periodNs - start) % periodNs > widthNs);
    });
    expect(misses.filter(Boolean).length / 1000).toBeLessThanOrEqual(most);
  });

  test('leave every CPU its slot, even if each is the longest', () => {
    expect(schedule(HALF, 128, () => 1).starts.length).toBeGreaterThanOrEqual(128);
  });
});

describe('asked to watch all the time, the tracer', () => {
  const whole = (durationNs: number) => ({ durationNs, widthNs: 1e9, windowNs: 1e9 });

  test.each([
    [1, 1.4e9],
    [1, 120e9],
    [4, 5e9],
    [128, 120e9],
    [768, 120e9],
  ])('watches %d CPUs for 95%% or more of %d ns, and rests between widths', (cpus, durationNs) => {
    const { starts, widthNs } = schedule(whole(durationNs), cpus, randomNumbers(2), 3 * MS);
    expect((starts.length * widthNs) / durationNs).toBeGreaterThanOrEqual(0.95);
    const slots = planSlots(whole(durationNs), cpus);
    expect(slots.widthNs / slots.windowNs).toBeCloseTo(0.98);
  });

  test('gives each of 768 CPUs its turn in time, on a kernel that is slow to stop it', () => {
    expect(schedule(whole(120e9), 768, () => 1, 40 * MS).starts.length).toBeGreaterThanOrEqual(768);
  });
});

test('a width whose rest has room for the move to the next CPU is kept', () => {
  expect(planSlots({ ...HALF, durationNs: 4e9 }, 4)).toEqual({ widthNs: 500 * MS, windowNs: 1e9 });
});

describe('a pass needs half of the planned time', () => {
  const plan = { ...HALF, durationNs: 5e9 };

  test('however short the scan', () => {
    expect(doubtOfCoverage(plan, 1e9)).toContain('only 1 s of the planned 2.5 s');
    expect(doubtOfCoverage(plan, 1.25e9)).toBeUndefined();
  });

  test.each([1e9, 2e9, 3.1e9, 5e9, 120e9])('which even the longest rests leave in %d ns', (durationNs) => {
    const { starts, widthNs } = schedule({ ...plan, durationNs }, 1, () => 1);
    expect(doubtOfCoverage({ ...plan, durationNs }, starts.length * widthNs)).toBeUndefined();
  });
});

test('the window is always above the width, as Linux 5.10 demands', () => {
  expect(timingOf({ widthNs: 500 * MS, windowNs: 500 * MS }, 0)).toEqual({ width: 500_000, window: 500_001 });
});

test.each([
  [10_000, 20_000, 10],
  [20_000, 20_000, 19],
  [20_000, 20_900, 19],
  [20_000, 21_000, 20],
  [1000, 1000, 0],
  [500, 500, 0],
])("a threshold of %d ns under a limit of %d ns is the tracer's %d µs", (thresholdNs, maxLatencyNs, us) => {
  expect(thresholdUs({ thresholdNs, maxLatencyNs })).toBe(us);
});

describe('timed SMIs', () => {
  test.each([
    ['inside the width', 200, 400, 1, 0, 1],
    ['in the rest', 600, 900, 3, 2, 0],
    ['alone, and perhaps just outside', 95, 605, 1, 0, 0],
    ['alone, with a gap to show for it', 95, 605, 1, 1, 1],
    ['many, and a few perhaps outside', 95, 605, 100, 0, 98],
    ['mostly in the rest, beside some other gap', 595, 850, 1, 1, 0],
  ])('%s', (_, fromNs, toNs, count, gaps, timed) => {
    const smis = new TimedSmis();
    smis.addWidth({ fromNs: 100, toNs: 600, gaps });
    smis.addRise({ fromNs, toNs, count });
    expect([smis.settle(Infinity), smis.settle(Infinity)]).toEqual([timed, 0]);
  });

  test('wait for the width that is under way', () => {
    const smis = new TimedSmis();
    smis.addWidth({ fromNs: 0, toNs: 500, gaps: 0 });
    smis.addRise({ fromNs: 400, toNs: 600, count: 10 });
    expect(smis.settle(500)).toBe(0);
    smis.addWidth({ fromNs: 500, toNs: 1000, gaps: 0 });
    expect(smis.settle(1000)).toBe(10);
  });
});

describe("the period of each width's first stall", () => {
  function periodOf(stallsAt: number[], durationNs: number, random: () => number) {
    const { starts, widthNs } = schedule({ ...HALF, durationNs }, 1, random);
    const recurrences = new Recurrences();
    for (const start of starts) {
      const inside = stallsAt.filter((atNs) => atNs >= start && atNs < start + widthNs);
      if (inside.length > 0) recurrences.add({ atNs: inside[0], durationNs: 15_000, count: inside.length });
    }
    return recurrences.find(HALF);
  }

  test.each([
    [4, 4],
    [16, 4],
    [125, 4],
    [300, 10],
    [450, 60],
    [510, 60],
    [1000, 60],
  ])('is found for %d ms within %d s', (periodMs, seconds) => {
    const random = randomNumbers(3);
    const stalls = Array.from(
      { length: ((seconds + 1) * 1000) / periodMs },
      (_, n) => (n + 0.3) * periodMs * MS,
    );
    for (let scan = 0; scan < 20; scan++)
      expect(periodOf(stalls, seconds * 1e9, random)).toBeCloseTo(periodMs * MS, -3);
  });

  test('is not a fraction of the period of rare stalls that have a short gap beside them', () => {
    const recurrences = new Recurrences();
    for (const index of [0, 1, 2]) recurrences.add({ atNs: index * 2300 * MS, durationNs: 3e5, count: 2 });
    expect(recurrences.find({ widthNs: 980 * MS, windowNs: 1e9 })).toBeUndefined();
  });

  test('is not found where stalls come at random', () => {
    const random = randomNumbers(4);
    const found = Array.from({ length: 500 }, (_, scan) => {
      let atNs = 0;
      const stalls = Array.from({ length: 150 }, () => (atNs -= Math.log(random()) * 125 * MS));
      return periodOf(stalls, (3 + (scan % 10)) * 1e9, random);
    });
    expect(found.filter(Boolean).length).toBeLessThanOrEqual(3);
  });
});
