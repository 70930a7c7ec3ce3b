// The Event on a node that marks a change of its reservation.
import type { KubeEvent } from '../../kube/events.ts';
import { releaseCommand, type Reservation } from './reservation.ts';

export function reservationEvent(
  node: string,
  before: Reservation | undefined,
  next: Reservation | undefined,
): KubeEvent | undefined {
  if (before?.phase === next?.phase) return undefined;
  if (!next) {
    if (!before?.drained && before?.phase !== 'Held') return undefined;
    return { reason: 'NodeReturned', message: `The scan ${before.scan} has given the node back.` };
  }
  const { scan, purpose, phase } = next;
  if (phase === 'Draining')
    return { reason: 'DrainStarted', message: `The scan ${scan} is evicting the node's pods (${purpose}).` };
  if (phase !== 'Held') return undefined;
  const message = `The node failed the scan ${scan}, and stays out of service. To release it: ${releaseCommand(node)}`;
  return { reason: 'NodeHeld', message, warning: true };
}
