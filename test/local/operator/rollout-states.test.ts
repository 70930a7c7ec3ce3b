import { describe, expect, test } from '@jest/globals';
import { ago, node, run, scan, tuning } from './fleet-support.ts';
import {
  allowing,
  DELETED,
  entry,
  given,
  INVALID,
  lockedRestore,
  newProfile,
  type Objects,
  OLD,
  oldProfile,
  p,
  plan,
  REBOOTED,
  rejection,
  retirement,
  stateOf,
  UNLABELLED,
  verificationRun,
  verified,
} from './rollout-support.ts';

const ASKED = { since: 4, assignedAt: ago(0) };
const first = { ...oldProfile, generation: 0, settings: [] };
const dry = p({ mode: 'DryRun' });

describe('a node is given the settings', () => {
  test('at its slot, in a new state', () => {
    const { spec, events } = plan([], true);
    expect(spec).toEqual({
      nodeUid: 'uid-n1',
      bootId: 'boot-1',
      profiles: [{ ...newProfile, ...ASKED, since: 1 }],
      retired: [],
      rejected: [],
    });
    expect(events).toEqual([]);
  });

  test.each<[string, Objects, object | undefined]>([
    ['applied ones', [given(oldProfile, 'Applied')], oldProfile],
    ['drifted ones', [given(oldProfile, 'Drifted')], oldProfile],
    ['not failed ones', [given({ ...oldProfile, previous: first }, 'Failed')], first],
    ['not unanswered ones', [given({ ...oldProfile, previous: first })], first],
    ['not a plan', [given({ mode: 'DryRun', previous: first }, 'Planned')], first],
    ['none, if it had none', [given(oldProfile, 'Failed')], undefined],
  ])('with the last good ones to go back to: %s', (_, objects, previous) => {
    expect(plan(objects, true).spec.profiles).toEqual([{ ...newProfile, ...ASKED, previous }]);
  });

  test.each<[string, Objects, boolean | undefined]>([
    ['unverified at first', [verified()], true],
    ['unverified after others', [verified(), given(oldProfile, 'Applied')], true],
    [
      'verified, if it had them before',
      [verified(), given({ ...oldProfile, previous: newProfile }, 'Failed')],
      undefined,
    ],
    ['with no scan in a dry run', [verified({}, { mode: 'DryRun' })], undefined],
  ])('%s', (_, objects, unverified) => {
    expect(plan([allowing, ...objects], true).spec.profiles.map((one) => one.unverified)).toEqual([
      unverified,
    ]);
  });

  test('beside those of other profiles, by name', () => {
    const { profiles } = plan([tuning('z'), tuning('a'), given({}, 'Applied')], true).spec;
    expect(profiles.map(({ name, since }) => `${name}${since}`)).toEqual(['a4', 'p3', 'z4']);
  });

  test('in place of their retirement', () => {
    expect(plan([stateOf({ retired: [retirement] })], true).spec).toMatchObject({
      profiles: [ASKED],
      retired: [],
    });
  });

  test.each(['Applied', 'Failed'])('with no slot in a dry run, once older ones are %s', (phase) => {
    expect(plan([dry, given(oldProfile, phase)]).spec.profiles).toMatchObject([{ mode: 'DryRun', ...ASKED }]);
  });
});

test.each<[string, Objects, boolean]>([
  ['before its slot', [given(oldProfile, 'Applied')], false],
  ['when it has the settings', [given({}, 'Applied')], true],
  ['when it has failed them', [given({}, 'Failed')], true],
  [
    'before the profile has its finalizer',
    [p({}, { metadata: { finalizers: undefined } }), stateOf({})],
    true,
  ],
  ['under an invalid profile', [node('n1', UNLABELLED), p({}, INVALID), given(oldProfile, 'Applied')], true],
  ['by a dry run, until it is known what it has', [dry, given(oldProfile)], true],
  ['before it has applied what is to be verified', [verified(), scan(), given({ unverified: true })], true],
  [
    'while it is scanned',
    [verified(), scan(), given({ unverified: true }, 'Applied'), verificationRun()],
    true,
  ],
  ['while a rejection stands', [run('bad-run'), stateOf({ rejected: [rejection] }, {})], true],
  ['only to forget a retirement', [stateOf({ retired: [retirement] }, {})], false],
])('a node is left alone %s', (_, objects, isAdmitted) => {
  const before: any = objects.find((object: any) => 'profiles' in object.spec);
  expect(plan(objects, isAdmitted)).toMatchObject({
    spec: JSON.parse(JSON.stringify(before.spec)),
    events: [],
  });
});

test('a reboot asks the agent for a new report', () => {
  const { spec } = plan([node('n1', REBOOTED), given({}, 'Applied')]);
  expect(spec).toMatchObject({ bootId: 'boot-2', profiles: [entry(ASKED)] });
});

describe('a profile comes off', () => {
  test.each<[string, Objects]>([
    ['a node that lost its label', [node('n1', UNLABELLED)]],
    ['when it is deleted', [p({}, DELETED)]],
    ['when it is deleted, though invalid', [p({}, { ...DELETED, ...INVALID })]],
  ])('%s, with no slot', (_, objects) => {
    const { spec } = plan([given({}, 'Applied'), ...objects]);
    expect(spec).toMatchObject({ profiles: [], retired: [{ name: 'p', uid: 'uid-p', since: 4 }] });
  });

  test('when it is gone', () => {
    expect(plan([given({ name: 'q', uid: 'uid-q' })]).spec).toMatchObject({
      profiles: [],
      retired: [{ name: 'q' }],
    });
  });

  test.each<[string, object | undefined, number]>([
    ['forgotten once restored', {}, 0],
    ['kept until the agent has answered', undefined, 1],
    ['kept while a restore fails', { owed: [lockedRestore] }, 1],
  ])('and at the next write is %s', (_, status, kept) => {
    const before = stateOf({ retired: [{ ...retirement, name: 'q', uid: 'uid-q' }] }, status);
    expect(plan([before], true).spec.retired).toHaveLength(kept);
  });
});

describe('verification', () => {
  const unverified = given({ unverified: true, previous: oldProfile }, 'Applied');
  const checked = (verdict: string, before = unverified) =>
    plan([verified(), scan(), before, verificationRun(verdict)]);

  test('keeps the settings of a node that passed', () => {
    const { spec, events } = checked('Passed');
    expect([spec.profiles, spec.rejected]).toEqual([[entry({ previous: oldProfile })], []]);
    expect(events).toEqual([{ reason: 'Verified', message: 'Passed the scan s with the settings of p.' }]);
  });

  test.each(['Failed', 'Inconclusive'])(
    'takes a node that is %s back to its last good settings',
    (verdict) => {
      const { spec, events } = checked(verdict);
      const message = expect.stringContaining(`rolled back, as the scan s was ${verdict}`);
      expect(spec.profiles).toEqual([{ ...oldProfile, ...ASKED, previous: oldProfile }]);
      expect(spec.rejected).toMatchObject([{ ...rejection, run: verificationRun().metadata.name, message }]);
      expect(events).toEqual([{ reason: 'RolledBack', message, warning: true }]);
    },
  );

  test('takes one that had none back to its defaults', () => {
    const { spec } = checked('Failed', given({ unverified: true }, 'Applied'));
    expect(spec).toMatchObject({
      profiles: [],
      retired: [{ name: 'p', since: 4 }],
      rejected: [{ name: 'p' }],
    });
  });

  test('ends when verifyWith is taken away', () => {
    expect(plan([unverified]).spec.profiles).toEqual([entry({ previous: oldProfile })]);
  });

  test('that is unfinished is rolled back before a dry run', () => {
    expect(plan([dry, unverified]).spec.profiles).toMatchObject([
      { mode: 'Enforce', settings: OLD, ...ASKED },
    ]);
  });

  test('is tried again once the rejecting run is deleted', () => {
    const { spec } = plan([verified(), allowing, stateOf({ rejected: [rejection] }, {})], true);
    expect(spec).toMatchObject({ profiles: [{ unverified: true }], rejected: [] });
  });
});
