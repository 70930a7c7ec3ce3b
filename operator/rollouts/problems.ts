// The nodes that keep a profile from being Ready, and will until somebody acts.
import { formatDuration } from '../../common/duration.ts';
import type { NodeProblem } from '../../crds/node-tuning.ts';
import type { NodeProgress, Phase } from './node-phase.ts';
import type { PhaseIndex } from './phase-index.ts';
import { UNVERIFIED_WAY_OUT } from './rejections.ts';

export interface ProblemInput {
  index: PhaseIndex;
  /** The nodes that the scan of `verifyWith` waits for, as its status names them. */
  scanWaitsFor: NodeProblem[];
  agentTimeoutMs: number;
  now: number;
}

export interface Problems {
  /** Those that stop the rollout, or hold one of its places: the gravest first. */
  blocking: NodeProblem[];
  restoring: NodeProblem[];
  drifted: NodeProblem[];
  /** The nodes that the scan is draining for their change. They need nobody's help. */
  draining: string[];
  /** When the next agent that does not answer will count as silent. */
  nextSilentAt: number;
}

/** Sorted, so that a new leader writes the same status as the old one. */
const byName = (problems: NodeProblem[]): NodeProblem[] =>
  problems.sort((a, b) => (a.node < b.node ? -1 : 1));

/** The scan's reasons that only a person, or the node's own pods, can end. */
const BLOCKING = ['NodeBusy', 'DrainBlocked', 'DrainFailed', 'NodeHeld', 'NodeStuck'];

function unverifiable({ index, scanWaitsFor }: ProblemInput): NodeProblem[] {
  return scanWaitsFor.flatMap(({ node, reason, message }) => {
    const { awaits, verification } = index.get(node) ?? {};
    if (!BLOCKING.includes(reason) || (awaits !== 'cleared' && !verification)) return [];
    const wait = verification ? 'it cannot be verified' : 'it is not changed until it can be verified';
    return [{ node, reason, message: `${wait}: ${message}` }];
  });
}

export function problemsOf(input: ProblemInput): Problems {
  const { index, agentTimeoutMs, now } = input;
  const message = `its agent has not answered for over ${formatDuration(agentTimeoutMs * 1e6)}; check the agent's pod there, or delete the Node if it is gone for good`;
  const nodesAt = (phases: Phase[]): [string, NodeProgress][] =>
    phases.flatMap((phase) => [...index.at(phase)]);
  const silent = (...phases: Phase[]): NodeProblem[] =>
    nodesAt(phases)
      .filter(([, { askedAt = Infinity }]) => askedAt + agentTimeoutMs <= now)
      .map(([node, { awaits }]) => ({
        node,
        reason: 'AgentSilent',
        message: awaits === 'answer' ? `${message}. ${UNVERIFIED_WAY_OUT}` : message,
      }));
  const found = (phase: Phase): NodeProblem[] =>
    [...index.at(phase)].flatMap(([node, { problem }]) => (problem ? [{ node, ...problem }] : []));
  const nextSilentAt = nodesAt(['changing', 'lagging', 'restoring'])
    .map(([, { askedAt = Infinity }]) => askedAt + agentTimeoutMs)
    .reduce((soonest, at) => (at > now && at < soonest ? at : soonest), Infinity);
  const blocking = [
    found('rejected'),
    found('failed'),
    found('down'),
    silent('changing', 'lagging'),
    unverifiable(input),
  ];
  return {
    blocking: blocking.flatMap(byName),
    restoring: [found('restoring'), silent('restoring')].flatMap(byName),
    drifted: byName(found('drifted')),
    draining: input.scanWaitsFor
      .filter(({ node, reason }) => reason === 'Draining' && index.get(node)?.awaits === 'cleared')
      .map(({ node }) => node),
    nextSilentAt,
  };
}
