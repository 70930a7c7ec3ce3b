// A node on its way to a run, and the steps that it can take.
import type { LatencyScanSpec } from '../../crds/latency-scan.ts';
import type { NodeObject } from '../fleet/objects.ts';
import type { Explanation, Request } from '../fleet/runs.ts';
import type { Pod } from './pods.ts';
import type { AgentPresence } from './probe.ts';
import { hasScanningTaint, profilePurpose, type Reservation, reservationOf } from './reservation.ts';

export interface Clearing {
  scan: string;
  spec: LatencyScanSpec;
  request: Request;
  /** As the last step left it. */
  node: NodeObject;
  agent: AgentPresence;
  mayEvict: boolean;
  now: number;
}

/** The node gets the step's `reservation`, or is given back where that is undefined. */
export type ClearingStep =
  /** Then the pods are listed again, as one may have landed before the taint did. */
  | { action: 'reserve'; reservation: Reservation }
  | { action: 'ready'; reservation: Reservation | undefined }
  | {
      action: 'wait';
      reservation: Reservation | undefined;
      why: Explanation;
      pods: Pod[];
      recheckAt?: number;
    }
  /** Then the step is planned again, with the answers. */
  | { action: 'evict'; pods: Pod[]; dryRun: boolean }
  | { action: 'probe' }
  /** The run is put on record as abandoned, so that no leader drains the node for it again. */
  | { action: 'giveUp'; reason: string };

export function purposeOf({ profile, trigger }: Pick<Request, 'profile' | 'trigger'>): string {
  if (profile !== undefined) return profilePurpose(profile);
  return trigger === 'Qualification' ? 'qualification' : 'round';
}

export function ownReservation({
  scan,
  request,
  node,
}: Pick<Clearing, 'scan' | 'request' | 'node'>): Reservation | undefined {
  const held = reservationOf(node);
  return held?.scan === scan && held.purpose === purposeOf(request) ? held : undefined;
}

/** Whether the node can take no new work, so that what is found of its pods stays true. A gate's taint will do. */
export function isClosed(at: Clearing): boolean {
  return (
    at.request.trigger === 'Qualification' || (ownReservation(at) !== undefined && hasScanningTaint(at.node))
  );
}

/** It has settings that have not passed, so it cannot simply go back to work. */
export const isChanged = ({ request }: Clearing): boolean =>
  request.trigger === 'Verification' && !request.clearOnly;

export function inPhase(at: Clearing, phase: Reservation['phase']): Reservation {
  const { since = new Date(at.now).toISOString(), drained } = ownReservation(at) ?? {};
  const purpose = purposeOf(at.request);
  return {
    scan: at.scan,
    purpose,
    phase,
    since,
    drained,
    run: purpose === 'round' ? at.request.run : undefined,
  };
}
