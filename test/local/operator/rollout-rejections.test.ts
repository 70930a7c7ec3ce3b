import { describe, expect, test } from '@jest/globals';
import { ANNOTATION } from '../../../crds/names.ts';
import { untuned } from '../../../operator/rollouts/untuned.ts';
import { rejectionCopies, settingsDigest } from '../../../operator/rollouts/rejections.ts';
import { node, run, scan, tuning } from './fleet-support.ts';
import {
  allowing,
  around,
  DELETED,
  given,
  INVALID,
  NEW,
  type Objects,
  OLD,
  oldProfile,
  p,
  plan,
  progress,
  rejection,
  reservedNode,
  retirement,
  rolledBack,
  stateOf,
  UNLABELLED,
  verificationRun,
  verified,
} from './rollout-support.ts';

const digestOf = (settings: object[]) => settingsDigest(p({ settings }).spec.value!);
const rejected = (fields = {}) => [
  run('bad-run'),
  stateOf({ rejected: [{ ...rejection, settingsDigest: digestOf(NEW), ...fields }] }, {}),
];
const edited = (spec: object, metadata = {}) => p(spec, { metadata: { generation: 3, ...metadata } });

test.each<[string, boolean, () => Objects]>([
  ['the limit', true, () => [edited({ rollout: { maxUnavailable: 9 } })]],
  ['the selector', true, () => [edited({ nodeSelector: { matchLabels: { pool: 'other' } } })]],
  ['the mode', true, () => [edited({ mode: 'Monitor' })]],
  ['the mode, to a dry run', true, () => [edited({ mode: 'DryRun' })]],
  ['the priority', true, () => [edited({ priority: 1 })]],
  ['the spec, to an invalid one', true, () => [edited(INVALID.spec)]],
  ["the profile's uid", true, () => [edited({}, { uid: 'restored' })]],
  ["the node's label", true, () => [node('n1', UNLABELLED)]],
  ['the settings', false, () => [edited({ settings: OLD })]],
  ['the profile, to deleted', false, () => [p({}, DELETED)]],
])('after a change of %s, a rejection stands: %s', (_, stands, objects) => {
  const { spec } = plan([...rejected(), ...objects()], true);
  expect(spec.rejected).toHaveLength(Number(stands));
  if (stands) expect(spec.profiles.filter(({ mode }) => mode !== 'DryRun')).toEqual([]);
});

test.each([
  [{}, 'rejected'],
  [{ generation: 1 }, 'pending'],
  [{ uid: 'other' }, 'pending'],
  [{ name: 'q' }, 'pending'],
])('one with no digest goes by uid and generation (%j)', (fields, phase) => {
  expect(progress(rejected({ settingsDigest: undefined, ...fields }))?.phase).toBe(phase);
});

test('the digest is a stored format, and ignores the order of keys', () => {
  expect(digestOf(NEW)).toBe('579d1c58bb');
  const reordered: any = { settings: [{ value: 'disabled', knob: 'turbo' }] };
  expect(settingsDigest(reordered)).toBe(digestOf(NEW));
});

describe("the profile's copy of a rejection", () => {
  const copy = { ...rejection, settingsDigest: digestOf(NEW), node: 'n1' };
  const carrying = (uid: string, spec = {}, fields = {}) =>
    p(spec, {
      metadata: { uid, annotations: { [ANNOTATION.rejections]: JSON.stringify([{ ...copy, ...fields }]) } },
    });
  function copies(objects: Objects, nodes: string[] = []) {
    const fleet = around(objects);
    return JSON.parse(rejectionCopies(fleet, fleet.tunings.get('p')!, nodes) ?? '[]');
  }

  test.each([{}, { settingsDigest: undefined }])('is made once, with a digest (%j)', (fields) => {
    expect(copies(rejected(fields), ['n1'])).toEqual([copy]);
    expect(copies([carrying('uid-p'), ...rejected(fields)], ['n1'])).toEqual([copy]);
  });

  test('is one of five at most', () => {
    const names = [...'abcdefg'];
    const objects = names.flatMap((name) => [
      node(name),
      run(name),
      stateOf({ rejected: [{ ...rejection, run: name }] }, {}, name),
    ]);
    expect(copies(objects, names)).toHaveLength(5);
  });

  test.each<[string, () => Objects, string, string | undefined]>([
    ['stands with no state', () => [carrying('uid-p'), run('bad-run')], 'rejected', 'uid-p'],
    ['goes with its run', () => [carrying('uid-p')], 'pending', undefined],
    [
      'goes with its node',
      () => [carrying('uid-p', {}, { node: 'gone' }), run('bad-run')],
      'pending',
      undefined,
    ],
    ['waits for its run after a restore', () => [carrying('new')], 'rejected', 'uid-p'],
    ['and for its node', () => [carrying('new', {}, { node: 'late' }), run('bad-run')], 'pending', 'uid-p'],
    [
      "is the restored profile's once both are back",
      () => [carrying('new'), run('bad-run')],
      'rejected',
      'new',
    ],
    [
      'goes with a correction, also after a restore',
      () => [carrying('new', { settings: OLD })],
      'pending',
      undefined,
    ],
    [
      'is nothing to a profile cloned under another name',
      () => [carrying('new', {}, { name: 'q' }), tuning('q')],
      'pending',
      undefined,
    ],
  ])('%s', (_, objects, phase, uid) => {
    expect([progress(objects())?.phase, copies(objects())[0]?.uid]).toEqual([phase, uid]);
  });

  test('outlasts an invalid edit', () => {
    expect(copies([carrying('uid-p', INVALID.spec), run('bad-run')])).toEqual([copy]);
  });

  test('says how to be rid of it where there is no run to delete', () => {
    expect(progress([carrying('new')])?.problem?.message).toContain(
      `kubectl annotate nodetuning p ${ANNOTATION.rejections}-`,
    );
  });
});

test('rejected settings can be previewed', () => {
  expect(plan([...rejected(), edited({ mode: 'DryRun' })]).spec.profiles).toMatchObject([{ mode: 'DryRun' }]);
});

test('a node that fails its scan as it loses its label leaves the rejection on record', () => {
  const failed = [given({ unverified: true, previous: oldProfile }, 'Applied'), verificationRun('Failed')];
  expect(plan([verified(), scan(), node('n1', UNLABELLED), ...failed]).spec).toMatchObject({
    profiles: [],
    retired: [{ name: 'p' }],
    rejected: [{ settingsDigest: digestOf(NEW) }],
  });
});

test.each([
  [{}, 'AwaitingTuning'],
  [UNLABELLED, undefined],
])('a rejection holds up the qualification of a node only while it is selected (%#)', (parts, reason) => {
  const fleet = around([...rejected(), node('n1', parts)]);
  expect(untuned(fleet, fleet.nodes.get('n1')!)?.reason).toBe(reason);
});

describe('with a slot, a node that is to be verified', () => {
  const edit = { ...oldProfile, settings: [], unverified: true, previous: oldProfile };

  test.each<[string, () => Objects, object[]]>([
    ['is not changed while it may be busy', () => [scan()], []],
    ['nor while it is being emptied', () => [scan(), reservedNode('n1', 'Reserved')], []],
    ['is changed once it is empty', () => [scan(), reservedNode()], [NEW]],
    ['is changed though busy, if the scan allows that', () => [allowing], [NEW]],
    ['first gives up settings that never passed', () => [allowing, given(edit, 'Applied')], [OLD]],
    ['also if it may not have them yet', () => [allowing, given(edit)], [OLD]],
    ['not if it failed to apply them', () => [allowing, given(edit, 'Failed')], [NEW]],
    ['is not changed until it has gone back', () => [allowing, given(rolledBack)], [OLD]],
    ['nor until it is at its defaults', () => [allowing, stateOf({ retired: [retirement] })], []],
    ['is changed once it has', () => [allowing, given(rolledBack, 'Applied')], [NEW]],
  ])('%s', (_, objects, settings) => {
    expect(plan([verified(), ...objects()], true).spec.profiles.map((entry) => entry.settings)).toEqual(
      settings,
    );
  });
});

test.each([
  ['goes at once', undefined, 0],
  ['waits where earlier settings are in force', oldProfile, 1],
])('a deleted dry run %s', (_, previous, retired) => {
  const { spec } = plan([p({ mode: 'DryRun' }, DELETED), given({ mode: 'DryRun', previous })]);
  expect([spec.profiles.length, spec.retired.length]).toEqual([0, retired]);
});
