// What a profile with `verifyWith` asks of its scan: the nodes to clear of pods, to keep clear, and to scan.
import { type NodeProgress, OUTDATED, type Outdated } from './node-phase.ts';
import { freePlaces, isHalted, placesFor, type Rollout } from './rollout.ts';

export interface VerificationNeeds {
  profile: string;
  scan: string;
  /** Nodes that must stay out of service. `run` is there once the agent has applied the settings. */
  underWay: { node: string; run?: string }[];
  /** Gated nodes that await a verified change. They need no place. */
  gated: Iterable<string>;
  /** The other nodes that await one, in their order. */
  candidates: Iterable<string>;
  /** How many of the candidates may be cleared at once. */
  places: number;
  /** When time alone will change these needs. */
  recheckAt?: number;
}

type Nodes = ReadonlyMap<string, NodeProgress>;

/** Lazy, as a fleet's pending nodes are many and only the first few are asked for. It can be read more than once. */
function toScan(groups: Nodes[], most = Infinity): Iterable<string> {
  return {
    *[Symbol.iterator]() {
      let count = 0;
      for (const nodes of groups) {
        for (const [node, { needsScan }] of nodes) if (needsScan && count++ < most) yield node;
      }
    },
  };
}

function waiting(rollout: Rollout): Pick<VerificationNeeds, 'gated' | 'candidates' | 'places'> {
  if (isHalted(rollout)) return { gated: [], candidates: [], places: 0 };
  const { index, admitted } = rollout;
  const gated = toScan(OUTDATED.map((phase) => index.gated.at(phase)));
  const spare = (phase: Outdated): number => Math.max(0, placesFor(rollout, phase));
  const first = [
    ...toScan([index.inService.at('stuck'), index.inService.at('lagging')]),
    ...toScan([index.inService.at('soakingOld')], spare('soakingOld')),
  ];
  const pending = [index.inService.at('pending')];
  // A node with a turn is still a candidate until its write has landed, so its place is among these.
  const turns = [...admitted].filter((node) => index.get(node)?.needsScan);
  const wanted = spare('pending') + first.filter((node) => !admitted.has(node)).length;
  const places = turns.length + Math.min(Math.max(0, freePlaces(rollout)), wanted);
  if (first.length + index.inService.count('soakingOld') === 0)
    return { gated, candidates: toScan(pending), places };
  // No healthy node is cleared in the place of one that is unavailable and busy: it would not get its turn.
  return { gated, candidates: new Set([...turns, ...first, ...toScan(pending, spare('pending'))]), places };
}

/** A rollback whose agent has fallen silent no longer keeps the node tainted. */
export function verificationNeeds(
  profile: string,
  rollout: Rollout,
  { agentTimeoutMs, now }: { agentTimeoutMs: number; now: number },
): VerificationNeeds | undefined {
  const { spec, index } = rollout;
  if (!spec.rollout.verifyWith) return undefined;
  const endOf = ({ unproven, askedAt = 0 }: NodeProgress): number =>
    unproven === 'rollback' ? askedAt + agentTimeoutMs : Infinity;
  const unproven = (['changing', 'lagging', 'rejected'] as const)
    .flatMap((phase) => [...index.at(phase)])
    .filter(([, progress]) => progress.unproven && now < endOf(progress));
  const underWay = unproven.map(([node, { verification }]) => ({ node, run: verification?.run }));
  const recheckAt = unproven.reduce(
    (soonest, [, one]) => Math.min(soonest, endOf(one)),
    rollout.resumesAt ?? Infinity,
  );
  return { profile, scan: spec.rollout.verifyWith, underWay, ...waiting(rollout), recheckAt };
}
