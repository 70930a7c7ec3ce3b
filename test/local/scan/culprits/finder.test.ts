// What the finder makes of a whole test, on a simulated trace and a simulated tracefs.
import { join } from 'node:path';
import { setImmediate as settle } from 'node:timers/promises';
import { afterAll, expect, test } from '@jest/globals';
import type { Level } from '../../../../node-agent/scan/sampler/culprits/tracing-cost.ts';
import type { TraceEvent } from '../../../../node-agent/scan/sampler/culprits/events.ts';
import {
  CulpritFinder,
  type Trace,
  type TimedSample,
} from '../../../../node-agent/scan/sampler/culprits/finder.ts';
import { hasShiftedClock } from '../../../../node-agent/scan/sampler/culprits/lookup.ts';
import { Tally } from '../../../../node-agent/scan/sampler/culprits/tally.ts';
import { removeScratch, scratch } from '../../../support/cli.ts';
import { put, simulatedHost } from '../support.ts';
import { RIVAL, SAMPLER, switchAt, US } from './support.ts';

afterAll(removeScratch);

const terms = () => ({
  host: simulatedHost().host,
  stateDir: scratch(),
  cpus: [2],
  test: 'noise' as const,
  limitNs: 20 * US,
  durationNs: 10_000 * US,
});
const gap = (fromUs: number, toUs: number): TimedSample => ({
  cpu: 2,
  startNs: fromUs * US,
  endNs: toUs * US,
  smis: 0,
});

/** An event costs 200 ns here. */
function rig(overrides: Partial<Trace> = {}, test: 'noise' | 'wakeup' = 'noise') {
  const state = { nowUs: 0, events: [] as TraceEvent[], levels: [] as Level[] };
  const trace: Trace = {
    eventNs: 200,
    around: () => state.events,
    setLevel: (level) => Promise.resolve(void state.levels.push(level)),
    remove: () => Promise.resolve(),
    ...overrides,
  };
  const finder = new CulpritFinder({ ...terms(), test }, trace, () => state.nowUs * US);
  async function round(nowUs: number, ...samples: TimedSample[]) {
    state.nowUs = nowUs;
    finder.note(samples);
    await settle();
  }
  function preempted(fromUs: number, toUs: number) {
    state.events.push(switchAt(fromUs + 1, SAMPLER, RIVAL), switchAt(toUs - 1, RIVAL, SAMPLER));
    return gap(fromUs, toUs);
  }
  return { state, finder, round, preempted };
}

test("the first sample is named, and half its events' cost is taken off", async () => {
  const { finder, round, preempted, state } = rig();
  await round(1000, preempted(100, 200), preempted(300, 350));
  expect(finder.culprits()).toEqual([{ cause: 'preemption', name: 'rival', count: 2, maxNs: 99_800 }]);
  expect([100_000, 150_000].map((ns) => finder.withoutCost(2, ns))).toEqual([99_800, 150_000]);
  expect([finder.doubt, state.levels]).toEqual([undefined, []]);
});

test('a sample that tracing may have taken over the limit neither fails nor passes, until one recurs untraced', async () => {
  const { finder, round, preempted, state } = rig();
  await round(1000, preempted(100, 120.1));
  expect(finder.withoutCost(2, 20_100)).toBe(20_001);
  expect(finder.doubt).toContain('by less than tracing');
  expect(state.levels).toEqual(['off']);
  await round(2000, gap(1100, 1120.1));
  expect([finder.doubt, state.levels]).toEqual([undefined, ['off', 'detailed']]);
});

test('the median is less one event only in wakeup, and only if recording never stopped', async () => {
  const { finder, round, preempted } = rig({}, 'wakeup');
  expect([4000, 400].map((ns) => finder.medianWithoutCost(ns))).toEqual([3800, 300]);
  expect(rig().finder.medianWithoutCost(4000)).toBe(4000);
  await round(1000, preempted(100, 120.1));
  await round(2000, gap(1100, 1150));
  expect(finder.medianWithoutCost(4000)).toBe(4000);
});

test('no span reaches across a pause', async () => {
  const { finder, round, preempted, state } = rig();
  await round(1000, preempted(100, 120.1));
  state.events.push(switchAt(900, SAMPLER, RIVAL));
  await round(2000, gap(1100, 1150));
  state.events.push(switchAt(2100, RIVAL, SAMPLER));
  await round(3000, gap(1800, 1900));
  expect(finder.culprits()[0]).toEqual({ cause: 'unknown', count: 2, maxNs: 100_000 });
});

test('detail is recorded only after a failure with no name, and for under half of the test', async () => {
  const { round, state } = rig();
  await round(1000, gap(100, 119), { ...gap(200, 300), smis: 1 });
  expect(state.levels).toEqual([]);
  await round(2000, gap(1100, 1200));
  await round(5900);
  expect(state.levels).toEqual(['detailed']);
  await round(6000);
  await round(7000, gap(6100, 6200));
  expect(state.levels).toEqual(['detailed', 'basic']);
});

test('of a flood, the worst are looked into, and the rest keep their length', async () => {
  const { finder, round, preempted } = rig();
  await round(1e6, ...Array.from({ length: 500 }, (_, index) => preempted(index * 200, index * 200 + 100)));
  expect(finder.culprits()).toMatchObject([{ count: 64 }]);
  expect(finder.withoutCost(2, 100_000)).toBe(100_000);
});

test('with no tracefs it keeps what the sampler knows, and says why once a sample is over the limit', async () => {
  const [quiet, failing] = [await CulpritFinder.start(terms()), await CulpritFinder.start(terms())];
  quiet.note([gap(0, 15)]);
  failing.note([{ ...gap(0, 50), cause: 'preemption' }]);
  expect(failing.culprits()).toEqual([{ cause: 'preemption', count: 1, maxNs: 50_000 }]);
  expect((await quiet.finish()).warnings).toEqual([]);
  expect((await failing.finish()).warnings).toEqual([
    'Culprits go unnamed, since this kernel has no tracefs.',
  ]);
});

test.each<[string, number[], string | undefined, boolean]>([
  ['its own name', [2], 'quietnode-scan', true],
  ['no name', [2], undefined, true],
  ["another task's name", [2], 'rival', false],
  ['no name, on a CPU that the scan keeps off', [0], undefined, false],
])("a preemption with %s may be the scan's own work", (_, cpus, name, isInDoubt) => {
  const task = { ...RIVAL, name: name! };
  const events = name ? [switchAt(101, SAMPLER, task), switchAt(199, task, SAMPLER)] : undefined;
  const trace = { eventNs: 0, around: () => events, setLevel: () => Promise.resolve() } as Trace;
  const finder = new CulpritFinder({ ...terms(), own: { cpus, names: ['quietnode-scan'] } }, trace);
  finder.note([{ ...gap(100, 200), cause: 'preemption' }, gap(300, 315)]);
  expect(finder.doubt?.includes('own work') ?? false).toBe(isInDoubt);
  finder.note([{ ...gap(400, 450), cause: 'interrupt' }]);
  expect(finder.doubt).toBeUndefined();
});

test('a trace that breaks gives unknown and warnings', async () => {
  const fail = () => {
    throw new Error('EIO');
  };
  const { finder, round } = rig({ around: fail, remove: () => Promise.reject(new Error('EBUSY')) });
  await round(1000, gap(0, 50));
  expect(finder.culprits()).toMatchObject([{ cause: 'unknown' }]);
  expect((await finder.finish()).warnings.join()).toMatch(/EIO.*EBUSY/);
});

test('the list stays short and keeps the worst, however many names there are', () => {
  const tally = new Tally();
  for (let index = 0; index < 5000; index++) {
    const finding = { cause: 'preemption' as const, name: `task ${index}` };
    tally.add({ finding, lengthNs: index === 7 ? 1e6 : index, countsStalls: true, isDetailed: false });
  }
  expect(tally.list().map(({ maxNs }) => maxNs)).toEqual([
    1e6, 4999, 4998, 4997, 4996, 4995, 4994, 4993, 4992, 4991,
  ]);
});

test.each([
  [{ countsStalls: false, isRival: false, stalls: 5, stallNs: 300 * US }, false],
  [{ countsStalls: true, isRival: false, stalls: 5, stallNs: 300 * US }, true],
  [{ countsStalls: false, isRival: true, stalls: 5, stallNs: 300 * US }, true],
  [{ countsStalls: false, isRival: false, stalls: 1, stallNs: 300 * US }, true],
  [{ countsStalls: false, isRival: false, stalls: 5, stallNs: 30 * US }, true],
])('among uncounted stalls, a name that may be chance is withheld: %j', (terms, isNamed) => {
  const { countsStalls, isRival, stalls, stallNs } = terms;
  const tally = new Tally();
  const sample = { countsStalls, isDetailed: true };
  tally.add({ ...sample, finding: { cause: 'interrupt', name: 'timer', isRival }, lengthNs: 300 * US });
  for (let count = 0; count < stalls; count++)
    tally.add({ ...sample, finding: { cause: 'unknown' }, lengthNs: stallNs });
  expect(tally.list().some(({ name }) => name === 'timer')).toBe(isNamed);
});

test.each([
  ['wakeup', 5, 95, false],
  ['wakeup', 1, 95, true],
  ['wakeup', 5, 50, true],
  ['noise', 5, 95, true],
] as const)(
  'in %s, beside %i samples of %i µs with no SMI, one of 100 µs is named: %s',
  (test, count, us, isNamed) => {
    const finder = new CulpritFinder({ ...terms(), test }, 'there is no trace');
    const others = Array.from({ length: count }, (_, index) => gap(1000 * index, 1000 * index + us));
    finder.note([...others, { ...gap(9000, 9100), smis: 1 }]);
    expect(finder.culprits().some(({ cause }) => cause === 'smi')).toBe(isNamed);
  },
);

test.each([
  ['monotonic           0         0\nboottime            7         0', false],
  ['monotonic         -20         0\nboottime            0         0', true],
])('a time namespace with %j shifts the clock: %s', (offsets, expected) => {
  const host = { ...terms().host, proc: scratch() };
  put(join(host.proc, 'self/timens_offsets'), offsets);
  expect(hasShiftedClock(host)).toBe(expected);
});
