// How far each of a scan's nodes has got, and the status that follows.
import type { LatencyScanStatus, Round } from '../../crds/latency-scan.ts';
import type { ReservedNode } from '../nodes/upkeep.ts';
import { uniqueBy } from '../fleet/lists.ts';
import type { NodeObject } from '../fleet/objects.ts';
import { nextCutoff } from '../gates/newcomers.ts';
import { entryFor } from '../fleet/gate-record.ts';
import { type Hold, outcomeOf, type Request } from '../fleet/runs.ts';
import { isFailing, type NodeHistory } from './history.ts';
import { busyOf, isLeftOver, type PlanInput } from './places.ts';
import { hasRounds, nextDue, specDigestOf } from './rounds.ts';
import { countNodes, type Counts, drainingFirst, isAtRest, type Progress, scanStatus } from './status.ts';

export interface Survey {
  nodes: NodeObject[];
  requests: Request[];
  history: Map<string, NodeHistory>;
  reserved: ReservedNode[];
}

/** A round waits a while for pods to finish by themselves. A gated node or a rollout is worth a person's look at once. */
export function holdOf(input: PlanInput, request: Request): Hold | undefined {
  const busy = busyOf(input, request);
  if (request.hold || !busy) return request.hold;
  if (busy.reason === 'Draining') return { reason: busy.reason, message: busy.message };
  const { round, agentTimeoutMs } = input;
  const stallsAt = round && request.round !== undefined ? Date.parse(round.startedAt) + agentTimeoutMs : 0;
  return { reason: busy.reason, message: busy.message, stallsAt };
}

function progressOf(input: PlanInput, request: Request): Progress {
  const run = request.clearOnly ? undefined : input.fleet.runs.get(request.run);
  const outcome = outcomeOf(run);
  const [node, { profile }] = [request.node.metadata.name, request];
  if (run) return { node, run: request.run, outcome, running: !outcome };
  const hold = holdOf(input, request);
  if (!isLeftOver(input, request)) return { node, profile, hold };
  const reason = `Not begun within startWithin: ${hold?.message ?? 'its turn had not come'}.`;
  return { node, outcome: { verdict: 'Inconclusive', reason } };
}

/** The latest verdict of each node that a gate has in service. */
function inService({ fleet, scan }: PlanInput, { nodes, history }: Survey): Progress[] {
  return nodes.flatMap((node): Progress[] => {
    const { holding, verdict, run = '' } = entryFor(node, scan) ?? {};
    const { name, uid } = node.metadata;
    const last = history.get(uid)?.last;
    if (holding) return [];
    if (last?.spec.round !== undefined)
      return [{ node: name, run: last.metadata.name, outcome: outcomeOf(last) }];
    if (!verdict) return [];
    return [
      {
        node: name,
        run,
        outcome: outcomeOf(fleet.runs.get(run)) ?? { verdict, reason: 'Its run has been deleted.' },
      },
    ];
  });
}

function givenUp({ node, run, outcome, hold }: Progress): Progress {
  const reason = `Not scanned before the next round was due: ${hold?.message ?? 'it was in another scan'}.`;
  return { node, run, outcome: outcome ?? { verdict: 'Inconclusive', reason } };
}

/** An open round ends when all its nodes have a verdict, or when the next is due and no node can go on. */
function advanceRound(
  input: PlanInput,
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

interface Report {
  counts: Counts;
  round?: Round;
}

function report(input: PlanInput, survey: Survey, others: Progress[]): Report {
  const { scan, spec, round, now } = input;
  const count = (progress: Progress[]): Counts => countNodes(progress, now);
  if (!round || !hasRounds(spec)) return { counts: count([...others, ...inService(input, survey)]) };
  const held = spec.qualification
    ? survey.requests
        .filter(({ trigger }) => trigger === 'Qualification')
        .map((request) => progressOf(input, request))
    : [];
  if (!round.finishedAt) {
    const members = survey.requests.filter((request) => request.round !== undefined);
    const next = advanceRound(
      input,
      round,
      members.map((request) => progressOf(input, request)),
    );
    return { round: next.round, counts: count([...held, ...next.members]) };
  }
  // Its verdicts are not those of this spec. They are dropped, so they are not if the edit is undone either.
  if (round.specDigest !== specDigestOf(spec))
    return { round: { ...round, specDigest: '' }, counts: count(held) };
  if (spec.qualification) return { round, counts: count([...held, ...inService(input, survey)]) };
  // A finished round keeps its counts: deleting a failed run must not turn it into a pass.
  return { round, counts: { ...(scan.status ?? count([])), waitingFor: [] } };
}

export function statusOf(input: PlanInput, survey: Survey): LatencyScanStatus {
  const { fleet, scan, spec, now } = input;
  const others = survey.requests
    .filter(({ round }) => round === undefined)
    .map((request) => progressOf(input, request))
    // Requests come in the order of their turns, which a new leader may not share.
    .sort((a, b) => (a.node < b.node ? -1 : Number(a.node > b.node)));
  const { counts, round } = report(input, survey, others);
  // A profile reads here why its nodes wait, so each has a place in the list, whatever else the scan is doing.
  const forProfiles = others.filter(({ profile, hold }) => profile !== undefined && hold);
  const firsts = countNodes(uniqueBy(drainingFirst(forProfiles), ({ profile = '' }) => profile)).waitingFor;
  const waitingFor = uniqueBy([...firsts, ...counts.waitingFor], ({ node }) => node).slice(0, 5);
  const failing = survey.nodes.filter(({ metadata }) => isFailing(survey.history.get(metadata.uid))).length;
  const due = nextDue(scan, spec, round, now);
  const nodesIn = (phase: string): string[] =>
    survey.reserved.flatMap(({ node, next }) => (next?.phase === phase ? node.metadata.name : [])).sort();
  const lacksRight = spec.busyNodes === 'Drain' && !input.mayEvict;
  return scanStatus(
    scan,
    {
      ...counts,
      waitingFor,
      failing: failing > counts.nodes.failed ? failing : undefined,
      draining: nodesIn('Draining'),
      held: nodesIn('Held'),
      lacksRight,
    },
    {
      round,
      nextScheduleTime: due === Infinity ? undefined : new Date(due).toISOString(),
      qualifying: nextCutoff(scan, spec.qualification ? [...fleet.nodes.values()] : [], now),
    },
  );
}
