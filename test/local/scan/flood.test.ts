// What becomes of more gaps than can be held: from the native sampler's ring to the verdict.
import { afterAll, afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { scanParameters, toScanPlan } from '../../../crds/scan-parameters.ts';
import { SampleMeter } from '../../../node-agent/scan/sampler/meter.ts';
import { Backlog } from '../../../node-agent/scan/sampler/native/backlog.ts';
import { FLAGS, RING_GAPS } from '../../../node-agent/scan/sampler/native/layout.ts';
import { Ring } from '../../../node-agent/scan/sampler/native/ring.ts';
import { Session } from '../../../node-agent/scan/sampler/session.ts';
import { checkDropped } from '../../../node-agent/scan/sampler/tsc/evidence-checks.ts';
import { GapReader } from '../../../node-agent/scan/sampler/tsc/gap-reader.ts';
import { Worst } from '../../../node-agent/scan/sampler/worst.ts';
import { removeScratch } from '../../support/cli.ts';
import { buildProbe } from './sampling-probe.ts';
import { simulatedHost } from './support.ts';

const [US, MS] = [1e3, 1e6];
const probe = buildProbe();
afterAll(removeScratch);
beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

/** `count` gaps, one each millisecond. */
const gaps = (count: number, us: number, { flags = 0, smis = 0, waitedUs = 0, atMs = 0 } = {}) =>
  [count, atMs * MS, us * US, waitedUs * US, smis, flags].map(Math.round);
const ticks = (count: number, us = 30, smis = 0) => gaps(count, us, { flags: FLAGS.marked, smis });
const preemptions = (count: number, us: number, atMs = 0) =>
  gaps(count, us, { flags: FLAGS.marked | FLAGS.preempted, waitedUs: us, atMs });
const FLOOD = 2 * RING_GAPS;

/** A scan with a limit of 20 µs, 10 s after its samplers began to record these gaps, none of which it has read. */
function scanOf(byCpu: number[][][], { markerWorks = true } = {}) {
  const plan = toScanPlan(scanParameters.parse({ duration: '10s', limits: { maxLatency: '20us' } }));
  const machine = simulatedHost();
  machine.setSmiCount(0, 1);
  const watched = byCpu.map((runs, cpu) => {
    const ring = new Ring();
    ring.set({ ...plan, cpu });
    probe(ring, ['record', Number(markerWorks), ...runs.flat()]);
    return { cpu, ring };
  });
  const send = jest.fn();
  const session = new Session(
    { ...machine, plan, streamGaps: true },
    {
      engine: 'tsc',
      tests: ['firmware'],
      cpus: watched.map(({ cpu }) => cpu),
      spareCpu: 0,
      load: {},
    },
    { send, onProgress() {}, onInterim() {}, stop: new AbortController().signal },
  );
  session.begin();
  jest.advanceTimersByTime(10_000);
  const reader = new GapReader(session, watched);
  function conclude() {
    session.add(reader.read(true));
    for (const { cpu, ring } of watched) {
      session.record.observedNs.set(cpu, plan.durationNs);
      session.record.untimedGaps += ring.get('dropped');
    }
    checkDropped(session, reader.dropped());
    const { firmware, tests } = session.conclude();
    return { ...firmware!, verdict: tests[0].verdict };
  }
  return { session, watched, reader, send, conclude };
}

const late = { atMs: FLOOD };
test.each<[string, number[][], string, number]>([
  ['ticks over the limit', [ticks(FLOOD)], 'Passed', 0],
  ['brief preemptions over the limit', [preemptions(FLOOD, 50)], 'Passed', 0],
  ['unexplained gaps within the limit', [gaps(FLOOD, 15)], 'Passed', 15],
  ['ticks, then an SMI', [ticks(FLOOD), gaps(1, 21, { smis: 1, ...late })], 'Failed', 21],
  ['preemptions, then a shorter stall', [preemptions(FLOOD, 900), gaps(1, 25, late)], 'Failed', 25],
  ['stalls, then a worse one', [gaps(FLOOD, 25), gaps(1, 26, late)], 'Failed', 26],
  ['preemptions, each of which could hide a stall', [preemptions(FLOOD, 900)], 'Inconclusive', 0],
  ['ticks with no SMI counter to clear them', [ticks(FLOOD, 30, -1)], 'Inconclusive', 0],
])('in an overflow of %s', (_, runs, verdict, worstUs) => {
  const result = scanOf([runs]).conclude();
  expect(result).toMatchObject({ verdict, maxLatencyNs: worstUs * US });
  expect(result.gapsUntimed).toBeGreaterThan(0);
  expect(result.gaps.length + result.gapsOmitted).toBe(runs.reduce((sum, [count]) => sum + count, 0));
});

test('ticks leave room for other gaps over the limit, which so get a cause', () => {
  const result = scanOf([[ticks(FLOOD), preemptions(300, 900, FLOOD)]]).conclude();
  expect(result.verdict).toBe('Passed');
  expect(result.causes).toContainEqual(expect.objectContaining({ cause: 'preemption', count: 300 }));
});

test.each([
  ['too long for an interrupt to explain', 51, true],
  ['marked by a marker that does not work', 30, false],
])('dropped gaps are in doubt if they are %s', (_, us, markerWorks) => {
  const { reader } = scanOf([[ticks(FLOOD, us)]], { markerWorks });
  expect(reader.dropped()).toEqual({ maxNs: us * US, doubtfulNs: us * US });
});

test('a backlog comes in small slices, in the order of time, and leaves what is too recent', () => {
  const { watched } = scanOf([[ticks(1500)], [ticks(1500)], [gaps(1500, 15, { atMs: 700 })], []]);
  const [backlog, starts] = [new Backlog(watched.map(({ ring }) => ring)), [] as number[]];
  let sinceNs = -1;
  for (const untilNs of backlog.slices(2000 * MS, ({ atNs }) => starts.push(atNs))) {
    expect(starts.length).toBeLessThan(2100);
    expect(starts.splice(0).filter((atNs) => atNs <= sinceNs || atNs > untilNs)).toEqual([]);
    sinceNs = untilNs;
  }
  expect(watched.map(({ ring }) => ring.drain().length)).toEqual([0, 0, 199, 0]);
});

test('a stall of all CPUs is seen as one wherever the slices end', () => {
  const shared = (atMs: number) => [gaps(1500, 400, { flags: FLAGS.marked, smis: -1, atMs })];
  const { causes } = scanOf([shared(0), shared(0.02), shared(0.04)]).conclude();
  expect(causes).toMatchObject([{ cause: 'hardware', count: 4500 }]);
});

test('a reader that is out of time leaves the rest for later, and loses none', () => {
  const { session, reader, conclude } = scanOf([[ticks(1500)], [ticks(1500)]]);
  for (const gap of reader.read(false)) {
    session.record.stats.add(gap);
    jest.advanceTimersByTime(1);
  }
  expect([reader.isBehind, session.record.stats.count < 3000]).toEqual([true, true]);
  expect(conclude().causes).toMatchObject([{ count: 3000 }]);
  expect(reader.isBehind).toBe(false);
});

test('of a flood, 1,000 gaps are streamed, with stalls before any of the OS', () => {
  const { send, conclude } = scanOf([[preemptions(1200, 900), gaps(1, 15, { atMs: 1200 })]]);
  conclude();
  const [{ gaps: streamed }] = send.mock.lastCall!;
  expect([streamed.length, streamed.at(-1).cause]).toEqual([1000, 'hardware']);
});

test('the culprits of a flood are those of its worst samples', async () => {
  const { session, watched, reader } = scanOf([[ticks(700), preemptions(1, 900, 700)], [ticks(700)]]);
  const meter = await SampleMeter.start(session, watched, 'noise');
  session.add(reader.read(true, meter));
  expect(meter.read().culprits).toEqual([
    { cause: 'preemption', count: 1, maxNs: 900 * US },
    { cause: 'interrupt', count: 63, maxNs: 30 * US },
  ]);
});

test('the worst are kept, and each of the others is left out once', () => {
  const property = fc.property(
    fc.array(fc.nat(30), { size: 'large' }),
    fc.integer({ min: 1, max: 9 }),
    (all, most) => {
      const leftOut: number[] = [];
      const worst = new Worst<number>(most, Number, (item) => leftOut.push(item));
      for (const round of [all, all.map((item) => -1 - item)]) {
        for (const item of round) worst.add(item);
        const [kept, worstFirst] = [worst.take(), (a: number, b: number) => b - a];
        expect([...kept, ...leftOut.splice(0).sort(worstFirst)]).toEqual(round.toSorted(worstFirst));
        expect(kept.length).toBe(Math.min(most, all.length));
      }
    },
  );
  fc.assert(property, { seed: 3 });
});
