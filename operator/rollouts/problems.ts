// The nodes that keep a profile from being Ready, and will until somebody acts.
import { formatDuration } from '../../common/duration.ts';
import { soonest, sortedBy } from '../../common/lists.ts';
import type { NodeProblem } from '../../crds/node-tuning.ts';
import type { Wait } from '../fleet/conditions.ts';
import type { NodeRequest } from '../nodes/requests.ts';
import type { NodeProgress, Phase } from './node-phase.ts';
import type { PhaseIndex } from './phase-index.ts';
import { UNVERIFIED_WAY_OUT } from './rejections.ts';

export interface ProblemInput {
  index: PhaseIndex;
  /** Why the node controller cannot empty the first few nodes that it was asked for. */
  waits: (Wait & { node: string })[];
  agentTimeoutMs: number;
  now: number;
}

export interface Problems {
  /** Those that stop the rollout, or use one of its slots: the gravest first. */
  blocking: NodeProblem[];
  restoring: NodeProblem[];
  drifted: NodeProblem[];
  /** The nodes that are being drained for their change. They need nobody's help. */
  draining: string[];
  /** When the next agent that does not answer will count as silent. */
  nextSilentAt: number;
}

const byName = (problems: NodeProblem[]): NodeProblem[] => sortedBy(problems, ({ node }) => node);

/** Those of nodes that are being drained come first: they show that the rollout moves. */
export function firstWaits(
  requests: NodeRequest[],
  waitOf: (request: NodeRequest) => Wait | undefined,
): ProblemInput['waits'] {
  const waits = requests.flatMap((request) => {
    const wait = waitOf(request);
    return wait ? { node: request.node.metadata.name, ...wait } : [];
  });
  return sortedBy(waits, ({ node, stallsAt }) => `${Number(stallsAt !== undefined)} ${node}`).slice(0, 5);
}

function unverifiable({ index, waits }: ProblemInput): NodeProblem[] {
  return waits.flatMap(({ node, reason, message, stallsAt }) => {
    const { awaits, verification } = index.get(node) ?? {};
    if (stallsAt === undefined || (awaits !== 'empty' && !verification)) return [];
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
  const silentAt = nodesAt(['changing', 'lagging', 'restoring']).map(
    ([, { askedAt = Infinity }]) => askedAt + agentTimeoutMs,
  );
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
    drifted: byName([...found('drifted'), ...found('soaking')]),
    draining: input.waits.flatMap(({ node, stallsAt }) =>
      stallsAt === undefined && index.get(node)?.awaits === 'empty' ? node : [],
    ),
    nextSilentAt: soonest(silentAt, now),
  };
}
