// What a scan's finished runs say of each node.
import type { LatencyScanSpec } from '../../crds/latency-scan.ts';
import type { NodeObject, RunObject } from '../fleet/objects.ts';
import { isLater, outcomeOf } from '../fleet/runs.ts';

export interface NodeHistory {
  last?: RunObject;
  /** The latest run that passed or failed. An inconclusive one settles nothing. */
  settled?: RunObject;
  passed?: RunObject;
  hasFailure?: boolean;
}

const later = (run: RunObject, known: RunObject | undefined): RunObject =>
  known && isLater(known, run) ? known : run;

/** By the node's uid. A verification judges a profile's settings, which a node that fails it does not keep. */
export function historyOf(runs: Iterable<RunObject>): Map<string, NodeHistory> {
  const history = new Map<string, NodeHistory>();
  for (const run of runs) {
    const verdict = outcomeOf(run)?.verdict;
    if (!verdict || run.spec.trigger === 'Verification') continue;
    const known = history.get(run.spec.nodeUid) ?? {};
    history.set(run.spec.nodeUid, {
      last: later(run, known.last),
      settled: verdict === 'Inconclusive' ? known.settled : later(run, known.settled),
      passed: verdict === 'Passed' ? later(run, known.passed) : known.passed,
      hasFailure: verdict === 'Failed' || known.hasFailure,
    });
  }
  return history;
}

/** Such a scan may not reach a node for many rounds, so it keeps each one's last run and last pass. */
export const skipsNodes = (spec: LatencyScanSpec): boolean =>
  spec.busyNodes === 'Drain' || spec.startWithin !== undefined;

/** A drain that timed out was a turn too, or a few such nodes would use up every window. */
export function longestAgoFirst(nodes: NodeObject[], history: Map<string, NodeHistory>): NodeObject[] {
  const lastTurn = ({ metadata }: NodeObject): string =>
    history.get(metadata.uid)?.last?.metadata.creationTimestamp ?? '';
  return nodes
    .map((node) => ({ node, at: lastTurn(node) }))
    .sort((a, b) => Number(a.at > b.at) - Number(a.at < b.at))
    .map(({ node }) => node);
}

export const isFailing = (history: NodeHistory | undefined): boolean =>
  outcomeOf(history?.settled)?.verdict === 'Failed';
