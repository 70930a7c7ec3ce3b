// Nodes at each stage of a rollout of the profile `p`, and the tuning planners called as the controller calls them.
import { ANNOTATION, DEFAULT_TAINT } from '../../../crds/names.ts';
import { type Reservation, reservationPatch } from '../../../operator/nodes/reservation.ts';
import { planState } from '../../../operator/rollouts/assignments.ts';
import { progressOf } from '../../../operator/rollouts/node-phase.ts';
import { PhaseIndex } from '../../../operator/rollouts/phase-index.ts';
import { profilePurpose, runName } from '../../../operator/fleet/runs.ts';
import { ago, fleetOf, LONG_AGO, node, NOW, type Parts, run, scan, state, tuning } from './fleet-support.ts';

export type Objects = Parameters<typeof fleetOf>[0];

export const NEW = [{ knob: 'turbo', value: 'disabled' }];
export const OLD = [{ knob: 'turbo', value: 'enabled' }];
export const DELETED = { metadata: { deletionTimestamp: ago(5) } };
export const INVALID = { spec: { settings: [{ knob: 'turbo', value: false, cpus: '5-2' }] } };
export const UNLABELLED = { metadata: { labels: {} } };
export const REBOOTED = { status: { nodeInfo: { bootID: 'boot-2' } } };

/** The profile `p` at generation 2, which has the settings NEW. */
export const p = (spec = {}, { metadata, spec: more }: Parts = {}) =>
  tuning('p', { metadata: { generation: 2, ...metadata }, spec: { ...spec, ...more } });
export const verified = (rollout = {}, spec = {}) => p({ rollout: { verifyWith: 's', ...rollout }, ...spec });
export const allowing = scan('s', { spec: { busyNodes: 'Allow' } });

const identity = { name: 'p', uid: 'uid-p', createdAt: LONG_AGO, priority: 0, mode: 'Enforce' };
export const oldProfile = { ...identity, generation: 1, settings: OLD };
export const newProfile = { ...identity, generation: 2, settings: NEW };
export const entry = (fields = {}) => ({ ...newProfile, since: 3, assignedAt: ago(10), ...fields });
export const retirement = { name: 'p', uid: 'uid-p', since: 3 };
export const lockedRestore = { knob: 'turbo', state: 'Failed', message: 'it is locked' };

export function report({ name, uid, generation }: any, phase: string, fields = {}) {
  const reason = phase === 'Failed' ? 'Locked' : phase === 'Conflict' ? 'Older' : phase;
  return { name, uid, generation, phase, reason, message: `it is ${phase}`, settings: [], ...fields };
}

/** A state at generation 3. Without `status` the agent has not answered. */
export const stateOf = (spec: object, status?: object, name = 'n1', metadata = {}) =>
  state(name, { metadata: { generation: 3, ...metadata }, spec, status });

/** A state with one assignment, on which the agent has reported `phase`, or not yet. */
export function given(fields: object, phase?: string, name = 'n1') {
  const one = entry(fields);
  return stateOf({ profiles: [one] }, phase ? { profiles: [report(one, phase)] } : undefined, name);
}

export function verificationRun(verdict?: string, name = 'n1') {
  const { uid, since, assignedAt } = entry();
  return run(runName(scan(), node(name), ['verification', uid, since, assignedAt]), {
    spec: { nodeName: name, trigger: 'Verification', profile: 'p' },
    status: verdict ? { result: { verdict, reason: 'A reason.', maxLatencyNs: 1 } } : undefined,
  });
}

export const rejection = { name: 'p', uid: 'uid-p', generation: 2, run: 'bad-run', message: 'rolled back' };

/** A node whose Ready condition has had this status for so many seconds. */
export const nodeThatIs = (status: string, seconds: number, name = 'n1') =>
  node(name, {
    status: {
      conditions: [
        { type: 'DiskPressure', status: 'False' },
        { type: 'Ready', status, lastTransitionTime: ago(seconds) },
      ],
    },
  });

/** A newcomer that a gate holds. */
export function gatedNode(name = 'n1', { status }: Parts = {}, more = {}) {
  const held = { scan: 'g', scanUid: 'uid-g', taint: DEFAULT_TAINT, holding: true, since: ago(9), ...more };
  const record = JSON.stringify({ version: 1, nodeUid: `uid-${name}`, added: [], entries: [held] });
  const taints = [{ key: DEFAULT_TAINT, effect: 'NoSchedule' }];
  return node(name, {
    metadata: { annotations: { [ANNOTATION.qualification]: record } },
    spec: { taints },
    status,
  });
}

/** A node that the scan `s` has reserved for the profile `p`. */
export function reservedNode(name = 'n1', phase: Reservation['phase'] = 'Empty') {
  const { metadata, spec } = reservationPatch(node(name), {
    scan: 's',
    purpose: profilePurpose('p'),
    phase,
    since: ago(1),
  });
  return node(name, { metadata: { annotations: metadata.annotations }, spec });
}

export const rolledBack = { ...oldProfile, previous: oldProfile };

/** The objects of a node at one stage. */
export const STAGES = {
  pending: (name) => [node(name)],
  old: (name) => [node(name), given(oldProfile, 'Applied', name)],
  changing: (name) => [node(name), given({}, undefined, name)],
  silent: (name) => [node(name), given({ assignedAt: ago(60) }, undefined, name)],
  ready: (name) => [node(name), given({}, 'Applied', name)],
  drifted: (name) => [node(name), given({}, 'Drifted', name)],
  failed: (name) => [node(name), given({}, 'Failed', name)],
  stuck: (name) => [node(name), given(oldProfile, 'Failed', name)],
  lagging: (name) => [node(name), given(oldProfile, undefined, name)],
  laggingLong: (name) => [node(name), given({ ...oldProfile, assignedAt: ago(20) }, undefined, name)],
  laggingDown: (name) => [
    nodeThatIs('Unknown', 5, name),
    given({ ...oldProfile, assignedAt: ago(30) }, undefined, name),
  ],
  rebooted: (name) => [node(name, REBOOTED), given({}, 'Applied', name)],
  verifying: (name) => [node(name), given({ unverified: true }, 'Applied', name)],
  rejected: (name) => [node(name), stateOf({ rejected: [rejection] }, {}, name), run('bad-run')],
  down: (name) => [nodeThatIs('False', 5, name), given({}, 'Applied', name)],
  downLate: (name) => [nodeThatIs('Unknown', 5, name), given({ assignedAt: ago(9000) }, 'Applied', name)],
  downOld: (name) => [nodeThatIs('Unknown', 5, name), given(oldProfile, 'Applied', name)],
  soaking: (name) => [node(name), given({ soak: { startedAt: ago(5) } }, 'Applied', name)],
  soakingOld: (name) => [
    reservedNode(name),
    given({ ...oldProfile, soak: { startedAt: ago(5) } }, 'Applied', name),
  ],
  gated: (name) => [gatedNode(name)],
  gatedChanging: (name) => [gatedNode(name), given({}, undefined, name)],
  gatedFailed: (name) => [gatedNode(name), given({}, 'Failed', name)],
  gatedStuck: (name) => [gatedNode(name), given(oldProfile, 'Failed', name)],
  empty: (name) => [reservedNode(name)],
  emptyStuck: (name) => [reservedNode(name), given(oldProfile, 'Failed', name)],
  rollingBack: (name) => [
    node(name),
    stateOf({ profiles: [entry(rolledBack)], rejected: [rejection] }, undefined, name),
    run('bad-run'),
  ],
  dropped: (name) => [node(name, UNLABELLED), stateOf({ rejected: [rejection] }, {}, name), run('bad-run')],
  restoreSilent: (name) => [
    node(name, UNLABELLED),
    stateOf({ retired: [{ ...retirement, retiredAt: ago(60) }] }, undefined, name),
  ],
  restoring: (name) => [node(name, UNLABELLED), given({}, 'Applied', name)],
  restoreFailed: (name) => [
    node(name, UNLABELLED),
    stateOf({ retired: [retirement] }, { owed: [lockedRestore] }, name),
  ],
} satisfies Record<string, (name: string) => Objects>;

/** Nodes named n1, n2 and so on, from a list such as "ready failed pending". */
export const nodesAt = (stages: string): Objects =>
  stages
    .split(' ')
    .filter(Boolean)
    .flatMap((stage, at) => STAGES[stage](`n${at + 1}`));

/** The fleet of `objects`, with `n1` and `p` unless they bring their own. */
export const around = (objects: Objects) => fleetOf([node(), p(), ...objects]);

export function progress(objects: Objects) {
  const fleet = around(objects);
  return progressOf(fleet, fleet.tunings.get('p')!, fleet.nodes.get('n1')!, NOW);
}

export function plan(objects: Objects, isAdmitted = false) {
  const fleet = around(objects);
  return planState(fleet, fleet.nodes.get('n1')!, () => isAdmitted, NOW);
}

export function rolloutOf(objects: Objects, admitted: string[] = []) {
  const { profile, index } = indexed(objects);
  return { spec: profile.spec.value!, index, admitted: new Set(admitted) };
}

export function indexed(objects: Objects) {
  const fleet = fleetOf([p(), ...objects]);
  const [profile, index] = [fleet.tunings.get('p')!, new PhaseIndex()];
  for (const one of fleet.nodes.values()) index.set(one.metadata.name, progressOf(fleet, profile, one, NOW));
  return { fleet, profile, index };
}
