// The rules of docs/how-to/draining.md for slots, windows, holds and what a person sees.
import { describe, expect, test } from '@jest/globals';
import { Registry } from 'prom-client';
import { planNodes } from '../../../operator/nodes/plan.ts';
import { registerOperatorMetrics } from '../../../operator/metrics.ts';
import { windowEnd } from '../../../operator/scans/rounds.ts';
import { PhaseIndex } from '../../../operator/rollouts/phase-index.ts';
import { tuningStatus } from '../../../operator/rollouts/status.ts';
import { ago, fleetOf, LONG_AGO, node, NOW, run, scan, state, tuning } from './fleet-support.ts';
import * as t from './scan-support.ts';
import { asks, busy, inRound, nodes, oldRun, reserved, result, roundRun, scanPlan } from './scan-support.ts';

const [DRAIN, HOLD] = [{ busyNodes: 'Drain' }, { onFailure: 'Hold' }];
const RELEASE = 'kubectl taint node n1 quietnode.dev/scanning-';
const at = (phase: string, name = 'n1', fields = {}) => reserved({ phase, ...fields }, node(name));
const lifted = (n1: ReturnType<typeof node>) => t.patched(n1, { metadata: {}, spec: { taints: [] } });
const evicting = (recheckIn = 5) =>
  busy(recheckIn, { reason: 'Draining', message: 'it is being drained of a/b', stallsAt: undefined });

test.each([
  { drain: { timeout: 0 } },
  { startWithin: '999ms' },
  { drain: { timeOut: 1 } },
  { onFailure: 'Keep' },
])('%j is invalid', (spec) => expect(scan('s', { spec }).spec.problem).toContain(Object.keys(spec)[0]));

test('the new fields change no run name and start no round', () => {
  const [plain, spec] = [inRound(), { ...DRAIN, ...HOLD, startWithin: '4h', drain: { timeout: '1m' } }];
  expect(inRound(spec).status!.round).toEqual(plain.status!.round);
  expect(roundRun(inRound(spec), 'n1').metadata.name).toBe(roundRun(plain, 'n1').metadata.name);
});

describe('a draining node', () => {
  test('takes a slot, and is named first', () => {
    const busyNodes = { n1: busy(), n2: evicting() };
    const plan = scanPlan([inRound(DRAIN, { startedAgo: 99 }), ...nodes(3), at('Draining', 'n2')], {
      busyNodes,
    });
    expect(plan).toMatchObject({
      starts: [],
      says: 'Draining: Reconciling',
      message: '0 of 3 nodes done. n2 waits: it is being drained of a/b. Draining n2.',
      recheckAt: NOW + 5000,
      status: { phase: 'Draining', waitingFor: [{ node: 'n2' }, { node: 'n1' }] },
    });
  });

  test('neither stalls a round nor lets the next one end it', () => {
    const s = inRound({ ...DRAIN, schedule: '* * * * *' }, { startedAgo: 99 });
    const plan = scanPlan([s, ...nodes(2), at('Draining', 'n2')], {
      busyNodes: { n1: busy(), n2: evicting(0) },
    });
    expect([plan.says, plan.starts, plan.status.round!.finishedAt]).toEqual([
      'Draining: Reconciling',
      ['n2'],
      undefined,
    ]);
  });

  test('is given back once its drain is on record as given up', () => {
    const marker = roundRun(inRound(DRAIN), 'n1', undefined, { abandoned: 'The budget web.' });
    expect(scanPlan([inRound(DRAIN), at('Draining'), marker])).toMatchObject({
      phases: { n1: 'given back' },
      status: { phase: 'Idle', worst: [{ verdict: 'Inconclusive', reason: 'The budget web.' }] },
    });
  });

  test('keeps its slot while its agent is asked, and no longer', () => {
    const asked = (age: number) => state('n1', { spec: { probe: { since: 1, at: ago(age) } } });
    expect(scanPlan([inRound(DRAIN), ...nodes(2), asked(50)])).toMatchObject({
      ...{ starts: [], recheckAt: NOW + 10_000 },
      status: { phase: 'Waiting' },
    });
    expect(scanPlan([inRound(DRAIN), ...nodes(2), asked(60)]).starts).toEqual(['n1']);
  });

  test.each(['DrainBlocked', 'Draining'])('stays %s in the status while a new leader looks', (reason) => {
    const { status } = scanPlan([inRound(DRAIN), node()], { busyNodes: { n1: busy(9, { reason }) } });
    expect(scanPlan([scan('s', { spec: DRAIN, status }), node()]).status.waitingFor).toMatchObject([
      { reason },
    ]);
  });
});

test('without the right to evict, a Drain scan is stalled whatever it is doing', () => {
  const denied = (...objects: t.Objects) => scanPlan([node(), ...objects], { mayEvict: false });
  expect(denied(inRound(DRAIN))).toMatchObject({
    starts: ['n1'],
    message:
      "No node can be drained: the operator may not evict pods; set the chart's drain.enabled to true. 0 of 1 node done, 0 being scanned.",
  });
  const failed = roundRun(inRound(), 'n1', result('Failed'));
  const plans = [
    denied(scan('s', { spec: { ...DRAIN, suspend: true } })),
    denied(inRound(DRAIN), failed),
    denied(inRound()),
  ];
  expect(plans.map(({ says }) => says)).toEqual([
    'DrainNotPermitted: Stalled',
    'Failed: Stalled Complete',
    'Scanning: Reconciling',
  ]);
});

describe('a window', () => {
  const within = (startWithin: number, round = {}) => inRound({ startWithin, maxConcurrentNodes: 9 }, round);

  test('lets nodes begin until it closes, counted from when the round was due', () => {
    expect(scanPlan([within(31), node()])).toMatchObject({ starts: ['n1'] });
    expect(windowEnd(within(31).spec.value!, within(31).status!.round)).toBe(NOW + 1000);
    expect(scanPlan([within(31, { dueAt: ago(31) }), node()]).starts).toEqual([]);
  });

  test('ends the round, and says why each node is left over', () => {
    const { starts, status } = scanPlan([within(30), ...nodes(2)], { busyNodes: { n1: busy(0) } });
    expect([starts, status.round!.finishedAt, status.verdict]).toEqual([[], ago(0), 'Inconclusive']);
    expect(status.worst.map(({ reason }) => reason)).toEqual([
      'Not begun within startWithin: it runs a/b.',
      'Not begun within startWithin: no slot had come free.',
    ]);
  });

  test('stops neither a node that has begun nor a verification, but does a held one', () => {
    const s = inRound({ ...HOLD, startWithin: 30, maxConcurrentNodes: 9 });
    const objects = [s, ...nodes(4), at('Draining'), roundRun(s, 'n2', {}), at('Held', 'n3')];
    expect(scanPlan(objects, { asked: asks({ underWay: [{ node: 'n4', run: 'v' }] }) })).toMatchObject({
      starts: ['n4', 'n1'],
      status: { nodes: { running: 1, waiting: 1, inconclusive: 2 } },
    });
  });

  test.each([
    ['61m', ago(3600), 'Scanning'],
    ['60m', undefined, 'Scheduled'],
  ])('of %s, an hour late, has the round that was due at %s', (startWithin, dueAt, reason) => {
    const { status } = scanPlan([scan('s', { spec: { schedule: '0 11 * * *', startWithin } }), node()]);
    expect([status.round?.dueAt, status.conditions[0].reason]).toEqual([dueAt, reason]);
  });

  test('takes the nodes whose slot was longest ago first', () => {
    const runs = [oldRun(4, 'Passed'), oldRun(2, 'Inconclusive', 'n2'), oldRun(3, 'Passed', 'n3')];
    expect(scanPlan([within(99), ...nodes(5), ...runs]).starts).toEqual(['n4', 'n5', 'n2', 'n3', 'n1']);
  });

  test.each([
    [DRAIN, ['n1-1', 'n1-3']],
    [{ startWithin: 99 }, ['n1-1', 'n1-3']],
    [{}, ['n1-1', 'n1-2', 'n1-3', 'n1-4']],
  ])('under %j, the runs that go are %j', (spec, removed) => {
    const runs = ['Passed', 'Passed', 'Inconclusive', 'Inconclusive'].map((verdict, round) =>
      oldRun(round + 1, verdict),
    );
    expect(scanPlan([inRound({ ...spec, historyLimit: 0 }), node(), ...runs]).removed).toEqual(removed);
  });
});

describe('a hold', () => {
  const ran = (status: object) => run('r', { spec: { round: 4 }, status });
  const holding = () => scan('s', { spec: HOLD });
  const invalid = (spec = {}) => scan('s', { spec: { duration: 0, ...spec } });
  const pass = (age: number, spec = {}) =>
    run('q', {
      metadata: { creationTimestamp: ago(age) },
      spec: { trigger: 'Qualification', ...spec },
      status: result('Passed'),
    });
  const failedAgain = run('f', { metadata: { creationTimestamp: ago(2) }, status: result('Failed') });
  const stopped = run('r', {
    spec: { abandoned: 'Stopped.' },
    status: { failure: { reason: 'A stall.', maxLatencyNs: 9 } },
  });
  const [scanned, held] = ['Reserved', 'Held'].map((phase) => () => at(phase, 'n1', { run: 'r' }));
  const restored = (age: number) =>
    reserved({ phase: 'Held', since: ago(999) }, node('n1', { metadata: { creationTimestamp: ago(age) } }));

  test.each<[string, () => t.Objects, string | undefined]>([
    ['begins with a failure', () => [holding(), scanned(), ran(result('Failed'))], 'Held'],
    ['not with a doubt', () => [holding(), scanned(), ran(result('Inconclusive'))], undefined],
    ['nor unless it is asked for', () => [scan(), scanned(), ran(result('Failed'))], undefined],
    ['nor for a scan that is gone', () => [scanned(), ran(result('Failed'))], undefined],
    ['outlasts its run', () => [holding(), held()], 'Held'],
    ['a doubt', () => [holding(), held(), ran(result('Inconclusive'))], 'Held'],
    ['an invalid edit', () => [invalid(), held()], 'Held'],
    ['and a restore', () => [restored(299)], 'Held'],
    ['whose scan comes back in time', () => [restored(300)], undefined],
    [
      'begins under an invalid spec that asks for it',
      () => [invalid(HOLD), scanned(), ran(result('Failed'))],
      'Held',
    ],
    [
      'or that mistypes onFailure',
      () => [invalid({ onFailure: 'hld' }), scanned(), ran(result('Failed'))],
      'Held',
    ],
    ['not under one that does not', () => [invalid(), scanned(), ran(result('Failed'))], undefined],
    [
      'begins with the stored failure of a run that was stopped',
      () => [holding(), scanned(), stopped],
      'Held',
    ],
    [
      "ends with a later pass of the scan's gate",
      () => [holding(), held(), ran(result('Failed')), pass(5)],
      undefined,
    ],
    ['not with one from before the hold', () => [holding(), held(), pass(21)], 'Held'],
    ['nor with one before a later failure', () => [holding(), held(), pass(5), failedAgain], 'Held'],
    ['nor with that of another scan', () => [holding(), held(), pass(5, { scanName: 'b' })], 'Held'],
    ['of an earlier Node', () => [holding(), held(), pass(5, { nodeUid: 'old' })], 'Held'],
    ['or of a verification', () => [holding(), held(), pass(5, { trigger: 'Verification' })], 'Held'],
    [
      'nor with a pass that is unconfirmed',
      () => [holding(), held(), pass(5, { unconfirmed: true })],
      'Held',
    ],
    ['ends with a pass', () => [holding(), held(), ran(result('Passed'))], undefined],
    ['with Release', () => [scan(), held()], undefined],
    ['with the scan', () => [reserved({ phase: 'Held' }, t.joined())], undefined],
    [
      'or its deletion',
      () => [scan('s', { spec: HOLD, metadata: { deletionTimestamp: ago(1) } }), held()],
      undefined,
    ],
    ['when the taint is lifted', () => [holding(), lifted(held()), ran(result('Failed'))], undefined],
    ['also with no run', () => [holding(), lifted(held())], undefined],
    ['but a scan under way keeps the node', () => [holding(), lifted(held()), ran({})], 'Reserved'],
  ])('%s', (_, objects, phase) => {
    const input = {
      fleet: fleetOf(objects()),
      scan: 's',
      limit: 1,
      requests: [],
      agentTimeoutMs: 1,
      now: NOW,
    };
    const [{ next }] = planNodes({ ...input, lastCheck: () => undefined }).reserved;
    expect(next?.phase).toBe(phase);
  });

  test('is timed from the failure', () => {
    const {
      reserved: [{ next }],
    } = scanPlan([holding(), scanned(), ran(result('Failed'))]);
    expect(next).toEqual({ scan: 's', purpose: 'round', phase: 'Held', since: ago(0), run: 'r' });
  });

  const after = (maxConcurrentNodes: number, ...names: string[]) => {
    const s = inRound({ ...HOLD, maxConcurrentNodes });
    return scanPlan([
      s,
      ...nodes(3),
      ...names.flatMap((name) => [at('Held', name), roundRun(s, name, result('Failed'))]),
    ]);
  };
  const WHY = `n1 failed the scan s and is held; fix it, and release it with: ${RELEASE}`;

  test('keeps its slot, and stalls the scan once all are taken', () => {
    expect(after(2, 'n1')).toMatchObject({ starts: ['n2'], says: 'Scanning: Reconciling' });
    expect(after(2, 'n2', 'n1')).toMatchObject({
      starts: [],
      says: 'NodeHeld: Stalled',
      message: `2 of 3 nodes done. n3 waits: maxConcurrentNodes is used up by n1, n2. ${WHY}. Holding n1, n2; release with: ${RELEASE}`,
      status: { phase: 'Holding' },
    });
  });

  test("does not keep the node from a gate's scan, nor use up that scan's slots", () => {
    const gated = (name: string) => t.recorded([t.entry()], {}, {}, name);
    for (const by of ['s', 'b'])
      expect(
        scanPlan([t.gate(HOLD), reserved({ phase: 'Held', scan: by }, gated('n1')), t.answered()]).starts,
      ).toEqual(['n1']);
    expect(scanPlan([t.gate(HOLD), at('Held'), gated('n2'), t.answered('n2')]).starts).toEqual(['n2']);
  });

  test('uses no slot while the node is behind a gate', () => {
    const gated = reserved({ phase: 'Held' }, t.recorded([t.entry({ scan: 'g', scanUid: 'uid-g' })]));
    expect(scanPlan([inRound(HOLD), gated, node('n2')]).starts).toEqual(['n2']);
  });

  test('is scanned again in its own slot, and stalls any other scan of it', () => {
    expect(scanPlan([inRound(HOLD), ...nodes(2), held()]).starts).toEqual(['n1']);
    expect(scanPlan([inRound(HOLD), held(), roundRun(inRound(), 'n1', {})]).status.phase).toBe('Scanning');
    const { says, status } = scanPlan([inRound(), at('Held', 'n1', { scan: 'b' })]);
    expect([says, status.phase, status.waitingFor[0].message]).toEqual([
      'NodeHeld: Stalled',
      undefined,
      WHY.replace('scan s', 'scan b'),
    ]);
  });
});

test('gated nodes are scanned no more at once than others', () => {
  const gated = ['n1', 'n2', 'n3'].flatMap((name) => [
    t.recorded([t.entry()], {}, {}, name),
    t.answered(name),
  ]);
  expect(scanPlan([t.gate({ maxConcurrentNodes: 2 }), ...gated]).starts).toEqual(['n1', 'n2']);
  expect(scanPlan(t.withQualification([t.gate(), ...gated], {})).starts).toEqual([]);
});

describe('for verifyWith', () => {
  const FOR_P = { purpose: 'profile/p' };
  const check = (spec: object = DRAIN) => scan('s', { spec: { suspend: true, ...spec } });
  const plan = (objects: t.Objects, fields = {}, busyNodes = {}) =>
    scanPlan([...nodes(3), ...objects], {
      asked: asks({ candidates: ['n2', 'n3'], ...fields }),
      busyNodes,
    });
  const underWay = [{ node: 'n1' }];

  test('a drained node keeps its slot in the scan while it is changed', () => {
    const starts = (spec: object) => plan([check(spec), at('Empty', 'n1', FOR_P)], { underWay }).starts;
    expect([starts(DRAIN), starts({})]).toEqual([[], ['n2']]);
  });

  test('a changed node is verified though a held one has the last slot', () => {
    const objects = [check(HOLD), at('Empty', 'n1', FOR_P), at('Held', 'n3')];
    expect(plan(objects, { underWay: [{ node: 'n1', run: 'v' }] }).starts).toEqual(['n1']);
  });

  test('a reserved node is named once its agent has fallen silent', () => {
    const changed = (age: number, status?: object, spec: object = DRAIN) => {
      const profiles = ['other', 'p'].map((name) => ({
        ...{ name, uid: 'u', generation: 1, createdAt: LONG_AGO, priority: 0, mode: 'Enforce', settings: [] },
        ...{ since: 1, assignedAt: ago(name === 'other' ? age : 1) },
      }));
      return plan([check(spec), at('Empty', 'n1', FOR_P), state('n1', { spec: { profiles }, status })], {
        underWay,
      });
    };
    expect(changed(59)).toMatchObject({ recheckAt: NOW + 1000, waits: [] });
    expect([changed(60, {}).waits, changed(60, undefined, {}).starts]).toEqual([[], ['n2']]);
    const message =
      "maxConcurrentNodes is used up by n1. n1 is reserved for profile/p, and its agent does not answer; check the agent's pod there";
    expect(changed(60).waits[0]).toEqual({ node: 'n2', reason: 'NodeStuck', message, stallsAt: 0 });
  });

  test('a drain that was given up is not tried again until its run goes', () => {
    const { run: name } = plan([check(), tuning()]).granted[0];
    const marker = run(name, {
      spec: { nodeName: 'n2', trigger: 'Verification', profile: 'p', abandoned: 'No.' },
    });
    const message = `No. To try again: kubectl delete latencyscanrun ${name}`;
    expect(plan([check(), tuning(), marker])).toMatchObject({
      ...{ starts: ['n3'], removed: [] },
      waits: [{ node: 'n2', reason: 'DrainFailed', message }],
      status: { waitingFor: [] },
    });
    expect(plan([check(), tuning(), marker, at('Draining', 'n2', FOR_P)]).phases).toEqual({
      n2: 'given back',
    });
  });

  test('the profile hears of a draining node before a blocked one', () => {
    const { waits } = plan([check()], {}, { n2: busy(), n3: evicting() });
    expect(waits.map((one) => one.node)).toEqual(['n3', 'n2']);
  });

  function profileSays(...heard: [string, string][]) {
    const index = new PhaseIndex();
    for (const name of ['n1', 'n2']) index.set(name, { phase: 'pending', awaits: 'empty' });
    const waits = heard.map(([name, reason]) => ({
      node: name,
      reason,
      message: 'why',
      stallsAt: reason === 'Draining' ? undefined : 0,
    }));
    const { scans } = fleetOf([scan()]);
    const p = tuning('p', { spec: { rollout: { verifyWith: 's' } } });
    const input = { index, admitted: new Set<string>(), scans, waits, agentTimeoutMs: 1, now: NOW };
    const [{ reason, message }] = tuningStatus(p, input).status.conditions;
    return `${reason}: ${message}`;
  }

  test.each(['DrainBlocked', 'DrainFailed', 'NodeHeld', 'NodeStuck'])(
    '%s stalls it, unless one of its nodes is draining',
    (reason) => {
      expect(profileSays(['n1', reason], ['n9', 'Draining'])).toBe(
        `${reason}: n1: it is not changed until it can be verified: why`,
      );
      expect(profileSays(['n1', reason], ['n2', 'Draining'])).toBe(
        'RollingOut: 0 of 2 nodes done; draining n2.',
      );
    },
  );
});

describe('the metrics', () => {
  async function series(name: string, objects: t.Objects) {
    const registry = new Registry();
    registerOperatorMetrics(registry, () => fleetOf(objects));
    const { values } = await registry.getSingleMetric(`quietnode_node_${name}_timestamp_seconds`)!.get();
    return values
      .map(({ labels, value }) => `${Object.values(labels).join(' ')} ${NOW / 1000 - value}`)
      .sort();
  }
  const weekly = (spec = {}) =>
    scan('s', { metadata: { creationTimestamp: ago(500) }, spec: { schedule: '@weekly', ...spec } });

  test("give each node's last pass, or since when it has had none", async () => {
    const pass = run('a', { metadata: { creationTimestamp: ago(70) }, status: result('Passed') });
    const others = [
      oldRun(9, 'Failed'),
      run('b', { spec: { scanName: 'b', nodeName: 'n2' }, status: result('Passed') }),
    ];
    const fleet = [
      ...nodes(2),
      t.joined({}, 'n3'),
      node('n4', { metadata: { labels: {} } }),
      pass,
      ...others,
    ];
    expect(await series('last_pass', [weekly(), ...fleet])).toEqual(['s n1 70', 's n2 500', 's n3 100']);
    for (const spec of [{ suspend: true }, { schedule: undefined }, { historyLimit: 0 }])
      expect(await series('last_pass', [weekly(spec), ...fleet])).toEqual([]);
  });

  test('give the nodes that are out of service', async () => {
    expect(await series('out_of_service_since', [at('Draining'), at('Held', 'n2'), node('n3')])).toEqual([
      's n1 Draining 20',
      's n2 Held 20',
    ]);
  });
});
