// Deletes the profiles and scans, and takes our marks off the nodes.
import { setTimeout as sleep } from 'node:timers/promises';
import * as z from 'zod';
import { InputError } from '../../common/errors.ts';
import { conditions, findCondition } from '../../crds/conditions.ts';
import { type Kind, LATENCY_SCAN, NODE_TUNING } from '../../crds/names.ts';
import { isAllowed } from '../../kube/access.ts';
import type { Client } from '../../kube/client.ts';
import { metadata, NODE, pathOf } from '../../kube/objects.ts';
import { hasStatus } from '../../kube/transport.ts';
import { nodeObject } from '../../operator/fleet/objects.ts';
import { withoutOurMarks } from './marks.ts';

export interface Leftover {
  kind: string;
  name: string;
  message: string;
}

const CALLS_AT_ONCE = 16;

const object = z.object({ metadata, status: z.object({ conditions }).optional().catch(undefined) });

/** With no CRD there are none. */
export async function listAll(client: Client, kind: Kind): Promise<z.output<typeof object>[]> {
  const found: z.output<typeof object>[] = [];
  try {
    await client.list(kind, {}, (raw) => found.push(object.parse(raw)));
  } catch (error) {
    if (!hasStatus(error, 404)) throw error;
  }
  return found;
}

/** Deletes what is not being deleted yet, and gives all that was still there. */
async function deleteAll(client: Client, kind: Kind): Promise<Leftover[]> {
  const left: Leftover[] = [];
  for (const { metadata, status } of await listAll(client, kind)) {
    const { name, generation, deletionTimestamp } = metadata;
    if (!deletionTimestamp) await client.callIfPresent({ method: 'DELETE', path: pathOf(kind, name) });
    const ready = findCondition(status?.conditions, 'Ready');
    const isCurrent = deletionTimestamp !== undefined && ready?.observedGeneration === generation;
    const message = isCurrent ? ready.message : 'Waiting for the operator; is it running?';
    left.push({ kind: kind.kind, name, message });
  }
  return left;
}

/** A failed node's taint outlives its scan, so the operator leaves it. Gives the nodes that changed meanwhile. */
async function clearNodes(client: Client): Promise<Leftover[]> {
  const patches: { name: string; body: object }[] = [];
  await client.list(NODE, {}, (raw) => {
    const node = nodeObject.parse(raw);
    const { name, resourceVersion } = node.metadata;
    const patch = withoutOurMarks(node);
    if (patch) patches.push({ name, body: { ...patch, metadata: { ...patch.metadata, resourceVersion } } });
  });
  async function send({ name, body }: { name: string; body: object }): Promise<Leftover[]> {
    try {
      const contentType = 'application/merge-patch+json';
      await client.callIfPresent({ method: 'PATCH', path: pathOf(NODE, name), contentType, body });
      return [];
    } catch (error) {
      if (!hasStatus(error, 409)) throw error;
      return [
        { kind: NODE.kind, name, message: 'It changed while its taints were being lifted; try again.' },
      ];
    }
  }
  const left: Leftover[] = [];
  for (let at = 0; at < patches.length; at += CALLS_AT_ONCE)
    left.push(...(await Promise.all(patches.slice(at, at + CALLS_AT_ONCE).map(send))).flat());
  return left;
}

async function sweep(client: Client): Promise<Leftover[]> {
  const left = [...(await deleteAll(client, LATENCY_SCAN)), ...(await deleteAll(client, NODE_TUNING))];
  // Until then a scan would put its taints back, and a node that failed would take pods for an uninstall that fails.
  return left.length > 0 ? left : clearNodes(client);
}

/** Nodes come last, so without this check a missing right would show only once the profiles and scans were gone. */
export async function checkNodeAccess(client: Client): Promise<void> {
  for (const verb of ['list', 'patch'])
    if (!(await isAllowed(client, { verb, resource: NODE.plural })))
      throw new InputError(
        `nothing was deleted: this account may not ${verb} Nodes, so it cannot lift our taints; grant it "list" and "patch" on Nodes, and run this again`,
      );
}

/** Gives what was still there when the time ran out. */
export async function removeAll(client: Client, timeoutMs: number): Promise<Leftover[]> {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    const left = await sweep(client);
    if (left.length === 0 || Date.now() >= deadline) return left;
    await sleep(500);
  }
}
