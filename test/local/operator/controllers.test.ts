// What only the controllers decide: the order of their writes, and what they ask each other.
import { afterEach, expect, test } from '@jest/globals';
import { pino } from 'pino';
import { outcomeOf } from '../../../operator/fleet/runs.ts';
import { reservationOf } from '../../../operator/nodes/reservation.ts';
import { runControllers } from '../../../operator/operator.ts';
import { eventually } from '../../support/eventually.ts';
import { node, run, scan, tuning } from './fleet-support.ts';
import { type Objects, pod, result } from './scan-support.ts';
import { storesOf } from './store-support.ts';

const stops: (() => Promise<void>)[] = [];
afterEach(() => Promise.all(stops.splice(0).map((stop) => stop())));

const soon = <T>(check: () => T) => eventually(check, 2000, 5);

/** The operator on stores in memory, with an API server that lists `pods`, or fails to. */
function lead(objects: Objects, pods: () => unknown[] = () => []) {
  const [fleet, stop] = [storesOf([node(), ...objects]), new AbortController()];
  const { signal } = stop;
  const call = async () => ({ metadata: { resourceVersion: '1' }, items: pods() });
  const client = { call, stream: () => Promise.reject(new Error('no watch')), signal, deadlineMs: 1000 };
  const quiet = { log: pino({ level: 'silent' }), record() {}, onResult() {} };
  const running = runControllers({ fleet, client, signal, agentTimeoutMs: 60_000, ...quiet } as any);
  stops.push(() => (stop.abort(), running));
  const firstRun = () => [...fleet.runs.values()][0];
  function answer(status: object) {
    const { metadata, spec } = firstRun();
    fleet.runs.set(metadata.name, run(metadata.name, { metadata, spec, status }));
  }
  const reasonOf = (kind: 'scans' | 'tunings') => [...fleet[kind].values()][0].status?.conditions[0].reason;
  return { fleet, firstRun, answer, reasonOf, started: () => soon(() => expect(firstRun()).toBeDefined()) };
}

test('a round is on record before its first run exists', async () => {
  const { fleet, started } = lead([scan()]);
  const rounds: unknown[] = [];
  fleet.runs.onChange(() => rounds.push(fleet.scans.get('s').status?.round?.number));
  await started();
  expect(rounds).toEqual([1]);
});

test('an edit to Allow starts a busy node at once', async () => {
  const { fleet, reasonOf, started } = lead([scan()], () => [pod()]);
  await soon(() => expect(reasonOf('scans')).toBe('NodeBusy'));
  const { status } = fleet.scans.get('s');
  fleet.scans.set('s', scan('s', { metadata: { generation: 2 }, spec: { busyNodes: 'Allow' }, status }));
  await started();
});

test.each([
  [[], 'Passed'],
  [[pod()], 'Inconclusive'],
])('a pass is checked against the pods before the node is given back (%#)', async (came, verdict) => {
  let pods: unknown[] = [];
  const { fleet, firstRun, answer, reasonOf, started } = lead([scan()], () => pods);
  await started();
  const verdicts: unknown[] = [];
  fleet.nodes.onChange((_, now) => reservationOf(now) ?? verdicts.push(outcomeOf(firstRun())?.verdict));
  pods = came;
  answer(result('Passed'));
  await soon(() =>
    expect([reasonOf('scans'), firstRun().status.result.verdict, verdicts]).toEqual([
      verdict,
      verdict,
      [verdict],
    ]),
  );
});

test.each([{ suspend: true }, { schedule: 'mistyped' }])(
  'a stored failure holds its node after an edit to %j',
  async (edit) => {
    const spec = { onFailure: 'Hold' };
    const { fleet, firstRun, answer, started } = lead([scan('s', { spec })]);
    await started();
    answer({ failure: { reason: 'A stall.', maxLatencyNs: 9 } });
    const { status } = fleet.scans.get('s');
    fleet.scans.set('s', scan('s', { metadata: { generation: 2 }, spec: { ...spec, ...edit }, status }));
    await soon(() =>
      expect([reservationOf(fleet.nodes.get('n1'))?.phase, firstRun().status.result?.verdict]).toEqual([
        'Held',
        'Failed',
      ]),
    );
  },
);

/** A profile that is at work, and so not taken for one from a backup. */
const profile = (name: string, rollout = {}) =>
  Object.assign(tuning(name, { spec: { rollout } }), { isRestored: false });
const check = () => scan('s', { spec: { suspend: true } });

test('a profile hears why its node cannot be emptied, and one without verifyWith asks for nothing', async () => {
  const { fleet, reasonOf } = lead([check(), profile('p', { verifyWith: 's' }), profile('q')], () => [pod()]);
  await soon(() => expect(reasonOf('tunings')).toBe('NodeBusy'));
  expect(fleet.states.get('n1').spec.profiles).toMatchObject([{ name: 'q' }]);
  expect(fleet.scans.get('s').status.waitingFor).toEqual([]);
});

test.each([
  ['deleted', undefined],
  ['invalid', scan('s', { metadata: { generation: 2 }, spec: { duration: 0 } })],
])('a profile no longer names what was in the way of a scan that is now %s', async (_, next) => {
  const { fleet, reasonOf } = lead([check(), profile('p', { verifyWith: 's' })], () => [pod()]);
  await soon(() => expect(reasonOf('tunings')).toBe('NodeBusy'));
  fleet.scans.set('s', next);
  await soon(() => expect(reasonOf('tunings')).toBe('ScanNotFound'));
});

test('a profile gets a status though pods cannot be listed', async () => {
  const { reasonOf } = lead([check(), profile('p', { verifyWith: 's' })], () => {
    throw new Error('forbidden');
  });
  await soon(() => expect(reasonOf('tunings')).toBeDefined());
});
