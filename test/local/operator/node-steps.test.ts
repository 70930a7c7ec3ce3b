// The rules of docs/concepts/cluster-scans.md for busy nodes and the scanning taint.
import { PassThrough } from 'node:stream';
import { describe, expect, jest, test } from '@jest/globals';
import { ANNOTATION, SCANNING_TAINT } from '../../../crds/names.ts';
import { isStale } from '../../../node-agent/controllers/stale-run.ts';
import { PodChecks, recheckMs } from '../../../operator/nodes/pod-checks.ts';
import { intrusionOf, nextStep } from '../../../operator/nodes/steps.ts';
import { workOn } from '../../../operator/nodes/pods.ts';
import { isEmptyFor, reservationOf, reservationPatch } from '../../../operator/nodes/reservation.ts';
import { planNodes } from '../../../operator/nodes/plan.ts';
import { ago, fleetOf, node, NOW, run, scan } from './fleet-support.ts';
import * as t from './scan-support.ts';
import {
  busy,
  hard,
  inRound,
  asks,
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
    [{ annotations: { 'cluster-autoscaler.kubernetes.io/daemonset-pod': 'true' } }, 0],
    [{ annotations: { 'cluster-autoscaler.kubernetes.io/daemonset-pod': 'false' } }, 1],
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

describe('emptying a node', () => {
  const [CHANGED, NEXT] = [
    { ...FOR_P, change: 'made' },
    { ...FOR_P, change: 'next' },
  ];

  test.each([
    ['taints an idle one first', {}, () => node(), 0, 'reserve', 'Reserved'],
    ['starts it once it is tainted and still idle', {}, () => reserved(), 0, 'empty', 'Reserved'],
    ['taints it again if the taint was lifted', {}, () => lifted(reserved()), 0, 'reserve', 'Reserved'],
    ['leaves a busy one alone', {}, () => node(), 1, 'wait', undefined],
    ['gives back one that a pod has reached first', {}, () => reserved(), 1, 'wait', undefined],
    ["relies on a gate's taint", { purpose: 'qualification' }, () => node(), 0, 'empty', undefined],
    ['marks it empty for a profile', NEXT, () => reserved(FOR_P), 0, 'empty', 'Empty'],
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
    const request = { node: n1, run: 'r', purpose: 'round', ...fields } as any;
    const step: any = nextStep({ scan: 's', spec, request, now: NOW } as any, pods ? [pod()] : []);
    expect([step.action, step.reservation?.phase]).toEqual([action, phase]);
    if (phase)
      expect(step.reservation).toMatchObject({
        scan: 's',
        since: reservationOf(n1)?.since ?? ago(0),
        purpose: request.purpose,
      });
    if (pods)
      expect(step).toMatchObject({
        wait: { reason: 'NodeBusy', message: expect.stringContaining('default/trader; drain it') },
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
    const mayChange = (busyNodes: string) =>
      [empty, lifted(empty), reserved(FOR_P), reserved({ phase: 'Empty' }), node()].map((n1) =>
        isEmptyFor(n1, scan('s', { spec: { busyNodes } }).spec.value!, 'p'),
      );
    expect([mayChange('Wait'), mayChange('Allow')]).toEqual([
      [true, false, false, false, false],
      Array(5).fill(true),
    ]);
  });
});

describe('work that never leaves', () => {
  const DAEMON = { ownerReferences: [{ kind: 'DaemonSet' }] };
  const STATIC = { annotations: { 'kubernetes.io/config.mirror': '' } };
  const asking = (cpu: string, more = {}) => [{ resources: { requests: { cpu } }, ...more }];
  const daemon = (spec: object, qosClass = 'Guaranteed', metadata: object = DAEMON) =>
    pod('dpdk', { metadata, spec, status: { qosClass } });
  const [etcd, dpdk] = [
    pod('etcd', { metadata: { ...STATIC, labels: { tier: 'control-plane' } } }),
    daemon({ containers: asking('2') }),
  ];
  const at = (spec = {}, n1 = node()): any => ({
    ...{ scan: 's', spec: scan('s', { spec }).spec.value, now: NOW },
    request: { node: n1, purpose: 'round', run: 'r' },
  });
  const isBusy = (...args: Parameters<typeof nextStep>) => nextStep(...args).action === 'wait';

  test.each([
    [{}, true, true],
    [{ busyNodes: 'Drain' }, true, true],
    [{ busyNodes: 'Allow' }, false, false],
    [{ cpus: 'all' }, true, true],
    [{ cpus: '0-N' }, true, true],
    [{ cpus: 'housekeeping' }, true, false],
    [{ cpus: 'reserved' }, true, false],
    [{ cpus: 'isolated' }, false, true],
    [{ cpus: 'allocatable' }, false, true],
    [{ cpus: '2-5' }, false, false],
    [{ cpus: '2-N' }, false, false],
    [{ cpus: 3 }, false, false],
  ])('under %j, the control plane is in the way: %s; exclusive CPUs: %s', (spec, control, exclusive) => {
    expect([isBusy(at(spec), [etcd]), isBusy(at(spec), [dpdk])]).toEqual([control, exclusive]);
  });

  test.each([
    ['control-plane', true],
    ['controlplane', true],
    ['master', true],
    ['etcd', true],
    ['worker', false],
  ])('a node with the role %s is busy: %s', (role, expected) => {
    const n1 = node('n1', { metadata: { labels: { [`node-role.kubernetes.io/${role}`]: '' } } });
    expect(isBusy(at({}, n1), [])).toBe(expected);
  });

  test.each([
    ['part of a CPU', daemon({ containers: asking('1500m') }), false],
    ['a burstable pod', daemon({ containers: asking('2') }, 'Burstable'), false],
    ['an init container', daemon({ initContainers: asking('2') }), false],
    ['a sidecar', daemon({ initContainers: asking('2', { restartPolicy: 'Always' }) }), true],
    ['a static pod', daemon({ containers: asking('2') }, 'Guaranteed', STATIC), true],
    [
      'our agent',
      daemon({ containers: asking('2') }, 'Guaranteed', {
        labels: { 'app.kubernetes.io/name': 'quietnode' },
      }),
      false,
    ],
  ])('%s has exclusive CPUs in the way (%#)', (_, one, expected) => {
    expect(isBusy(at(), [one])).toBe(expected);
  });

  test.each([
    [[], {}, undefined],
    [[pod('a', { metadata: DAEMON })], {}, undefined],
    [[pod('a')], {}, 'default/a'],
    [[dpdk], {}, 'default/dpdk'],
    [[dpdk], { cpus: 'reserved' }, undefined],
  ])('a scan stops for a pod that comes, if it would have waited for it (%#)', (pods, spec, name) => {
    expect(intrusionOf(at(spec), pods)).toEqual(name && expect.stringContaining(`Stopped, as ${name} came`));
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
    expect(
      planNodes({
        fleet,
        scan: name,
        limit: 0,
        requests: [],
        lastCheck: () => undefined,
        agentTimeoutMs: 1,
        now: NOW,
      }).reserved,
    ).toEqual([{ node: n1(), next: undefined }]);
  });
});

describe('a slot', () => {
  test('goes to nodes not checked yet, and then to busy ones that are due', () => {
    const busyNodes = { n1: busy(0), n2: busy(7) };
    expect(scanPlan([inRound({ maxConcurrentNodes: 9 }), ...nodes(3)], { busyNodes })).toMatchObject({
      starts: ['n3', 'n1'],
      recheckAt: NOW + 7000,
      says: 'NodeBusy: Reconciling',
    });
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
      { asked: asks(fields), busyNodes },
    );
  const empty = (name: string) => reserved({ ...FOR_P, phase: 'Empty' }, node(name));
  const candidates = ['n1', 'n2', 'n3'];

  test('empties as many nodes as the profile has slots, and gated ones besides', () => {
    expect(plan({ candidates, gated: ['n4'], slots: 2 }).starts).toEqual(['n4', 'n1', 'n2']);
    expect(plan({ candidates, slots: 2 }, [empty('n3')]).granted).toMatchObject([
      { ...FOR_P, change: 'next' },
    ]);
    expect(plan({ candidates }, [reserved(FOR_P, node('n2'))]).starts).toEqual(['n2']);
  });

  test('gives back those for which it has no slot any more', () => {
    expect(plan({ candidates }, [empty('n1'), empty('n2')])).toMatchObject({
      starts: [],
      phases: { n1: 'Empty', n2: 'given back' },
    });
  });

  test('keeps a node from its change to its verdict or rollback, and scans it once the settings are applied', () => {
    const underWay = [{ node: 'n1' }, { node: 'n2', run: 'r' }];
    expect(plan({ underWay }, [empty('n1'), empty('n2')], { maxConcurrentNodes: 1 })).toMatchObject({
      granted: [{ ...FOR_P, run: 'r' }],
      phases: { n1: 'Empty', n2: 'Empty' },
    });
  });

  test('passes over a busy node, and names it to the profile, also beside a round', () => {
    const busyNodes = { n1: busy(), n3: busy() };
    expect(plan({ candidates }, [], {}, busyNodes)).toMatchObject({
      starts: ['n2'],
      says: 'Suspended: Ready',
    });
    const { waits, starts } = plan(
      { candidates: ['n3', 'n2'] },
      [inRound({ maxConcurrentNodes: 9 })],
      {},
      busyNodes,
    );
    expect([waits.map((one) => one.node), starts]).toEqual([['n3'], ['n2', 'n4']]);
  });
});

describe('busy nodes', () => {
  test('are checked ever more rarely, and under once a second however many they are', () => {
    expect([1, 2, 3, 9].map((checks) => recheckMs(checks, 1))).toEqual([3000, 6000, 12_000, 40_000]);
    expect([20, 5000].map((count) => count / (recheckMs(1, count) / 1000))).toEqual([0.8, 0.8]);
  });

  function watched() {
    const [events, onDue, warn] = [new PassThrough({ encoding: 'utf8' }), jest.fn(), jest.fn()];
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
      known: new PodChecks({ client, log: { warn } } as any, onDue),
      call,
      stream,
      events,
      onDue,
      warn,
      tell,
      tick,
    };
  }
  const found = { wait: { reason: 'NodeBusy', message: '' }, pods: ['default/a', 'default/b'] };

  test("are listed from the API server's cache, but for the last check", async () => {
    const { known, call } = watched();
    expect([await known.podsOn('n1', false), await known.podsOn('n1', true)]).toEqual([[pod()], [pod()]]);
    const fieldSelector = 'spec.nodeName=n1,status.phase!=Succeeded,status.phase!=Failed';
    expect(call.mock.calls.map(([{ query }]) => query)).toEqual([
      { fieldSelector, resourceVersion: '0' },
      { fieldSelector },
    ]);
  });

  test('include, for a run, those that came and finished during it', async () => {
    const { known, call } = watched();
    const one = (name: string, age: number, phase: string) =>
      pod(name, { metadata: { creationTimestamp: ago(age) }, status: { phase } });
    const items = [
      one('old', 11, 'Succeeded'),
      one('done', 9, 'Succeeded'),
      one('crashed', 9, 'Failed'),
      one('up', 11, 'Running'),
    ];
    call.mockResolvedValue({ metadata: { resourceVersion: '7' }, items });
    expect(await known.podsOn('n1', true, run('r', { metadata: { creationTimestamp: ago(10) } }))).toEqual(
      items.slice(1),
    );
    expect(call.mock.calls[0][0].query).toEqual({ fieldSelector: 'spec.nodeName=n1' });
  });

  test('are due at once when their last pod goes, as one watch tells', async () => {
    const { known, stream, onDue, tell, events, warn, tick } = watched();
    await known.podsOn('n1', false);
    for (const name of ['n1', 'n1', 'n2']) known.remember('s', name, found);
    for (const event of [
      ['DELETED', 'a', 'n1'],
      ['MODIFIED', 'b', 'n1'],
      ['DELETED', 'b', 'n3'],
    ] as const)
      await tell(...event);
    expect(known.last('s', 'n1')).toMatchObject({ pods: ['default/b'], count: 2 });
    expect([known.last('s', 'n1')!.recheckAt > Date.now(), onDue.mock.calls]).toEqual([true, []]);
    await tell('DELETED', 'b', 'n1');
    expect([known.last('s', 'n1')!.recheckAt, onDue.mock.calls]).toEqual([0, [['s']]]);
    expect(stream.mock.calls.map(([{ query }]) => query.resourceVersion)).toEqual(['7']);

    events.write('broken\n');
    await tick();
    known.remember('s', 'n1', found);
    expect([warn.mock.calls.length, stream.mock.calls.length]).toEqual([1, 2]);
  });

  test.each([
    ['ADDED', 'n1', { pods: [] }, true],
    ['ADDED', 'n2', { pods: [] }, false],
    ['MODIFIED', 'n1', { pods: [] }, false],
    ['DELETED', 'n1', { pods: [] }, false],
    ['ADDED', 'n1', found, false],
    ['DELETED', 'n1', { ...found, pods: [] }, false],
  ])('a pod that is %s on %s makes the check %j due: %s', async (type, name, finding, isDue) => {
    const { known, onDue, tell } = watched();
    known.remember('s', 'n1', finding);
    await tell(type, 'a', name);
    expect([known.last('s', 'n1')!.recheckAt === 0, onDue.mock.calls.length]).toEqual([isDue, Number(isDue)]);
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
    known.keepOnly('s', new Set(['n2']));
    known.keepOnly('none', new Set());
    expect(pairs.filter(([name, one]) => known.last(name, one))).toEqual([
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
