// Which nodes a qualifying scan takes for new.
import type { Qualifying } from '../../crds/latency-scan.ts';
import { digest } from '../../crds/names.ts';
import { nodeSelector, selects } from '../../crds/selector.ts';
import { entryFor } from '../fleet/gate-record.ts';
import type { NodeObject, ScanObject } from '../fleet/objects.ts';
import type { Gate } from '../fleet/specs.ts';

const MAX_ALREADY_THERE = 100;

/** The gate that a scan asks for, also while the rest of its spec is invalid. */
export const gateOf = (scan: ScanObject | undefined): Gate | undefined =>
  scan?.metadata.deletionTimestamp ? undefined : scan?.spec.gate;

const digestOf = (gate: Gate): string => digest(gate.nodeSelector, gate.taint);

function selectedBefore({ nodeSelector: text }: Qualifying, node: NodeObject): boolean {
  try {
    return selects(nodeSelector.parse(JSON.parse(text ?? '')), node.metadata.labels);
  } catch {
    return false;
  }
}

/** Whether a selected node joined after the cutoff. Where the gate was edited since, it must fit the old selector too. */
export function isNewcomer(node: NodeObject, scan: ScanObject, gate: Gate): boolean {
  const cutoff = scan.status?.qualifying;
  const { creationTimestamp, uid } = node.metadata;
  if (
    !cutoff ||
    Date.parse(creationTimestamp) < Date.parse(cutoff.since) ||
    cutoff.alreadyThere.includes(uid)
  )
    return false;
  return cutoff.specDigest === digestOf(gate) || selectedBefore(cutoff, node);
}

/** Sets a new cutoff when a scan begins to qualify, resumes, or selects other nodes: those there by then are in service. */
export function nextCutoff(scan: ScanObject, nodes: NodeObject[], now: number): Qualifying | undefined {
  const [gate, current] = [gateOf(scan), scan.status?.qualifying];
  if (!gate || gate.suspend) return undefined;
  const awaitsTaint = (node: NodeObject): boolean =>
    selects(gate.nodeSelector, node.metadata.labels) && !entryFor(node, scan) && isNewcomer(node, scan, gate);
  if (current?.specDigest === digestOf(gate) || nodes.some(awaitsTaint)) return current;
  const { generation, creationTimestamp } = scan.metadata;
  // A scan that has been at work without its bare `qualification:` is a gate only from now.
  const isNew = !scan.status || (generation === 1 && !scan.status.round && !scan.status.nextScheduleTime);
  const since = isNew ? Date.parse(creationTimestamp) : now - (now % 1000);
  // Creation times have whole seconds, so they cannot order the nodes of that very second.
  const sameSecond = nodes
    .filter(({ metadata }) => Date.parse(metadata.creationTimestamp) === since)
    .map(({ metadata }) => metadata.uid);
  const fits = sameSecond.length <= MAX_ALREADY_THERE;
  return {
    since: new Date(fits ? since : since + 1000).toISOString(),
    specDigest: digestOf(gate),
    alreadyThere: fits ? sameSecond : [],
    nodeSelector: JSON.stringify(gate.nodeSelector),
  };
}
