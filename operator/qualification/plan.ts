// What a node's taints, verdict label and record should be next.
import type { LatencyScanSpec } from '../../crds/latency-scan.ts';
import { FINALIZER } from '../../crds/names.ts';
import { selects } from '../../crds/selector.ts';
import type { Happening } from '../../kube/events.ts';
import type { FleetView } from '../fleet.ts';
import { bootIdOf, liveSpec, type NodeObject, type ScanObject } from '../objects.ts';
import { outcomeOf, retryCommand } from '../runs.ts';
import { isNewcomer, lineOf } from './newcomers.ts';
import { type Entry, entryFor, formatRecord, recordOf } from './record.ts';
import { qualificationRequest } from './request.ts';

export interface NodePlan {
  taints: NodeObject['spec']['taints'];
  label: string | undefined;
  annotation: string | undefined;
  happenings: Happening[];
}

interface Step {
  entry?: Entry;
  happening?: Happening;
}

/** One node before one scan that selects it. */
interface Case {
  fleet: FleetView;
  node: NodeObject;
  scan: ScanObject;
  rules: NonNullable<LatencyScanSpec['qualification']>;
  now: Date;
}

const hasTaint = (node: NodeObject, key: string): boolean =>
  node.spec.taints.some((taint) => taint.key === key);

function blankEntry({ node, scan, rules, now }: Case, holding: boolean): Entry {
  const { name, uid } = scan.metadata;
  return {
    scan: name,
    scanUid: uid,
    taint: rules.taint,
    holding,
    since: now.toISOString(),
    bootId: bootIdOf(node),
  };
}

function begin(at: Case, why: string): Step {
  const message = `The node ${why}. It keeps the taint ${at.rules.taint} until it is tuned and has passed the scan ${at.scan.metadata.name}.`;
  return { entry: blankEntry(at, true), happening: { reason: 'Qualifying', message } };
}

/** A kubelet's first report is not a reboot. */
function hasRebooted(node: NodeObject, entry: Entry | undefined): boolean {
  return Boolean(entry?.bootId && bootIdOf(node) && entry.bootId !== bootIdOf(node));
}

/** Remembers the boot only while reboots matter, so that turning `afterReboot` on does not act on old ones. */
function inService({ node, rules }: Case, entry: Entry): Entry {
  return { ...entry, holding: false, bootId: rules.afterReboot ? bootIdOf(node) || entry.bootId : undefined };
}

function judge(at: Case, entry: Entry): Step {
  const { run, hold } = qualificationRequest(at.fleet, at.scan, at.node, entry);
  const outcome = outcomeOf(at.fleet.runs.get(run));
  const open = { ...entry, bootId: bootIdOf(at.node) || entry.bootId };
  // A pass counts only on a node that is tuned, at this moment, as it will serve.
  if (!outcome || (outcome.verdict === 'Passed' && hold))
    return { entry: { ...open, verdict: undefined, run: undefined } };
  const judged = { ...open, verdict: outcome.verdict, run };
  if (outcome.verdict === 'Passed') {
    return {
      entry: inService(at, judged),
      happening: { reason: 'Qualified', message: `Passed the scan ${entry.scan}: ${outcome.reason}` },
    };
  }
  if (entry.run === run && entry.verdict === outcome.verdict) return { entry: judged };
  const message = `The scan ${entry.scan} was ${outcome.verdict}, so the taint stays. To try again: ${retryCommand(run)}. Reason: ${outcome.reason}`;
  return { entry: judged, happening: { reason: 'QualificationFailed', message, warning: true } };
}

function stepHeld(at: Case, entry: Entry): Step {
  if (!hasTaint(at.node, entry.taint)) {
    const message = `The taint ${entry.taint} was removed by hand, so the node is in service without having passed the scan ${entry.scan}.`;
    return {
      entry: inService(at, entry),
      happening: { reason: 'QualificationWaived', message, warning: true },
    };
  }
  if (entry.taint !== at.rules.taint) return begin(at, 'gets the taint that the scan now names');
  return hasRebooted(at.node, entry) ? begin(at, 'has rebooted') : judge(at, entry);
}

function stepFree(at: Case, entry: Entry | undefined): Step {
  const { node, scan, rules } = at;
  const line = lineOf(scan);
  if (!line) {
    // Suspended: a reboot now is let pass, and not held against the node on resuming.
    return { entry: entry && scan.spec.value?.suspend ? inService(at, entry) : entry };
  }
  const heldByOther = recordOf(node).entries.some(({ holding, taint }) => holding && taint === rules.taint);
  if (!entry && isNewcomer(node, line)) return begin(at, 'has joined');
  if (hasTaint(node, rules.taint) && !(entry && heldByOther)) return begin(at, 'carries the taint');
  if (rules.afterReboot && hasRebooted(node, entry)) return begin(at, 'has rebooted');
  return { entry: entry || rules.afterReboot ? inService(at, entry ?? blankEntry(at, false)) : undefined };
}

function step(fleet: FleetView, node: NodeObject, scan: ScanObject, now: Date): Step {
  const entry = entryFor(node, scan);
  // An edit that makes a scan invalid neither taints nor frees a node.
  if (scan.spec.problem !== undefined && !scan.metadata.deletionTimestamp) return { entry };
  const spec = liveSpec(scan);
  if (!spec?.qualification) return {};
  // A node in service keeps its record, so that it is not taken for new when its label comes back.
  if (!selects(spec.nodeSelector, node.metadata.labels)) return entry?.holding ? {} : { entry };
  // Without the finalizer, deleting the scan would not wait for its taints to go.
  if (!entry && !scan.metadata.finalizers?.includes(FINALIZER.taints)) return {};
  const at = { fleet, node, scan, rules: spec.qualification, now };
  return entry?.holding ? stepHeld(at, entry) : stepFree(at, entry);
}

function labelOf(entries: Entry[]): string | undefined {
  const present = entries.map(({ verdict, holding }) => verdict ?? (holding ? 'Pending' : undefined));
  return (['Failed', 'Inconclusive', 'Pending', 'Passed'] as const).find((label) => present.includes(label));
}

export function planNode(fleet: FleetView, node: NodeObject, now: Date): NodePlan {
  const before = recordOf(node);
  const steps = [...fleet.scans.values()].map((scan) => step(fleet, node, scan, now));
  const entries = steps.flatMap(({ entry }) => entry ?? []).sort((a, b) => (a.scan < b.scan ? -1 : 1));
  const happenings = steps.flatMap(({ happening }) => happening ?? []);

  const held = new Set(entries.filter(({ holding }) => holding).map(({ taint }) => taint));
  const earned = before.entries.filter(
    (old) =>
      old.holding && entries.some(({ scanUid, verdict }) => scanUid === old.scanUid && verdict === 'Passed'),
  );
  const passed = earned.map(({ taint }) => taint);
  const lifted = [...passed, ...before.added].filter((key) => !held.has(key) && hasTaint(node, key));
  for (const key of lifted.filter((candidate) => !passed.includes(candidate))) {
    happenings.push({
      reason: 'TaintLifted',
      message: `Lifted the taint ${key}: no scan that asks for it selects this node any more.`,
    });
  }
  const missing = [...held].filter((key) => !hasTaint(node, key));
  const taints = [
    ...node.spec.taints.filter(({ key }) => !lifted.includes(key)),
    ...missing.map((key) => ({ key, effect: 'NoSchedule' })),
  ];
  const added = [...held].filter((key) => missing.includes(key) || before.added.includes(key));
  return { taints, label: labelOf(entries), annotation: formatRecord(node, { added, entries }), happenings };
}
