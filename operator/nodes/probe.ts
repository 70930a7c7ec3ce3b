// Whether a node's agent is there. Agents send no heartbeat, so one is asked: it reports on any change of its state.
import type { Round } from '../../crds/latency-scan.ts';
import { type FleetView, stateOf } from '../fleet/caches.ts';
import type { NodeObject } from '../fleet/objects.ts';
import { hasObserved } from '../rollouts/reports.ts';

export type AgentPresence = 'unasked' | 'asked' | 'present' | 'silent';

interface Input {
  fleet: FleetView;
  round: Round | undefined;
  agentTimeoutMs: number;
  now: number;
}

/** An agent that is `asked` counts as silent from `silentAt`. */
export function probeOf(input: Input, node: NodeObject): { agent: AgentPresence; silentAt?: number } {
  const { fleet, round, agentTimeoutMs, now } = input;
  const state = stateOf(fleet, node);
  // An earlier Node's state is in the way. It goes as soon as the kubelet has reported a boot.
  if (!state) return { agent: fleet.states.get(node.metadata.name) ? 'silent' : 'unasked' };
  const { probe } = state.spec;
  // One from a backup counts the generations of another object.
  if (!probe || probe.since > state.metadata.generation) return { agent: 'unasked' };
  const askedAt = Date.parse(probe.at);
  if (!hasObserved(state, probe.since)) {
    const silentAt = askedAt + agentTimeoutMs;
    return now < silentAt ? { agent: 'asked', silentAt } : { agent: 'silent' };
  }
  const isRecent = now < askedAt + 2 * agentTimeoutMs && !(round && askedAt < Date.parse(round.startedAt));
  return { agent: isRecent ? 'present' : 'unasked' };
}
