import { expect, jest, test } from '@jest/globals';
import { profileOf, type Rig, withAgent } from './support.ts';

const probe = (parameters?: object, at = '2026-06-01T12:00:00Z') => ({
  spec: { probe: { since: 2, at, parameters } },
});
const stateOf = ({ server }: Rig) => server.get('nodetuningstates', 'n1');

test('a problem comes with the generation that asks, and each probe is checked once', () =>
  withAgent(async (rig) => {
    const check = (rig.check = jest.fn(() => 'no CPU 99'));
    await rig.setState(probe({ cpus: 99 }));
    const statuses = rig.server.log.flatMap(({ now }) =>
      now?.status?.observedGeneration === 2 ? [now.status] : [],
    );
    expect(statuses).toMatchObject([{ scanProblem: 'no CPU 99' }]);
    await rig.setState({ spec: { profiles: [profileOf('a')] } });
    await rig.restart();
    expect([check.mock.calls.length, stateOf(rig).status.scanProblem]).toEqual([1, 'no CPU 99']);
    rig.check = () => undefined;
    await rig.setState(probe({ cpus: 99 }, '2026-06-01T12:05:00Z'));
    expect([stateOf(rig).status.observedGeneration, stateOf(rig).status.scanProblem]).toEqual([4, undefined]);
  }));

test('a probe stops no scan, and one with no parameters checks nothing', () =>
  withAgent(async (rig) => {
    const check = (rig.check = jest.fn(() => undefined));
    await rig.announce('r');
    await rig.setState(probe());
    await rig.setState(probe({}));
    expect([check.mock.calls.length, rig.scans[0].signal.aborted]).toEqual([1, false]);
  }));

test.each([
  ['parameters that cannot be read', { cpus: '5-2' }, /cpus.*older than the operator/],
  ['a check that hangs', {}, /no answer in 20 s/],
])('%s: a problem, and tuning goes on', (_, parameters, problem) =>
  withAgent(async (rig) => {
    rig.check = () => new Promise(() => undefined) as any;
    await rig.setState({ spec: { ...probe(parameters).spec, profiles: [profileOf('a')] } });
    expect(rig.settings).toBe('a');
    await rig.wait(20);
    expect(stateOf(rig).status).toMatchObject({
      observedGeneration: 2,
      scanProblem: expect.stringMatching(problem),
    });
  }),
);
