// What uninstalling leaves on a node, and what it takes off once no scan is left to put it back.
import { ANNOTATION, DEFAULT_TAINT, GROUP, LABEL, SCANNING_TAINT } from '../../crds/names.ts';
import { recordOf } from '../../operator/fleet/gate-record.ts';
import type { NodeObject } from '../../operator/fleet/objects.ts';
import { reservationOf, reservationPatch } from '../../operator/nodes/reservation.ts';

type Taints = NodeObject['spec']['taints'];

export interface MarksPatch {
  metadata?: { labels: Record<string, string | null>; annotations: Record<string, string | null> };
  spec: { taints: Taints };
}

/**
 * Takes over from the scanning taint of a held node, which the operator lifts when the scan is deleted.
 * It is no gate's key, since a gate would take the node up and could pass it.
 */
export const FAILED_TAINT = `${GROUP}/failed`;

const keepsWorkOff = ({ effect }: Taints[number]): boolean => effect !== 'PreferNoSchedule';

const keysOf = (node: NodeObject): string[] => node.spec.taints.filter(keepsWorkOff).map(({ key }) => key);

/** The keys of the taints that a node has because it has not passed, whoever put them on. */
export function unpassedTaints(node: NodeObject): string[] {
  const { added, entries } = recordOf(node);
  const gates = entries.filter(({ holding }) => holding).map(({ taint }) => taint);
  return [...new Set([...added, ...gates, DEFAULT_TAINT, FAILED_TAINT])].filter((key) =>
    keysOf(node).includes(key),
  );
}

/** `failedUnderHold` has the failed nodes of each scan with `onFailure: Hold`, some of which it has yet to hold. */
export function needsFailedTaint(
  node: NodeObject,
  failedUnderHold: ReadonlyMap<string, ReadonlySet<string>>,
): boolean {
  const [reservation, keys] = [reservationOf(node), keysOf(node)];
  if (!reservation || !keys.includes(SCANNING_TAINT) || keys.includes(FAILED_TAINT)) return false;
  const hasFailed = failedUnderHold.get(reservation.scan)?.has(node.metadata.name) ?? false;
  return reservation.phase === 'Held' || (reservation.purpose === 'round' && hasFailed);
}

export const withFailedTaint = (node: NodeObject): MarksPatch => ({
  spec: { taints: [...node.spec.taints, { key: FAILED_TAINT, effect: 'NoSchedule' }] },
});

/** A merge patch, or undefined where the node has no mark of ours. */
export function withoutOurMarks(node: NodeObject): MarksPatch | undefined {
  const { labels, annotations = {} } = node.metadata;
  const lifted = unpassedTaints(node);
  const isLabelled = Boolean(annotations[ANNOTATION.qualification] ?? labels[LABEL.verdict]);
  if (!reservationOf(node) && !isLabelled && lifted.length === 0) return undefined;
  const { metadata, spec } = reservationPatch(node, undefined);
  return {
    metadata: {
      labels: { ...metadata.labels, [LABEL.verdict]: null },
      annotations: { ...metadata.annotations, [ANNOTATION.qualification]: null },
    },
    spec: {
      ...spec,
      taints: spec.taints.filter((taint) => !keepsWorkOff(taint) || !lifted.includes(taint.key)),
    },
  };
}

/** A node that has not passed keeps its verdict and record with its taints, for people and for a later install. */
export function withoutMarksUnlessUnpassed(node: NodeObject): MarksPatch | undefined {
  if (unpassedTaints(node).length === 0) return withoutOurMarks(node);
  return reservationOf(node) && reservationPatch(node, undefined);
}
