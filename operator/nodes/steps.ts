// The next step for a node that has its slots, given its pods.
import { nextDrainStep } from './drain.ts';
import type { Eviction } from './eviction.ts';
import { type Grant, inPhase, isClosed, type Step } from './grant.ts';
import { namesOf, type Pod, workOn } from './pods.ts';
import { ownReservation, releaseCommand, reservationOf } from './reservation.ts';
import { residentsOn } from './residents.ts';

function whenEmpty(at: Grant): Step {
  const { scan, spec, request } = at;
  const own = ownReservation(scan, request);
  // A node can be held only if it is already tainted when it fails.
  const needsTaint = spec.busyNodes !== 'Allow' || (spec.onFailure === 'Hold' && request.purpose === 'round');
  if (own?.phase === 'Draining' || (needsTaint && !isClosed(at)))
    return { action: 'reserve', reservation: inPhase(at, 'Reserved') };
  if (request.change === 'next') return { action: 'empty', reservation: inPhase(at, 'Empty') };
  return { action: 'empty', reservation: own ? inPhase(at, own.phase) : reservationOf(request.node) };
}

/** `evictions` are those that the last step asked for. */
export function nextStep(at: Grant, pods: Pod[], evictions?: Eviction[]): Step {
  const { node, change } = at.request;
  const [held, work] = [reservationOf(node), workOn(node, pods)];
  // A node that has failed, or that a profile has changed, stays reserved. Any other goes on working while it waits.
  const unchanged = held?.phase === 'Draining' ? inPhase(at, 'Reserved') : held;
  const reservation = held?.phase === 'Held' || change === 'made' ? unchanged : undefined;
  const busy = (message: string, inTheWay = work): Step => ({
    action: 'wait',
    reservation,
    wait: { reason: 'NodeBusy', message, stallsAt: 0 },
    pods: inTheWay,
  });
  const residents = at.spec.busyNodes === 'Allow' ? undefined : residentsOn(node, pods, at.spec.cpus);
  if (residents) return busy(residents.message, residents.pods);
  if (work.length === 0) return whenEmpty(at);
  if (held?.phase === 'Held')
    return busy(
      `it runs ${namesOf(work)}; move them, or release it with: ${releaseCommand(node.metadata.name)}`,
    );
  if (at.spec.busyNodes === 'Drain') return nextDrainStep(at, work, evictions);
  return busy(`it runs ${namesOf(work)}; drain it, or set busyNodes: Allow or Drain`);
}

/** Why a scan that had the node to itself must stop, if it must. */
export function intrusionOf(
  { request: { node }, spec }: Pick<Grant, 'request' | 'spec'>,
  pods: Pod[],
): string | undefined {
  const intruders = [...workOn(node, pods), ...(residentsOn(node, pods, spec.cpus)?.pods ?? [])];
  if (intruders.length === 0) return undefined;
  return `Stopped, as ${namesOf(intruders)} came to the node during the scan. A pod can do so if it names the node or tolerates its taints, or if another program lifts those.`;
}
