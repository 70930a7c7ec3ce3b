// Reads and patches the Nodes, and tells in an Event what became of a node's taints.
import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { InputError } from '../../common/errors.ts';
import { inBatches } from '../../common/lists.ts';
import { isAllowed } from '../../kube/access.ts';
import type { Client } from '../../kube/client.ts';
import { eventRecorder, type KubeEvent } from '../../kube/events.ts';
import { EVENT, NODE, pathOf, referenceTo } from '../../kube/objects.ts';
import { hasStatus } from '../../kube/transport.ts';
import { nodeObject, type NodeObject } from '../../operator/fleet/objects.ts';
import { warn } from '../output.ts';
import { type MarksPatch, unpassedTaints } from './marks.ts';

/** Without this check, a missing right could show only once the profiles and scans were gone. */
export async function checkNodeAccess(client: Client): Promise<void> {
  for (const verb of ['list', 'patch'])
    if (!(await isAllowed(client, { verb, resource: NODE.plural })))
      throw new InputError(
        `nothing was deleted: this account may not ${verb} Nodes, so it cannot see to our taints; grant it "list" and "patch" on Nodes, and run this again`,
      );
}

export async function listNodes(client: Client): Promise<NodeObject[]> {
  const nodes: NodeObject[] = [];
  await client.list(NODE, {}, (raw) => nodes.push(nodeObject.parse(raw)));
  return nodes;
}

/** Gives the names of the nodes that changed since they were read, and so were not patched. */
export async function patchNodes(
  client: Client,
  nodes: NodeObject[],
  patchOf: (node: NodeObject) => MarksPatch | undefined,
): Promise<string[]> {
  const conflicts = await inBatches(nodes, async (node) => {
    const [patch, { name, resourceVersion }] = [patchOf(node), node.metadata];
    if (!patch) return [];
    const body = { ...patch, metadata: { ...patch.metadata, resourceVersion } };
    try {
      const contentType = 'application/merge-patch+json';
      await client.callIfPresent({ method: 'PATCH', path: pathOf(NODE, name), contentType, body });
      return [];
    } catch (error) {
      if (!hasStatus(error, 409)) throw error;
      return [name];
    }
  });
  return conflicts.flat();
}

export const liftCommand = (node: string, taints: string[]): string =>
  `kubectl taint node ${node} ${taints.map((key) => `${key}-`).join(' ')}`;

/** `hadTaints` says whether it had not passed before anything was lifted. */
export function lastEvent(node: NodeObject, hadTaints: boolean): KubeEvent | undefined {
  const taints = unpassedTaints(node);
  if (taints.length > 0) {
    const message = `"quietnode uninstall" was run. The node has not passed, so it keeps its taint. To let it in: ${liftCommand(node.metadata.name, taints)}`;
    return { reason: 'TaintKept', message, warning: true };
  }
  const message = '"quietnode uninstall" was run, and the node has lost its taint without having passed.';
  return hadTaints ? { reason: 'TaintLifted', message, warning: true } : undefined;
}

/** The operator's last word on these nodes is that it kept a taint, or gave the node back. Neither need be true now. */
export async function postLastEvents(
  client: Client,
  nodes: NodeObject[],
  tainted: ReadonlySet<string>,
): Promise<void> {
  const events = nodes.flatMap((node) => {
    const event = lastEvent(node, tainted.has(node.metadata.name));
    return event ? [{ about: referenceTo(NODE, node.metadata), event }] : [];
  });
  if (events.length === 0) return;
  const access = { verb: 'create', resource: EVENT.plural, namespace: 'default' };
  if (!(await isAllowed(client, access))) {
    warn('this account may not create Events in "default", so those of the nodes may be out of date');
    return;
  }
  // Events are timed in whole seconds, and these must sort after the operator's.
  await sleep(1000);
  const record = eventRecorder(client, pino({ enabled: false }));
  await inBatches(events, ({ about, event }) => record(about, event));
}
