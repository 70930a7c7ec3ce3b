// A scan's claim to a node, kept in an annotation so that it changes in the same patch as the scanning taint.
import * as z from 'zod';
import type { LatencyScanSpec } from '../../crds/latency-scan.ts';
import { ANNOTATION, LABEL, SCANNING_TAINT } from '../../crds/names.ts';
import { oncePer } from '../../kube/memo.ts';
import { readAnnotation, SCALE_DOWN_GUARDS } from '../fleet/annotations.ts';
import type { NodeObject } from '../fleet/objects.ts';
import { profilePurpose, profileServed } from '../fleet/runs.ts';
import type { NodeRequest } from './requests.ts';

const reservation = z.object({
  /** By name, so that a scan restored from a backup takes over its nodes. */
  scan: z.string(),
  /** `round`, `qualification` or `profile/NAME`. */
  purpose: z.string(),
  /**
   * `Draining`: its pods are being evicted. `Reserved`: pods are kept off. `Empty`: none was found since, so a profile
   * may change the node. `Held`: it has failed, and stays out of service.
   */
  phase: z.enum(['Draining', 'Reserved', 'Empty', 'Held']),
  /** When the node was reserved, or its drain or hold began. */
  since: z.string(),
  /** In a round, the run whose verdict decides whether it is held. */
  run: z.string().optional(),
  /** Pods may have been evicted for it. */
  drained: z.literal(true).optional(),
  /** The node's cordon is ours, and goes with the reservation. */
  cordoned: z.literal(true).optional(),
});

const stored = reservation.extend({
  version: z.literal(1),
  /** What the autoscalers' annotations were before; null where there was none. */
  replaced: z.record(z.string(), z.string().nullable()),
});

export type Reservation = z.output<typeof reservation>;
type Stored = z.output<typeof stored>;

export interface NodePatch {
  metadata: { labels: Record<string, string | null>; annotations: Record<string, string | null> };
  spec: { taints: NodeObject['spec']['taints']; unschedulable?: true | null };
}

/** Stands for a taint or an annotation that no scan can answer for, and that is therefore to go. */
const STRAY: Stored = { version: 1, scan: '', purpose: '', phase: 'Reserved', since: '', replaced: {} };

export const SCANNING = { key: SCANNING_TAINT, effect: 'NoSchedule' };

export const hasScanningTaint = (node: NodeObject): boolean =>
  node.spec.taints.some(({ key, effect }) => key === SCANNING_TAINT && effect === 'NoSchedule');

function storedOf(node: NodeObject): Stored | undefined {
  const isMarked =
    hasScanningTaint(node) || node.metadata.annotations?.[ANNOTATION.reservation] !== undefined;
  return isMarked ? (readAnnotation(node, ANNOTATION.reservation, stored) ?? STRAY) : undefined;
}

export const reservationOf = oncePer((node: NodeObject): Reservation | undefined => {
  const found = storedOf(node);
  return found && reservation.parse(found);
});

export function ownReservation(scan: string, { node, purpose }: NodeRequest): Reservation | undefined {
  const held = reservationOf(node);
  return held?.scan === scan && held.purpose === purpose ? held : undefined;
}

/** An autoscaler's annotation as it is without ours. A value other than ours is somebody's later word. */
export function othersGuard(node: NodeObject, key: string): string | null {
  const [present = null, replaced] = [node.metadata.annotations?.[key], storedOf(node)?.replaced[key]];
  return present === 'true' && replaced !== undefined ? replaced : present;
}

/** The phase as people see it, in the node's label and in the metric. */
export function shownPhase({ phase, purpose }: Reservation): string {
  if (phase === 'Draining' || phase === 'Held') return phase;
  return profileServed(purpose) === undefined ? 'Scanning' : 'Verifying';
}

/** The patch that gives a node this reservation or, with none, gives the node back. */
export function reservationPatch(node: NodeObject, next: Reservation | undefined): NodePatch {
  const others = node.spec.taints.filter(({ key }) => key !== SCANNING_TAINT);
  const replaced = Object.fromEntries(SCALE_DOWN_GUARDS.map((key) => [key, othersGuard(node, key)]));
  const labels = { [LABEL.phase]: next ? shownPhase(next) : null };
  const unschedulable = next?.cordoned ?? (reservationOf(node)?.cordoned && null);
  if (!next)
    return {
      metadata: { labels, annotations: { ...replaced, [ANNOTATION.reservation]: null } },
      spec: { taints: others, unschedulable },
    };
  const annotations = {
    ...Object.fromEntries(SCALE_DOWN_GUARDS.map((key) => [key, 'true'])),
    [ANNOTATION.reservation]: JSON.stringify(stored.parse({ ...next, version: 1, replaced })),
  };
  return { metadata: { labels, annotations }, spec: { taints: [...others, SCANNING], unschedulable } };
}

export const releaseCommand = (node: string): string => `kubectl taint node ${node} ${SCANNING_TAINT}-`;

/** Whether a profile that verifies with a scan of this spec may change the node now. */
export function isEmptyFor(node: NodeObject, spec: LatencyScanSpec, profile: string): boolean {
  if (spec.busyNodes === 'Allow') return true;
  const held = reservationOf(node);
  return held?.purpose === profilePurpose(profile) && held.phase === 'Empty' && hasScanningTaint(node);
}
