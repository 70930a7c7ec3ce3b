import { describe, expect, test } from '@jest/globals';
import { untuned } from '../../../operator/rollouts/untuned.ts';
import { PhaseIndex } from '../../../operator/rollouts/phase-index.ts';
import { ago, node, NOW, run, scan } from './fleet-support.ts';
import {
  allowing,
  around,
  DELETED,
  entry,
  given,
  INVALID,
  lockedRestore,
  type Objects,
  OLD,
  oldProfile,
  p,
  progress,
  REBOOTED,
  rejection,
  report,
  retirement,
  stateOf,
  UNLABELLED,
  verificationRun,
  verified,
} from './rollout-support.ts';

const applied = given({}, 'Applied');
const unverified = given({ unverified: true }, 'Applied');
const rejected = stateOf({ rejected: [rejection] }, {});
const abandoning = (nodes: string) =>
  p({}, { metadata: { ...DELETED.metadata, annotations: { 'quietnode.dev/abandon-nodes': nodes } } });
const reporting = (fields: object, status = {}) =>
  stateOf({ profiles: [entry()] }, { profiles: [report(entry(fields), 'Applied')], ...status });

test.each<[string, string | undefined, Objects]>([
  ['with no state', 'pending', []],
  ['with only another profile', 'pending', [given({ name: 'q', uid: 'uid-q' }, 'Applied')]],
  ['that has not answered', 'changing', [given({})]],
  ['that answered an earlier request', 'changing', [reporting({}, { observedGeneration: 2 })]],
  ['that reported on another generation', 'changing', [reporting({ generation: 1 })]],
  ['that reported on another profile', 'changing', [reporting({ name: 'q', uid: 'uid-q' })]],
  ['that has rebooted since its report', 'changing', [node('n1', REBOOTED), applied]],
  ['that has applied the settings', 'ready', [applied]],
  ['that waits for its kubelet', 'failed', [given({}, 'Waiting')]],
  ['that has its plan', 'ready', [p({ mode: 'DryRun' }), given({ mode: 'DryRun' }, 'Planned')]],
  ['after an edit of the limit', 'ready', [p({ rollout: { maxUnavailable: 9 } }), applied]],
  ['after an edit of the settings', 'pending', [p({ settings: OLD }), applied]],
  ['after an edit of the priority', 'pending', [p({ priority: 1 }), applied]],
  ['after an edit of the mode', 'pending', [p({ mode: 'Monitor' }), applied]],
  ['that failed older settings', 'stuck', [given(oldProfile, 'Failed')]],
  ['that has not answered older settings', 'lagging', [given(oldProfile)]],
  ['with older settings unverified', 'lagging', [given({ ...oldProfile, unverified: true }, 'Applied')]],
  ['that has not answered a dry run', 'pending', [given({ mode: 'DryRun' })]],
  ['that is on its way back to the defaults', 'lagging', [stateOf({ retired: [retirement] })]],
  ['that is back at the defaults', 'pending', [stateOf({ retired: [retirement] }, {})]],
  [
    'that restores another profile',
    'pending',
    [stateOf({ retired: [{ ...retirement, name: 'q', uid: 'q' }] })],
  ],
  [
    'whose state is of another machine',
    'pending',
    [node('n1', { ...REBOOTED, metadata: { uid: 'x' } }), applied],
  ],
  ['under an invalid profile', undefined, [p({}, INVALID), applied]],

  ['that awaits a scan which is missing', 'changing', [verified(), unverified]],
  ['that awaits its scan', 'changing', [verified(), scan(), unverified, verificationRun()]],
  [
    'whose pass is not on record yet',
    'changing',
    [verified(), scan(), unverified, verificationRun('Passed')],
  ],
  ['that failed its scan', 'rejected', [verified(), scan(), unverified, verificationRun('Failed')]],
  [
    'with an inconclusive scan',
    'rejected',
    [verified(), scan(), unverified, verificationRun('Inconclusive')],
  ],
  [
    'whose scan is being deleted',
    'changing',
    [verified(), scan('s', DELETED), unverified, verificationRun('Failed')],
  ],
  ['that has passed', 'ready', [verified(), scan(), applied]],
  ['once verifyWith is taken away', 'ready', [unverified]],
  ['that was rolled back', 'rejected', [rejected, run('bad-run')]],
  ['whose rejecting run is deleted', 'pending', [rejected]],
  [
    'rolled back, after a correction',
    'pending',
    [p({ settings: OLD }, { metadata: { generation: 3 } }), rejected, run('bad-run')],
  ],

  ['that is not selected', undefined, [node('n1', UNLABELLED)]],
  [
    'that is not selected, with another profile',
    undefined,
    [node('n1', UNLABELLED), given({ name: 'q', uid: 'q' })],
  ],
  ['that lost its label', 'restoring', [node('n1', UNLABELLED), applied]],
  ['of a deleted profile', 'restoring', [p({}, DELETED), applied]],
  ['of a deleted, invalid profile', 'restoring', [p({}, { ...DELETED, ...INVALID }), applied]],
  ['that is asked to restore', 'restoring', [p({}, DELETED), stateOf({ retired: [retirement] })]],
  ['that has restored', undefined, [p({}, DELETED), stateOf({ retired: [retirement] }, {})]],
  [
    'that owes only an offline CPU',
    undefined,
    [p({}, DELETED), stateOf({ retired: [retirement] }, { owed: [{ ...lockedRestore, state: 'Waiting' }] })],
  ],
  ['that is abandoned', undefined, [abandoning('n0, n1'), applied]],
  ['while another is abandoned', 'restoring', [abandoning('n11'), applied]],
])('a node %s is %s', (_, phase, objects) => {
  expect(progress(objects)?.phase).toBe(phase);
});

test.each<[string, Objects, string, string]>([
  ['drifted', [given({}, 'Drifted')], 'Drifted', 'it is Drifted'],
  ['failed', [given({}, 'Failed')], 'Locked', 'it is Failed'],
  ['failed', [given({}, 'Conflict')], 'Conflict', 'it is Conflict'],
  ['rejected', [rejected, run('bad-run')], 'VerificationFailed', 'rolled back'],
  [
    'rejected',
    [verified(), scan(), unverified, verificationRun('Failed')],
    'VerificationFailed',
    `rolled back, as the scan s was Failed: A reason. Correct the profile, or try again with: kubectl delete latencyscanrun ${verificationRun().metadata.name}`,
  ],
  [
    'restoring',
    [
      p({}, DELETED),
      stateOf(
        { retired: [retirement] },
        { owed: [{ ...lockedRestore, knob: 'x', state: 'Waiting' }, lockedRestore] },
      ),
    ],
    'RestoreFailed',
    'turbo: it is locked',
  ],
])('a node that is %s says why (%#)', (phase, objects, reason, message) => {
  expect(progress(objects)).toMatchObject({ phase, problem: { reason, message } });
});

test.each([[{}], [oldProfile]])('a node that owes a report says since when (%#)', (fields) => {
  expect(progress([given({ ...fields, assignedAt: ago(7) })])?.askedAt).toBe(NOW - 7000);
});

test('a node is verified only once it has applied the settings', () => {
  expect(progress([verified(), allowing, given({ unverified: true })])?.verification?.run).toBeUndefined();
  expect(progress([verified(), allowing, unverified])?.verification?.run).toBe(
    verificationRun().metadata.name,
  );
});

describe('qualification waits', () => {
  const invalid = 'it is tuned first, and the NodeTuning p is invalid or missing; correct it';
  const notReady = 'it is tuned first, and the NodeTuning p is not ready on it';

  test.each<[string, Objects, string | undefined]>([
    ['for a profile that is pending', [], notReady],
    ['for one that failed, and says why', [given({}, 'Failed')], `${notReady}: it is Failed`],
    ['for one that failed and is invalid now', [p({}, INVALID), given({}, 'Failed')], invalid],
    ['for one that is unverified and invalid now', [p({}, INVALID), unverified], invalid],
    ['for an invalid one that has never reached it', [p({}, INVALID)], invalid],
    ['also if the node has only its plan', [p({}, INVALID), given({ mode: 'DryRun' })], invalid],
    ['or its selector is unreadable', [p({ nodeSelector: 7 }), node('n1', UNLABELLED)], invalid],
    ['not for an invalid one of other nodes', [p({}, INVALID), node('n1', UNLABELLED)], undefined],
    ['not for an invalid one that is deleted', [p({}, { ...INVALID, ...DELETED })], undefined],
    [
      'not for a plan over settings in force',
      [p({}, INVALID), given({ mode: 'DryRun', previous: oldProfile })],
      undefined,
    ],
    ['for one that has drifted', [given({}, 'Drifted')], `${notReady}: it is Drifted`],
    [
      'also under the default soak',
      [p({ rollout: { soak: undefined } }), given({ assignedAt: ago(9000) }, 'Drifted')],
      `${notReady}: it is Drifted`,
    ],
    ['not for an invalid one that is applied', [p({}, INVALID), applied], undefined],
    ['not for an invalid dry run', [p({ mode: 'DryRun' }, INVALID), given({ mode: 'DryRun' })], undefined],
    ['not for one that is applied', [applied], undefined],
    ['not for a dry run', [p({ mode: 'DryRun' })], undefined],
    ['not for a profile of other nodes', [node('n1', UNLABELLED)], undefined],
  ])('%s', (_, objects, message) => {
    const fleet = around(objects);
    expect(untuned(fleet, fleet.nodes.get('n1')!)).toEqual(
      message && { reason: 'AwaitingTuning', message, stallsAt: message === invalid ? 0 : undefined },
    );
  });
});

test('the index has each node in one phase, in order of arrival, and says whether a node concerns it', () => {
  const index = new PhaseIndex();
  expect(['a', 'b', 'c'].map((name) => index.set(name, { phase: 'pending' }))).toEqual([true, true, true]);
  index.set('a', { phase: 'pending' });
  index.set('b', { phase: 'restoring' });
  expect([[...index.at('pending').keys()], index.count('pending', 'restoring'), index.selected]).toEqual([
    ['a', 'c'],
    3,
    2,
  ]);
  expect([index.set('a', undefined), index.set('a', undefined), index.selected]).toEqual([true, false, 1]);
});
