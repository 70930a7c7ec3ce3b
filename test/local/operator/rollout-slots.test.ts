import { describe, expect, test } from '@jest/globals';
import { mayChange, nextNodes } from '../../../operator/rollouts/slots.ts';
import { rolloutRequests } from '../../../operator/rollouts/requests.ts';
import { fleetOf, NOW, scan } from './fleet-support.ts';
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
  ['a node that is done frees its slot', 1, 'ready pending', 'n2'],
  ['a changing node keeps its slot', 2, 'changing pending pending', 'n2'],
  ['a rebooted node uses one until it reports', 1, 'rebooted pending', ''],
  ['a failed node keeps its slot', 2, 'failed failed pending', ''],
  ['drift uses no slot', 1, 'drifted pending', 'n2'],
  ['going back uses no slot', 1, 'restoring pending', 'n2'],
  ['a correction goes first to the nodes left unavailable', 2, 'old lagging stuck', 'n3 n2'],
  [
    'of the silent, first to one that is down, then to the last changed',
    3,
    'laggingLong lagging laggingDown',
    'n3 n2 n1',
  ],
  ['a correction keeps to the limit', 1, 'old stuck stuck', 'n2'],
  ['a node that is not Ready keeps its slot', 2, 'down downLate pending', ''],
  ['a correction goes first to a node that older settings took down', 1, 'old downOld', 'n2'],
  ['more nodes down than slots free none', 1, 'down down stuck pending', ''],
  ['a gated node uses no slot', 1, 'gatedChanging gatedFailed gatedStuck pending', 'n4'],
  ['a gated node takes none', 1, 'gated pending', 'n2'],
  ['a rejection stands when its node is no longer selected', 9, 'dropped pending', ''],
  ['a rejection stops all, though slots are free', 9, 'rejected stuck pending', ''],
])('%s', (_, maxUnavailable, stages, expected) => {
  expect(next([p({ rollout: { maxUnavailable } }), ...nodesAt(stages)])).toBe(expected);
});

test('a node keeps its slot until it is verified', () => {
  expect(next([verified({ maxUnavailable: 2 }), allowing, ...nodesAt('verifying old old')])).toBe('n2');
});

test('a node whose write is on its way keeps its slot, and gets no second one', () => {
  expect(next([p({ rollout: { maxUnavailable: 2 } }), ...nodesAt('old old old')], ['n1'])).toBe('n2');
});

test('a dry run takes no slots', () => {
  expect(next([p({ mode: 'DryRun' }), ...nodesAt('pending')])).toBe('');
});

test.each<[string, object, string, string]>([
  ['a soaking node keeps its slot', { soak: '1m' }, 'soaking pending', ''],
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
  ['only a node that is empty is changed', { verifyWith: 's' }, 'pending empty', 'n2'],
  ['a failed node that is busy keeps its slot', { verifyWith: 's' }, 'stuck empty', ''],
  ['and only that one', { verifyWith: 's', maxUnavailable: 2 }, 'stuck empty empty', 'n2'],
  ['no node is changed for a scan that is missing', { verifyWith: 'x' }, 'empty', ''],
])('%s', (_, rollout, stages, expected) => {
  expect(next([p({ rollout }), scan(), ...nodesAt(stages)])).toBe(expected);
});

test('no node is changed while objects arrive from a backup', () => {
  expect(nextNodes({ ...rolloutOf(nodesAt('pending')), resumesAt: NOW })).toEqual([]);
});

test.each<[string, object, string, string[], boolean]>([
  ['a gated node has its slot though no slot is free', {}, 'gated silent', [], true],
  ['not under a rejection', {}, 'gated rejected', [], false],
  ['not while paused', { paused: true }, 'gated', [], false],
  ['another has none until it is admitted', {}, 'pending', [], false],
  ['and then has it', {}, 'pending', ['n1'], true],
  ['unless a node has gone down since', {}, 'pending down', ['n1'], false],
  ['or is found unavailable with older settings', {}, 'pending stuck', ['n1'], false],
  ['which keeps no other such node from its slot', {}, 'stuck stuck', ['n1'], true],
])('%s', (_, rollout, stages, admitted, expected) => {
  expect(mayChange(rolloutOf([p({ rollout }), ...nodesAt(stages)], admitted), 'n1')).toBe(expected);
});

describe('a profile asks the node controller', () => {
  function asked(rules: object, more: Objects, admitted?: string[], resumesAt?: number) {
    const objects = [verified(rules), scan(), ...more];
    const [fleet, rollout] = [fleetOf(objects), { ...rolloutOf(objects, admitted), resumesAt }];
    const [tuning, s] = [fleet.tunings.get('p')!, fleet.scans.get('s')!];
    return rolloutRequests({ fleet, tuning, scan: s, rollout, agentTimeoutMs: 60_000, now: NOW });
  }

  /** Such as "n1; 2 of n2,n3": the nodes to empty, by the budget that they share. */
  function lines({ requests }: ReturnType<typeof asked>) {
    const next = requests.filter(({ change }) => change === 'next');
    const namesIn = (budget: unknown) =>
      next
        .filter((one) => one.budget === budget)
        .map(({ node }) => node.metadata.name)
        .join();
    return [...new Set(next.map(({ budget }) => budget))]
      .map((budget) => (budget ? `${budget.slots} of ` : '') + namesIn(budget))
      .join('; ');
  }

  test('to empty no node for a scan that allows pods', () => {
    expect(asked({}, [allowing, ...nodesAt('pending')]).requests).toEqual([]);
  });

  test.each<[string, object, string, string[], string]>([
    ['as many as there are slots', { maxUnavailable: 3 }, 'changing ready old pending', [], '2 of n3,n4'],
    ['gated ones with no slot', {}, 'gated changing gatedStuck pending', [], 'n3,n1'],
    ['none when more are down than the limit', {}, 'down down pending', [], ''],
    [
      'those left unavailable first',
      { maxUnavailable: 2 },
      'pending pending stuck',
      [],
      '2 of n3; 1 of n1,n2',
    ],
    ['no healthy one instead of those', {}, 'pending stuck stuck', [], '1 of n2,n3'],
    ['none instead of one whose agent is silent', {}, 'lagging pending', [], ''],
    ['one with a slot until its write lands', {}, 'empty pending', ['n1'], 'n1'],
    ['also beside an unavailable one', { maxUnavailable: 2 }, 'empty stuck pending', ['n1'], 'n1; 1 of n2'],
    [
      'and an unavailable one only once',
      { maxUnavailable: 3 },
      'emptyStuck lagging pending pending',
      ['n1'],
      'n1; 1 of n3,n4',
    ],
    ['none while paused', { paused: true }, 'gated pending', [], ''],
    ['none under a rejection', { maxUnavailable: 9 }, 'rejected gated pending', [], ''],
  ])('to empty nodes: %s', (_, rollout, stages, admitted, expected) => {
    expect(lines(asked(rollout, nodesAt(stages), admitted))).toBe(expected);
  });

  test('again when a rollback turns silent, or a backup is in', () => {
    expect(asked({}, nodesAt('verifying')).recheckAt).toBe(Infinity);
    expect(asked({}, nodesAt('rollingBack verifying')).recheckAt).toBe(NOW + 50_000);
    expect(asked({}, [], [], NOW + 7).recheckAt).toBe(NOW + 7);
  });

  test('under a new name after an edit of the profile or the scan, so that a failed drain is tried again', () => {
    const edits = [
      undefined,
      undefined,
      p({ rollout: { verifyWith: 's' } }, { metadata: { generation: 3 } }),
      scan('s', { metadata: { generation: 2 } }),
    ];
    const names = edits.map((edit) => asked({}, [...nodesAt('pending'), edit]).requests[0].run);
    expect(names.map((name) => names.indexOf(name))).toEqual([0, 0, 2, 3]);
  });

  test('to empty no node that goes back to what it had', () => {
    const back = given(
      { ...oldProfile, previous: { ...oldProfile, settings: p().spec.value!.settings } },
      'Failed',
    );
    expect(asked({}, [...nodesAt('pending'), back]).requests).toEqual([]);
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
    const made = asked({}, [reservedNode(), ...objects()]).requests.filter(({ change }) => change === 'made');
    expect(made.map((one) => ({ ...one, node: one.node.metadata.name }))).toEqual(
      underWay.map((one) => ({ purpose: 'profile/p', change: 'made', run: '', ...one })),
    );
  });
});
