// What uninstalling takes off a node, once no scan is left to put it back.
import { ANNOTATION, LABEL } from '../../crds/names.ts';
import { type NodePatch, reservationOf, reservationPatch } from '../../operator/nodes/reservation.ts';
import type { NodeObject } from '../../operator/fleet/objects.ts';
import { recordOf } from '../../operator/fleet/gate-record.ts';

/** A merge patch, or undefined where the node has no mark of ours. A taint that it joined with stays. */
export function withoutOurMarks(node: NodeObject): NodePatch | undefined {
  const { labels, annotations = {} } = node.metadata;
  if (!reservationOf(node) && !annotations[ANNOTATION.qualification] && !labels[LABEL.verdict])
    return undefined;
  const { metadata, spec } = reservationPatch(node, undefined);
  const { added } = recordOf(node);
  return {
    metadata: {
      labels: { ...metadata.labels, [LABEL.verdict]: null },
      annotations: { ...metadata.annotations, [ANNOTATION.qualification]: null },
    },
    spec: {
      taints: spec.taints.filter(({ key, effect }) => effect !== 'NoSchedule' || !added.includes(key)),
    },
  };
}
