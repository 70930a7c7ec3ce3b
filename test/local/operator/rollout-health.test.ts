import { describe, expect, test } from '@jest/globals';
import { untuned } from '../../../operator/rollouts/untuned.ts';
import { ago, node, NOW, scan } from './fleet-support.ts';
import {
  around,
  gatedNode,
  given,
  nodeThatIs,
  type Objects,
  oldProfile,
  p,
  plan,
  progress,
  REBOOTED,
  verificationRun,
  verified,
} from './rollout-support.ts';

const soaks = (spec = {}) => p({ rollout: { soak: '1m' }, ...spec });
const soakedFor = (seconds: number, fields = {}, soak = {}) =>
  given({ assignedAt: ago(9000), soak: { startedAt: ago(seconds), ...soak }, ...fields }, 'Applied');
const DOWN = { status: { conditions: [{ type: 'Ready', status: 'False' }] } };

test.each<[string, string, () => Objects]>([
  ['that is not Ready', 'down', () => [nodeThatIs('False', 1), given({}, 'Applied')]],
  ['whose kubelet is silent', 'down', () => [nodeThatIs('Unknown', 1), given({}, 'Drifted')]],
  ['that was down before its change', 'down', () => [node('n1', DOWN), given({}, 'Applied')]],
  ['that is Ready again', 'ready', () => [nodeThatIs('True', 1), given({}, 'Applied')]],
  ['whose clock is fast, with no soak', 'ready', () => [nodeThatIs('True', -60), given({}, 'Applied')]],
  ['that is down with older settings', 'stuck', () => [nodeThatIs('False', 1), given(oldProfile, 'Applied')]],
  ['that is down and never had the profile', 'pending', () => [nodeThatIs('False', 1)]],
  [
    'that is down under a dry run',
    'ready',
    () => [p({ mode: 'DryRun' }), nodeThatIs('False', 1), given({ mode: 'DryRun' }, 'Planned')],
  ],
  ['that is gated and not Ready yet', 'ready', () => [gatedNode('n1', DOWN), given({}, 'Applied')]],
  ['just short of the default soak', 'soaking', () => [p({ rollout: { soak: undefined } }), soakedFor(119)]],
  ['at the end of the default soak', 'ready', () => [p({ rollout: { soak: undefined } }), soakedFor(120)]],
  ['just short of its soak', 'soaking', () => [soaks(), soakedFor(59.999)]],
  ['at the end of its soak', 'ready', () => [soaks(), soakedFor(60)]],
  [
    'whose agent answered late',
    'soaking',
    () => [soaks(), given({ assignedAt: ago(9000), soak: {} }, 'Applied')],
  ],
  ['that was not Ready a moment ago', 'soaking', () => [soaks(), nodeThatIs('True', 59), soakedFor(90)]],
  ['that has stayed Ready since', 'ready', () => [soaks(), nodeThatIs('True', 60), soakedFor(90)]],
  ['that rebooted a moment ago', 'soaking', () => [soaks(), soakedFor(90, { assignedAt: ago(5) })]],
  ['that was changed just before soak was set', 'soaking', () => [soaks(), given({}, 'Applied')]],
  ['that was changed long before', 'ready', () => [soaks(), given({ assignedAt: ago(60) }, 'Applied')]],
  ['once soak is taken away', 'ready', () => [given({ soak: {} }, 'Applied')]],
  ['that soaks older settings', 'soakingOld', () => [soaks(), soakedFor(5, oldProfile)]],
  ['that has soaked older settings', 'pending', () => [soaks(), soakedFor(60, oldProfile)]],
  ['that was gated just after its change', 'ready', () => [soaks(), gatedNode(), soakedFor(5)]],
  [
    'that crashed in its soak and is gated',
    'soaking',
    () => [soaks(), gatedNode(), soakedFor(5, {}, { rebooted: true })],
  ],
])('a node %s is %s', (_, phase, objects) => {
  expect(progress(objects())?.phase).toBe(phase);
});

test('a soak says when it ends', () => {
  expect(progress([soaks(), soakedFor(20)])?.health).toEqual({ state: 'soaking', endsAt: NOW + 40_000 });
});

test.each([
  [3660, false],
  [3661, true],
])('a node that goes down %d s after its soak began is late: %s', (seconds, isLate) => {
  expect(progress([soaks(), nodeThatIs('False', 0), soakedFor(seconds)])?.health).toMatchObject({ isLate });
});

test.each<[string, boolean, () => Objects]>([
  ['a newcomer', true, () => [gatedNode()]],
  ['one that may still run pods', false, () => [gatedNode('n1', {}, { wasServing: true })]],
  ['one that rebooted', true, () => [gatedNode('n1', REBOOTED), given({}, 'Applied')]],
  ['one that has just rebooted in its soak', false, () => [gatedNode('n1', REBOOTED), soakedFor(5)]],
  [
    'one that soaks older settings',
    false,
    () => [soaks(), gatedNode(), soakedFor(5, oldProfile, { rebooted: true })],
  ],
  [
    'one that has soaked them',
    true,
    () => [soaks(), gatedNode(), soakedFor(60, oldProfile, { rebooted: true })],
  ],
])('behind a gate, %s is free of slots: %s', (_, gated, objects) => {
  expect(progress(objects())?.gated).toBe(gated);
});

test.each<[string, () => Objects]>([
  ['a soak', () => [soaks(), soakedFor(5)]],
  ['being down', () => [nodeThatIs('False', 1), given({}, 'Applied')]],
])('qualification does not wait for %s', (_, objects) => {
  const fleet = around(objects());
  expect(untuned(fleet, fleet.nodes.get('n1')!)).toBeUndefined();
});

describe("a node's soak", () => {
  const started = { startedAt: ago(0) };
  const checked = () => [verified({ soak: '1m' }), scan(), given({ soak: {}, unverified: true }, 'Applied')];

  test.each<[string, () => Objects, object | undefined]>([
    ['is noted with its change', () => [soaks()], {}],
    ['not with a soak of 0s', () => [], undefined],
    ['not behind a gate', () => [soaks(), gatedNode()], undefined],
    ['not in a dry run', () => [soaks({ mode: 'DryRun' })], undefined],
    ['does not begin before the report', () => [soaks(), given({ soak: {} })], {}],
    ['nor with a failure', () => [soaks(), given({ soak: {} }, 'Failed')], {}],
    ['begins with the report', () => [soaks(), given({ soak: {} }, 'Applied')], started],
    [
      'also on a node that is down',
      () => [soaks(), nodeThatIs('False', 1), given({ soak: {} }, 'Applied')],
      started,
    ],
    ['only once', () => [soaks(), soakedFor(5)], { startedAt: ago(5) }],
    ['does not begin before a pass', checked, {}],
    ['begins with the pass', () => [...checked(), verificationRun('Passed')], started],
    [
      'remembers a reboot soon after',
      () => [soaks(), node('n1', REBOOTED), soakedFor(3660)],
      { startedAt: ago(3660), rebooted: true },
    ],
    [
      'or before it began',
      () => [soaks(), node('n1', REBOOTED), given({ assignedAt: ago(9000), soak: {} })],
      { rebooted: true },
    ],
    ['is forgotten at a later one', () => [soaks(), node('n1', REBOOTED), soakedFor(3661)], undefined],
  ])('%s', (_, objects, soak) => {
    expect(plan(objects(), true).spec.profiles.map((entry) => entry.soak)).toEqual([soak]);
  });
});
