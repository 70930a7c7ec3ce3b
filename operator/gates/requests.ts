// The run that qualifies a node, and what must come before it.
import { sortedBy } from '../../common/lists.ts';
import { agentPresence } from '../fleet/agent-presence.ts';
import { type FleetView, type Moment, stateOf } from '../fleet/caches.ts';
import type { Wait } from '../fleet/conditions.ts';
import { entryFor, type GateEntry } from '../fleet/gate-record.ts';
import { bootIdOf, type NodeObject, type ScanObject } from '../fleet/objects.ts';
import { runName } from '../fleet/runs.ts';
import type { NodeRequest } from '../nodes/requests.ts';
import { untuned } from '../rollouts/untuned.ts';

const AWAITING_AGENT = {
  reason: 'AwaitingAgent',
  message: "its agent has not answered yet; if this lasts, check the agent's pod there",
};

/** What a pass is good for: one boot, and one set of settings. */
export function bootAndSettings(fleet: FleetView, node: NodeObject): unknown[] {
  const profiles = stateOf(fleet, node)?.spec.profiles;
  const inForce = profiles?.flatMap((one) => (one.mode === 'DryRun' ? (one.previous ?? []) : one));
  return [bootIdOf(node), inForce?.map(({ uid, generation }) => [uid, generation])];
}

export const qualificationRun = (
  fleet: FleetView,
  scan: ScanObject,
  node: NodeObject,
  entry: GateEntry,
): string => runName(scan, node, ['qualification', entry.since, ...bootAndSettings(fleet, node)]);

/** Why the node is not, at this moment, tuned as it will serve. */
export const whyUnprepared = (fleet: FleetView, node: NodeObject): Wait | undefined =>
  agentPresence(fleet, node).hasAnswered ? untuned(fleet, node) : AWAITING_AGENT;

export function gateRequests({ fleet, scan, agentTimeoutMs }: Moment & { scan: ScanObject }): NodeRequest[] {
  if (!scan.spec.gate) return [];
  const requests = [...fleet.nodes.values()].flatMap((node): NodeRequest[] => {
    const entry = entryFor(node, scan);
    if (!entry?.holding) return [];
    const request = { node, purpose: 'qualification', run: qualificationRun(fleet, scan, node, entry) };
    if (entry.unattended) {
      const message = `it has not passed, and nodeSelector no longer matches it; label it again, or let it in with: kubectl taint node ${node.metadata.name} ${entry.taint}-`;
      return [
        {
          ...request,
          run: entry.run ?? request.run,
          wait: { reason: 'NodeNotSelected', message, stallsAt: 0 },
        },
      ];
    }
    const wait = whyUnprepared(fleet, node);
    // A node that has just joined or booted needs some minutes for its agent's pod.
    const stallsAt = Date.parse(entry.since) + 5 * agentTimeoutMs;
    return [{ ...request, wait: wait === AWAITING_AGENT ? { ...wait, stallsAt } : wait }];
  });
  return sortedBy(requests, ({ node }) => node.metadata.name);
}
