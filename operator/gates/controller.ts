// Carries out the gates' plans.
import { ANNOTATION, LABEL } from '../../crds/names.ts';
import { NODE, referenceTo, sameJson } from '../../kube/objects.ts';
import { Queue } from '../../kube/queue.ts';
import type { Context } from '../fleet/context.ts';
import { isGated } from '../fleet/gate-record.ts';
import { sameSpec, type ScanObject } from '../fleet/objects.ts';
import { outcomeOf } from '../fleet/runs.ts';
import { gateOf } from './newcomers.ts';
import { planNode } from './plan.ts';

async function reconcile({ fleet, record }: Context, name: string): Promise<void> {
  const node = fleet.nodes.get(name);
  if (!node) return;
  const { taints, label, annotation, events } = planNode(fleet, node, new Date());
  const stored = node.metadata.annotations?.[ANNOTATION.qualification];
  if (
    annotation === stored &&
    label === node.metadata.labels[LABEL.verdict] &&
    sameJson(taints, node.spec.taints)
  )
    return;
  // One patch, so that no one sees the taint gone without the verdict, or the other way round.
  await fleet.nodes.patch(node, {
    metadata: {
      labels: { [LABEL.verdict]: label ?? null },
      annotations: { [ANNOTATION.qualification]: annotation ?? null },
    },
    spec: { taints },
  });
  for (const event of events) void record(referenceTo(NODE, node.metadata), event);
}

/** All of a scan that a node's plan reads; its counts change far more often. */
function rulesOf(scan: ScanObject | undefined): unknown {
  return scan && [{ ...scan.metadata, resourceVersion: '' }, scan.spec, scan.status?.qualifying];
}

export function startGates(context: Context): Queue {
  const { nodes, tunings, states, scans, runs } = context.fleet;
  const queue = new Queue(context, {
    name: 'qualification',
    concurrency: 16,
    reconcile: (name) => reconcile(context, name),
  });
  const addAll = (): void => {
    for (const { metadata } of nodes.values()) queue.add(metadata.name);
  };
  const addIfGated = (name = ''): void => {
    const node = nodes.get(name);
    if (node && isGated(node)) queue.add(name);
  };
  nodes.onChange((name) => queue.add(name));
  states.onChange(addIfGated);
  runs.onChange((_, now, before) => {
    if (now && outcomeOf(now) && gateOf(scans.get(now.spec.scanName))) queue.add(now.spec.nodeName);
    else addIfGated((now ?? before)?.spec.nodeName);
  });
  scans.onChange((_, now, before) => {
    if (!sameJson(rulesOf(now), rulesOf(before))) addAll();
  });
  tunings.onChange((_, now, before) => {
    if (sameSpec(now, before)) return;
    for (const { metadata } of nodes.values()) addIfGated(metadata.name);
  });
  addAll();
  return queue;
}
