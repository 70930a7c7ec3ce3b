// A request that has its slots, and the steps that its node can take.
import type { LatencyScanSpec } from '../../crds/latency-scan.ts';
import type { Wait } from '../fleet/conditions.ts';
import type { Pod } from './pods.ts';
import type { Probe } from './probe.ts';
import type { NodeRequest } from './requests.ts';
import { hasScanningTaint, ownReservation, type Reservation } from './reservation.ts';

export interface Grant {
  scan: string;
  spec: LatencyScanSpec;
  /** With the node as the last step left it. */
  request: NodeRequest;
  probe: Probe;
  mayEvict: boolean;
  now: number;
}

/** The node gets the step's `reservation`, or is given back where that is undefined. */
export type Step =
  /** Then the pods are listed again, as one may have landed before the taint did. */
  | { action: 'reserve'; reservation: Reservation }
  | { action: 'empty'; reservation: Reservation | undefined }
  | { action: 'wait'; reservation: Reservation | undefined; wait: Wait; pods: Pod[]; recheckAt?: number }
  /** Then the step is planned again, with the API server's answers. */
  | { action: 'evict'; pods: Pod[]; dryRun: boolean }
  | { action: 'probe' }
  | { action: 'giveUp'; reason: string };

/** Whether the node can take no new work, so that what is found of its pods stays true. A gate's taint will do. */
export function isClosed({ scan, request }: Grant): boolean {
  if (request.purpose === 'qualification') return true;
  return ownReservation(scan, request) !== undefined && hasScanningTaint(request.node);
}

export function inPhase({ scan, request, now }: Grant, phase: Reservation['phase']): Reservation {
  const { purpose } = request;
  const run = purpose === 'round' ? request.run : undefined;
  return { since: new Date(now).toISOString(), ...ownReservation(scan, request), scan, purpose, phase, run };
}
