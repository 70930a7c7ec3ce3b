// Which of a scan's runs to delete, which to ask for again, and which to give up on.
import { formatDuration } from '../../common/duration.ts';
import type { LatencyScanSpec } from '../../crds/latency-scan.ts';
import { hasBegun, isProvisional } from '../../crds/latency-scan-run.ts';
import { scanTimeNs } from '../../crds/scan-parameters.ts';
import { uniqueBy } from '../fleet/lists.ts';
import type { RunObject } from '../fleet/objects.ts';
import { createdBy, isLater, outcomeOf, type Request } from '../fleet/runs.ts';
import { type NodeHistory, skipsNodes } from './history.ts';
import { type ScanInput, SUSPENDED } from './requests.ts';

/** One result is kept for each node and purpose. */
function superseded(runs: RunObject[]): RunObject[] {
  const newestFirst = runs.toSorted((a, b) => (isLater(a, b) ? -1 : 1));
  const kept = new Set(
    uniqueBy(newestFirst, ({ spec }) => JSON.stringify([spec.nodeUid, spec.trigger, spec.profile])),
  );
  return runs.filter((run) => !kept.has(run));
}

/** Whatever `historyLimit` says, a failure stays until the node has passed, and a gate shows each node's latest run. */
function isRemembered(run: RunObject, spec: LatencyScanSpec, history: NodeHistory | undefined): boolean {
  if (history?.hasFailure && history.settled === run) return true;
  if (skipsNodes(spec) && history?.passed === run) return true;
  return (skipsNodes(spec) || spec.qualification !== undefined) && history?.last === run;
}

/** Deleting an unfinished run is what stops it on its node. */
export function unwantedRuns(
  { fleet, spec, round }: ScanInput,
  runs: RunObject[],
  requests: Request[],
  history: Map<string, NodeHistory>,
): RunObject[] {
  const requested = new Map(requests.map((request) => [request.run, request]));
  const oldestKept = (round?.number ?? 0) - spec.historyLimit + (round?.finishedAt ? 1 : 0);
  const outdone = new Set(superseded(runs.filter((run) => run.spec.round === undefined)));
  return runs.filter((run) => {
    const request = requested.get(run.metadata.name);
    if (!outcomeOf(run)) return !request || request.hold === SUSPENDED;
    const hasNode = fleet.nodes.get(run.spec.nodeName)?.metadata.uid === run.spec.nodeUid;
    if (request || (hasNode && isRemembered(run, spec, history.get(run.spec.nodeUid)))) return false;
    return run.spec.round === undefined ? outdone.has(run) || !hasNode : run.spec.round < oldestKept;
  });
}

export const needsRetry = (run: RunObject): boolean => hasBegun(run) && isProvisional(run.status);

/** An agent that was stopped in mid-scan gets longer to come back than one that ought to be running. */
export const startAllowanceMs = (attempt: number | undefined, agentTimeoutMs: number): number =>
  (attempt === undefined ? 2 : 5) * agentTimeoutMs;

/** When a dead agent stops holding its place, and what the run then says. Only the API server's clock and ours count. */
export function deadlineOf(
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
