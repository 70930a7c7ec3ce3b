// Which of a scan's runs to stop, to ask for again, to give up on and to delete.
import { formatDuration } from '../../common/duration.ts';
import { soonest, uniqueBy } from '../../common/lists.ts';
import type { LatencyScanSpec } from '../../crds/latency-scan.ts';
import { hasBegun, isProvisional } from '../../crds/latency-scan-run.ts';
import { scanTimeNs } from '../../crds/scan-parameters.ts';
import type { RunObject } from '../fleet/objects.ts';
import { createdBy, hasEnded, isLater, outcomeOf } from '../fleet/runs.ts';
import { runsOf, standingOf } from '../fleet/standing.ts';
import type { NodeRequest } from '../nodes/requests.ts';
import { type ScanInput, SUSPENDED } from './requests.ts';
import { skipsNodes } from './rounds.ts';

export interface RunPlan {
  abandon: { run: RunObject; reason: string }[];
  retry: RunObject[];
  remove: RunObject[];
  /** When time alone will change this plan. */
  recheckAt: number;
}

/**
 * Deleting an unfinished run stops it, and lets it begin again. One that has found a failure is kept, as is a
 * verification from a backup, whose rejection would end with it.
 */
export function planStops(runs: RunObject[], scanUid: string | undefined): RunPlan {
  const isKept = ({ spec, status }: RunObject): boolean =>
    status ? status.failure !== undefined : spec.trigger === 'Verification' && spec.scanUid !== scanUid;
  const abandon = runs.filter(isKept).map((run) => ({
    run,
    reason: run.status
      ? 'It was stopped before its end.'
      : 'It has no result, and the scan that asked for it is gone.',
  }));
  return { abandon, retry: [], remove: runs.filter((run) => !isKept(run)), recheckAt: Infinity };
}

/** Whatever `historyLimit` says, the runs that make a node's standing stay. */
function isRemembered({ fleet, scan, spec }: ScanInput, run: RunObject): boolean {
  const node = fleet.nodes.get(run.spec.nodeName);
  const { isFailing, lastFailure, lastPass, last } = standingOf(node ? runsOf(fleet, scan, node) : []);
  if (run === lastFailure && isFailing) return true;
  if (run === lastPass && (skipsNodes(spec) || (lastFailure && !isFailing))) return true;
  return run === last && (skipsNodes(spec) || spec.qualification !== undefined);
}

/** Outside rounds, one result is kept for each node and purpose. */
function expired(input: ScanInput, finished: RunObject[]): RunObject[] {
  const { fleet, spec, round } = input;
  const oldestKept = (round?.number ?? 0) - spec.historyLimit + (round?.finishedAt ? 1 : 0);
  const others = finished
    .filter((run) => run.spec.round === undefined)
    .sort((a, b) => (isLater(a, b) ? -1 : 1));
  const latest = new Set(
    uniqueBy(others, (run) => [run.spec.nodeUid, run.spec.trigger, run.spec.profile].join()),
  );
  const isOld = (run: RunObject): boolean =>
    run.spec.round === undefined
      ? !latest.has(run) || fleet.nodes.get(run.spec.nodeName)?.metadata.uid !== run.spec.nodeUid
      : run.spec.round < oldestKept;
  return finished.filter((run) => isOld(run) && !isRemembered(input, run));
}

/** An agent that was stopped in mid-scan gets longer to come back than one that ought to be running. */
export const startAllowanceMs = (attempt: number | undefined, agentTimeoutMs: number): number =>
  (attempt === undefined ? 2 : 5) * agentTimeoutMs;

/** When a dead agent stops using its slot, and what the run then says. Only the API server's clock and ours count. */
function deadlineOf(
  run: RunObject,
  spec: LatencyScanSpec,
  agentTimeoutMs: number,
): { at: number; reason: string } {
  const { startBy, attempt } = run.spec;
  const toStartMs = startAllowanceMs(attempt, agentTimeoutMs);
  const toFinishMs = hasBegun(run) ? 3 * agentTimeoutMs + (1.5 * scanTimeNs(spec)) / 1e6 : 0;
  const verb = hasBegun(run) ? 'finish' : 'start';
  const earlier = run.status?.result ? ` Before that: ${run.status.result.reason}` : '';
  return {
    at: (startBy ? Date.parse(startBy) : createdBy(run) + toStartMs) + toFinishMs,
    reason: `The node's agent did not ${verb} the scan within ${formatDuration((toStartMs + toFinishMs) * 1e6)}; check the agent's pod there.${earlier}`,
  };
}

/** `runs` are those of this scan. */
export function planRuns(input: ScanInput, runs: RunObject[], requests: NodeRequest[]): RunPlan {
  const { scan, spec, agentTimeoutMs, now } = input;
  const requested = new Map(requests.map((request) => [request.run, request]));
  const isWanted = ({ metadata }: RunObject): boolean =>
    requested.has(metadata.name) && requested.get(metadata.name)?.wait !== SUSPENDED;
  const stops = planStops(
    runs.filter((run) => !outcomeOf(run) && !isWanted(run)),
    scan.metadata.uid,
  );
  const open = runs.filter((run) => !hasEnded(run) && isWanted(run));
  const needsRetry = (run: RunObject): boolean => hasBegun(run) && isProvisional(run.status);
  const deadlines = open
    .filter((run) => !needsRetry(run))
    .map((run) => ({ run, ...deadlineOf(run, spec, agentTimeoutMs) }));
  const old = expired(input, runs.filter(outcomeOf)).filter(({ metadata }) => !requested.has(metadata.name));
  return {
    abandon: [...stops.abandon, ...deadlines.filter(({ at }) => at <= now)],
    retry: open.filter(needsRetry),
    remove: [...stops.remove, ...old],
    recheckAt: soonest(
      deadlines.map(({ at }) => at),
      now,
    ),
  };
}
