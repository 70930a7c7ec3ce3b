// What a long scan shows while it runs, and how many writes that takes.
import { expect, test } from '@jest/globals';
import { madeUpResult } from '../../support/made-up-result.ts';
import { resultOf, type Rig, withAgent } from './support.ts';

const DAY = { tests: ['firmware', 'noise', 'wakeup'], duration: '12h' };

/** Begins a run. `play` reports its progress each second, and `writes` has the second of each write of its status. */
async function begin(rig: Rig, parameters: object, refused: (second: number) => boolean = () => false) {
  const [writes, began] = [[] as number[], Date.now()];
  const second = () => Math.round((Date.now() - began) / 1000);
  rig.refuses = ({ path }) => path.endsWith('/r/status') && writes.push(second()) > 0 && refused(second());
  await rig.announce('r', parameters);
  async function play(seconds: number, figures: (second: number) => object) {
    for (let left = seconds; left > 0; left--) {
      const times = { elapsedNs: second() * 1e9 - (left % 3) * 1e8, durationNs: 864e11 };
      rig.scans[0].advance({ tests: ['firmware', 'noise'], maxLatencyNs: 0, ...times, ...figures(second()) });
      await rig.wait(1);
    }
  }
  const hoursLeft = () => Math.round((Date.parse(rig.statusOf('r').progress.endsAt) - began) / 36e5);
  return { writes, play, hoursLeft };
}

const worsening = (second: number) => ({ maxNs: 1000 * second });

test('a long scan shows its test, its end and its worst samples, and no verdict', () =>
  withAgent(async (rig) => {
    const { play, hoursLeft } = await begin(rig, DAY);
    expect([rig.statusOf('r').progress.tests, hoursLeft()]).toEqual([['firmware'], 36]);
    await play(65, () => ({ maxNs: 8100 }));
    expect(hoursLeft()).toBe(24);
    expect(rig.statusOf('r').progress.message).toMatch(
      /^Testing firmware and noise; the scan ends about \S+Z; worst so far: firmware none, noise 8\.1 µs$/,
    );
    rig.scans[0].find(madeUpResult('Inconclusive', 'Killed.', 9000));
    await play(60, () => ({ tests: ['wakeup'], maxNs: 3000 }));
    const { phase, result, progress } = rig.statusOf('r');
    expect([phase, result, progress.tests]).toEqual(['Running', undefined, ['wakeup']]);
    expect(progress.worstSoFar.map(({ maxNs }) => maxNs)).toEqual([9000, 8100, 3000]);
    rig.scans[0].end(resultOf('Passed'));
    await rig.wait(1);
    expect([rig.statusOf('r').phase, rig.statusOf('r').progress]).toEqual(['Finished', undefined]);
  }));

test.each<[string, object, (second: number) => object, number[]]>([
  ['news each second is written once a minute', DAY, worsening, [0, 60, 120, 180]],
  ['no news is not written', DAY, () => ({}), [0, 60]],
  ['a scan of the default duration writes no progress', { tests: DAY.tests }, worsening, [0]],
])('%s', (_, parameters, figures, expected) =>
  withAgent(async (rig) => {
    const { writes, play } = await begin(rig, parameters);
    await play(200, figures);
    expect(writes).toEqual(expected);
  }),
);

test('a failure does not wait for the minute, even after a refused write, and begins a new minute', () =>
  withAgent(async (rig) => {
    const { writes, play } = await begin(rig, DAY, (second) => second > 0 && second < 70);
    await play(69, worsening);
    rig.scans[0].find(resultOf('Failed'));
    await play(70, worsening);
    expect(writes).toEqual([0, 60, 70, 130]);
    expect(rig.statusOf('r')).toMatchObject({ failure: { reason: 'It is Failed.' }, progress: {} });
  }));

test('the progress of a scan that a crash cut short goes', () =>
  withAgent(async (rig) => {
    await begin(rig, DAY);
    await rig.restart();
    expect([rig.statusOf('r').interrupted, rig.statusOf('r').progress]).toEqual([true, undefined]);
  }));
