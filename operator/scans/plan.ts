// The plan for a scan: the nodes to clear and to give back, the runs to end, and the status to report.
import { resolveNodeLimit } from '../../crds/fields.ts';
import type { LatencyScanStatus } from '../../crds/latency-scan.ts';
import { sameJson } from '../../kube/objects.ts';
import { probeOf } from '../nodes/probe.ts';
import { planReservations, type ReservedNode } from '../nodes/upkeep.ts';
import type { RunObject } from '../fleet/objects.ts';
import { outcomeOf, type Request } from '../fleet/runs.ts';
import { historyOf, longestAgoFirst } from './history.ts';
import { busyOf, chooseNodes, isLeftOver, type PlanInput, reservationFor } from './places.ts';
import { holdOf, statusOf } from './progress.ts';
import { requestsOf, selectedNodes } from './requests.ts';
import { nextDue, windowEnd } from './rounds.ts';
import { behindStuckNodes, silentAt } from './stuck.ts';
import { deadlineOf, needsRetry, unwantedRuns } from './upkeep.ts';

export interface ScanPlan {
  /** To be cleared and started, unless a last check finds the node busy. */
  start: Request[];
  /** All that have no run yet and could have one. */
  waiting: Request[];
  reserved: ReservedNode[];
  retry: RunObject[];
  abandon: { run: RunObject; reason: string }[];
  remove: RunObject[];
  status: LatencyScanStatus;
  /** When time alone will change this plan. */
  recheckAt: number;
}

function isWaiting(input: PlanInput, request: Request): boolean {
  if (request.hold || input.fleet.runs.get(request.run)) return false;
  return !(request.clearOnly && reservationFor(input, request)?.phase === 'Empty');
}

/** A new leader knows of no busy node until it has checked. Till then, a status that names one stands. */
function unlessPremature(next: LatencyScanStatus, stored: LatencyScanStatus | undefined): LatencyScanStatus {
  if (!stored?.waitingFor.some(({ reason }) => ['NodeBusy', 'DrainBlocked', 'Draining'].includes(reason)))
    return next;
  const { conditions, waitingFor } = stored;
  return sameJson({ ...next, conditions, waitingFor }, stored) ? stored : next;
}

/** `runs` are those of this scan. */
export function planScan(input: PlanInput, runs: RunObject[]): ScanPlan {
  const { fleet, scan, spec, round, verifications, now } = input;
  const nodes = selectedNodes(fleet, spec);
  const history = historyOf(runs);
  const wanted = requestsOf(input, longestAgoFirst(nodes, history));
  const reserved = planReservations({
    fleet,
    scan: scan.metadata.name,
    requests: wanted,
    verifications,
    now,
  });
  const limit = resolveNodeLimit(spec.maxConcurrentNodes, nodes.length);
  const requests = behindStuckNodes(input, wanted, { reserved, limit });
  const remove = new Set(unwantedRuns(input, runs, requests, history));
  const unfinished = runs.filter((run) => !outcomeOf(run));
  const open = unfinished.filter((run) => !remove.has(run));
  const deadlines = open
    .filter((run) => !needsRetry(run))
    .map((run) => ({ run, ...deadlineOf(run, spec, input.agentTimeoutMs) }));
  const status = statusOf(input, { nodes, requests, history, reserved });

  // A round is on record before its first run exists, so that a new leader carries on with the same one.
  const isOnRecord = round?.startedAt === scan.status?.round?.startedAt && !status.round?.finishedAt;
  const waiting = requests.filter((request) => isWaiting(input, request));
  const startable = waiting.filter(
    (request) => request.round === undefined || (isOnRecord && !isLeftOver(input, request)),
  );
  const chosen = chooseNodes(input, requests, startable, { limit, unfinished, reserved });
  // A node whose agent is being asked keeps its turn, and has nothing to do meanwhile.
  const answerDue = ({ node }: Request): number | undefined => probeOf(input, node).silentAt;
  const start = chosen.filter((request) => answerDue(request) === undefined);
  const times = [
    ...deadlines.map(({ at }) => at),
    ...waiting.map((request) => busyOf(input, request)?.recheckAt ?? Infinity),
    ...requests.map((request) => holdOf(input, request)?.stallsAt ?? Infinity),
    ...chosen.map((request) => answerDue(request) ?? Infinity),
    ...reserved.map(({ node }) => silentAt(input, node)),
    nextDue(scan, spec, status.round, now),
    windowEnd(spec, round),
  ];
  return {
    start,
    waiting,
    reserved,
    retry: open.filter(needsRetry),
    abandon: deadlines.filter(({ at }) => at <= now),
    remove: [...remove],
    status: start.length > 0 ? unlessPremature(status, scan.status) : status,
    recheckAt: times.reduce((soonest, at) => (at > now && at < soonest ? at : soonest), Infinity),
  };
}
