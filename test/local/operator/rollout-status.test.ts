import { expect, test } from '@jest/globals';
import { tuningStatus } from '../../../operator/rollouts/status.ts';
import { NOW, scan } from './fleet-support.ts';
import {
  allowing,
  entry,
  report,
  stateOf,
  DELETED,
  indexed,
  INVALID,
  nodesAt,
  type Objects,
  p,
  verified,
} from './rollout-support.ts';

function statusOf(stages: string, objects: Objects = [], admitted: string[] = [], waits: typeof BUSY = []) {
  const { fleet, profile, index } = indexed([...nodesAt(stages), ...objects]);
  const input = { index, admitted: new Set(admitted), scans: fleet.scans, waits };
  return tuningStatus(profile, { ...input, agentTimeoutMs: 60_000, now: NOW });
}

/** The conditions that hold, then the reason and message of `Ready`. */
function summaryOf(...args: Parameters<typeof statusOf>) {
  const { conditions } = statusOf(...args).status;
  const holding = conditions.filter(({ status }) => status === 'True').map(({ type }) => type);
  return `${holding.join() || 'NotReady'} ${conditions[0].reason}: ${conditions[0].message}`;
}

const SILENT =
  "its agent has not answered for over 1 min; check the agent's pod there, or delete the Node if it is gone for good";
const WAY_OUT =
  'To give up on a dead node, delete it, or: kubectl annotate nodetuning p quietnode.dev/abandon-nodes=';

const DOWN =
  'it has the settings and is not Ready (False), so it keeps its slot; bring it back, delete the Node if it is gone for good, or revert the profile if that is the cause';
const paused = (rollout = {}) => p({ rollout: { paused: true, ...rollout } });

const BUSY = [{ node: 'n1', reason: 'NodeBusy', message: 'it runs default/web', stallsAt: 0 }];
const byDefault = p({ rollout: { soak: undefined } });

test.each<[string, Objects, string]>([
  ['down pending', [], `Stalled NodeNotReady: n1: ${DOWN}`],
  ['ready down', [], `Stalled NodeNotReady: n2: ${DOWN}`],
  ['ready downLate', [], 'Ready Applied: Applied to 2 nodes.'],
  ['downLate pending', [], `Stalled NodeNotReady: n1: ${DOWN.replace('False', 'Unknown')}`],
  [
    'soaking failed',
    [p({ rollout: { soak: '1m' } })],
    'Reconciling RollingOut: 0 of 2 nodes done; soaking n1.',
  ],
  [
    'ready pending',
    [paused()],
    'NotReady Paused: 1 of 2 nodes done, and paused; set rollout.paused to false to go on.',
  ],
  ['changing pending', [paused()], 'Reconciling RollingOut: 0 of 2 nodes done; changing n1.'],
  ['failed pending', [paused({ maxUnavailable: 2 })], 'Stalled Locked: n1: it is Failed'],
  ['ready', [paused()], 'Ready Applied: Applied to 1 node.'],
  [
    'pending',
    [p({ mode: 'DryRun', rollout: { paused: true, verifyWith: 'x' } })],
    'Reconciling RollingOut: 0 of 1 node done.',
  ],
  ['dropped pending', [], 'Stalled VerificationFailed: n1: rolled back'],
  ['failed pending', [verified({ maxUnavailable: 2 }), scan()], 'Reconciling RollingOut: 0 of 2 nodes done.'],
  ['failed pending', [verified({ maxUnavailable: 2 })], 'Stalled Locked: n1: it is Failed'],
  ['failed ready', [p({ rollout: { maxUnavailable: 2 } })], 'Stalled Locked: n1: it is Failed'],
  [
    'restoring restoreSilent',
    [],
    `Stalled AgentSilent: Waiting for n1, n2 to restore the defaults. n2: ${SILENT} ${WAY_OUT}n2`,
  ],
  ['ready ready', [], 'Ready Applied: Applied to 2 nodes.'],
  ['', [], 'Stalled NoNodesSelected: No node matches nodeSelector; label a node, or correct the selector.'],
  ['ready pending', [], 'Reconciling RollingOut: 1 of 2 nodes done.'],
  [
    'changing changing changing changing',
    [],
    'Reconciling RollingOut: 0 of 4 nodes done; changing n1, n2, n3 and 1 more.',
  ],
  [
    'verifying',
    [verified(), allowing],
    'Reconciling RollingOut: 0 of 1 node done; changing n1, each verified by the LatencyScan s.',
  ],
  ['failed changing', [], 'Reconciling RollingOut: 0 of 2 nodes done; changing n2.'],
  ['failed pending', [], 'Stalled Locked: n1: it is Failed'],
  ['silent failed failed', [], 'Stalled Locked: n2 (and 2 more): it is Failed'],
  ['silent pending', [], `Stalled AgentSilent: n1: ${SILENT}`],
  ['changing rejected', [], 'Stalled VerificationFailed: n2: rolled back'],
  ['ready drifted drifted', [], 'Stalled Drifted: n2 (and 1 more): it is Drifted'],
  ['drifted pending', [], 'Reconciling RollingOut: 0 of 2 nodes done.'],
  [
    'pending',
    [verified()],
    'Stalled ScanNotFound: There is no valid LatencyScan "s"; create it, or correct rollout.verifyWith.',
  ],
  ['ready', [verified()], 'Ready Applied: Applied to 1 node.'],
  ['ready restoring', [], `Reconciling Restoring: Waiting for n2 to restore the defaults. ${WAY_OUT}n2`],
  [
    'ready ready',
    [p({}, DELETED)],
    `Reconciling Restoring: Waiting for n1, n2 to restore the defaults. ${WAY_OUT}n1`,
  ],
  [
    'restoreFailed',
    [],
    `Stalled RestoreFailed: Waiting for n1 to restore the defaults. n1: turbo: it is locked ${WAY_OUT}n1`,
  ],
])('with nodes "%s" (%#)', (stages, objects, expected) => {
  expect(summaryOf(stages, objects)).toBe(expected);
});

test.each([
  ['pending', 'Stalled NodeBusy: n1: it is not changed until it can be verified: it runs default/web'],
  ['verifying', 'Stalled NodeBusy: n1: it cannot be verified: it runs default/web'],
  ['ready pending', 'Reconciling RollingOut: 1 of 2 nodes done.'],
  [
    'pending verifying',
    'Reconciling RollingOut: 0 of 2 nodes done; changing n2, each verified by the LatencyScan s.',
  ],
])('with nodes "%s", of which the node controller finds n1 busy', (stages, expected) => {
  expect(summaryOf(stages, [verified(), scan()], [], BUSY)).toBe(expected);
});

test.each([
  ['soaking pending', byDefault, 'Reconciling RollingOut: 0 of 2 nodes done; soaking n1.'],
  ['soaking soaking', byDefault, 'Ready Applied: Applied to 2 nodes.'],
  ['soaking', p({ rollout: { soak: '2m' } }), 'Reconciling RollingOut: 0 of 1 node done; soaking n1.'],
  ['soaking down', byDefault, `Stalled NodeNotReady: n2: ${DOWN}`],
  ['drifted', byDefault, 'Stalled Drifted: n1: it is Drifted'],
])('Ready waits for a default soak only while it holds others up: "%s"', (stages, profile, expected) => {
  expect(summaryOf(stages, [profile])).toBe(expected);
});

test('an invalid profile names the field', () => {
  expect(summaryOf('ready', [p({}, INVALID)])).toMatch(
    /^Stalled InvalidSpec: spec.settings\[0\].cpus.*keep what they have\.$/,
  );
});

test('a dry run says that nothing was written', () => {
  const [one, state]: any = nodesAt('ready');
  state.spec.profiles[0].mode = 'DryRun';
  expect(summaryOf('', [one, state, p({ mode: 'DryRun' })])).toMatch(
    /^Ready Planned: Planned for 1 node; nothing was written/,
  );
});

test('a failure does not stall a rollout while a write is on its way', () => {
  expect(summaryOf('failed pending', [], ['n2'])).toMatch(/^Reconciling/);
});

test('the status counts the nodes, for the generation that it saw', () => {
  const { status } = statusOf('ready old pending changing lagging failed stuck rejected drifted restoring');
  expect(status).toMatchObject({
    observedGeneration: 2,
    nodes: { selected: 9, ready: 1, pending: 2, changing: 2, failed: 3, drifted: 1, restoring: 1 },
  });
});

test.each([
  ['drifted restoreFailed silent failed rejected drifted', 'n5 n4 n3 n2 n1'],
  [`${'ready '.repeat(7)}failed failed failed failed failed failed`, 'n10 n11 n12 n13 n8'],
])('failures lists five nodes, the gravest first and then by name (%#)', (stages, expected) => {
  expect(
    statusOf(stages)
      .status.failures.map(({ node }) => node)
      .join(' '),
  ).toBe(expected);
});

test.each([
  ['ready silent', Infinity],
  ['changing', NOW + 50_000],
  ['lagging', NOW + 50_000],
])('with nodes "%s", the status is next due when an agent turns silent', (stages, at) => {
  expect(statusOf(stages).recheckAt).toBe(at);
});

test.each([
  ['down downOld soaking dropped', { selected: 3, ready: 0, changing: 1, failed: 3 }, 'n4 n1'],
  ['ready downLate', { selected: 2, ready: 2, failed: 0 }, 'n2'],
])('nodes "%s" are counted and named', (stages, nodes, named) => {
  const { status } = statusOf(stages, [p({ rollout: { soak: '8s' } })]);
  expect(status.nodes).toMatchObject(nodes);
  expect(status.failures.map(({ node }) => node).join(' ')).toBe(named);
});

test.each([
  [[0, 0], 0, ''],
  [[2, 0], 2, ' 1 node skipped 2 of 3 settings; each NodeTuningState says which, and why.'],
  [[1, 2, 2], 2, ' 3 nodes skipped up to 2 of 3 settings; each NodeTuningState says which, and why.'],
])('nodes that skipped %j settings say so', (skipped, most, note) => {
  const settings = ['a', 'b', 'c'].map((knob) => ({ knob, value: 1 }));
  const states = skipped.map((count, at) => {
    const rows = settings.map((_, row) => ({ state: row < count ? 'Skipped' : 'Applied' }));
    const profiles = [report(entry(), 'Applied', { settings: rows })];
    return stateOf({ profiles: [entry({ settings })] }, { profiles }, `n${at + 1}`);
  });
  const { status } = statusOf('ready '.repeat(skipped.length), [...states, p({ settings })]);
  expect([status.skippedSettings, status.conditions[0].message]).toEqual([
    most,
    `Applied to ${skipped.length} nodes.${note}`,
  ]);
});
