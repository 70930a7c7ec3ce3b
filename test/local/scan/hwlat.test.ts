import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { tracerInstanceName, settingsInName } from '../../../node-agent/scan/sampler/tracefs/names.ts';
import {
  causeOfSample,
  parseTraceLine,
  type TracerSample,
} from '../../../node-agent/scan/sampler/hwlat/trace-text.ts';
import { cpuMask } from '../../../node-agent/scan/sampler/tracefs/files.ts';
import { MAX_WIDTH_NS, planSlots, timingOf } from '../../../node-agent/scan/sampler/hwlat/slots.ts';

const PREFIX = '   hwlatd/11-3820    [011] d.... 22855.495526:';
const SAMPLE = '#3     inner/outer(us):  308/305   ts:1770937576.005213360';
const sampleWith = (rest: string) => parseTraceLine(`${PREFIX} ${SAMPLE}${rest}`) as TracerSample;

test('a sample is read with or without its count, NMI fields and flags column', () => {
  const fields = {
    type: 'sample',
    cpu: 11,
    wallNs: 1770937576005213360n,
    innerNs: 308_000,
    outerNs: 305_000,
  };
  expect(sampleWith('')).toEqual(fields);
  expect(parseTraceLine(`<...>-3820 [011] 22855.495526: ${SAMPLE}`)).toEqual(fields);
  expect(sampleWith(' count:49 nmi-total:7 nmi-count:2')).toEqual({
    ...fields,
    count: 49,
    nmiNs: 7000,
    nmiCount: 2,
  });
});

test('only going to sleep shows that a width was sampled', () => {
  const switched = (state: string) =>
    parseTraceLine(
      `${PREFIX} sched_switch: prev_comm=hwlatd/11 prev_pid=3820 prev_prio=120 prev_state=${state} ==> next_comm=a`,
    );
  expect(['S', 'R+', 'D'].map(switched)).toEqual([
    { type: 'slept', cpu: 11, monotonicNs: 22855_495_526_000 },
    undefined,
    undefined,
  ]);
});

test('a width counts although the kernel prints no name for the thread', () => {
  const line = `${PREFIX} sched_switch: prev_comm= prev_pid=3820 prev_prio=120 prev_state=S ==> next_comm=a`;
  expect(parseTraceLine(line)).toMatchObject({ type: 'slept', cpu: 11 });
});

test('a line that cannot be read is lost evidence, not silence', () => {
  for (const line of ['CPU:3 [LOST 12 EVENTS]', `${PREFIX} something new`])
    expect(parseTraceLine(line)).toEqual({ type: 'lost' });
});

test('NMIs explain a gap only if they took as long', () => {
  const cause = (rest: string, sawSmi = false) => causeOfSample(sampleWith(rest), sawSmi, 10_000);
  expect(cause(' nmi-total:300 nmi-count:1')).toBe('nmi');
  expect(cause(' nmi-total:3 nmi-count:1')).toBe('hardware');
  expect(cause(' nmi-count:1')).toBe('hardware');
  expect(cause(' nmi-total:300 nmi-count:1', true)).toBe('smi');
});

test('masks past CPU 31 have their commas', () => {
  expect([[0], [31], [32], [67]].map(cpuMask)).toEqual([
    '1',
    '80000000',
    '1,00000000',
    '8,00000000,00000000',
  ]);
});

test("an instance's name gives back the settings to restore, and others' names give nothing", () => {
  for (const mode of ['round-robin', undefined]) {
    const settings = { width: 500000, window: 1000000, threshold: 0, mode };
    expect(settingsInName(tracerInstanceName(settings))).toEqual(settings);
  }
  expect(settingsInName('quietnode')).toBeUndefined();
});

test('slots cap the width, keep its share of the window up to 98%, and are whole microseconds that the kernel takes', () => {
  const ms = fc.integer({ min: 1, max: 100_000 });
  const property = fc.property(ms, ms, ms, fc.integer({ min: 1, max: 512 }), (duration, a, b, cpus) => {
    const plan = {
      durationNs: duration * 1e6,
      widthNs: Math.min(a, b) * 1e6,
      windowNs: Math.max(a, b) * 1e6,
    };
    const slots = planSlots(plan, cpus);
    expect(slots.widthNs).toBeLessThanOrEqual(
      Math.min(MAX_WIDTH_NS, plan.widthNs, 1e3 * timingOf(slots).window),
    );
    expect(slots.widthNs / slots.windowNs).toBeCloseTo(Math.min(0.98, plan.widthNs / plan.windowNs), 2);
    expect([slots.widthNs % 1000, timingOf(slots).window % 1]).toEqual([0, 0]);
    expect(slots.windowNs).toBeLessThanOrEqual(Math.max(5e7, plan.durationNs / cpus) + 1000);
  });
  fc.assert(property, { seed: 5 });
});
