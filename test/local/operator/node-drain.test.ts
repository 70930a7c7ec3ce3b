// The rules of docs/how-to/draining.md for one node.
import { describe, expect, test } from '@jest/globals';
import { LABEL } from '../../../crds/names.ts';
import { scanParameters } from '../../../crds/scan-parameters.ts';
import { ApiError } from '../../../kube/transport.ts';
import { reservationEvent } from '../../../operator/nodes/events.ts';
import { answerTo, evict, mayEvict } from '../../../operator/nodes/eviction.ts';
import { nextStep } from '../../../operator/nodes/steps.ts';
import { nextReservation } from '../../../operator/nodes/holds.ts';
import { probeOf } from '../../../operator/nodes/probe.ts';
import { reservationOf, reservationPatch } from '../../../operator/nodes/reservation.ts';
import { withoutOurMarks } from '../../../cli/uninstall/marks.ts';
import { ago, fleetOf, node, NOW, scan, state } from './fleet-support.ts';
import { given } from './rollout-support.ts';
import { hard, inRound, patched, pod, reserved } from './scan-support.ts';

const [KARPENTER, SAFE] = ['karpenter.sh/do-not-disrupt', 'cluster-autoscaler.kubernetes.io/safe-to-evict'];
const CHANGED = { purpose: 'profile/p', change: 'made' };
const reservation = (phase: string, fields = {}) => ({
  scan: 's',
  purpose: 'round',
  phase,
  since: ago(20),
  run: 'r',
  ...fields,
});
const draining = (fields = {}) => reserved(reservation('Draining', { drained: true, ...fields }));
const annotated = (annotations: object) => ({ metadata: { annotations } });
const leaving = (name = 'a', metadata = {}) =>
  pod(name, { metadata: { deletionTimestamp: ago(1), ...metadata } });
const answer = (outcome: string, name = 'a', retryAfterMs = 0) => ({
  pod: pod(name),
  outcome,
  message: 'no',
  retryAfterMs,
});
const givenUp = (cause: string) => ({
  action: 'giveUp',
  reason: `Not scanned, as it could not be drained: ${cause}.`,
});
const blocked = (message: string, pods: unknown[]) => ({
  action: 'wait',
  wait: { reason: 'DrainBlocked', message, stallsAt: 0 },
  pods,
});

function step({
  n1 = node(),
  pods = [pod('a')],
  spec,
  request,
  answers,
  agent = 'answered',
  problem,
  ...rest
}: any = {}) {
  const at = {
    ...{ scan: 's', probe: { agent, problem }, mayEvict: true, now: NOW, ...rest },
    spec: scan('s', { spec: { busyNodes: 'Drain', ...spec } }).spec.value!,
    request: { node: n1, run: 'r', purpose: 'round', ...request },
  };
  return nextStep(at, pods, answers);
}

describe('before a drain', () => {
  const scratch = { spec: { volumes: [{}, { emptyDir: {} }] } };
  const NO_CONTROLLER = 'no controller would bring back default/b; move or delete such pods yourself';

  test.each([
    [{ metadata: { ownerReferences: [] } }, NO_CONTROLLER],
    [{ metadata: { ownerReferences: [{ kind: 'ConfigMap' }] } }, NO_CONTROLLER],
    [
      annotated({ [KARPENTER]: 'true' }),
      `the annotation ${KARPENTER} protects default/b; wait, or remove it`,
    ],
    [annotated({ [KARPENTER]: '30m' }), `the annotation ${KARPENTER} protects default/b; wait, or remove it`],
    [annotated({ [SAFE]: 'false' }), `the annotation ${SAFE} protects default/b; wait, or remove it`],
    [scratch, 'the emptyDir data of default/b would be lost; set drain.deleteEmptyDirData to allow that'],
    [
      { spec: { tolerations: [{ operator: 'Exists' }] } },
      'the taint quietnode.dev/scanning would not keep default/b away; narrow the tolerations, or move such pods',
    ],
  ])('a pod with %j stops it', (parts, message) => {
    const pods = [pod('a'), pod('b', parts)];
    expect(step({ pods })).toEqual(blocked(message, [pods[1]]));
    expect(step({ pods, n1: draining() })).toEqual(blocked(message, [pods[1]]));
    expect(step({ pods, request: { ...CHANGED, change: 'next' } })).toEqual(blocked(message, [pods[1]]));
    expect(step({ pods, request: CHANGED })).toEqual(givenUp(message));
  });

  test.each([
    [annotated({ [KARPENTER]: ' False', [SAFE]: 'true' }), {}],
    [{ metadata: { ownerReferences: [{ kind: 'ConfigMap' }, { kind: 'Job', controller: true }] } }, {}],
    [
      { spec: { volumes: [{ hostPath: {} }], tolerations: [{ operator: 'Exists', effect: 'NoExecute' }] } },
      {},
    ],
    [scratch, { drain: { deleteEmptyDirData: true } }],
  ])('one with %j does not under %j, nor does one that is leaving', (parts, spec) => {
    const pods = [pod('a', parts), leaving('b', { ownerReferences: [] })];
    expect(step({ pods, spec })).toEqual({ action: 'evict', pods: [pods[0]], dryRun: true });
  });

  const guarded = () => node('n1', annotated({ [KARPENTER]: 'true' }));
  const GUARDED = `the annotation ${KARPENTER} protects the node; wait, or remove it`;

  test.each([
    [() => ({ mayEvict: false }), "the operator may not evict pods; set the chart's drain.enabled to true"],
    [
      () => ({ n1: node('n1', { status: { conditions: [{ type: 'Ready', status: 'Unknown' }] } }) }),
      'it is not Ready, so its pods would never finish stopping; bring it back',
    ],
    [() => ({ n1: guarded() }), GUARDED],
    [() => ({ n1: reserved({}, guarded()) }), GUARDED],
    [() => ({ agent: 'silent' }), "its agent does not answer; check the agent's pod there"],
    [() => ({ answers: [answer('accepted', 'b'), answer('refused')] }), 'default/a may not be evicted: no'],
    [() => ({ answers: [answer('failed')] }), 'default/a may not be evicted: no'],
  ])('the node is left alone (%#)', (given, message) => {
    expect(step(given())).toEqual(blocked(message, [pod('a')]));
  });

  test.each([
    ['5m', 299, 'wait'],
    ['5m', 300, 'evict'],
    ['1h30m', 5399, 'wait'],
    ['1h30m', 5400, 'evict'],
    ['1.5h', 5400, 'evict'],
    ['5m', undefined, 'wait'],
    ['5', 86_400, 'wait'],
    ['true', 86_400, 'wait'],
    ['0s', 1, 'evict'],
    ['99999999999999999999h', 86_400, 'wait'],
  ])('do-not-disrupt: %s on a pod that started %s s ago means %s', (value, age, action) => {
    const status = { startTime: age && ago(age) };
    expect(step({ pods: [pod('a', { ...annotated({ [KARPENTER]: value }), status })] }).action).toBe(action);
  });

  test('no pod is evicted for a scan that the agent cannot run', () => {
    expect(step({ problem: 'there is no CPU 99', answers: [answer('accepted')] })).toEqual({
      action: 'giveUp',
      reason: 'Not drained, as the scan cannot run: there is no CPU 99.',
    });
  });

  test('a drain that begins again keeps the start of its timeout', () => {
    const lifted = patched(draining(), { metadata: {}, spec: { taints: [] } });
    for (const n1 of [lifted, draining({ phase: 'Reserved' })])
      expect(step({ n1, answers: [answer('accepted')] })).toEqual({
        action: 'reserve',
        reservation: reservation('Draining', { since: ago(20), drained: true }),
      });
  });

  test('an agent is asked last', () => {
    expect(step({ agent: 'unasked' }).action).toBe('evict');
    expect(step({ agent: 'unasked', answers: [answer('accepted')] })).toEqual({ action: 'probe' });
  });

  test.each(['accepted', 'later', 'throttled'])(
    'a dry run that is %s begins it, and its timeout',
    (outcome) => {
      for (const n1 of [node(), reserved()])
        expect(step({ n1, answers: [answer(outcome)] })).toEqual({
          action: 'reserve',
          reservation: reservation('Draining', { since: ago(0), drained: true }),
        });
    },
  );
});

describe('during a drain', () => {
  test.each([
    [1799, {}, false],
    [1800, {}, true],
    [59, { drain: { timeout: 60 } }, false],
    [60, { drain: { timeout: '1m' } }, true],
  ])('after %d s under %j, evictions are dry: %s', (age, spec, dryRun) => {
    const pods = [pod('a', { metadata: { creationTimestamp: ago(9999) } }), leaving('b')];
    expect(step({ n1: draining({ since: ago(age) }), pods, spec })).toEqual({
      action: 'evict',
      pods: [pods[0]],
      dryRun,
    });
  });

  const [STOPPING, REFUSED] = ['it is being drained of default/a', 'default/a may not be evicted: no'];

  test.each([
    [[answer('accepted')], 1800, STOPPING, 1],
    [[], 1800, STOPPING, 5],
    [[answer('accepted', 'b'), answer('later')], 1800, REFUSED, 5],
    [[answer('failed')], 1800, REFUSED, 5],
    [[answer('throttled', 'a', 9000)], 1800, REFUSED, 9],
    [[answer('later')], 22, REFUSED, 2],
  ])('it waits, and looks again (%#)', (answers, timeout, message, seconds) => {
    expect(step({ n1: draining(), answers, spec: { drain: { timeout } } })).toEqual({
      action: 'wait',
      reservation: reservation('Draining', {
        drained: true,
        cordoned: answers.some(({ outcome }) => outcome === 'later') || undefined,
      }),
      wait: { reason: 'Draining', message },
      pods: [pod('a')],
      recheckAt: NOW + 1000 * seconds,
    });
  });

  test.each([
    [[answer('later')], 20, `after 20 s, ${REFUSED}`],
    [[], 20, 'after 20 s, default/a had yet to stop'],
    [[answer('later', 'b'), answer('refused')], 1800, REFUSED],
  ])('it is given up (%#)', (answers, timeout, cause) => {
    expect(step({ n1: draining(), answers, spec: { drain: { timeout } } })).toEqual(givenUp(cause));
  });

  test('it is given up for a pod that came after the taint, but not for one that was being bound', () => {
    const came = (age: number) =>
      step({ n1: draining(), pods: [pod('a', { metadata: { creationTimestamp: ago(age) } })] });
    expect([came(15).action, came(14)]).toEqual([
      'evict',
      givenUp(
        'default/a came in spite of the taint, as pods do that name their node, or when another program lifts it',
      ),
    ]);
  });

  test('an empty node is checked once more before its run, also behind a gate', () => {
    expect(step({ n1: draining(), pods: [] })).toEqual({
      action: 'reserve',
      reservation: reservation('Reserved', { drained: true }),
    });
    const gated = { n1: draining({ purpose: 'qualification' }), request: { purpose: 'qualification' } };
    expect(step({ ...gated, pods: [] })).toEqual({
      action: 'reserve',
      reservation: reservation('Reserved', { purpose: 'qualification', run: undefined, drained: true }),
    });
  });

  test('an edit to Wait ends it, and gives back any node but a changed one', () => {
    const wait = {
      stallsAt: 0,
      reason: 'NodeBusy',
      message: 'it runs default/a; drain it, or set busyNodes: Allow or Drain',
    };
    const spec = { busyNodes: 'Wait' };
    expect(step({ n1: draining(), spec })).toEqual({ action: 'wait', wait, pods: [pod('a')] });
    expect(step({ n1: draining({ purpose: 'profile/p' }), spec, request: CHANGED })).toMatchObject({
      reservation: { phase: 'Reserved' },
    });
  });
});

describe('a cordon', () => {
  const theirs = () => reserved(reservation('Draining'), node('n1', { spec: { unschedulable: true } }));
  const afterRefusal = (n1: ReturnType<typeof node>) =>
    patched(n1, reservationPatch(n1, (step({ n1, answers: [answer('later')] }) as any).reservation));
  const givenBack = (n1: ReturnType<typeof node>) => patched(n1, reservationPatch(n1, undefined));

  test('is set when a budget refuses, lasts through the scan, and goes with the reservation or quietnode', () => {
    const n1 = afterRefusal(afterRefusal(draining()));
    const scanned = patched(n1, reservationPatch(n1, (step({ n1, pods: [] }) as any).reservation));
    const stages = [n1, scanned, givenBack(scanned), patched(n1, withoutOurMarks(n1))];
    expect(stages.map(({ spec }) => spec.unschedulable)).toEqual([true, true, undefined, undefined]);
  });

  test('that was there before stays', () => {
    expect(givenBack(afterRefusal(theirs())).spec.unschedulable).toBe(true);
  });

  test('that a person sets after lifting ours stays', () => {
    const lifted = patched(afterRefusal(draining()), { metadata: {}, spec: { unschedulable: null } });
    const next = nextReservation(
      { fleet: fleetOf([]), agentTimeoutMs: 1, now: NOW },
      lifted,
      reservationOf(lifted)!,
      true,
    );
    const again = patched(patched(lifted, reservationPatch(lifted, next)), {
      metadata: {},
      spec: { unschedulable: true },
    });
    expect(givenBack(again).spec.unschedulable).toBe(true);
  });
});

describe('with onFailure: Hold', () => {
  test.each([
    ['Hold', {}, 'reserve'],
    ['Hold', CHANGED, 'empty'],
    ['Release', {}, 'empty'],
  ])('%s and Allow, an idle node for %j is to %s', (onFailure, request, action) => {
    expect(step({ pods: [], request, spec: { busyNodes: 'Allow', onFailure } }).action).toBe(action);
  });

  test('a held node stays so for its next run, and while it has pods', () => {
    const n1 = reserved(reservation('Held', { run: 'old' }));
    expect(step({ n1, pods: [] })).toEqual({ action: 'empty', reservation: reservation('Held') });
    const message =
      'it runs default/a; move them, or release it with: kubectl taint node n1 quietnode.dev/scanning-';
    expect(step({ n1 })).toMatchObject({ action: 'wait', reservation: { phase: 'Held' }, wait: { message } });
  });
});

describe('an eviction', () => {
  const BUDGET = [
    { reason: 'Other', message: 'x' },
    { reason: 'DisruptionBudget', message: 'web needs 2.' },
  ];

  test.each([
    [404, 'gone', [], 'accepted'],
    [409, 'another uid', [], 'accepted'],
    [429, 'Too many requests', [{ reason: 'Other' }], 'throttled'],
    [429, 'admission webhook "vm" denied the request', [], 'later'],
    [403, 'going', [{ reason: 'NamespaceTerminating' }], 'later'],
    [403, 'forbidden', [], 'refused'],
    [401, 'who', [], 'failed'],
    [500, 'etcd 3.5 is down', [], 'failed'],
    [403, 'poddisruptionbudget.policy "web" is forbidden: DisruptedPods map too big', [], 'later'],
    [500, 'This pod has more than one PodDisruptionBudget', [], 'refused'],
  ])('that gets %d %s %j is %s', (status, text, causes, outcome) => {
    const error = new ApiError(status, `POST /a/eviction: ${status} ${text}.`, 7, causes);
    expect(answerTo(pod(), error)).toEqual({
      pod: pod(),
      outcome,
      message: `${status} ${text}`,
      retryAfterMs: 7,
    });
  });

  test.each([429, 403])('that a budget refuses with %d names it', (status) => {
    expect(answerTo(pod(), new ApiError(status, 'no', 0, BUDGET))).toMatchObject({
      outcome: 'later',
      message: 'web needs 2',
    });
  });

  test('that gets no answer may pass', () => {
    expect(answerTo(pod(), new Error('late'))).toEqual({
      pod: pod(),
      outcome: 'failed',
      message: 'late',
      retryAfterMs: 0,
    });
  });

  function clientThat(reply: (call: any) => unknown) {
    const calls: any[] = [];
    return { calls, client: { call: async (call: any) => (calls.push(call), reply(call)) } as any };
  }

  test.each([
    [true, 'All'],
    [false, undefined],
  ])("is sent once, for that pod's uid (dry: %s)", async (isDry, dryRun) => {
    const { client, calls } = clientThat(() => ({}));
    expect(await evict(client, [pod('a')], isDry)).toEqual([{ ...answer('accepted'), message: '' }]);
    const [metadata, deleteOptions] = [
      { name: 'a', namespace: 'default' },
      { preconditions: { uid: 'uid-a' } },
    ];
    const body = { apiVersion: 'policy/v1', kind: 'Eviction', metadata, deleteOptions };
    expect(calls).toEqual([
      {
        method: 'POST',
        path: '/api/v1/namespaces/default/pods/a/eviction',
        query: { dryRun },
        body,
        once: true,
      },
    ]);
  });

  test.each([
    [new ApiError(429, 'no', 0, BUDGET), 20],
    [new ApiError(429, 'slow down'), 8],
    [new ApiError(500, 'down'), 8],
  ])('after %s, %d of 20 pods are asked for', async (error, count) => {
    const { client, calls } = clientThat(({ body }) => body.metadata.name === 'p0' && Promise.reject(error));
    const answers = await evict(
      client,
      Array.from({ length: 20 }, (_, at) => pod(`p${at}`)),
      false,
    );
    expect([calls.length, answers.length]).toEqual([count, count]);
  });

  test.each([true, false])('is known to be allowed: %s', async (allowed) => {
    const { client, calls } = clientThat(() => ({ status: { allowed } }));
    expect(await mayEvict(client)).toBe(allowed);
    const resourceAttributes = { verb: 'create', resource: 'pods', subresource: 'eviction' };
    const path = '/apis/authorization.k8s.io/v1/selfsubjectaccessreviews';
    expect(calls).toEqual([{ method: 'POST', path, body: { spec: { resourceAttributes } } }]);
  });
});

describe('an agent', () => {
  const probed = (age: number, observedGeneration: number, probe = {}, status = {}) =>
    state('n1', {
      metadata: { generation: 2 },
      spec: {
        probe: { since: 2, at: ago(age), parameters: scanParameters.parse(scan().spec.value), ...probe },
      },
      status: { observedGeneration, ...status },
    });

  test.each([
    ['with no state', () => undefined, { agent: 'unasked' }],
    ['that was never asked', () => state('n1', { status: {} }), { agent: 'unasked' }],
    [
      "behind another Node's state",
      () => state('n1', { spec: { nodeUid: 'x', bootId: 'y' } }),
      { agent: 'unasked' },
    ],
    ['that was asked before a backup', () => probed(999, 2, { since: 3 }), { agent: 'unasked' }],
    [
      'that was asked about another scan',
      () => probed(1, 2, { parameters: { cpus: '9' } }),
      { agent: 'unasked' },
    ],
    [
      'that cannot run the scan',
      () => probed(1, 2, {}, { scanProblem: 'no' }),
      { agent: 'answered', problem: 'no' },
    ],
    ['that owes an older answer', () => given({ assignedAt: ago(60) }), { agent: 'silent' }],
    ['that may yet answer', () => probed(59, 1), { agent: 'asked', silentAt: NOW + 1000 }],
    ['that has not in time', () => probed(60, 1), { agent: 'silent' }],
    ['that has answered', () => probed(120, 2), { agent: 'answered' }],
    ['that did so long ago', () => probed(121, 2), { agent: 'unasked' }],
  ])('%s', (_, make, expected) => {
    const input = { fleet: fleetOf([scan(), make()]), scan: 's', agentTimeoutMs: 60_000, now: NOW };
    expect(probeOf(input, node())).toEqual(expected);
  });

  test('is asked again for each round', () => {
    const input = { scan: 's', agentTimeoutMs: 60_000, now: NOW };
    const agents = [9, 8].map(
      (age) =>
        probeOf({ ...input, fleet: fleetOf([probed(9, 2), inRound({}, { startedAgo: age })]) }, node()).agent,
    );
    expect(agents).toEqual(['answered', 'unasked']);
  });
});

describe('the node', () => {
  test.each([
    [{ phase: 'Draining', purpose: 'profile/p' }, 'Draining'],
    [{ phase: 'Held' }, 'Held'],
    [{ phase: 'Reserved' }, 'Scanning'],
    [{ phase: 'Empty', purpose: 'profile/p' }, 'Verifying'],
  ])('with %j is labelled %s, until it is given back or quietnode goes', (fields, label) => {
    const before = node('n1', { spec: { taints: [hard('node.kubernetes.io/unschedulable')] } });
    const during = reserved(fields, before);
    expect(during.metadata.labels[LABEL.phase]).toBe(label);
    for (const patch of [reservationPatch(during, undefined), withoutOurMarks(during)])
      expect(patched(during, patch)).toEqual({
        ...before,
        metadata: { ...before.metadata, annotations: {} },
      });
  });

  test.each([
    ['true', 'true', 'true'],
    ['true', null, undefined],
    [undefined, '2h', '2h'],
  ])('whose annotation was %s, and is set to %s meanwhile, ends with %s', (first, edit, last) => {
    const during = reserved({}, node('n1', annotated({ [KARPENTER]: first })));
    const edited = patched(during, { ...annotated({ [KARPENTER]: edit }), spec: during.spec });
    for (const n1 of [edited, reserved({ phase: 'Empty' }, edited)])
      expect(patched(n1, reservationPatch(n1, undefined)).metadata.annotations![KARPENTER]).toBe(last);
  });

  const RETURNED = { reason: 'NodeReturned', message: 'The scan s has given the node back.' };
  const HELD =
    'The node failed the scan s, and stays out of service. To release it: kubectl taint node n1 quietnode.dev/scanning-';

  test.each<[any, any, object | undefined]>([
    [
      undefined,
      reservation('Draining'),
      { reason: 'DrainStarted', message: "The scan s is evicting the node's pods (round)." },
    ],
    [reservation('Reserved'), reservation('Held'), { reason: 'NodeHeld', message: HELD, warning: true }],
    [reservation('Held'), reservation('Held', { run: 'next' }), undefined],
    [reservation('Draining'), reservation('Reserved'), undefined],
    [reservation('Reserved', { drained: true }), undefined, RETURNED],
    [reservation('Held'), undefined, RETURNED],
    [reservation('Reserved'), undefined, undefined],
  ])('gets an Event, or none (%#)', (before, next, event) => {
    expect(reservationEvent('n1', before, next)).toEqual(event);
  });
});
