// One node before one gate that selects it: its next entry, and the Event that marks the change.
import type { KubeEvent } from '../../kube/events.ts';
import type { FleetView } from '../fleet/caches.ts';
import { bootIdOf, type NodeObject, type ScanObject } from '../fleet/objects.ts';
import { createdBy, isLater, outcomeOf, retryCommand, roundRunName } from '../fleet/runs.ts';
import type { Gate } from '../fleet/scan-fields.ts';
import { isNewcomer } from './newcomers.ts';
import { type GateEntry, recordOf } from '../fleet/gate-record.ts';
import { qualificationRequest } from './request.ts';
import { hasTaint, isOpen, isWaived } from './taints.ts';

export interface Step {
  entry?: GateEntry;
  event?: KubeEvent;
}

export interface Case {
  fleet: FleetView;
  node: NodeObject;
  scan: ScanObject;
  gate: Gate;
  entry: GateEntry | undefined;
  now: Date;
}

type State =
  'joined' | 'tainted' | 'retainted' | 'rebooted' | 'qualifying' | 'waived' | 'suspended' | 'serving';

/** A kubelet's first report is not a reboot. */
export function hasRebooted(node: NodeObject, entry: GateEntry | undefined): boolean {
  return Boolean(entry?.bootId && bootIdOf(node) && entry.bootId !== bootIdOf(node));
}

function heldState({ node, gate }: Case, entry: GateEntry): State {
  if (isWaived(node, entry)) return 'waived';
  if (entry.taint !== gate.taint) return 'retainted';
  return hasRebooted(node, entry) ? 'rebooted' : 'qualifying';
}

function freeState({ node, scan, gate, entry }: Case): State {
  if (gate.suspend) return 'suspended';
  if (!entry && isNewcomer(node, scan, gate)) return 'joined';
  const heldByOther = recordOf(node).entries.some(({ holding, taint }) => holding && taint === gate.taint);
  if (hasTaint(node, gate.taint) && !(entry && heldByOther)) return 'tainted';
  return gate.afterReboot && hasRebooted(node, entry) ? 'rebooted' : 'serving';
}

function blankEntry({ node, scan, gate, now }: Case): GateEntry {
  const { name, uid } = scan.metadata;
  const since = now.toISOString();
  return { scan: name, scanUid: uid, taint: gate.taint, holding: true, since, bootId: bootIdOf(node) };
}

function begin(at: Case, why: string, wasServing: true | undefined): Step {
  const message = `The node ${why}. It keeps the taint ${at.gate.taint} until it is tuned and has passed the scan ${at.scan.metadata.name}.`;
  return { entry: { ...blankEntry(at), wasServing }, event: { reason: 'Qualifying', message } };
}

/** Remembers the boot only while reboots matter, so that turning `afterReboot` on does not act on old ones. */
function inService({ node, gate }: Case, entry: GateEntry): GateEntry {
  const bootId = gate.afterReboot ? bootIdOf(node) || entry.bootId : undefined;
  return { ...entry, holding: false, bootId, wasServing: undefined };
}

function judge(at: Case, entry: GateEntry): Step {
  const { fleet, scan, node } = at;
  // An invalid scan names no run, so what is known of the node stands.
  if (!scan.spec.value) return { entry };
  const { run, hold } = qualificationRequest(fleet, scan, node, entry);
  const outcome = outcomeOf(fleet.runs.get(run));
  const wasFoundIdle = scan.spec.value.busyNodes !== 'Allow' && fleet.runs.get(run)?.status !== undefined;
  const open = {
    ...entry,
    bootId: bootIdOf(node) || entry.bootId,
    wasServing: wasFoundIdle ? undefined : entry.wasServing,
  };
  // A pass counts only on a node that is tuned, at this moment, as it will serve.
  if (!outcome || (outcome.verdict === 'Passed' && hold))
    return { entry: { ...open, verdict: undefined, run: undefined } };
  const judged = { ...open, verdict: outcome.verdict, run };
  if (outcome.verdict === 'Passed') {
    const message = `Passed the scan ${entry.scan}: ${outcome.reason}`;
    return { entry: inService(at, judged), event: { reason: 'Qualified', message } };
  }
  if (entry.run === run && entry.verdict === outcome.verdict) return { entry: judged };
  const message = `The scan ${entry.scan} was ${outcome.verdict}, so the taint stays. To try again: ${retryCommand(run)}. Reason: ${outcome.reason}`;
  return { entry: judged, event: { reason: 'QualificationFailed', message, warning: true } };
}

export function waiver({ taint, scan }: GateEntry): KubeEvent {
  const message = `The taint ${taint} was removed by hand, so the node is in service without having passed the scan ${scan}.`;
  return { reason: 'QualificationWaived', message, warning: true };
}

/** What the latest round found, if it scanned the node after all that the entry knows of. */
function roundVerdict({ fleet, scan, node, entry }: Case): Pick<GateEntry, 'verdict' | 'run'> | undefined {
  const run = scan.status?.round && fleet.runs.get(roundRunName(scan, node, scan.status.round));
  const outcome = run?.status && outcomeOf(run);
  if (!outcome || (entry && createdBy(run) <= Date.parse(entry.since))) return undefined;
  const known = entry?.run === undefined ? undefined : fleet.runs.get(entry.run);
  return known && isLater(known, run) ? undefined : { verdict: outcome.verdict, run: run.metadata.name };
}

function serve(at: Case): Step {
  const latest = roundVerdict(at);
  if (!at.entry && !latest && !at.gate.afterReboot) return {};
  return { entry: inService(at, { ...(at.entry ?? blankEntry(at)), ...latest }) };
}

export function nextStep(at: Case): Step {
  const { entry } = at;
  const known = entry ?? blankEntry(at);
  const wasServing = entry?.holding ? entry.wasServing : true;
  switch (entry?.holding ? heldState(at, entry) : freeState(at)) {
    case 'joined':
      return begin(at, 'has joined', isOpen(at.node) ? true : undefined);
    case 'tainted':
      return begin(at, 'carries the taint', wasServing);
    case 'retainted':
      return begin(at, 'gets the taint that the scan now names', wasServing);
    case 'rebooted':
      return begin(at, 'has rebooted', wasServing);
    case 'qualifying':
      return judge(at, known);
    case 'waived':
      return { entry: inService(at, known), event: waiver(known) };
    case 'suspended':
      // A reboot now is let pass, and not held against the node on resuming.
      return { entry: entry && inService(at, entry) };
    case 'serving':
      return serve(at);
  }
}
