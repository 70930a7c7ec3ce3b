// How far each of a scan's nodes has got, and the status that follows.
import { soonest, sortedBy } from '../../common/lists.ts';
import type { LatencyScanSpec, LatencyScanStatus, Round } from '../../crds/latency-scan.ts';
import { showsProgress } from '../../crds/run-status.ts';
import { scanTimeNs } from '../../crds/scan-parameters.ts';
import { oncePer } from '../../kube/memo.ts';
import { sameJson } from '../../kube/objects.ts';
import type { Wait } from '../fleet/conditions.ts';
import { entryFor } from '../fleet/gate-record.ts';
import type { RunObject } from '../fleet/objects.ts';
import { outcomeOf } from '../fleet/runs.ts';
import { nextCutoff } from '../gates/newcomers.ts';
import type { NodesPlan } from '../nodes/plan.ts';
import type { NodeRequest } from '../nodes/requests.ts';
import { LEFT_OVER, type ScanInput, type Selected } from './requests.ts';
import { hasRounds, nextDue, specDigestOf } from './rounds.ts';
import { countNodes, type Counts, isAtRest, type Progress, scanStatus } from './status.ts';

export interface Survey {
  selected: Selected[];
  requests: NodeRequest[];
  plan: NodesPlan;
  /** What the node controller says is in the way of a request. */
  waitOf: (request: NodeRequest) => Wait | undefined;
  mayEvict: boolean;
}

/** It reads nothing that the agent writes in a first attempt, so that no run's progress makes the scan's status change. */
function endOf({ metadata, spec, status }: RunObject, scanMs: number): number {
  const began = spec.attempt === undefined ? undefined : status?.startedAt;
  return Date.parse(began ?? metadata.creationTimestamp) + scanMs;
}

const longScanMs = oncePer((spec: LatencyScanSpec) => (showsProgress(spec) ? scanTimeNs(spec) / 1e6 : 0));

function progressOf(
  { fleet, spec, round, agentTimeoutMs }: ScanInput,
  survey: Survey,
  request: NodeRequest,
): Progress {
  const [node, run] = [request.node.metadata.name, fleet.runs.get(request.run)];
  if (run) {
    const [outcome, scanMs] = [outcomeOf(run), longScanMs(spec)];
    const endsAt = outcome || scanMs === 0 ? undefined : endOf(run, scanMs);
    return { node, run: request.run, outcome, running: !outcome, endsAt };
  }
  const wait = survey.waitOf(request);
  if (request.wait === LEFT_OVER) {
    const reason = `Not begun within startWithin: ${wait?.message ?? 'no slot had come free'}.`;
    return { node, outcome: { verdict: 'Inconclusive', reason } };
  }
  // A round waits a while for pods to finish by themselves. A gated node or a rollout is worth a person's look at once.
  const isPatient =
    round && request.purpose === 'round' && wait?.stallsAt === 0 && !survey.plan.blocked.has(request);
  return {
    node,
    wait:
      request.wait ??
      (isPatient ? { ...wait, stallsAt: Date.parse(round.startedAt) + agentTimeoutMs } : wait),
  };
}

/** The verdict of each node that a gate has in service. */
function inService({ fleet, scan }: ScanInput, selected: Selected[]): Progress[] {
  const verdicts = selected.flatMap(({ node: one, standing: { deciding } }): Progress[] => {
    const [{ holding, verdict, run = '' }, node] = [{ ...entryFor(one, scan) }, one.metadata.name];
    if (holding) return [];
    if (deciding?.spec.round !== undefined)
      return [{ node, run: deciding.metadata.name, outcome: outcomeOf(deciding) }];
    if (!verdict) return [];
    return [
      {
        node,
        run,
        outcome: outcomeOf(fleet.runs.get(run)) ?? { verdict, reason: 'Its run has been deleted.' },
      },
    ];
  });
  return sortedBy(verdicts, ({ node }) => node);
}

function givenUp({ node, run, outcome, wait }: Progress): Progress {
  const reason = `Not scanned before the next round was due: ${wait?.message ?? 'it was in another scan'}.`;
  return { node, run, outcome: outcome ?? { verdict: 'Inconclusive', reason } };
}

/** An open round ends when all its nodes have a verdict, or when the next is due and no node can go on. */
function advanceRound(
  input: ScanInput,
  round: Round,
  members: Progress[],
): { round: Round; members: Progress[] } {
  const finishedAt = new Date(input.now).toISOString();
  if (members.length > 0 && members.every(({ outcome }) => outcome))
    return { round: { ...round, finishedAt }, members };
  if (!members.every(isAtRest) || nextDue(input.scan, input.spec, round, input.now) > input.now)
    return { round, members };
  return { round: { ...round, finishedAt, overtaken: true }, members: members.map(givenUp) };
}

type ByPurpose = Record<'members' | 'gated' | 'verified', Progress[]>;

function report(
  input: ScanInput,
  selected: Selected[],
  { members, gated, verified }: ByPurpose,
): { counts: Counts; round?: Round } {
  const { scan, spec, round, now } = input;
  const count = (...progress: Progress[][]): Counts => countNodes(progress.flat(), now);
  if (!round || !hasRounds(spec)) return { counts: count(verified, gated, inService(input, selected)) };
  if (!round.finishedAt) {
    const next = advanceRound(input, round, members);
    return { round: next.round, counts: count(gated, next.members) };
  }
  // Clear the digest, so that reverting the edit does not revive the old verdicts.
  if (round.specDigest !== specDigestOf(spec))
    return { round: { ...round, specDigest: '' }, counts: count(gated) };
  if (spec.qualification) return { round, counts: count(gated, inService(input, selected)) };
  // A finished round keeps its counts: deleting a failed run must not turn it into a pass.
  const verdict = scan.status?.worst[0]?.verdict;
  return { round, counts: scan.status && verdict ? { ...scan.status, verdict, waitingFor: [] } : count() };
}

/** A new leader knows of no busy node until it has checked. Till then, a status that names one stands. */
function unlessPremature(next: LatencyScanStatus, stored: LatencyScanStatus | undefined): LatencyScanStatus {
  if (!stored?.waitingFor.some(({ reason }) => ['NodeBusy', 'DrainBlocked', 'Draining'].includes(reason)))
    return next;
  const { conditions, waitingFor } = stored;
  return sameJson({ ...next, conditions, waitingFor }, stored) ? stored : next;
}

/** `stallsAt` is when the next wait becomes one for a person. */
export function statusOf(input: ScanInput, survey: Survey): { status: LatencyScanStatus; stallsAt: number } {
  const { fleet, scan, spec, now } = input;
  const { selected, requests, plan } = survey;
  const progress = (wanted: (request: NodeRequest) => boolean): Progress[] =>
    requests.filter(wanted).map((request) => progressOf(input, survey, request));
  const byPurpose = {
    members: progress(({ purpose }) => purpose === 'round'),
    gated: progress(({ purpose }) => purpose === 'qualification'),
    verified: sortedBy(
      progress(({ change, run }) => change === 'made' && run !== ''),
      ({ node }) => node,
    ),
  };
  const { counts, round } = report(input, selected, byPurpose);
  const failing = selected.filter(({ standing }) => standing.isFailing).length;
  const due = nextDue(scan, spec, round, now);
  const nodesIn = (phase: string): string[] =>
    plan.reserved.flatMap(({ node, next }) => (next?.phase === phase ? node.metadata.name : [])).sort();
  const status = scanStatus(
    scan,
    {
      ...counts,
      matching: selected.length,
      failing: failing > counts.nodes.failed ? failing : undefined,
      draining: nodesIn('Draining'),
      held: nodesIn('Held'),
      lacksRight: spec.busyNodes === 'Drain' && !survey.mayEvict,
    },
    {
      round,
      nextScheduleTime: due === Infinity ? undefined : new Date(due).toISOString(),
      qualifying: nextCutoff(scan, spec.qualification ? [...fleet.nodes.values()] : [], now),
    },
  );
  return {
    status: plan.granted.length > 0 ? unlessPremature(status, scan.status) : status,
    stallsAt: soonest(
      Object.values(byPurpose)
        .flat()
        .map(({ wait }) => wait?.stallsAt),
      now,
    ),
  };
}
