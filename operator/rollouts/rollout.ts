// Which nodes get a profile's new settings next.
import { resolveNodeLimit } from '../../crds/fields.ts';
import type { NodeTuningSpec } from '../../crds/node-tuning.ts';
import { OUTDATED, type Outdated } from './node-phase.ts';
import type { PhaseIndex } from './phase-index.ts';

export interface Rollout {
  spec: NodeTuningSpec;
  index: PhaseIndex;
  /** Nodes given their turn, whose write does not show in the index yet. */
  admitted: ReadonlySet<string>;
  /** While objects arrive from a backup: when no more are expected. */
  resumesAt?: number;
}

/** The outdated nodes that a change would put at risk. The others are so already. */
const AT_WORK = ['soakingOld', 'pending'] as const;

/** No node gets a turn, not even a gated one. */
export function isHalted({ spec, index, resumesAt }: Rollout): boolean {
  return (
    resumesAt !== undefined ||
    spec.mode === 'DryRun' ||
    spec.rollout.paused === true ||
    index.count('rejected') > 0
  );
}

/** The places that no node with the current settings holds, and no turn. Below zero when more are held than there are. */
export function freePlaces({ spec, index, admitted }: Rollout): number {
  const limit = resolveNodeLimit(spec.rollout.maxUnavailable, index.selected);
  return limit - admitted.size - index.inService.count('changing', 'soaking', 'failed', 'down');
}

/**
 * The free places that are left for the nodes of one phase. Those of the earlier phases go first, in the places that
 * they hold already, which is why a correction always moves. Any that cannot be changed yet keep theirs.
 */
export function placesFor(rollout: Rollout, phase: Outdated): number {
  const { index, admitted } = rollout;
  const earlier = OUTDATED.slice(0, OUTDATED.indexOf(phase));
  const holders = earlier.flatMap((one) => [...index.inService.at(one).keys()]);
  return freePlaces(rollout) - holders.filter((node) => !admitted.has(node)).length;
}

function firstOf(nodes: Iterable<string>, count: number, admitted: ReadonlySet<string>): string[] {
  const first: string[] = [];
  for (const node of nodes) {
    if (first.length >= count) break;
    if (!admitted.has(node)) first.push(node);
  }
  return first;
}

/**
 * One whose agent is merely silent may still be serving, so it must not take the place of one that is down. Nor of one
 * that was changed after it: it may have been done by then, and have lost its report with its state.
 */
function laggingInTurn(index: PhaseIndex): string[] {
  return [...index.eligible.at('lagging')]
    .sort(
      ([, a], [, b]) =>
        Number(b.isDown ?? 0) - Number(a.isDown ?? 0) || (b.assignedAt ?? 0) - (a.assignedAt ?? 0),
    )
    .map(([node]) => node);
}

export function nextNodes(rollout: Rollout): string[] {
  const { index, admitted } = rollout;
  if (isHalted(rollout)) return [];
  const stuck = firstOf(index.eligible.at('stuck').keys(), freePlaces(rollout), admitted);
  const lagging = firstOf(laggingInTurn(index), freePlaces(rollout) - stuck.length, admitted);
  const atWork = AT_WORK.flatMap((phase) =>
    firstOf(index.eligible.at(phase).keys(), placesFor(rollout, phase), admitted),
  );
  return [...stuck, ...lagging, ...atWork];
}

/** A gated node needs no place. Any other loses its turn if its place has been taken before its write goes out. */
export function hasTurn(rollout: Rollout, node: string): boolean {
  const { gated, phase } = rollout.index.get(node) ?? {};
  if (isHalted(rollout) || !(gated || rollout.admitted.has(node))) return false;
  return gated === true || placesFor(rollout, AT_WORK.find((one) => one === phase) ?? 'stuck') >= 0;
}
