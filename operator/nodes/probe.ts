// What a node's agent says of a scan. No node is drained for one that it cannot run.
import { scanParameters } from '../../crds/scan-parameters.ts';
import { sameJson } from '../../kube/objects.ts';
import { agentPresence, hasObserved } from '../fleet/agent-presence.ts';
import { type Moment, stateOf } from '../fleet/caches.ts';
import { liveSpec, type NodeObject } from '../fleet/objects.ts';

export interface Probe {
  agent: 'unasked' | 'asked' | 'answered' | 'silent';
  /** When an agent that is `asked` will count as silent. */
  silentAt?: number;
  /** Why an agent that has `answered` cannot run the scan. */
  problem?: string;
}

export function probeOf(
  { fleet, scan: name, agentTimeoutMs, now }: Moment & { scan: string },
  node: NodeObject,
): Probe {
  const [state, scan] = [stateOf(fleet, node), fleet.scans.get(name)];
  const silentAt = agentPresence(fleet, node).askedAt + agentTimeoutMs;
  if (now >= silentAt) return { agent: 'silent' };
  const probe = state?.spec.probe;
  if (!probe || !scan) return { agent: 'unasked' };
  if (!hasObserved(state, probe.since)) return { agent: 'asked', silentAt };
  const began = Date.parse(scan.status?.round?.startedAt ?? scan.metadata.creationTimestamp);
  const isRecent = Date.parse(probe.at) >= Math.max(began, now - 2 * agentTimeoutMs);
  return isRecent && sameJson(probe.parameters, scanParameters.safeParse(liveSpec(scan)).data)
    ? { agent: 'answered', problem: state.status?.scanProblem }
    : { agent: 'unasked' };
}
