// The conditions that profiles and scans share, and the Events that mark their changes.
import { type Condition, type Finding, findCondition } from '../../crds/conditions.ts';
import type { KubeEvent } from '../../kube/events.ts';

export interface Explanation {
  reason: string;
  message: string;
}

/** Why a node cannot be scanned yet. */
export interface Wait extends Explanation {
  /** From when only a person can be expected to end the wait, in epoch milliseconds. */
  stallsAt?: number;
}

export interface Summary extends Explanation {
  state: 'Ready' | 'NotReady' | 'Reconciling' | 'Stalled';
}

export const NO_NODES: Summary = {
  state: 'Stalled',
  reason: 'NoNodesSelected',
  message: 'No node matches nodeSelector; label a node, or correct the selector.',
};

/** `Ready`, and `Reconciling` or `Stalled` only while it holds, as kstatus tools expect. */
export function findingsOf({ state, reason, message }: Summary): Finding[] {
  const ready = { type: 'Ready', holds: state === 'Ready', reason, message };
  return state === 'Reconciling' || state === 'Stalled'
    ? [ready, { type: state, holds: true, reason, message }]
    : [ready];
}

/** An Event for a new reason or a new generation, but not for mere progress. */
export function eventOf(now: Condition[], before: Condition[] | undefined): KubeEvent | undefined {
  const [ready, was] = [findCondition(now, 'Ready'), findCondition(before, 'Ready')];
  if (!ready || (ready.reason === was?.reason && ready.observedGeneration === was.observedGeneration))
    return undefined;
  const expected = ready.status === 'True' || findCondition(now, 'Reconciling') !== undefined;
  return { reason: ready.reason, message: ready.message, warning: !expected };
}
