// Whether a node's agent is there. Agents send no heartbeat: they answer each change of their node's state.
import { type FleetView, stateOf } from './caches.ts';
import { bootIdOf, type NodeObject, type StateObject } from './objects.ts';

export interface AgentPresence {
  /** It has answered all that was asked of it, in this boot. */
  hasAnswered: boolean;
  /** When it was asked the oldest thing that it has not answered, or Infinity. It is silent from `--agent-timeout` later. */
  askedAt: number;
}

export const hasObserved = ({ status }: StateObject, generation: number): boolean =>
  (status?.observedGeneration ?? 0) >= generation;

/** A reboot resets the registers, and a new Node may have another agent, so what was said before no longer counts. */
export function isUpToDate({ spec }: StateObject, node: NodeObject): boolean {
  return spec.bootId === bootIdOf(node) && spec.nodeUid === node.metadata.uid;
}

export function agentPresence(fleet: FleetView, node: NodeObject): AgentPresence {
  const state = stateOf(fleet, node);
  if (!state) return { hasAnswered: false, askedAt: Infinity };
  const { generation, creationTimestamp } = state.metadata;
  const { profiles, retired, probe } = state.spec;
  const times = [
    ...profiles.map(({ since, assignedAt }) => ({ since, at: assignedAt })),
    ...retired.map(({ since, retiredAt = creationTimestamp }) => ({ since, at: retiredAt })),
    ...(probe ? [probe] : []),
  ].flatMap(({ since, at }) => (hasObserved(state, since) ? [] : Date.parse(at)));
  return {
    hasAnswered: isUpToDate(state, node) && hasObserved(state, generation),
    // A state from a backup names times at which no agent could have seen it.
    askedAt: Math.max(Math.min(...times), Date.parse(creationTimestamp)),
  };
}
