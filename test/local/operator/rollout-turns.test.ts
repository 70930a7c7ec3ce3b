import { describe, expect, test } from '@jest/globals';
import { hasTurn, nextNodes } from '../../../operator/rollouts/rollout.ts';
import { verificationNeeds } from '../../../operator/rollouts/verifications.ts';
import { NOW, scan } from './rollout-fleet.ts';
import {
  allowing,
  rolloutOf,
  reservedNode,
  stateOf,
  retirement,
  given,
  oldProfile,
  nodesAt,
  type Objects,
  p,
  verificationRun,
  verified,
} from './rollout-support.ts';

const next = (objects: Objects, admitted?: string[]) => nextNodes(rolloutOf(objects, admitted)).join(' ');

test.each<[string, number | string, string, string]>([
  ['nodes go in the order of their names', 2, 'pending old pending', 'n1 n2'],
  ['a percentage is rounded down', '74%', 'pending pending pending pending', 'n1 n2'],
  ['a percentage is at least one node', '1%', 'pending pending', 'n1'],
  ['a percentage is of the selected nodes', '50%', 'restoring ready pending pending', 'n3'],
  ['a node that is done frees its place', 1, 'ready pending', 'n2'],
  ['a changing node holds its place', 2, 'changing pending pending', 'n2'],
  ['a rebooted node holds one until it reports', 1, 'rebooted pending', ''],
  ['a failed node keeps its place', 2, 'failed failed pending', ''],
  ['drift holds no place', 1, 'drifted pending', 'n2'],
  ['going back holds no place', 1, 'restoring pending', 'n2'],
  ['a correction goes first to the nodes left unavailable', 2, 'old lagging stuck', 'n3 n2'],
  [
    'of the silent, first to one that is down, then to the last changed',
    3,
    'laggingLong lagging laggingDown',
    'n3 n2 n1',
  ],
  ['a correction keeps to the limit', 1, 'old stuck stuck', 'n2'],
  ['a node that is not Ready holds its place', 2, 'down downLate pending', ''],
  ['a correction goes first to a node that older settings took down', 1, 'old downOld', 'n2'],
  ['more nodes down than places free none', 1, 'down down stuck pending', ''],
  ['a gated node holds no place', 1, 'gatedChanging gatedFailed gatedStuck pending', 'n4'],
  ['a gated node takes none', 1, 'gated pending', 'n2'],
  ['a rejection stands when its node is no longer selected', 9, 'dropped pending', ''],
  ['a rejection stops all, though places are free', 9, 'rejected stuck pending', ''],
])('%s', (_, maxUnavailable, stages, expected) => {
  expect(next([p({ rollout: { maxUnavailable } }), ...nodesAt(stages)])).toBe(expected);
});

test('a node holds its place until it is verified', () => {
  expect(next([verified({ maxUnavailable: 2 }), allowing, ...nodesAt('verifying old old')])).toBe('n2');
});

test('a node whose write is on its way holds its place, and gets no second one', () => {
  expect(next([p({ rollout: { maxUnavailable: 2 } }), ...nodesAt('old old old')], ['n1'])).toBe('n2');
});

test('a dry run takes no turns', () => {
  expect(next([p({ mode: 'DryRun' }), ...nodesAt('pending')])).toBe('');
});

test.each<[string, object, string, string]>([
  ['a soaking node holds its place', { soak: '1m' }, 'soaking pending', ''],
  ['a node that has soaked frees it', { soak: '5s' }, 'soaking pending', 'n2'],
  ['a correction waits for no soak', { soak: '1m' }, 'pending soakingOld soakingOld', 'n2'],
  ['but goes first to a node that is down', { soak: '1m' }, 'soakingOld downOld', 'n2'],
  [
    'and to none at work while that one cannot take it',
    { soak: '1m', verifyWith: 's' },
    'soakingOld downOld',
    '',
  ],
  ['a paused rollout changes no node', { paused: true }, 'stuck pending', ''],
  ['one that is not paused does', { paused: false }, 'pending', 'n1'],
  ['only a node that is cleared of pods is changed', { verifyWith: 's' }, 'pending cleared', 'n2'],
  ['a failed node that is busy keeps its place', { verifyWith: 's' }, 'stuck cleared', ''],
  ['and only that one', { verifyWith: 's', maxUnavailable: 2 }, 'stuck cleared cleared', 'n2'],
  ['no node is changed for a scan that is missing', { verifyWith: 'x' }, 'cleared', ''],
])('%s', (_, rollout, stages, expected) => {
  expect(next([p({ rollout }), scan(), ...nodesAt(stages)])).toBe(expected);
});

test('no node is changed while objects arrive from a backup', () => {
  expect(nextNodes({ ...rolloutOf(nodesAt('pending')), resumesAt: NOW })).toEqual([]);
});

test.each<[string, object, string, string[], boolean]>([
  ['a gated node has its turn though no place is free', {}, 'gated silent', [], true],
  ['not under a rejection', {}, 'gated rejected', [], false],
  ['not while paused', { paused: true }, 'gated', [], false],
  ['another has none until it is admitted', {}, 'pending', [], false],
  ['and then has it', {}, 'pending', ['n1'], true],
  ['unless a node has gone down since', {}, 'pending down', ['n1'], false],
  ['or is found unavailable with older settings', {}, 'pending stuck', ['n1'], false],
  ['which keeps no other such node from its turn', {}, 'stuck stuck', ['n1'], true],
])('%s', (_, rollout, stages, admitted, expected) => {
  expect(hasTurn(rolloutOf([p({ rollout }), ...nodesAt(stages)], admitted), 'n1')).toBe(expected);
});

describe('a profile asks its scan', () => {
  const time = { agentTimeoutMs: 60_000, now: NOW };
  const needs = (rollout: object, objects: Objects, admitted?: string[]) =>
    verificationNeeds('p', rolloutOf([verified(rollout), scan(), ...objects], admitted), time)!;

  test('for nothing without verifyWith', () => {
    expect(verificationNeeds('p', rolloutOf(nodesAt('pending')), time)).toBeUndefined();
  });

  test.each<[string, object, string, string[], string]>([
    ['as many as there are places', { maxUnavailable: 3 }, 'changing ready old pending', [], '2 of n3,n4; '],
    ['gated ones apart', {}, 'gated changing gatedStuck pending', [], '0 of n4; n3,n1'],
    ['none when more are down than the limit', {}, 'down down pending', [], '0 of n3; '],
    ['those left unavailable first', { maxUnavailable: 2 }, 'pending pending stuck', [], '2 of n3,n1; '],
    ['no healthy one in the place of those', {}, 'pending stuck stuck', [], '1 of n2,n3; '],
    ['none in the place of one whose agent is silent', {}, 'lagging pending', [], '0 of n2; '],
    ['one with a turn until its write lands', {}, 'cleared pending', ['n1'], '1 of n1,n2; '],
    [
      'also beside an unavailable one',
      { maxUnavailable: 2 },
      'cleared stuck pending',
      ['n1'],
      '2 of n1,n2; ',
    ],
    [
      'and an unavailable one only once',
      { maxUnavailable: 3 },
      'clearedStuck lagging pending pending',
      ['n1'],
      '2 of n1,n3; ',
    ],
    ['none while paused', { paused: true }, 'gated pending', [], '0 of ; '],
    ['none under a rejection', { maxUnavailable: 9 }, 'rejected gated pending', [], '0 of ; '],
  ])('to clear nodes: %s', (_, rollout, stages, admitted, expected) => {
    const { places, candidates, gated } = needs(rollout, nodesAt(stages), admitted);
    expect(`${places} of ${[...candidates]}; ${[...gated]}`).toBe(expected);
  });

  test('again when a rollback turns silent, or a backup is in', () => {
    expect(needs({}, nodesAt('verifying')).recheckAt).toBe(Infinity);
    expect(needs({}, nodesAt('rollingBack verifying')).recheckAt).toBe(NOW + 50_000);
    expect(verificationNeeds('p', { ...rolloutOf([verified()]), resumesAt: 7 }, time)?.recheckAt).toBe(7);
  });

  test('to clear no node that goes back to what it had', () => {
    const back = given(
      { ...oldProfile, previous: { ...oldProfile, settings: p().spec.value!.settings } },
      'Failed',
    );
    expect([...needs({}, [...nodesAt('pending'), back]).candidates]).toEqual([]);
  });

  test.each<[string, () => Objects, object[]]>([
    ['while it is changed', () => [given({ unverified: true })], [{ node: 'n1' }]],
    ['and scanned', () => nodesAt('verifying'), [{ node: 'n1', run: verificationRun().metadata.name }]],
    [
      'when it has just failed',
      () => [...nodesAt('verifying'), verificationRun('Failed')],
      [{ node: 'n1', run: verificationRun().metadata.name }],
    ],
    ['while it goes back', () => nodesAt('rollingBack'), [{ node: 'n1' }]],
    [
      'while it has older settings unverified',
      () => [given({ ...oldProfile, unverified: true })],
      [{ node: 'n1' }],
    ],
    ['not once it is back', () => nodesAt('rejected'), []],
    ['not when its agent is silent about going back', () => [stateOf({ retired: [retirement] })], []],
    ['not for a reboot', () => [given({})], []],
    ['not with older settings that passed', () => nodesAt('lagging'), []],
    ['not when it could not apply the settings', () => [given({ unverified: true }, 'Failed')], []],
  ])('to keep a node out of service %s', (_, objects, underWay) => {
    const asked = needs({}, [reservedNode(), ...objects()]);
    expect([asked.profile, asked.scan, asked.underWay]).toEqual(['p', 's', underWay]);
  });
});
