import { describe, expect, test } from '@jest/globals';
import { untuned } from '../../../operator/rollouts/untuned.ts';
import { ago, LONG_AGO, node, NOW, run, tuning } from './fleet-support.ts';
import {
  around,
  DELETED,
  entry,
  given,
  type Objects,
  OLD,
  p,
  plan,
  progress,
  rejection,
  report,
  retirement,
  stateOf,
  UNLABELLED,
} from './rollout-support.ts';

const restoredProfile = (spec = {}) =>
  p(spec, { metadata: { uid: 'new', generation: 1, creationTimestamp: ago(1) } });
const restoredState = (spec: object, age = 1, status?: object) =>
  stateOf(spec, status, 'n1', { generation: 1, creationTimestamp: ago(age), ownerReferences: undefined });
const ofQ = { name: 'q', uid: 'uid-q' };

describe('a restored profile', () => {
  test('finds its settings on a node, and leaves them alone', () => {
    const objects = [restoredProfile(), given({}, 'Applied')];
    expect([progress(objects)?.phase, plan(objects, true).spec.profiles]).toEqual(['ready', [entry()]]);
  });

  test('with other settings changes the node in its slot, and keeps its age there', () => {
    const objects = [restoredProfile({ settings: OLD }), given({}, 'Applied')];
    expect(plan(objects).spec.profiles).toEqual([entry()]);
    expect(plan(objects, true).spec.profiles).toMatchObject([
      { uid: 'new', settings: OLD, createdAt: entry().createdAt, previous: { uid: 'uid-p' } },
    ]);
  });

  test('is told from a new one, and from one at work', () => {
    const nodes = { selected: 0, ready: 0, pending: 0, changing: 0, failed: 0, drifted: 0, restoring: 0 };
    const status = { observedGeneration: 1, conditions: [], nodes, failures: [] };
    const profiles = [
      tuning(),
      tuning('p', { metadata: { finalizers: undefined } }),
      tuning('p', { status }),
    ];
    expect(profiles.map(({ isRestored }) => isRestored)).toEqual([true, false, false]);
  });
});

describe('a restored state', () => {
  test('asks for no generation that it has not reached', () => {
    const { spec, waitsUntil } = plan([
      restoredState({ profiles: [entry()], retired: [{ ...retirement, ...ofQ }] }),
    ]);
    expect([spec.profiles, spec.retired[0].since, waitsUntil]).toEqual([[entry({ since: 1 })], 1, undefined]);
  });

  test('gives its agent time to answer', () => {
    expect(progress([restoredState({ profiles: [entry()] })])?.askedAt).toBe(NOW - 1000);
  });

  test('is not believed if it brought its status', () => {
    const status = { observedGeneration: 3, profiles: [report(entry(), 'Applied')] };
    expect(progress([restoredState({ profiles: [entry({ since: 1 })] }, 1, status)])?.phase).toBe('changing');
  });

  test.each<[string, object, 'profiles' | 'rejected']>([
    ['a profile', { profiles: [entry(), entry(ofQ)] }, 'profiles'],
    ['the profile of a rejection', { rejected: [{ ...rejection, ...ofQ, run: 'there' }] }, 'rejected'],
    ['the run of a rejection', { rejected: [rejection] }, 'rejected'],
  ])('waits five minutes for %s', (_, spec, list) => {
    const [waiting, late] = [299, 300].map((age) => plan([restoredState(spec, age), run('there')]));
    expect([waiting.spec[list].length, waiting.waitsUntil]).toEqual([spec[list].length, NOW + 1000]);
    expect([late.spec[list].length, late.waitsUntil]).toEqual([spec[list].length - 1, undefined]);
  });

  test('waits for nothing that is there', () => {
    expect(plan([restoredState({ rejected: [rejection] }), run('bad-run')]).waitsUntil).toBeUndefined();
  });

  test('does not keep a profile that is deleted', () => {
    expect(plan([restoredState({ profiles: [entry()] }), p({}, DELETED)]).spec.profiles).toEqual([]);
  });
});

test('a new state with an owner waits for no profile', () => {
  const fresh = stateOf({ profiles: [entry(ofQ)] }, undefined, 'n1', { creationTimestamp: ago(1) });
  expect(plan([fresh]).spec.profiles).toEqual([]);
});

describe('a new Node', () => {
  const again = (bootID: string) =>
    node('n1', { metadata: { uid: 'new' }, status: { nodeInfo: { bootID } } });

  test('in the same boot keeps its settings, and its agent is asked again', () => {
    const objects = [again('boot-1'), given({}, 'Applied')];
    expect(progress(objects)?.phase).toBe('changing');
    expect(plan(objects).spec).toMatchObject({
      nodeUid: 'new',
      profiles: [entry({ since: 4, assignedAt: ago(0) })],
    });
  });

  test.each([
    ['boot-2', 'boot-1'],
    ['', ''],
  ])('with the boot id "%s" is another machine', (bootID, bootId) => {
    expect(plan([again(bootID), stateOf({ bootId, profiles: [entry()] })]).spec.profiles).toEqual([]);
  });
});

describe('settings that the agent keeps from a lost state', () => {
  const keeping = (status = {}, of = {}) =>
    stateOf({}, { profiles: [report(entry(of), 'Applied')], ...status });

  test.each<[string, () => Objects, number]>([
    ['stay while the node waits for its slot', () => [keeping()], 0],
    ['stay while their profile is missing', () => [keeping({}, ofQ)], 0],
    ['come off a node that is not selected', () => [keeping(), node('n1', UNLABELLED)], 1],
    ['come off when the profile is deleted', () => [keeping(), p({}, DELETED)], 1],
    ['are not read from an old report', () => [keeping({ observedGeneration: 2 }), p({}, DELETED)], 0],
  ])('%s', (_, objects, retired) => {
    expect(plan(objects()).spec.retired).toHaveLength(retired);
  });

  test('hold up the deletion of their profile', () => {
    expect(progress([keeping(), p({}, DELETED)])?.phase).toBe('restoring');
  });

  test('hold up a qualification', () => {
    const fleet = around([keeping({}, ofQ), node('n1', UNLABELLED)]);
    expect(untuned(fleet, fleet.nodes.get('n1')!)).toEqual({
      reason: 'AwaitingTuning',
      message: expect.stringContaining('give up the settings of q'),
      stallsAt: Date.parse(LONG_AGO) + 360_000,
    });
  });
});
