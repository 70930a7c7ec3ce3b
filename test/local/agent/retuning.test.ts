// What becomes of a run when the node's settings change.
import { expect, test } from '@jest/globals';
import { profileOf, resultOf, withAgent } from './support.ts';

const assign = (...profiles: object[]) => ({ spec: { profiles } });
const INTERRUPTED = {
  interrupted: true,
  result: { verdict: 'Inconclusive', reason: expect.stringContaining('settings had to be written') },
};

test.each(['Inconclusive', 'Passed'] as const)(
  'a scan that is stopped and gives %s is interrupted',
  (verdict) =>
    withAgent(async (rig) => {
      rig.whenStopped = verdict;
      await rig.announce('r');
      await rig.setState(assign(profileOf('a')));
      expect([rig.statusOf('r'), rig.settings, rig.machine.lastVerdict]).toMatchObject([
        INTERRUPTED,
        'a',
        undefined,
      ]);
    }),
);

test('a failure from before the change stands', () =>
  withAgent(async (rig) => {
    await rig.announce('r');
    rig.scans[0].find(resultOf('Failed'));
    await rig.setState(assign(profileOf('a')));
    expect([rig.statusOf('r').result.verdict, rig.statusOf('r').interrupted]).toEqual(['Failed', undefined]);
  }));

test('a scan that hangs delays the change by 30 s, and never passes', () =>
  withAgent(async (rig) => {
    rig.whenStopped = undefined;
    await rig.announce('r');
    await rig.setState(assign(profileOf('a')));
    await rig.wait(28);
    expect(rig.settings).toBe('');
    await rig.wait(2);
    rig.scans[0].end(resultOf('Passed'));
    await rig.wait(1);
    expect([rig.statusOf('r'), rig.settings]).toMatchObject([INTERRUPTED, 'a']);
  }));

test('a scan waits for a change that the tuner has yet to get', () =>
  withAgent(async (rig) => {
    // Refused status writes make the tuning queue back off.
    let refusals = 0;
    rig.refuses = ({ path }) => path.endsWith('/n1/status') && ++refusals > 0;
    await rig.setState(assign(profileOf('a')));
    while (refusals < 10) await rig.wait(1);
    rig.server.patch('nodetuningstates', 'n1', assign(profileOf('b', { generation: 2 })));
    await rig.announce('r');
    expect(rig.settings).toBe('a');
    await rig.wait(20);
    expect(rig.scans.map(({ settings, signal }) => [settings, signal.aborted])).toEqual([['b', false]]);
  }));
