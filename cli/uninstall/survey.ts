// What an uninstall would delete, and which nodes have not passed.
import * as z from 'zod';
import { conditions } from '../../crds/conditions.ts';
import { latencyScanSpec } from '../../crds/latency-scan.ts';
import { type Kind, LABEL, LATENCY_SCAN, LATENCY_SCAN_RUN, NODE_TUNING } from '../../crds/names.ts';
import type { Client } from '../../kube/client.ts';
import { metadata } from '../../kube/objects.ts';
import { hasStatus } from '../../kube/transport.ts';
import type { NodeObject } from '../../operator/fleet/objects.ts';
import { fetchScanResults } from '../cluster-results.ts';
import { FAILED_TAINT, needsFailedTaint, unpassedTaints } from './marks.ts';
import { listNodes } from './nodes.ts';

export interface NodeTaints {
  node: string;
  taints: string[];
}

export interface Survey {
  profiles: number;
  scans: number;
  results: number;
  failedNodes: string[];
  /** Of the nodes that have not passed, with the taint that a held one is to get. */
  taints: NodeTaints[];
}

const object = z.object({
  metadata,
  spec: z.object({ onFailure: latencyScanSpec.shape.onFailure }).catch({}),
  status: z.object({ conditions }).optional().catch(undefined),
});

type Listed = z.output<typeof object>;

/** With no CRD there are none. */
export async function listAll(client: Client, kind: Kind): Promise<Listed[]> {
  const found: Listed[] = [];
  try {
    await client.list(kind, {}, (raw) => found.push(object.parse(raw)));
  } catch (error) {
    if (!hasStatus(error, 404)) throw error;
  }
  return found;
}

/** The nodes whose latest result is `Failed`, by scan. A scan that is being deleted may go at any moment. */
async function failedByScan(scans: Listed[]): Promise<Map<string, Set<string>>> {
  const failed = new Map<string, Set<string>>();
  for (const { name, deletionTimestamp } of scans.map((scan) => scan.metadata)) {
    const { nodes = [] } = deletionTimestamp ? {} : await fetchScanResults(name);
    failed.set(
      name,
      new Set(nodes.filter(({ result }) => result.verdict === 'Failed').map(({ node }) => node)),
    );
  }
  return failed;
}

/** The nodes that a scan holds, or is about to, and that have only its taint to keep work off. */
export async function heldNodes(client: Client): Promise<NodeObject[]> {
  const scans = await listAll(client, LATENCY_SCAN);
  const failed = await failedByScan(scans.filter(({ spec }) => spec.onFailure === 'Hold'));
  return (await listNodes(client)).filter((node) => needsFailedTaint(node, failed));
}

export function taintsOf(nodes: NodeObject[], held: ReadonlySet<string> = new Set()): NodeTaints[] {
  return nodes
    .map((node) => ({
      node: node.metadata.name,
      taints: [...unpassedTaints(node), ...(held.has(node.metadata.name) ? [FAILED_TAINT] : [])],
    }))
    .filter(({ taints }) => taints.length > 0);
}

export async function survey(client: Client): Promise<Survey> {
  const [profiles, scans, runs, nodes, held] = await Promise.all([
    listAll(client, NODE_TUNING),
    listAll(client, LATENCY_SCAN),
    listAll(client, LATENCY_SCAN_RUN),
    listNodes(client),
    heldNodes(client),
  ]);
  const taints = taintsOf(nodes, new Set(held.map((node) => node.metadata.name)));
  // A node's marks outlive the scan that it failed.
  const failed = new Set([
    ...[...(await failedByScan(scans)).values()].flatMap((names) => [...names]),
    ...taints.filter((one) => one.taints.includes(FAILED_TAINT)).map(({ node }) => node),
  ]);
  const failedNodes = nodes
    .map((node) => node.metadata)
    .filter(({ name, labels }) => failed.has(name) || labels[LABEL.verdict] === 'Failed')
    .map(({ name }) => name);
  return { profiles: profiles.length, scans: scans.length, results: runs.length, failedNodes, taints };
}
