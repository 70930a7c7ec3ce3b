// A LatencyScan's status, worked out from how far each node has got.
import { clip, counted, firstFew } from '../../common/wording.ts';
import { toConditions } from '../../crds/conditions.ts';
import type { LatencyScanSpec, LatencyScanStatus, WorstNode } from '../../crds/latency-scan.ts';
import type { NodeProblem } from '../../crds/node-tuning.ts';
import { toMinute } from '../../crds/run-status.ts';
import type { Verdict } from '../../crds/scan-result.ts';
import { worseFirst } from '../../crds/verdicts.ts';
import { findingsOf, NO_NODES, type Summary, type Wait } from '../fleet/conditions.ts';
import type { ScanObject } from '../fleet/objects.ts';
import type { RunOutcome } from '../fleet/runs.ts';
import { NOT_PERMITTED } from '../nodes/obstacles.ts';
import { releaseCommand } from '../nodes/reservation.ts';
import { hasRounds } from './rounds.ts';

/** How far one node has got. With neither `outcome` nor `running` it waits, for `wait` or for a slot. */
export interface Progress {
  node: string;
  run?: string;
  outcome?: RunOutcome;
  running?: boolean;
  /** When a long scan that is running should end, in epoch milliseconds. */
  endsAt?: number;
  wait?: Wait;
}

export interface Counts extends Pick<
  LatencyScanStatus,
  'verdict' | 'nodes' | 'failing' | 'worst' | 'waitingFor'
> {
  /** Set where no node can go on, and this one needs a person. */
  stalledOn?: NodeProblem;
  /** When the last of the long scans under way should end. */
  endsAt?: number;
  /** The nodes that are being drained, and those that are held after a failure. */
  draining?: string[];
  held?: string[];
  /** How many nodes the selector matches. */
  matching?: number;
  /** The scan is to drain nodes, and may not. */
  lacksRight?: boolean;
}

export type Timeline = Pick<LatencyScanStatus, 'round' | 'nextScheduleTime' | 'qualifying'>;

const LISTED = 5;

function worseNodeFirst(a: WorstNode, b: WorstNode): number {
  return worseFirst(a.verdict, b.verdict) || (b.worstNs ?? 0) - (a.worstNs ?? 0);
}

const problemOf = ({ node, reason, message }: NodeProblem): NodeProblem => ({
  node,
  reason,
  message: clip(message, 512),
});

/** An outcome may have more fields, which the API server would drop: the status would then never look written. */
const worstNodeOf = ({ node, run, verdict, reason, worst, worstNs, maxLatencyNs }: WorstNode): WorstNode => ({
  node,
  run,
  verdict,
  reason: clip(reason, 512),
  worst,
  worstNs,
  maxLatencyNs,
});

const isDraining = ({ wait }: Progress): boolean => wait?.reason === 'Draining';

/** It has a verdict, or waits for something that the scan does not bring about. */
export const isAtRest = (node: Progress): boolean =>
  (node.outcome ?? node.wait) !== undefined && !isDraining(node);

const drainingFirst = (progress: Progress[]): Progress[] => [
  ...progress.filter(isDraining),
  ...progress.filter((node) => !isDraining(node)),
];

export function countNodes(progress: Progress[], now = 0): Counts {
  const decided = progress
    .flatMap(({ node, run, outcome }) => (outcome ? [{ node, run, ...outcome }] : []))
    .sort(worseNodeFirst);
  const count = (verdict: Verdict): number => decided.filter((node) => node.verdict === verdict).length;
  const running = progress.filter((node) => node.running).length;
  const waits = drainingFirst(progress).flatMap(({ node, wait }) => (wait ? [{ node, ...wait }] : []));
  const stalled = progress.every(isAtRest)
    ? waits.find(({ stallsAt = Infinity }) => stallsAt <= now)
    : undefined;
  return {
    verdict: decided.length === progress.length ? decided[0]?.verdict : undefined,
    nodes: {
      selected: progress.length,
      passed: count('Passed'),
      failed: count('Failed'),
      inconclusive: count('Inconclusive'),
      running,
      waiting: progress.length - decided.length - running,
    },
    worst: decided.slice(0, LISTED).map(worstNodeOf),
    waitingFor: waits.slice(0, LISTED).map(problemOf),
    endsAt: Math.max(0, ...progress.map(({ endsAt = 0 }) => endsAt)) || undefined,
    stalledOn: stalled && problemOf(stalled),
  };
}

function concluded(verdict: Verdict, { nodes, worst }: Counts): Summary {
  if (verdict === 'Passed')
    return { state: 'Ready', reason: verdict, message: `${counted(nodes.passed, 'node')} passed.` };
  const message = `${nodes.failed} failed and ${nodes.inconclusive} inconclusive, of ${counted(nodes.selected, 'node')}. ${worst[0]?.node ?? ''}: ${worst[0]?.reason ?? ''}`;
  return { state: 'Stalled', reason: verdict, message };
}

function idle(spec: LatencyScanSpec, { matching }: Counts, { round, nextScheduleTime }: Timeline): Summary {
  if (!hasRounds(spec)) {
    const others = matching
      ? 'Nodes that were in service are left alone'
      : 'None matches nodeSelector either';
    return { state: 'Ready', reason: 'AwaitingNodes', message: `No node has joined yet. ${others}.` };
  }
  if (spec.schedule !== undefined) {
    const message = `The ${round ? 'next' : 'first'} round is due at ${nextScheduleTime ?? ''}.`;
    return { state: 'Ready', reason: 'Scheduled', message };
  }
  const message = 'Each node that matches is behind a gate; qualify them first, or set onFailure: Release.';
  return matching ? { ...NO_NODES, message } : NO_NODES;
}

function summarize(scan: ScanObject, counts: Counts, timeline: Timeline): Summary {
  const { value: spec, problem } = scan.spec;
  const { verdict, nodes, waitingFor, stalledOn, endsAt } = counts;
  if (!spec) return { state: 'Stalled', reason: 'InvalidSpec', message: problem };
  if (spec.schedule !== undefined && !spec.suspend && counts.matching === 0) return NO_NODES;
  if (verdict) return concluded(verdict, counts);
  if (spec.suspend && nodes.running === 0) {
    return {
      state: 'Ready',
      reason: 'Suspended',
      message: 'Suspended; it runs only for profiles that name it in verifyWith.',
    };
  }
  if (nodes.selected === 0) return idle(spec, counts, timeline);
  const done = `${nodes.selected - nodes.running - nodes.waiting} of ${counted(nodes.selected, 'node')} done`;
  const first = stalledOn ?? waitingFor[0];
  if (first && nodes.running === 0)
    return {
      state: stalledOn ? 'Stalled' : 'Reconciling',
      reason: first.reason,
      message: `${done}. ${first.node} waits: ${first.message}.`,
    };
  const until = endsAt === undefined ? '' : `, to end by about ${toMinute(endsAt)}`;
  return {
    state: 'Reconciling',
    reason: 'Scanning',
    message: `${done}, ${nodes.running} being scanned${until}.`,
  };
}

/** Whatever else the scan is doing, it tells of a right that it lacks and of the nodes that it keeps out of service. */
function withDrains(summary: Summary, { verdict, lacksRight, draining = [], held = [] }: Counts): Summary {
  const notes = [
    summary.message,
    ...(draining.length > 0 ? [`Draining ${firstFew(draining, 3)}.`] : []),
    ...held.slice(0, 1).map((node) => `Holding ${firstFew(held, 3)}; release with: ${releaseCommand(node)}`),
  ];
  if (!lacksRight) return { ...summary, message: notes.join(' ') };
  const message = [`No node can be drained: ${NOT_PERMITTED}.`, ...notes].join(' ');
  return { state: 'Stalled', reason: verdict === 'Failed' ? verdict : 'DrainNotPermitted', message };
}

const takesNodes = (spec: LatencyScanSpec | undefined): boolean =>
  spec?.busyNodes === 'Drain' || spec?.onFailure === 'Hold';

function phaseOf({ nodes, draining = [], held = [] }: Counts): LatencyScanStatus['phase'] {
  if (draining.length > 0) return 'Draining';
  if (nodes.running > 0) return 'Scanning';
  if (held.length > 0) return 'Holding';
  return nodes.waiting > 0 ? 'Waiting' : 'Idle';
}

export function scanStatus(scan: ScanObject, given: Counts, timeline: Timeline): LatencyScanStatus {
  const { generation } = scan.metadata;
  const { failing, worst, waitingFor, matching = 0 } = given;
  // A mistyped selector shows at once, and not only when the next round is due.
  const isIdle = given.nodes.selected === 0 && scan.spec.value?.schedule !== undefined;
  const nodes = isIdle ? { ...given.nodes, selected: matching, waiting: matching } : given.nodes;
  const verdict = scan.spec.value && given.verdict;
  const summary = withDrains(summarize(scan, { ...given, verdict }, timeline), given);
  const complete = {
    type: 'Complete',
    holds: verdict !== undefined,
    reason: summary.reason,
    message: summary.message,
  };
  const conditions = toConditions([...findingsOf(summary), complete], generation, scan.status?.conditions);
  const { round, nextScheduleTime, qualifying } = timeline;
  return {
    observedGeneration: generation,
    conditions,
    phase: takesNodes(scan.spec.value) ? phaseOf(given) : undefined,
    verdict,
    nodes,
    failing,
    worst,
    waitingFor,
    round,
    nextScheduleTime,
    qualifying,
  };
}
