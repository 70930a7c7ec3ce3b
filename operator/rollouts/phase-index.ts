// An index of how far the nodes have got with one profile. It holds nothing that the caches do not, and lets each
// step of a rollout cost the same at any fleet size.
import { type NodeProgress, type Phase, PHASES } from './node-phase.ts';

type Nodes = ReadonlyMap<string, NodeProgress>;

/** Nodes by phase, each in the order in which they came to it. */
export class Groups {
  readonly #phases = Object.fromEntries(PHASES.map((phase) => [phase, new Map()])) as Record<
    Phase,
    Map<string, NodeProgress>
  >;

  at(phase: Phase): Nodes {
    return this.#phases[phase];
  }

  count(...phases: Phase[]): number {
    return phases.reduce((sum, phase) => sum + this.#phases[phase].size, 0);
  }

  protected move(node: string, from: Phase | undefined, to: NodeProgress | undefined): void {
    if (from && from !== to?.phase) this.#phases[from].delete(node);
    if (to) this.#phases[to.phase].set(node, to);
  }
}

class Subset extends Groups {
  readonly #has: (progress: NodeProgress) => boolean;

  constructor(has: (progress: NodeProgress) => boolean) {
    super();
    this.#has = has;
  }

  update(node: string, from: Phase | undefined, to: NodeProgress | undefined): void {
    this.move(node, from, to && this.#has(to) ? to : undefined);
  }
}

export class PhaseIndex extends Groups {
  readonly gated = new Subset(({ gated }) => gated === true);
  readonly inService = new Subset(({ gated }) => !gated);
  /** The nodes in service that lack nothing but a slot. */
  readonly eligible = new Subset(({ gated, awaits }) => !gated && !awaits);
  readonly #nodes = new Map<string, NodeProgress>();
  readonly #skipped = new Map<number, number>();

  get(node: string): NodeProgress | undefined {
    return this.#nodes.get(node);
  }

  get selected(): number {
    const dropped = [...this.at('rejected').values()].filter(({ unselected }) => unselected);
    return this.#nodes.size - this.count('restoring') - dropped.length;
  }

  /** For each number of skipped settings, how many nodes have skipped that many. */
  get skipped(): ReadonlyMap<number, number> {
    return this.#skipped;
  }

  /** Says whether the node is, or was, in this index. */
  set(node: string, progress: NodeProgress | undefined): boolean {
    const before = this.#nodes.get(node);
    if (progress) this.#nodes.set(node, progress);
    else this.#nodes.delete(node);
    this.move(node, before?.phase, progress);
    for (const subset of [this.gated, this.inService, this.eligible])
      subset.update(node, before?.phase, progress);
    this.#countSkipped(before?.skipped, -1);
    this.#countSkipped(progress?.skipped, 1);
    return before !== undefined || progress !== undefined;
  }

  #countSkipped(settings: number | undefined, change: number): void {
    if (!settings) return;
    const nodes = (this.#skipped.get(settings) ?? 0) + change;
    if (nodes === 0) this.#skipped.delete(settings);
    else this.#skipped.set(settings, nodes);
  }
}
