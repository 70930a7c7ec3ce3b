// Which nodes get a profile's new settings next, within `maxUnavailable`.
import { resolveNodeLimit } from '../../crds/fields.ts';
import type { NodeTuningSpec } from '../../crds/node-tuning.ts';
import { type NodeProgress, OUTDATED, type Outdated } from './node-phase.ts';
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

/** The outdated nodes whose slots each phase must leave alone. A silent agent may be serving, so it takes nobody's. */
const AHEAD: Record<Outdated, Outdated[]> = {
  stuck: [],
  lagging: ['stuck', 'soakingOld'],
  soakingOld: ['stuck', 'lagging'],
  pending: ['stuck', 'lagging', 'soakingOld'],
};

/** A node that is down is as good as stuck, whatever its agent last said. */
const lineOf = ({ phase, isDown }: NodeProgress): Outdated =>
  (isDown ? undefined : OUTDATED.find((one) => one === phase)) ?? 'stuck';

function inLine(among: Groups, line: Outdated): [string, NodeProgress][] {
  const phases = line === 'stuck' ? (['stuck', 'lagging'] as const) : [line];
  return phases.flatMap((phase) => [...among.at(phase)]).filter(([, progress]) => lineOf(progress) === line);
}

/**
 * The slots left for the nodes of one line; below zero when more are in use than there are. Nodes that are unavailable
 * already are changed in the slots that they use, which is why a correction always moves.
 */
export function slotsFor({ spec, index, admitted }: Rollout, line: Outdated): number {
  const ahead = AHEAD[line]
    .flatMap((one) => inLine(index.inService, one))
    .filter(([node]) => !admitted.has(node));
  const changed = admitted.size + index.inService.count('changing', 'soaking', 'failed', 'down');
  return resolveNodeLimit(spec.rollout.maxUnavailable, index.selected) - changed - ahead.length;
}

/** Of the nodes that lag, the last changed goes first: an earlier one may have been done, and have lost only its report. */
export function linesOf(rollout: Rollout, among: Groups): Line[] {
  if (isHalted(rollout)) return [];
  const atRisk = (line: Outdated): string[] =>
    inLine(among, line)
      .sort(([, a], [, b]) => (b.assignedAt ?? Number.MAX_VALUE) - (a.assignedAt ?? Number.MAX_VALUE))
      .map(([node]) => node);
  return OUTDATED.map((line) => ({
    nodes: line === 'pending' ? among.at(line).keys() : atRisk(line),
    slots: slotsFor(rollout, line),
  }));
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
  const progress = rollout.index.get(node);
  if (!progress || isHalted(rollout)) return false;
  return progress.gated === true || (rollout.admitted.has(node) && slotsFor(rollout, lineOf(progress)) >= 0);
}
