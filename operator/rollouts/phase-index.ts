// An index of how far the nodes have got with one profile. It holds nothing that the caches do not, and lets each
// step of a rollout cost the same at any fleet size.
import { type NodeProgress, type Phase, PHASES } from './node-phase.ts';

/** The nodes that `fit`, by phase, each in the order in which they came to it. */
export class Groups {
  readonly #phases = new Map(PHASES.map((phase) => [phase, new Map<string, NodeProgress>()]));
  readonly #fits: (progress: NodeProgress) => boolean;

  constructor(fits: (progress: NodeProgress) => boolean = () => true) {
    this.#fits = fits;
  }

  at(phase: Phase): ReadonlyMap<string, NodeProgress> {
    return this.#phases.get(phase) ?? new Map();
  }

  count(...phases: Phase[]): number {
    return phases.reduce((sum, phase) => sum + this.at(phase).size, 0);
  }

  move(node: string, from: Phase | undefined, progress: NodeProgress | undefined): void {
    const to = progress && this.#fits(progress) ? progress : undefined;
    if (from && from !== to?.phase) this.#phases.get(from)?.delete(node);
    if (to) this.#phases.get(to.phase)?.set(node, to);
  }
}

export class PhaseIndex extends Groups {
  readonly gated = new Groups(({ gated }) => gated === true);
  readonly inService = new Groups(({ gated }) => !gated);
  /** The nodes in service that lack nothing but a slot. */
  readonly eligible = new Groups(({ gated, awaits }) => !gated && !awaits);
  /** For each number of skipped settings, how many nodes have skipped that many. */
  readonly skipped = new Map<number, number>();
  readonly #nodes = new Map<string, NodeProgress>();

  get(node: string): NodeProgress | undefined {
    return this.#nodes.get(node);
  }

  get selected(): number {
    const dropped = [...this.at('rejected').values()].filter(({ unselected }) => unselected);
    return this.#nodes.size - this.count('restoring') - dropped.length;
  }

  /** Says whether the node is, or was, in this index. */
  set(node: string, progress: NodeProgress | undefined): boolean {
    const before = this.#nodes.get(node);
    if (progress) this.#nodes.set(node, progress);
    else this.#nodes.delete(node);
    for (const groups of [this, this.gated, this.inService, this.eligible])
      groups.move(node, before?.phase, progress);
    this.#countSkipped(before?.skipped, -1);
    this.#countSkipped(progress?.skipped, 1);
    return before !== undefined || progress !== undefined;
  }

  #countSkipped(settings: number | undefined, change: number): void {
    if (!settings) return;
    const nodes = (this.skipped.get(settings) ?? 0) + change;
    if (nodes === 0) this.skipped.delete(settings);
    else this.skipped.set(settings, nodes);
  }
}
