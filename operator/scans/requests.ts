// The nodes that a scan's round asks for.
import { sortedBy } from '../../common/lists.ts';
import type { LatencyScanSpec, Round } from '../../crds/latency-scan.ts';
import { selects } from '../../crds/selector.ts';
import type { Moment } from '../fleet/caches.ts';
import { entryFor, isGated } from '../fleet/gate-record.ts';
import type { NodeObject, ScanObject } from '../fleet/objects.ts';
import { failureOf, outcomeOf, runName } from '../fleet/runs.ts';
import { runsOf, type Standing, standingOf } from '../fleet/standing.ts';
import { gateRequests } from '../gates/requests.ts';
import type { NodeRequest } from '../nodes/requests.ts';
import { ownReservation } from '../nodes/reservation.ts';
import { hasRounds, windowEnd } from './rounds.ts';

export const SUSPENDED = { reason: 'Suspended', message: 'the scan is suspended' };

/** The round's window closed before the node had begun. */
export const LEFT_OVER = { reason: 'LeftOver', message: 'startWithin has passed' };

export interface ScanInput extends Moment {
  scan: ScanObject;
  spec: LatencyScanSpec;
  round: Round | undefined;
}

export interface Selected {
  node: NodeObject;
  standing: Standing;
}

/** Those that had a slot longest ago come first. A drain that timed out had one too, or a few would use up every window. */
export function selectedNodes({ fleet, scan, spec }: Pick<ScanInput, 'fleet' | 'scan' | 'spec'>): Selected[] {
  const nodes = [...fleet.nodes.values()].filter(({ metadata }) =>
    selects(spec.nodeSelector, metadata.labels),
  );
  const byName = sortedBy(nodes, ({ metadata }) => metadata.name);
  const selected = byName.map((node) => ({ node, standing: standingOf(runsOf(fleet, scan, node)) }));
  return sortedBy(selected, ({ standing }) => standing.last?.metadata.creationTimestamp ?? '');
}

/** A schedule and a hold are for nodes in service, so a gated node joins their round once it is let in. What the round
 * found before another scan gated it still counts. */
function roundRequests({ fleet, scan, spec, round, now }: ScanInput, selected: Selected[]): NodeRequest[] {
  if (!round || round.finishedAt || !hasRounds(spec)) return [];
  const skipsGated = spec.schedule !== undefined || spec.onFailure === 'Hold';
  const isClosed = now >= windowEnd(spec, round);
  return selected.flatMap(({ node }) => {
    const request = { node, purpose: 'round', run: runName(scan, node, ['round', round.startedAt]) };
    const run = fleet.runs.get(request.run);
    const counts = (failureOf(run) ?? outcomeOf(run)) && !entryFor(node, scan)?.holding;
    if (skipsGated && isGated(node) && !counts) return [];
    const hasBegun = run ?? (ownReservation(scan.metadata.name, request)?.phase ?? 'Held') !== 'Held';
    return isClosed && !hasBegun ? { ...request, wait: LEFT_OVER } : request;
  });
}

/** Those of the scan's gate, which a new node waits for, and then those of its round. */
export function ownRequests(input: ScanInput, selected: Selected[]): NodeRequest[] {
  const requests = [...gateRequests(input), ...roundRequests(input, selected)];
  if (!input.spec.suspend) return requests;
  return requests.map((request) => (request.wait === LEFT_OVER ? request : { ...request, wait: SUSPENDED }));
}
