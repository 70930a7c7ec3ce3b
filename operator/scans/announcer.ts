// Tells each agent the name of its run, in an annotation of its node's state. The API server indexes the watches of a
// custom resource by name only: it passes every event to every watch by label, which is N² for a scan of N nodes.
import { ANNOTATION } from '../../crds/names.ts';
import { NODE, referenceTo } from '../../kube/objects.ts';
import { Queue } from '../../kube/queue.ts';
import type { Context } from '../fleet/caches.ts';
import { bootIdOf, type NodeObject, type RunObject } from '../fleet/objects.ts';
import { outcomeOf } from '../fleet/runs.ts';

export class Announcer {
  readonly #context: Context;
  /** The unfinished runs of each node that has any. */
  readonly #open = new Map<string, string[]>();
  readonly #queue: Queue;
  readonly #isPuttingBack: (node: NodeObject) => boolean;

  constructor(context: Context, isPuttingBack: (node: NodeObject) => boolean) {
    this.#context = context;
    this.#isPuttingBack = isPuttingBack;
    this.#queue = new Queue(context, {
      name: 'announcements',
      concurrency: 16,
      reconcile: (node) => this.#announce(node),
    });
    const { runs, states } = context.fleet;
    runs.onChange((_, now, before) => this.#index(now, before));
    states.onChange((node) => this.#open.has(node) && this.#queue.add(node));
    for (const run of runs.values()) this.#index(run, undefined);
  }

  drain(): Promise<void> {
    return this.#queue.drain();
  }

  #index(now: RunObject | undefined, before: RunObject | undefined): void {
    const run = now ?? before;
    if (!run) return;
    const { nodeName, scanName } = run.spec;
    const open = (this.#open.get(nodeName) ?? []).filter((name) => name !== run.metadata.name);
    // A run from a backup is never begun, and a state made for it would keep out the one that the backup brings.
    const isOwn = this.#context.fleet.scans.get(scanName)?.metadata.uid === run.spec.scanUid;
    if (now && isOwn && !outcomeOf(now) && !now.metadata.deletionTimestamp) open.push(now.metadata.name);
    if (open.length === 0) {
      this.#open.delete(nodeName);
      return;
    }
    this.#open.set(nodeName, open);
    this.#queue.add(nodeName);
  }

  async #announce(name: string): Promise<void> {
    const { nodes, states } = this.#context.fleet;
    const [node, state] = [nodes.get(name), states.get(name)];
    const open = this.#open.get(name);
    const announced = state?.metadata.annotations?.[ANNOTATION.run] ?? '';
    // A finished run's name is left standing, which saves a write.
    if (!node || !open || open.includes(announced)) return;
    // An empty state made here would keep out the deleted one's profiles. Its return queues the node again.
    if (this.#isPuttingBack(node)) return;
    const annotations = { [ANNOTATION.run]: open[0] };
    if (state) await states.patch(state, { metadata: { annotations } });
    else
      await states.create({
        metadata: { name, annotations, ownerReferences: [referenceTo(NODE, node.metadata)] },
        spec: { nodeUid: node.metadata.uid, bootId: bootIdOf(node) },
      });
  }
}
