// Which of a scan's reservations end, which become a hold, and which get back a taint that was lifted by hand.
import { RESTORE_GRACE_MS } from '../../crds/node-tuning-state.ts';
import type { FleetView } from '../fleet/caches.ts';
import { liveSpec, type NodeObject } from '../fleet/objects.ts';
import { outcomeOf, type Request } from '../fleet/runs.ts';
import type { VerificationNeeds } from '../rollouts/verifications.ts';
import { purposeOf } from './clearing.ts';
import { hasScanningTaint, profilePurpose, type Reservation, reservationOf } from './reservation.ts';

export interface ReservationInput {
  fleet: FleetView;
  /** The scan's name. It need not exist. */
  scan: string;
  requests: Request[];
  verifications: VerificationNeeds[];
  now: number;
}

export interface ReservedNode {
  node: NodeObject;
  /** What the node is to have: nothing, where it goes back to work. */
  next: Reservation | undefined;
}

function purposesByNode(
  { fleet, requests, verifications }: ReservationInput,
  reserved: Set<string>,
): Set<string> {
  const open = requests.filter(
    ({ node, run, hold }) => reserved.has(node.metadata.name) && !hold && !outcomeOf(fleet.runs.get(run)),
  );
  return new Set([
    ...open.map((request) => `${request.node.metadata.name} ${purposeOf(request)}`),
    ...verifications.flatMap(({ profile, underWay }) =>
      underWay.map(({ node }) => `${node} ${profilePurpose(profile)}`),
    ),
  ]);
}

/** No failed node is let in by a mistake in the spec, nor because it is back from a backup before its scan. */
function holdsFailures(
  { fleet, scan: name, now }: ReservationInput,
  node: NodeObject,
  held: Reservation,
): boolean {
  const [scan, createdAt] = [fleet.scans.get(name), Date.parse(node.metadata.creationTimestamp)];
  if (!scan) return createdAt > Date.parse(held.since) && now < createdAt + RESTORE_GRACE_MS;
  if (scan.metadata.deletionTimestamp) return false;
  return !scan.spec.value || scan.spec.value.onFailure === 'Hold';
}

function nextReservation(
  input: ReservationInput,
  node: NodeObject,
  held: Reservation,
  isWanted: boolean,
): Reservation | undefined {
  const run = input.fleet.runs.get(held.run ?? '');
  const verdict = outcomeOf(run)?.verdict;
  if (held.phase === 'Held') {
    if (hasScanningTaint(node) && holdsFailures(input, node, held) && verdict !== 'Passed') return held;
    // It is released, but a scan that is under way there keeps it until the end.
    return run && !verdict ? { ...held, phase: 'Reserved' } : undefined;
  }
  if (verdict === 'Failed' && liveSpec(input.fleet.scans.get(input.scan))?.onFailure === 'Hold')
    return { ...held, phase: 'Held', since: new Date(input.now).toISOString() };
  if (!isWanted) return undefined;
  // Pods may have landed while the taint was off.
  return hasScanningTaint(node) ? held : { ...held, phase: 'Reserved' };
}

/** Every node that the scan has reserved. One is given back only when its run is over or gone. */
export function planReservations(input: ReservationInput): ReservedNode[] {
  const { fleet, scan } = input;
  const reserved = [...fleet.nodes.values()].flatMap((node) => {
    const held = reservationOf(node);
    return held?.scan === scan ? [{ node, held }] : [];
  });
  if (reserved.length === 0) return [];
  const wanted = purposesByNode(input, new Set(reserved.map(({ node }) => node.metadata.name)));
  for (const run of fleet.runs.values())
    if (run.spec.scanName === scan && !outcomeOf(run))
      wanted.add(`${run.spec.nodeName} ${purposeOf(run.spec)}`);
  return reserved.map(({ node, held }) => ({
    node,
    next: nextReservation(input, node, held, wanted.has(`${node.metadata.name} ${held.purpose}`)),
  }));
}
