// The gate's and the scans' planners, called as their controllers call them, on the node `n1` and the scan `s`.
import { ANNOTATION, DEFAULT_TAINT, FINALIZER } from '../../../crds/names.ts';
import { podObject } from '../../../operator/nodes/pods.ts';
import { reservationPatch } from '../../../operator/nodes/reservation.ts';
import { nextCutoff } from '../../../operator/gates/newcomers.ts';
import { planNode } from '../../../operator/gates/plan.ts';
import { entryFor } from '../../../operator/fleet/gate-record.ts';
import { qualificationRun } from '../../../operator/gates/requests.ts';
import { runName } from '../../../operator/fleet/runs.ts';
import { resolveNodeLimit } from '../../../crds/fields.ts';
import { planNodes } from '../../../operator/nodes/plan.ts';
import { firstWaits } from '../../../operator/rollouts/problems.ts';
import { statusOf } from '../../../operator/scans/progress.ts';
import { ownRequests, selectedNodes } from '../../../operator/scans/requests.ts';
import { planRuns } from '../../../operator/scans/run-plan.ts';
import { currentRound, specDigestOf } from '../../../operator/scans/rounds.ts';
import { countNodes } from '../../../operator/scans/status.ts';
import { ago, fleetOf, node, NOW, type Parts, run, scan, state } from './fleet-support.ts';

export type Objects = Parameters<typeof fleetOf>[0];

export const TAINT = DEFAULT_TAINT;
export const hard = (key = TAINT) => ({ key, effect: 'NoSchedule' });
export const result = (verdict: string, maxLatencyNs = 1) => ({
  result: { verdict, reason: `It was ${verdict}.`, maxLatencyNs },
});
export const statusWith = (fields = {}) => ({
  observedGeneration: 1,
  conditions: [],
  ...countNodes([]),
  ...fields,
});

/** A gate that the operator has taken up, created an hour ago. */
export function gate(spec = {}, { metadata, status }: Parts = {}, name = 's') {
  const parts = {
    metadata: { finalizers: [FINALIZER.taints], creationTimestamp: ago(3600), ...metadata },
    spec: { qualification: {}, ...spec },
  };
  const qualifying = nextCutoff(scan(name, parts), [], NOW);
  return scan(name, { ...parts, status: statusWith({ qualifying, ...status }) });
}

export const entry = (fields = {}) => ({
  ...{ scan: 's', scanUid: 'uid-s', taint: TAINT, holding: true, since: ago(100), bootId: 'boot-1' },
  ...fields,
});
export const passed = (fields = {}) =>
  entry({ holding: false, verdict: 'Passed', run: 'r', bootId: undefined, ...fields });

export function joined({ metadata, ...parts }: Parts = {}, name = 'n1') {
  return node(name, { metadata: { creationTimestamp: ago(100), ...metadata }, ...parts });
}

/** A node that joined after the gate, with this record, and with the taints that the operator added for it. */
export function recorded(entries: any[], { metadata, spec, status }: Parts = {}, record = {}, name = 'n1') {
  const added = [...new Set(entries.filter(({ holding }) => holding).map(({ taint }) => taint))];
  const text = JSON.stringify({ version: 1, nodeUid: `uid-${name}`, added, entries, ...record });
  const annotations = { [ANNOTATION.qualification]: text };
  return joined(
    { metadata: { annotations, ...metadata }, spec: { taints: added.map(hard), ...spec }, status },
    name,
  );
}

export const answered = (name = 'n1') => state(name, { status: {} });

/** `objects`, with the run that qualifies `n1` among them. */
export function withQualification(objects: Objects, status?: object): Objects {
  const fleet = fleetOf(objects);
  const [s, n1] = [fleet.scans.get('s')!, fleet.nodes.get('n1')!];
  const name = qualificationRun(fleet, s, n1, entryFor(n1, s)!);
  const metadata = { creationTimestamp: ago(50) };
  return [...objects, run(name, { metadata, spec: { trigger: 'Qualification' }, status })];
}

export function gatePlan(objects: Objects) {
  const fleet = fleetOf(objects);
  const { taints, label, annotation, events } = planNode(fleet, fleet.nodes.get('n1')!, new Date(NOW));
  const record = annotation === undefined ? undefined : JSON.parse(annotation);
  return {
    taints,
    label,
    record,
    entries: record?.entries ?? [],
    events,
    reasons: events.map(({ reason }) => reason),
  };
}

/** The scan `s` in its fifth round, which began `startedAgo` seconds ago. */
export function inRound(spec = {}, { startedAgo = 30, ...fields }: any = {}, status = {}) {
  const specDigest = specDigestOf(scan('s', { spec }).spec.value!);
  const round = { number: 5, specDigest, dueAt: ago(startedAgo), startedAt: ago(startedAgo), ...fields };
  const parts = { status: statusWith({ round, ...status }) };
  return 'qualification' in spec ? gate(spec, parts) : scan('s', { spec, ...parts });
}

export function roundRun(s: ReturnType<typeof scan>, name: string, status?: object, spec = {}, age = 10) {
  const { round } = s.status!;
  return run(runName(s, node(name), ['round', round!.startedAt]), {
    metadata: { creationTimestamp: ago(age) },
    spec: { nodeName: name, round: round!.number, ...spec },
    status,
  });
}

/** A finished run of an earlier round, named after it and its node. */
export const oldRun = (round: number, verdict: string, name = 'n1') =>
  run(`${name}-${round}`, {
    metadata: { creationTimestamp: ago(1e6 - 1000 * round) },
    spec: { nodeName: name, round },
    status: result(verdict),
  });

export function reserved(fields = {}, base = node()) {
  const held = { scan: 's', purpose: 'round', phase: 'Reserved', since: ago(20), ...fields } as const;
  return patched(base, reservationPatch(base, held));
}

/** A node after a merge patch. */
export function patched(base: ReturnType<typeof node>, { metadata, spec }: any) {
  const merge = (old = {}, changes = {}) =>
    Object.fromEntries(
      Object.entries({ ...old, ...JSON.parse(JSON.stringify(changes)) }).filter(
        ([, value]) => value !== null,
      ),
    );
  const { labels, annotations } = base.metadata;
  return node(base.metadata.name, {
    metadata: {
      ...base.metadata,
      labels: merge(labels, metadata.labels),
      annotations: merge(annotations, metadata.annotations),
    },
    spec: merge(base.spec, spec),
    status: { nodeInfo: base.status.nodeInfo, conditions: base.status.ready ? [base.status.ready] : [] },
  });
}

export const pod = (name = 'trader', { metadata, spec, status }: Parts = {}) =>
  podObject.parse({
    metadata: {
      ...{ name, namespace: 'default', uid: `uid-${name}`, creationTimestamp: ago(1000) },
      ownerReferences: [{ kind: 'ReplicaSet', controller: true }],
      ...metadata,
    },
    spec,
    status,
  });

/** The last check of a node that had a pod. */
export const busy = (recheckIn = 10, wait = {}) => ({
  wait: { reason: 'NodeBusy', message: 'it runs a/b', stallsAt: 0, ...wait },
  pods: ['a/b'],
  count: 1,
  recheckAt: NOW + 1000 * recheckIn,
});

/** The requests of the profile `p`: for nodes that it has changed, for gated ones, and for others within `slots`. */
export function asks({ underWay = [], gated = [], candidates = [], slots = 1 }: any = {}) {
  const [purpose, budget] = ['profile/p', { slots }];
  const next = (name: string) => ({ node: name, purpose, run: `empty-${name}`, change: 'next' });
  return [
    ...underWay.map((one) => ({ purpose, run: '', change: 'made', ...one })),
    ...gated.map(next),
    ...candidates.map((name) => ({ ...next(name), budget })),
  ];
}

export function scanPlan(objects: Objects, options?: object) {
  const fleet = fleetOf(objects);
  return planOf(fleet, fleet.scans.get('s')!, options);
}

export function planOf(
  fleet: ReturnType<typeof fleetOf>,
  s: ReturnType<typeof scan>,
  { busyNodes = {}, asked = [], mayEvict = true, now = NOW }: any = {},
) {
  const spec = s.spec.value!;
  const input = { fleet, scan: s, spec, round: currentRound(s, spec, now), agentTimeoutMs: 60_000, now };
  const selected = selectedNodes(input);
  const requests = [
    ...asked.map((one) => ({ ...one, node: fleet.nodes.get(one.node) })),
    ...ownRequests(input, selected),
  ];
  const limit = resolveNodeLimit(spec.maxConcurrentNodes, selected.length);
  const plan = planNodes({
    ...input,
    scan: s.metadata.name,
    limit,
    requests,
    lastCheck: (name) => busyNodes[name],
  });
  const runs = planRuns(
    input,
    [...fleet.runs.values()].filter((one) => one.spec.scanUid === s.metadata.uid),
    requests,
  );
  const waitOf = (request) => plan.blocked.get(request) ?? busyNodes[request.node.metadata.name]?.wait;
  const { status, stallsAt } = statusOf(input, { selected, requests, plan, waitOf, mayEvict });
  const { conditions } = status;
  const ready = conditions.find(({ type }) => type === 'Ready')!;
  const holding = conditions.filter(({ status }) => status === 'True').map(({ type }) => type);
  return {
    ...plan,
    ...runs,
    status,
    recheckAt: Math.min(plan.recheckAt, runs.recheckAt, stallsAt),
    /** What the profile hears. */
    waits: firstWaits(
      requests.filter(({ change }) => change),
      waitOf,
    ),
    starts: plan.granted.map((request) => request.node.metadata.name),
    removed: runs.remove.map(({ metadata }) => metadata.name),
    phases: Object.fromEntries(
      plan.reserved.map(({ node: one, next }) => [one.metadata.name, next?.phase ?? 'given back']),
    ),
    /** Such as "Passed: Ready Complete". */
    says: `${ready.reason}: ${holding.join(' ')}`,
    message: ready.message,
  };
}

export const nodes = (count: number) => Array.from({ length: count }, (_, at) => node(`n${at + 1}`));
