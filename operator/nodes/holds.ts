// Which reservations end, which become a hold, and which get back a taint that was lifted by hand.
import { RESTORE_GRACE_MS } from '../../crds/node-tuning-state.ts';
import type { Moment } from '../fleet/caches.ts';
import type { NodeObject, ScanObject } from '../fleet/objects.ts';
import { createdBy, outcomeOf } from '../fleet/runs.ts';
import { runsOf, standingOf } from '../fleet/standing.ts';
import { hasScanningTaint, type Reservation } from './reservation.ts';

const holdsFailures = (scan: ScanObject | undefined): boolean =>
  scan?.spec.holdsFailures === true && !scan.metadata.deletionTimestamp;

/** No failed node is let in by a mistake in the spec, nor because it is back from a backup before its scan. */
function staysHeld({ fleet, now }: Moment, node: NodeObject, held: Reservation): boolean {
  const [scan, since] = [fleet.scans.get(held.scan), Date.parse(held.since)];
  const createdAt = Date.parse(node.metadata.creationTimestamp);
  if (!scan) return createdAt > since && now < createdAt + RESTORE_GRACE_MS;
  if (scan.metadata.deletionTimestamp || (scan.spec.value && !scan.spec.holdsFailures)) return false;
  const { isFailing, lastPass } = standingOf(runsOf(fleet, scan, node));
  // Deleting the failed run does not bring back a pass from before it.
  return isFailing || !lastPass || (lastPass.metadata.name !== held.run && createdBy(lastPass) <= since);
}

/** What the node is to have next: nothing, where it goes back to work. */
export function nextReservation(
  input: Moment,
  node: NodeObject,
  stored: Reservation,
  isWanted: boolean,
): Reservation | undefined {
  // A cordon that somebody has lifted is no longer ours, whoever sets the next.
  const held = node.spec.unschedulable ? stored : { ...stored, cordoned: undefined };
  const run = input.fleet.runs.get(held.run ?? '');
  const verdict = outcomeOf(run)?.verdict;
  if (held.phase === 'Held') {
    if (hasScanningTaint(node) && staysHeld(input, node, held)) return held;
    // It is released, but a scan that is under way there keeps it until the end.
    return run && !verdict ? { ...held, phase: 'Reserved' } : undefined;
  }
  if (verdict === 'Failed' && holdsFailures(input.fleet.scans.get(held.scan)))
    return { ...held, phase: 'Held', since: new Date(input.now).toISOString() };
  if (!isWanted) return undefined;
  // Pods may have landed while the taint was off.
  return held.phase === 'Empty' && !hasScanningTaint(node) ? { ...held, phase: 'Reserved' } : held;
}
