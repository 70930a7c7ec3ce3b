// Deletes the profiles and scans, and takes our marks off the nodes.
import { setTimeout as sleep } from 'node:timers/promises';
import { findCondition } from '../../crds/conditions.ts';
import { type Kind, LATENCY_SCAN, NODE_TUNING } from '../../crds/names.ts';
import type { Client } from '../../kube/client.ts';
import { NODE, pathOf } from '../../kube/objects.ts';
import { withFailedTaint, withoutMarksUnlessUnpassed, withoutOurMarks } from './marks.ts';
import { listNodes, patchNodes, postLastEvents } from './nodes.ts';
import { heldNodes, listAll, type NodeTaints, taintsOf } from './survey.ts';

export interface Leftover {
  kind: string;
  name: string;
  message: string;
}

export interface Removal {
  /** What was still there when the time ran out. */
  left: Leftover[];
  keptTaints: NodeTaints[];
}

/** Deletes what is not being deleted yet, and gives all that was still there. */
async function deleteAll(client: Client, kind: Kind): Promise<Leftover[]> {
  const left: Leftover[] = [];
  for (const { metadata, status } of await listAll(client, kind)) {
    const { name, generation, deletionTimestamp } = metadata;
    if (!deletionTimestamp) await client.callIfPresent({ method: 'DELETE', path: pathOf(kind, name) });
    const ready = findCondition(status?.conditions, 'Ready');
    const isCurrent = deletionTimestamp !== undefined && ready?.observedGeneration === generation;
    const message = isCurrent
      ? ready.message
      : 'Waiting for the operator. If the chart was uninstalled, install it again.';
    left.push({ kind: kind.kind, name, message });
  }
  return left;
}

const changedNodes = (names: string[]): Leftover[] =>
  names.map((name) => ({
    kind: NODE.kind,
    name,
    message: 'It changed while its taints were being set; try again.',
  }));

/** Repeats each step until it leaves nothing, and only then takes the next. */
async function inTurn(steps: (() => Promise<Leftover[]>)[], deadline: number): Promise<Leftover[]> {
  for (const step of steps)
    for (let left = await step(); left.length > 0; left = await step()) {
      if (Date.now() >= deadline) return left;
      await sleep(500);
    }
  return [];
}

export async function removeAll(client: Client, timeoutMs: number, liftTaints: boolean): Promise<Removal> {
  const tainted = new Set<string>();
  // Also where the taints are to be lifted, so that an uninstall that does not finish lets no failed node in.
  const taintHeldNodes = async (): Promise<Leftover[]> =>
    changedNodes(await patchNodes(client, await heldNodes(client), withFailedTaint));
  const deleteObjects = async (): Promise<Leftover[]> => [
    ...(await deleteAll(client, LATENCY_SCAN)),
    ...(await deleteAll(client, NODE_TUNING)),
  ];
  async function unmarkNodes(): Promise<Leftover[]> {
    const nodes = await listNodes(client);
    for (const { node } of taintsOf(nodes)) tainted.add(node);
    return changedNodes(
      await patchNodes(client, nodes, liftTaints ? withoutOurMarks : withoutMarksUnlessUnpassed),
    );
  }
  const left = await inTurn([taintHeldNodes, deleteObjects, unmarkNodes], Date.now() + timeoutMs);
  const nodes = await listNodes(client);
  await postLastEvents(client, nodes, tainted);
  return { left, keptTaints: taintsOf(nodes) };
}
