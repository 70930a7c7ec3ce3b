// Which nodes get a profile's new settings next, within `maxUnavailable`.
import { resolveNodeLimit } from '../../crds/fields.ts';
import type { NodeTuningSpec } from '../../crds/node-tuning.ts';
import { OUTDATED, type Outdated } from './node-phase.ts';
import type { Groups, PhaseIndex } from './phase-index.ts';

export interface Rollout {
  spec: NodeTuningSpec;
  index: PhaseIndex;
  /** Nodes given a slot, whose write does not show in the index yet. */
  admitted: ReadonlySet<string>;
  /** While objects arrive from a backup: when no more are expected. */
  resumesAt?: number;
}

/** Outdated nodes in their order, of which the first `slots` may be changed. */
export interface Line {
  nodes: Iterable<string>;
  slots: number;
}

/** No node is changed, not even a gated one. */
export function isHalted({ spec, index, resumesAt }: Rollout): boolean {
  return (
    resumesAt !== undefined ||
    spec.mode === 'DryRun' ||
    spec.rollout.paused === true ||
    index.count('rejected') > 0
  );
}

/**
 * The slots left for the nodes of one phase; below zero when more are in use than there are. Nodes that are unavailable
 * already are changed in the slots that they use, which is why a correction always moves.
 */
export function slotsFor({ spec, index, admitted }: Rollout, phase: Outdated): number {
  const earlier = phase === 'lagging' ? [] : OUTDATED.slice(0, OUTDATED.indexOf(phase));
  const waiting = earlier.flatMap((one) =>
    [...index.inService.at(one).keys()].filter((node) => !admitted.has(node)),
  );
  const changed = admitted.size + index.inService.count('changing', 'soaking', 'failed', 'down');
  return resolveNodeLimit(spec.rollout.maxUnavailable, index.selected) - changed - waiting.length;
}

/**
 * A node whose agent is merely silent may still be serving, so it must not take the slot of one that is down. Nor of one
 * that was changed after it: it may have been done by then, and have lost its report with its state.
 */
function unavailable(among: Groups): string[] {
  const lagging = [...among.at('lagging')].sort(
    ([, a], [, b]) =>
      Number(b.isDown ?? 0) - Number(a.isDown ?? 0) || (b.assignedAt ?? 0) - (a.assignedAt ?? 0),
  );
  return [...among.at('stuck').keys(), ...lagging.map(([node]) => node)];
}

export function linesOf(rollout: Rollout, among: Groups): Line[] {
  if (isHalted(rollout)) return [];
  return [
    { nodes: unavailable(among), slots: slotsFor(rollout, 'stuck') },
    { nodes: among.at('soakingOld').keys(), slots: slotsFor(rollout, 'soakingOld') },
    { nodes: among.at('pending').keys(), slots: slotsFor(rollout, 'pending') },
  ];
}

export function nextNodes(rollout: Rollout): string[] {
  return linesOf(rollout, rollout.index.eligible).flatMap(({ nodes, slots }) => {
    const first: string[] = [];
    for (const node of nodes) {
      if (first.length >= slots) break;
      if (!rollout.admitted.has(node)) first.push(node);
    }
    return first;
  });
}

/** A gated node needs no slot. Any other loses its own if that has been taken before its write goes out. */
export function mayChange(rollout: Rollout, node: string): boolean {
  const { gated, phase } = rollout.index.get(node) ?? {};
  if (isHalted(rollout) || !(gated || rollout.admitted.has(node))) return false;
  return gated === true || slotsFor(rollout, OUTDATED.find((one) => one === phase) ?? 'stuck') >= 0;
}
