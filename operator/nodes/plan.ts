// The next step in clearing a node for a run, given its pods.
import {
  type Clearing,
  type ClearingStep,
  inPhase,
  isChanged,
  isClosed,
  ownReservation,
} from './clearing.ts';
import { nextDrainStep } from './drain.ts';
import type { Answer } from './eviction.ts';
import { namesOf, type Pod, workOn } from './pods.ts';
import { releaseCommand, reservationOf } from './reservation.ts';

function whenIdle(at: Clearing): ClearingStep {
  const { spec, request } = at;
  const own = ownReservation(at);
  // A node can be held only if it is already tainted when it fails.
  const needsTaint = spec.busyNodes !== 'Allow' || (spec.onFailure === 'Hold' && request.round !== undefined);
  if (own?.phase === 'Draining' || (needsTaint && !isClosed(at)))
    return { action: 'reserve', reservation: inPhase(at, 'Reserved') };
  if (request.clearOnly) return { action: 'ready', reservation: inPhase(at, 'Empty') };
  return { action: 'ready', reservation: own && inPhase(at, own.phase) };
}

/** `answers` are those to the evictions that the last step asked for. */
export function nextClearingStep(at: Clearing, pods: Pod[], answers?: Answer[]): ClearingStep {
  const work = workOn(at.node, pods);
  if (work.length === 0) return whenIdle(at);
  const held = reservationOf(at.node);
  const busy = (remedy: string, reservation: typeof held): ClearingStep => {
    const why = { reason: 'NodeBusy', message: `it runs ${namesOf(work)}; ${remedy}` };
    return { action: 'wait', reservation, why, pods: work };
  };
  if (held?.phase === 'Held')
    return busy(`move them, or release it with: ${releaseCommand(at.node.metadata.name)}`, held);
  if (at.spec.busyNodes === 'Drain') return nextDrainStep(at, work, answers);
  // A node that a profile has changed stays reserved. Any other goes on working while it waits.
  const kept = held?.phase === 'Draining' ? inPhase(at, 'Reserved') : held;
  return busy('drain it, or set busyNodes: Allow or Drain', isChanged(at) ? kept : undefined);
}
