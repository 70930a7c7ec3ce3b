// One node before one gate that selects it: its next entry, and the Event that marks the change.
import { digest } from '../../crds/names.ts';
import type { KubeEvent } from '../../kube/events.ts';
import type { FleetView } from '../fleet/caches.ts';
import { type GateEntry, recordOf, servesNothing } from '../fleet/gate-record.ts';
import { bootIdOf, type NodeObject, type ScanObject } from '../fleet/objects.ts';
import { createdBy, outcomeOf, retryCommand } from '../fleet/runs.ts';
import type { Gate } from '../fleet/specs.ts';
import { runsOf, standingOf } from '../fleet/standing.ts';
import { isNewcomer } from './newcomers.ts';
import { bootAndSettings, qualificationRun, whyUnprepared } from './requests.ts';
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
  | 'joined'
  | 'tainted'
  | 'retainted'
  | 'rebooted'
  | 'outdated'
  | 'qualifying'
  | 'waived'
  | 'suspended'
  | 'serving';

/** A kubelet's first report is not a reboot. */
export function hasRebooted(node: NodeObject, entry: GateEntry | undefined): boolean {
  return Boolean(entry?.bootId && bootIdOf(node) && entry.bootId !== bootIdOf(node));
}

function gatedState({ node, gate }: Case, entry: GateEntry): State {
  if (isWaived(node, entry)) return 'waived';
  if (entry.taint !== gate.taint) return 'retainted';
  return hasRebooted(node, entry) ? 'rebooted' : 'qualifying';
}

function freeState({ fleet, node, scan, gate, entry }: Case): State {
  if (entry?.passedWith && entry.passedWith !== digest(bootAndSettings(fleet, node))) return 'outdated';
  if (gate.suspend) return 'suspended';
  if (!entry && isNewcomer(node, scan, gate)) return 'joined';
  const gatedByOther = recordOf(node).entries.some(({ holding, taint }) => holding && taint === gate.taint);
  if (hasTaint(node, gate.taint) && !(entry && gatedByOther)) return 'tainted';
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

function qualify(at: Case, entry: GateEntry): Step {
  const { fleet, scan, node } = at;
  // An invalid scan names no run, so what is known of the node stands.
  if (!scan.spec.value) return { entry };
  const run = qualificationRun(fleet, scan, node, entry);
  const outcome = outcomeOf(standingOf(runsOf(fleet, scan, node), run).deciding);
  const { spec, status } = fleet.runs.get(run) ?? {};
  const wasFoundIdle = scan.spec.value.busyNodes !== 'Allow' && status && spec?.abandoned === undefined;
  const open = {
    ...entry,
    bootId: bootIdOf(node) || entry.bootId,
    wasServing: wasFoundIdle ? undefined : entry.wasServing,
  };
  // A pass counts only on a node that is tuned, at this moment, as it will serve.
  if (!outcome || (outcome.verdict === 'Passed' && whyUnprepared(fleet, node)))
    return { entry: { ...open, verdict: undefined, run: undefined } };
  const decided = { ...open, verdict: outcome.verdict, run };
  if (outcome.verdict === 'Passed') {
    const message = `Passed the scan ${entry.scan}: ${outcome.reason}`;
    return { entry: inService(at, decided), event: { reason: 'Qualified', message } };
  }
  if (entry.run === run && entry.verdict === outcome.verdict) return { entry: decided };
  const message = `The scan ${entry.scan} was ${outcome.verdict}, so the taint stays. To try again: ${retryCommand(run)}. Reason: ${outcome.reason}`;
  return { entry: decided, event: { reason: 'QualificationFailed', message, warning: true } };
}

export function waiver({ taint, scan }: GateEntry): KubeEvent {
  const message = `The taint ${taint} was removed by hand, so the node is in service without having passed the scan ${scan}.`;
  return { reason: 'QualificationWaived', message, warning: true };
}

/** What a round found, if it scanned the node after all that the entry knows of. A drain that failed found nothing. */
function roundVerdict({ fleet, scan, node, entry }: Case): Pick<GateEntry, 'verdict' | 'run'> | undefined {
  const { deciding: run, isFailing } = standingOf(runsOf(fleet, scan, node));
  if (run?.spec.round === undefined || (entry && createdBy(run) <= Date.parse(entry.since))) return undefined;
  const isNews =
    isFailing || (run.spec.round === scan.status?.round?.number && run.spec.abandoned === undefined);
  return isNews ? { verdict: outcomeOf(run)?.verdict, run: run.metadata.name } : undefined;
}

/** A pass stays tied to its boot and settings until the node is let in, which another gate may put off. */
export function whileGated(at: Omit<Case, 'gate' | 'now'> & { entry: GateEntry }): GateEntry {
  const { fleet, scan, node, entry } = at;
  const isFresh =
    !entry.holding && entry.verdict === 'Passed' && entry.run === qualificationRun(fleet, scan, node, entry);
  return isFresh ? { ...entry, passedWith: digest(bootAndSettings(fleet, node)) } : entry;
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
  switch (entry?.holding ? gatedState(at, entry) : freeState(at)) {
    case 'joined':
      // The taint that closes it may be another gate's, which found it open.
      return begin(
        at,
        'has joined',
        isOpen(at.node) || recordOf(at.node).entries.some((one) => one.wasServing) || undefined,
      );
    case 'tainted':
      return begin(at, 'carries the taint', wasServing);
    case 'retainted':
      return begin(at, 'gets the taint that the scan now names', wasServing);
    case 'rebooted':
      return begin(at, 'has rebooted', wasServing);
    case 'outdated':
      return begin(
        at,
        'has rebooted or got other settings since its pass',
        servesNothing(at.node) ? undefined : true,
      );
    case 'qualifying':
      return qualify(at, known);
    case 'waived':
      return { entry: inService(at, known), event: waiver(known) };
    case 'suspended':
      // A reboot now is let pass, and not held against the node on resuming.
      return { entry: entry && inService(at, entry) };
    case 'serving':
      return serve(at);
  }
}
