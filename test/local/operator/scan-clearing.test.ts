// The rules of docs/concepts/cluster-scans.md for busy nodes and the scanning taint.
import { PassThrough } from 'node:stream';
import { describe, expect, jest, test } from '@jest/globals';
import { ANNOTATION, SCANNING_TAINT } from '../../../crds/names.ts';
import { isStale } from '../../../node-agent/controllers/stale-run.ts';
import { BusyNodes, recheckMs } from '../../../operator/nodes/busy.ts';
import { nextClearingStep } from '../../../operator/nodes/plan.ts';
import { workOn } from '../../../operator/nodes/pods.ts';
import { isClearedFor, reservationOf, reservationPatch } from '../../../operator/nodes/reservation.ts';
import { planReservations } from '../../../operator/nodes/upkeep.ts';
import { ago, fleetOf, node, NOW, run, scan } from './rollout-fleet.ts';
import * as t from './scan-support.ts';
import {
  busy,
  hard,
  inRound,
  needs,
  nodes,
  pod,
  reserved,
  result,
  roundRun,
  scanPlan,
  TAINT,
} from './scan-support.ts';

const FOR_P = { purpose: 'profile/p' };
const lifted = (n1: ReturnType<typeof node>) => t.patched(n1, { metadata: {}, spec: { taints: [] } });

describe('work', () => {
  test.each([
    [{}, 1],
    [{ ownerReferences: undefined }, 1],
    [{ ownerReferences: [{ kind: 'Other' }, { kind: 'DaemonSet' }] }, 0],
    [{ annotations: { 'kubernetes.io/config.mirror': '' } }, 0],
    [{ labels: { 'app.kubernetes.io/name': 'quietnode' } }, 0],
  ])('a pod with %j counts as %s', (metadata, count) => {
    expect(workOn(node(), [pod('a', { metadata })])).toHaveLength(count);
  });

  test.each([
    [{ operator: 'Exists' }, 0],
    [{ key: TAINT, operator: 'Exists', effect: 'NoSchedule' }, 0],
    [{ key: TAINT }, 0],
    [{ key: TAINT, value: 'other' }, 1],
    [{ key: 'other', operator: 'Exists' }, 1],
    [{ operator: 'Exists', effect: 'NoExecute' }, 1],
  ])('on a gated node, and only there, one that tolerates %j counts as %s', (toleration, count) => {
    const pods = [pod('a', { spec: { tolerations: [{ key: 'x' }, toleration] } })];
    const taints = [hard('unrelated'), { key: TAINT, effect: 'PreferNoSchedule' }, hard()];
    expect(workOn(t.recorded([t.entry()], { spec: { taints } }), pods)).toHaveLength(count);
    expect(workOn(t.recorded([t.passed()], { spec: { taints } }), pods)).toHaveLength(1);
  });

  test('a pod must tolerate every gate, with its value', () => {
    const n1 = t.recorded([t.entry(), t.entry({ taint: 'b' })], {
      spec: { taints: [{ ...hard(), value: 'v' }, hard('b')] },
    });
    const tolerating = (...tolerations: object[]) => workOn(n1, [pod('a', { spec: { tolerations } })]).length;
    expect([tolerating({ key: 'b' }), tolerating({ key: 'b' }, { key: TAINT, operator: 'Exists' })]).toEqual([
      1, 0,
    ]);
  });
});

describe('clearing a node', () => {
  const [CHANGED, NEXT] = [
    { trigger: 'Verification', profile: 'p' },
    { trigger: 'Verification', profile: 'p', clearOnly: true },
  ];

  test.each([
    ['taints an idle one first', {}, () => node(), 0, 'reserve', 'Reserved'],
    ['starts it once it is tainted and still idle', {}, () => reserved(), 0, 'ready', 'Reserved'],
    ['taints it again if the taint was lifted', {}, () => lifted(reserved()), 0, 'reserve', 'Reserved'],
    ['leaves a busy one alone', {}, () => node(), 1, 'wait', undefined],
    ['gives back one that a pod has reached first', {}, () => reserved(), 1, 'wait', undefined],
    ["relies on a gate's taint", { trigger: 'Qualification' }, () => node(), 0, 'ready', undefined],
    ['marks it empty for a profile', NEXT, () => reserved(FOR_P), 0, 'ready', 'Empty'],
    ['gives back a busy one that is not changed yet', NEXT, () => reserved(FOR_P), 1, 'wait', undefined],
    [
      'keeps a busy one that is changed',
      CHANGED,
      () => reserved({ ...FOR_P, phase: 'Empty' }),
      1,
      'wait',
      'Empty',
    ],
  ])('%s', (_, fields, make, pods, action, phase) => {
    const [n1, spec] = [make(), scan().spec.value!];
    const request = { node: n1, run: 'r', trigger: 'Once', ...fields } as any;
    const step = nextClearingStep(
      { scan: 's', spec, request, node: n1, now: NOW } as any,
      pods ? [pod()] : [],
    );
    expect([step.action, step.reservation?.phase]).toEqual([action, phase]);
    if (phase)
      expect(step.reservation).toMatchObject({
        scan: 's',
        since: reservationOf(n1)?.since ?? ago(0),
        purpose: request.profile ? 'profile/p' : 'round',
      });
    if (pods)
      expect(step).toMatchObject({
        why: { reason: 'NodeBusy', message: expect.stringContaining('default/trader; drain it') },
      });
  });

  test('keeps autoscalers off it, and gives it back as it was', () => {
    const annotations = { 'karpenter.sh/do-not-disrupt': 'false' };
    const before = node('n1', { metadata: { annotations }, spec: { taints: [hard('theirs')] } });
    const during = reserved({ phase: 'Empty' }, reserved({}, before));
    expect(during.spec.taints).toEqual([hard('theirs'), hard(SCANNING_TAINT)]);
    expect(during.metadata.annotations).toMatchObject({
      'karpenter.sh/do-not-disrupt': 'true',
      'cluster-autoscaler.kubernetes.io/scale-down-disabled': 'true',
    });
    expect(t.patched(during, reservationPatch(during, undefined))).toEqual(before);
  });

  test('a profile may change only a node that is empty for it, unless pods are allowed', () => {
    const empty = reserved({ ...FOR_P, phase: 'Empty' });
    const cleared = (busyNodes: string) =>
      [empty, lifted(empty), reserved(FOR_P), reserved({ phase: 'Empty' }), node()].map((n1) =>
        isClearedFor(n1, scan('s', { spec: { busyNodes } }).spec.value!, 'p'),
      );
    expect([cleared('Wait'), cleared('Allow')]).toEqual([
      [true, false, false, false, false],
      Array(5).fill(true),
    ]);
  });
});

describe('the taint', () => {
  test.each([
    ['stays until the run exists', () => [inRound()], 'Reserved'],
    ['stays while it runs', () => [inRound(), roundRun(inRound(), 'n1', {})], 'Reserved'],
    [
      'stays until a run that is called off is gone',
      () => [inRound({ suspend: true }), roundRun(inRound(), 'n1', {})],
      'Reserved',
    ],
    [
      'comes back if it is lifted meanwhile',
      () => [inRound(), lifted(reserved({ phase: 'Empty' }))],
      'Reserved',
    ],
    ['goes with a pass', () => [inRound(), roundRun(inRound(), 'n1', result('Passed'))], 'given back'],
    ['goes with a failure', () => [inRound(), roundRun(inRound(), 'n1', result('Failed'))], 'given back'],
    [
      'goes with a dead agent',
      () => [inRound(), roundRun(inRound(), 'n1', {}, { abandoned: 'x' })],
      'given back',
    ],
    [
      'goes when the scan is suspended',
      () => [inRound({ suspend: true }), run('other', { spec: { scanName: 'b' } })],
      'given back',
    ],
    [
      'goes when its purpose is over',
      () => [inRound(), reserved({ purpose: 'qualification' })],
      'given back',
    ],
    ["is left to another scan's plan", () => [inRound(), reserved({ scan: 'b' })], undefined],
  ])('%s', (_, objects, phase) => {
    expect(scanPlan([reserved(), ...objects()]).phases.n1).toBe(phase);
  });

  test.each([
    ['whose scan is gone', 's', () => reserved()],
    ['with no annotation', '', () => node('n1', { spec: { taints: [hard('other'), hard(SCANNING_TAINT)] } })],
    [
      'with a garbled one',
      '',
      () => node('n1', { metadata: { annotations: { [ANNOTATION.reservation]: '{' } } }),
    ],
  ])('goes from a node %s', (_, name, n1) => {
    const fleet = fleetOf([n1(), node('n2', { spec: { taints: [hard('other')] } })]);
    expect(planReservations({ fleet, scan: name, requests: [], verifications: [], now: NOW })).toEqual([
      { node: n1(), next: undefined },
    ]);
  });
});

describe('a turn', () => {
  test('goes to nodes not checked yet, and then to busy ones that are due', () => {
    const busyNodes = { n1: busy(0), n2: busy(7) };
    expect(scanPlan([inRound({ maxConcurrentNodes: 9 }), ...nodes(3)], { busyNodes })).toMatchObject({
      starts: ['n3', 'n1'],
      recheckAt: NOW + 7000,
      says: 'NodeBusy: Reconciling',
    });
    expect(scanPlan([inRound({ busyNodes: 'Allow' }), ...nodes(3)], { busyNodes }).starts).toEqual(['n1']);
  });

  test('stalls a round that has only waited for a minute', () => {
    const after = (startedAgo: number, count = 1) =>
      scanPlan([inRound({}, { startedAgo }), ...nodes(count)], { busyNodes: { n1: busy() } });
    expect([after(59), after(60), after(60, 2)].map(({ says }) => says)).toEqual([
      'NodeBusy: Reconciling',
      'NodeBusy: Stalled',
      'NodeBusy: Reconciling',
    ]);
    expect(after(59).recheckAt).toBe(NOW + 1000);
  });

  test('leaves a stalled status as it is while a new leader checks the busy node, unless more has changed', () => {
    const { status } = scanPlan([inRound({}, { startedAgo: 60 }), node()], { busyNodes: { n1: busy() } });
    const says = (objects: t.Objects) => scanPlan([scan('s', { status }), ...objects]).says;
    expect([says(nodes(1)), says(nodes(2)), says([reserved({ scan: 'b' })])]).toEqual([
      'NodeBusy: Stalled',
      'Scanning: Reconciling',
      'Scanning: Reconciling',
    ]);
  });

  test('is kept by a reserved node, and is not given to one that is reserved for something else', () => {
    expect(scanPlan([inRound(), ...nodes(2), reserved({}, node('n2'))]).starts).toEqual(['n2']);
    expect(scanPlan([inRound(), ...nodes(2), reserved({ scan: 'b' })]).starts).toEqual(['n2']);
    expect(
      scanPlan([inRound(), ...nodes(2), reserved(), roundRun(inRound(), 'n1', result('Passed'))]).starts,
    ).toEqual(['n2']);
  });
});

describe('for verifyWith', () => {
  const plan = (fields: object, objects: t.Objects = [], spec = {}, busyNodes = {}) =>
    scanPlan(
      [scan('s', { spec: { suspend: true, maxConcurrentNodes: 9, ...spec } }), ...nodes(4), ...objects],
      { verifications: [needs(fields)], busyNodes },
    );
  const empty = (name: string) => reserved({ ...FOR_P, phase: 'Empty' }, node(name));
  const candidates = ['gone', 'n1', 'n2', 'n3'];

  test('clears as many nodes as the profile has places, and gated ones besides', () => {
    expect(plan({ candidates, gated: ['n4'], places: 2 }).starts).toEqual(['n4', 'n1', 'n2']);
    expect(plan({ candidates, places: 2 }, [empty('n3')]).start).toMatchObject([
      { clearOnly: true, trigger: 'Verification', profile: 'p' },
    ]);
    expect(plan({ candidates }, [reserved(FOR_P, node('n2'))]).starts).toEqual(['n2']);
    expect(plan({ candidates }, [], { busyNodes: 'Allow' }).starts).toEqual([]);
  });

  test('gives back those for which it has no place any more', () => {
    expect(plan({ candidates }, [empty('n1'), empty('n2')])).toMatchObject({
      starts: [],
      phases: { n1: 'Empty', n2: 'given back' },
    });
  });

  test('keeps a node from its change to its verdict or rollback, and scans it once the settings are applied', () => {
    const underWay = [{ node: 'n1' }, { node: 'n2', run: 'r' }, { node: 'gone', run: 'g' }];
    expect(plan({ underWay }, [empty('n1'), empty('n2')], { maxConcurrentNodes: 1 })).toMatchObject({
      start: [{ run: 'r', trigger: 'Verification', profile: 'p' }],
      phases: { n1: 'Empty', n2: 'Empty' },
    });
  });

  test('passes over a busy node, and names it first, also beside a round', () => {
    const busyNodes = { n1: busy(), n3: busy() };
    expect(plan({ candidates }, [], {}, busyNodes)).toMatchObject({
      starts: ['n2'],
      says: 'Suspended: Ready',
    });
    const { status, starts } = plan(
      { candidates: ['n3', 'n2'] },
      [inRound({ maxConcurrentNodes: 9 })],
      {},
      busyNodes,
    );
    expect([status.waitingFor.map((one) => one.node), starts]).toEqual([
      ['n3', 'n1'],
      ['n2', 'n4'],
    ]);
  });
});

describe('busy nodes', () => {
  test('are checked ever more rarely, and under once a second however many they are', () => {
    expect([1, 2, 3, 9].map((checks) => recheckMs(checks, 1))).toEqual([3000, 6000, 12_000, 40_000]);
    expect([20, 5000].map((count) => count / (recheckMs(1, count) / 1000))).toEqual([0.8, 0.8]);
  });

  function watched() {
    const [events, onFreed, warn] = [new PassThrough({ encoding: 'utf8' }), jest.fn(), jest.fn()];
    const call = jest.fn<(request: any) => Promise<unknown>>(async () => ({
      metadata: { resourceVersion: '7' },
      items: [pod()],
    }));
    const stream = jest.fn<(request: any) => Promise<unknown>>(async () => events);
    const client = { call, stream, deadlineMs: 1000, signal: { aborted: false } };
    const tick = () => new Promise((resolve) => setImmediate(resolve));
    async function tell(type: string, name: string, nodeName: string) {
      const { metadata } = pod(name);
      events.write(
        `${JSON.stringify({ type, object: { metadata: { ...metadata, resourceVersion: '8' }, spec: { nodeName } } })}\n`,
      );
      await tick();
    }
    return {
      known: new BusyNodes({ client, log: { warn } } as any, onFreed),
      call,
      stream,
      events,
      onFreed,
      warn,
      tell,
      tick,
    };
  }
  const found = { reason: 'NodeBusy', message: '', pods: ['default/a', 'default/b'] };

  test("are listed from the API server's cache, but for the last check", async () => {
    const { known, call } = watched();
    expect([await known.podsOn('n1', false), await known.podsOn('n1', true)]).toEqual([[pod()], [pod()]]);
    const fieldSelector = 'spec.nodeName=n1,status.phase!=Succeeded,status.phase!=Failed';
    expect(call.mock.calls.map(([{ query }]) => query)).toEqual([
      { fieldSelector, resourceVersion: '0' },
      { fieldSelector },
    ]);
  });

  test('are due at once when their last pod goes, as one watch tells', async () => {
    const { known, stream, onFreed, tell, events, warn, tick } = watched();
    await known.podsOn('n1', false);
    for (const name of ['n1', 'n1', 'n2']) known.remember('s', name, found);
    for (const event of [
      ['DELETED', 'a', 'n1'],
      ['MODIFIED', 'b', 'n1'],
      ['DELETED', 'b', 'n3'],
    ] as const)
      await tell(...event);
    expect(known.lastSeen('s', 'n1')).toMatchObject({ pods: ['default/b'], checks: 2 });
    expect([known.lastSeen('s', 'n1')!.recheckAt > Date.now(), onFreed.mock.calls]).toEqual([true, []]);
    await tell('DELETED', 'b', 'n1');
    expect([known.lastSeen('s', 'n1')!.recheckAt, onFreed.mock.calls]).toEqual([0, [['s']]]);
    expect(stream.mock.calls.map(([{ query }]) => query.resourceVersion)).toEqual(['7']);

    events.write('broken\n');
    await tick();
    known.remember('s', 'n1', found);
    expect([warn.mock.calls.length, stream.mock.calls.length]).toEqual([1, 2]);
  });

  test('are remembered for each scan, and only while they wait', () => {
    const { known } = watched();
    const pairs = [
      ['s', 'n1'],
      ['s', 'n2'],
      ['s', 'n3'],
      ['b', 'n1'],
      ['b', 'n2'],
      ['b', 'n3'],
    ];
    for (const [name, one] of pairs) known.remember(name, one, found);
    known.forget('n1');
    known.forget('n2', 'b');
    known.keepOnly('s', ['n2']);
    known.keepOnly('none', []);
    expect(pairs.filter(([name, one]) => known.lastSeen(name, one))).toEqual([
      ['s', 'n2'],
      ['b', 'n3'],
    ]);
  });
});

test.each([
  ['before its time', { startBy: ago(0) }, {}, 999, false],
  ['after it', { startBy: ago(1) }, {}, 0, true],
  ["after it only by the node's clock", { startBy: ago(1) }, {}, -2, false],
  ['after it, where the server tells no time', { startBy: ago(1) }, {}, NaN, true],
  ['that names no time, after two minutes', {}, { creationTimestamp: ago(121) }, 0, true],
  ['that names no time, before that', {}, { creationTimestamp: ago(120) }, 0, false],
  ['from a backup', { startBy: ago(-60) }, { ownerReferences: undefined }, 0, true],
])('to an agent, a run %s is stale or not', async (_, spec, fields, serverAhead, stale) => {
  const metadata = { creationTimestamp: ago(1), ownerReferences: [{}], ...fields };
  expect(await isStale({ metadata, spec }, NOW, async () => NOW + 1000 * serverAhead)).toBe(stale);
});
