// How the native sampler counts the samples of `noise` and `wakeup`.
import { fstatSync } from 'node:fs';
import { constants } from 'node:os';
import { afterAll, expect, test } from '@jest/globals';
import { EXIT_REFUSED, FLAGS } from '../../../node-agent/scan/sampler/native/layout.ts';
import { Ring } from '../../../node-agent/scan/sampler/native/ring.ts';
import { removeScratch } from '../../support/cli.ts';
import { buildProbe } from './sampling-probe.ts';
import { randomNumbers } from './support.ts';

const run = buildProbe();
afterAll(removeScratch);

function probe(...words: (string | number)[]) {
  const ring = new Ring();
  ring.set({
    nsPerTick: 2 ** 32,
    ticksPerNs: 2 ** 32,
    notableNs: 10_000,
    lateNs: 20_000,
    intervalNs: 1e6,
    seed: 1,
  });
  return { ring, stdout: run(ring, words) };
}

test('a bucket is never below its samples, nor over 2% above them', () => {
  const random = randomNumbers(14);
  const edges = [1, 500, 501, 5000, 5001, 20_000, 20_001];
  const lengths = [...edges, ...Array.from({ length: 500 }, () => Math.ceil(10 ** (11 * random())))];
  const { ring } = probe('tally', ...lengths);
  const tops = ring.histogram().flatMap(({ upToNs, count }) => new Array<number>(count).fill(upToNs));
  const ratios = lengths.sort((a, b) => a - b).map((ns, index) => tops[index] / ns);
  expect([Math.min(...ratios), Math.max(...ratios) <= 1.02]).toEqual([1, true]);
  expect(ring.get('maxNs')).toBe(lengths.at(-1));
  expect(ring.get('late')).toBe(lengths.filter((ns) => ns > 20_000).length);
});

test('a sample past the last bucket keeps its length', () => {
  expect(probe('tally', 36e11).ring.histogram()).toEqual([{ upToNs: 36e11, count: 1 }]);
});

test('a ring that has been closed still gives its counts', () => {
  const { ring } = probe('tally', 400, 25_000);
  ring.close();
  expect(() => fstatSync(ring.descriptor)).toThrow('EBADF');
  expect([ring.get('late'), ring.histogram().map(({ upToNs }) => upToNs)]).toEqual([1, [400, 25_000]]);
});

test('deadlines keep their beat, and those that have passed are skipped', () => {
  const after = (at: number) => Number(probe('deadline', at).stdout);
  const first = after(-3e7);
  expect([first >= 0, first < 1e6]).toEqual([true, true]);
  expect([0, 7000, 3.5e6].map((late) => after(first + late) - first)).toEqual([1e6, 1e6, 4e6]);
});

test('a sleep that the kernel refuses ends the sampler, and is no punctual wake-up', () => {
  const status = EXIT_REFUSED + constants.errno.EINVAL;
  expect(() => probe('sleep', -1)).toThrow(expect.objectContaining({ status }));
});

test('an interrupt keeps its mark, even as the marker is armed again after 1 ms', () => {
  for (const read of [10_000, 10_001, 10_002])
    expect(probe('interrupt', read).stdout).toBe(`1000100 ${FLAGS.marked}`);
});

const { preempted, paused } = FLAGS;
test.each([
  ['a short interval as 1 µs', [100, 12, 0, 0, 0], 1000],
  ['a gap', [100, 25_000, 0, 0, 0], 25_000],
  ['a task that got in at a yield', [100, 12, 8000, 7000, preempted], 8000],
  ['a task that got in at a change of priority', [9000, 12, 0, 7000, preempted], 9000],
  ['an interrupt in a probe', [100, 12, 30_000, 0, 0], 30_000],
  ['no probe that was only slow', [4000, 2000, 9000, 0, 0], 2000],
  ['no time in which it was suspended', [100, 5e8, 0, 0, paused], 1000],
])('noise counts %s', (_, words, maxNs) => {
  expect(probe('noise', ...words).ring.get('maxNs')).toBe(maxNs);
});

test("a delay of the sampler's own calls is recorded for the culprits, and marked so that firmware ignores it", () => {
  expect(probe('noise', 100, 12, 30_000, 0, 0).ring.drain()).toMatchObject([
    { atNs: 112, durationNs: 30_000, flags: FLAGS.inKernel | FLAGS.ownDelay },
  ]);
});
