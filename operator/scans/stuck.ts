// Nodes that stay out of service until a person acts, and the requests that wait behind them.
import { firstFew } from '../../common/wording.ts';
import { profileServed, releaseCommand, reservationOf } from '../nodes/reservation.ts';
import type { ReservedNode } from '../nodes/upkeep.ts';
import { stateOf } from '../fleet/caches.ts';
import type { NodeObject } from '../fleet/objects.ts';
import type { Explanation, Request } from '../fleet/runs.ts';
import { hasObserved } from '../rollouts/reports.ts';
import { type PlanInput, reservationFor, takesPlace } from './places.ts';

/** From when the agent of a node that is reserved for a profile's change counts as silent. */
export function silentAt({ fleet, agentTimeoutMs }: PlanInput, node: NodeObject): number {
  const [profile, state] = [profileServed(reservationOf(node)?.purpose ?? ''), stateOf(fleet, node)];
  const entry = state?.spec.profiles.find(({ name }) => name === profile);
  if (!state || !entry || hasObserved(state, entry.since)) return Infinity;
  return Date.parse(entry.assignedAt) + agentTimeoutMs;
}

function whyStuck(input: PlanInput, node: NodeObject): Explanation | undefined {
  const [held, { name }] = [reservationOf(node), node.metadata];
  if (!held) return undefined;
  if (held.phase === 'Held') {
    const message = `${name} failed the scan ${held.scan} and is held; mend it, and release it with: ${releaseCommand(name)}`;
    return { reason: 'NodeHeld', message };
  }
  if (input.now < silentAt(input, node)) return undefined;
  const message = `${name} is reserved for ${held.purpose}, and its agent does not answer; check the agent's pod there`;
  return { reason: 'NodeStuck', message };
}

/** Gives a hold to each request whose own node is stuck, and to all that have not begun if every place is. */
export function behindStuckNodes(
  input: PlanInput,
  requests: Request[],
  { reserved, limit }: { reserved: ReservedNode[]; limit: number },
): Request[] {
  const stuck = reserved
    .filter(({ next }) => takesPlace(input, next))
    .flatMap(({ node }) => {
      const why = whyStuck(input, node);
      return why ? [{ name: node.metadata.name, ...why }] : [];
    })
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  const first = stuck.length >= limit ? stuck[0] : undefined;
  const noPlace = first && {
    reason: first.reason,
    message: `maxConcurrentNodes is used up by ${firstFew(
      stuck.map(({ name }) => name),
      3,
    )}. ${first.message}`,
  };
  return requests.map((request) => {
    if (request.hold || input.fleet.runs.get(request.run) || reservationFor(input, request)) return request;
    const why = whyStuck(input, request.node) ?? noPlace;
    return why ? { ...request, hold: { ...why, stallsAt: 0 } } : request;
  });
}
