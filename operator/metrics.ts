// The fleet as metrics. Only the leader has a view of it, so a standby gives none of these series.
import type { Registry } from 'prom-client';
import { findCondition } from '../crds/conditions.ts';
import { type Sample, scrapedGauge } from '../kube/metrics.ts';
import type { FleetView } from './fleet/caches.ts';
import { recordOf } from './fleet/gate-record.ts';
import { liveSpec } from './fleet/objects.ts';
import { reservationOf, shownPhase } from './nodes/reservation.ts';
import { selectedNodes } from './scans/requests.ts';
import { skipsNodes } from './scans/rounds.ts';

function* profileNodes(fleet: FleetView): Iterable<Sample> {
  for (const { metadata, status } of fleet.tunings.values()) {
    for (const [state, count] of Object.entries(status?.nodes ?? {}))
      if (state !== 'selected') yield [{ profile: metadata.name, state }, count];
  }
}

function* profileCondition(fleet: FleetView, type: string): Iterable<Sample> {
  for (const { metadata, status } of fleet.tunings.values()) {
    yield [{ profile: metadata.name }, Number(findCondition(status?.conditions, type)?.status === 'True')];
  }
}

function* scanNodes(fleet: FleetView): Iterable<Sample> {
  for (const { metadata, status } of fleet.scans.values()) {
    if (!status) continue;
    for (const [state, count] of Object.entries({
      ...status.nodes,
      failed: status.failing ?? status.nodes.failed,
    }))
      if (state !== 'selected') yield [{ scan: metadata.name, state }, count];
  }
}

function* scansStalled(fleet: FleetView): Iterable<Sample> {
  for (const { metadata, status } of fleet.scans.values()) {
    const [ready, stalled] = ['Ready', 'Stalled'].map((type) => findCondition(status?.conditions, type));
    yield [{ scan: metadata.name, reason: ready?.reason ?? '' }, Number(stalled?.status === 'True')];
  }
}

function* scansDue(fleet: FleetView): Iterable<Sample> {
  for (const { metadata, status } of fleet.scans.values()) {
    if (!status?.nextScheduleTime) continue;
    const due = status.round && !status.round.finishedAt ? status.round.dueAt : status.nextScheduleTime;
    yield [{ scan: metadata.name }, Date.parse(due) / 1000];
  }
}

function* unqualifiedNodes(fleet: FleetView): Iterable<Sample> {
  for (const node of fleet.nodes.values()) {
    const held = recordOf(node).entries.filter(({ holding }) => holding);
    if (held.length > 0)
      yield [{ node: node.metadata.name }, Math.min(...held.map(({ since }) => Date.parse(since))) / 1000];
  }
}

/** With no pass on record, a node has been unproven since it and the scan have both been there. */
function* lastPasses(fleet: FleetView): Iterable<Sample> {
  for (const scan of fleet.scans.values()) {
    const spec = liveSpec(scan);
    if (!spec?.schedule || spec.suspend || (spec.historyLimit === 0 && !skipsNodes(spec))) continue;
    for (const {
      node: { metadata },
      standing,
    } of selectedNodes({ fleet, scan, spec })) {
      const run = standing.lastPass;
      const times = run
        ? [run.metadata.creationTimestamp]
        : [metadata.creationTimestamp, scan.metadata.creationTimestamp];
      yield [{ scan: scan.metadata.name, node: metadata.name }, Math.max(...times.map(Date.parse)) / 1000];
    }
  }
}

function* reservedNodes(fleet: FleetView): Iterable<Sample> {
  for (const node of fleet.nodes.values()) {
    const held = reservationOf(node);
    if (held?.scan)
      yield [
        { scan: held.scan, node: node.metadata.name, phase: shownPhase(held) },
        Date.parse(held.since) / 1000,
      ];
  }
}

/** `view` gives the fleet while this replica leads. */
export function registerOperatorMetrics(registry: Registry, view: () => FleetView | undefined): void {
  const gauge = (
    name: string,
    help: string,
    labelNames: string[],
    read: (fleet: FleetView) => Iterable<Sample>,
  ): void =>
    scrapedGauge(registry, { name: `quietnode_${name}`, help, labelNames }, () => {
      const fleet = view();
      return fleet ? read(fleet) : [];
    });
  gauge('operator_leader', '1 on the replica that leads and has listed the fleet.', [], () => [[{}, 1]]);
  gauge('profile_nodes', 'Nodes of a NodeTuning, by where they stand.', ['profile', 'state'], profileNodes);
  gauge('profile_ready', '1 while a NodeTuning is Ready.', ['profile'], (fleet) =>
    profileCondition(fleet, 'Ready'),
  );
  gauge('profile_stalled', '1 while a NodeTuning cannot go on without help.', ['profile'], (fleet) =>
    profileCondition(fleet, 'Stalled'),
  );
  gauge('scan_nodes', 'Nodes of a LatencyScan, by where they stand.', ['scan', 'state'], scanNodes);
  gauge('scan_stalled', '1 while a LatencyScan cannot go on without help.', ['scan', 'reason'], scansStalled);
  gauge(
    'scan_due_timestamp_seconds',
    'When the oldest unfinished round of a scheduled scan was, or will be, due.',
    ['scan'],
    scansDue,
  );
  gauge(
    'node_unqualified_since_timestamp_seconds',
    'When a node that still has the qualification taint began its attempt.',
    ['node'],
    unqualifiedNodes,
  );
  gauge(
    'node_last_pass_timestamp_seconds',
    'When the last scheduled scan that a node passed began or, with no pass on record, when it or the scan was created.',
    ['scan', 'node'],
    lastPasses,
  );
  gauge(
    'node_out_of_service_since_timestamp_seconds',
    'When a scan took a node that has the scanning taint, or began to hold it.',
    ['scan', 'node', 'phase'],
    reservedNodes,
  );
}
