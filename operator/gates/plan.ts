// What a node's taints, verdict label and record should be next.
import { FINALIZER } from '../../crds/names.ts';
import { selects } from '../../crds/selector.ts';
import { worstVerdict } from '../../crds/verdicts.ts';
import type { KubeEvent } from '../../kube/events.ts';
import type { FleetView } from '../fleet/caches.ts';
import { formatRecord, type GateEntry, recordOf } from '../fleet/gate-record.ts';
import type { NodeObject, ScanObject } from '../fleet/objects.ts';
import { gateOf } from './newcomers.ts';
import { hasRebooted, nextStep, type Step, waiver, whileGated } from './step.ts';
import { isOpen, isWaived, nextTaints } from './taints.ts';

export interface NodePlan {
  taints: NodeObject['spec']['taints'];
  label: string | undefined;
  annotation: string | undefined;
  events: KubeEvent[];
}

/**
 * Entries go by the scan's name, so a gate that is applied again or restored takes over its nodes. A new Node
 * keeps an old one's pass only where the gate is new too: else it is a machine that has joined again.
 */
function entryOf(node: NodeObject, name: string, scan: ScanObject | undefined): GateEntry | undefined {
  const { entries, inherited } = recordOf(node);
  const found = entries.find((candidate) => candidate.scan === name);
  // A gated Node from a backup may have come back without its taint, and have taken work.
  const entry = found?.holding && inherited && isOpen(node) ? { ...found, wasServing: true as const } : found;
  if (!entry || !scan) return entry;
  if (inherited && !entry.holding && (entry.scanUid === scan.metadata.uid || hasRebooted(node, entry)))
    return undefined;
  return { ...entry, scanUid: scan.metadata.uid };
}

/** No edit, label or deletion lets in a node that has not passed; only a person does. */
function withoutGate(node: NodeObject, entry: GateEntry | undefined, gateExists: boolean): Step {
  // A node in service keeps its entry, so that it is not taken for new when its label comes back.
  if (!entry?.holding) return { entry: gateExists ? entry : undefined };
  if (isWaived(node, entry)) {
    const freed = { ...entry, holding: false, wasServing: undefined, unattended: undefined };
    return { entry: gateExists ? freed : undefined, event: waiver(entry) };
  }
  if (entry.unattended) return { entry };
  const message = `The scan ${entry.scan} no longer qualifies this node, which has not passed it and so keeps its taint. To let it in: kubectl taint node ${node.metadata.name} ${entry.taint}-`;
  return { entry: { ...entry, unattended: true }, event: { reason: 'TaintKept', message, warning: true } };
}

function stepFor(fleet: FleetView, node: NodeObject, name: string, now: Date): Step {
  const scan = fleet.scans.get(name);
  const [gate, entry] = [gateOf(scan), entryOf(node, name, scan)];
  if (!scan || !gate || !selects(gate.nodeSelector, node.metadata.labels))
    return withoutGate(node, entry, gate !== undefined);
  // Without the finalizer, deleting the scan would not wait for its labels to go. Without the cutoff, a newcomer
  // would be taken for a node in service.
  if (!entry && !(scan.metadata.finalizers?.includes(FINALIZER.taints) && scan.status?.qualifying)) return {};
  return nextStep({ fleet, node, scan, gate, entry: entry && { ...entry, unattended: undefined }, now });
}

/** A gate that took the node up later, under the same taint, decides in the place of one that has left it. */
function isTakenOver(entry: GateEntry | undefined, entries: GateEntry[]): boolean {
  return (
    entry?.unattended === true &&
    entries.some(
      (other) =>
        other.holding && !other.unattended && other.taint === entry.taint && other.since > entry.since,
    )
  );
}

function labelOf(entries: GateEntry[]): string | undefined {
  const present = entries.map(({ verdict, holding }) => verdict ?? (holding ? 'Pending' : undefined));
  const worst = worstVerdict(present);
  return present.includes('Pending') && (worst ?? 'Passed') === 'Passed' ? 'Pending' : worst;
}

export function planNode(fleet: FleetView, node: NodeObject, now: Date): NodePlan {
  const names = new Set([
    ...[...fleet.scans.values()].map(({ metadata }) => metadata.name),
    ...recordOf(node).entries.map(({ scan }) => scan),
  ]);
  const entriesOf = (steps: Step[]): GateEntry[] => steps.flatMap(({ entry }) => entry ?? []);
  const all = [...names].sort().map((name) => stepFor(fleet, node, name, now));
  const steps = all.filter(({ entry }) => !isTakenOver(entry, entriesOf(all)));
  const left = entriesOf(steps).flatMap(({ holding, scan }) => (holding ? scan : []));
  const entries = entriesOf(steps).map((entry) => {
    const scan = fleet.scans.get(entry.scan);
    return scan && left.length > 0
      ? whileGated({ fleet, node, scan, entry })
      : { ...entry, passedWith: undefined };
  });
  const withLeft = (event: KubeEvent): KubeEvent =>
    event.reason === 'Qualified' && left.length > 0
      ? {
          ...event,
          message: `The node stays out until it has also passed ${left.join(' and ')}. ${event.message}`,
        }
      : event;
  const { taints, added, unwanted } = nextTaints(node, entries);
  const events = [
    ...steps.flatMap(({ event }) => (event ? withLeft(event) : [])),
    ...unwanted.map((key) => ({
      reason: 'TaintLifted',
      message: `Lifted the taint ${key}: no scan names it any more.`,
    })),
  ];
  return { taints, label: labelOf(entries), annotation: formatRecord(node, { added, entries }), events };
}
