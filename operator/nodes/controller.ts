// Carries out the steps that clear a node for a run, and gives nodes back.
import { messageOf } from '../../common/errors.ts';
import type { KubeEvent } from '../../kube/events.ts';
import { NODE, referenceTo, sameJson } from '../../kube/objects.ts';
import type { Context } from '../fleet/caches.ts';
import { bootIdOf, type NodeObject } from '../fleet/objects.ts';
import { BusyNodes } from './busy.ts';
import { type Clearing, type ClearingStep, isClosed, ownReservation } from './clearing.ts';
import { reservationEvent } from './events.ts';
import { evict, mayEvict } from './eviction.ts';
import { nextClearingStep } from './plan.ts';
import { podName } from './pods.ts';
import { hasScanningTaint, type Reservation, reservationOf, reservationPatch } from './reservation.ts';

/** How long the API server's word on the right to evict is believed. */
export const PERMISSION_MS = 30_000;

/** `abandoned` says why the node cannot have its run. */
export type Cleared = 'ready' | 'waiting' | { abandoned: string };

export class NodeClearer {
  readonly busy: BusyNodes;
  readonly #context: Context;
  #permission = { allowed: true, until: 0 };

  constructor(context: Context, onFreed: (scan: string) => void) {
    this.#context = context;
    this.busy = new BusyNodes(context, onFreed);
  }

  /** With no answer the last one stands: nodes must still be given back, and each eviction is tried dry first. */
  async mayEvict(): Promise<boolean> {
    const { client, log } = this.#context;
    if (Date.now() >= this.#permission.until) {
      const allowed = await mayEvict(client).catch((error: unknown) => {
        log.warn({ error: messageOf(error) }, 'cannot ask whether pods may be evicted');
        return this.#permission.allowed;
      });
      this.#permission = { allowed, until: Date.now() + PERMISSION_MS };
    }
    return this.#permission.allowed;
  }

  /** Gives the node this reservation, or none, and returns it as it then is. */
  async reserve(node: NodeObject, next: Reservation | undefined): Promise<NodeObject> {
    const before = reservationOf(node);
    if (sameJson(next, before) && (!next || hasScanningTaint(node))) return node;
    const { nodes } = this.#context.fleet;
    // A heartbeat since the plan would fail the patch, and has changed nothing that the plan went by.
    const latest = nodes.get(node.metadata.name) ?? node;
    const isSame = sameJson(latest, {
      ...node,
      metadata: { ...node.metadata, resourceVersion: latest.metadata.resourceVersion },
    });
    const patched = await nodes.patch(isSame ? latest : node, reservationPatch(node, next));
    const event = reservationEvent(node.metadata.name, before, next);
    if (event) this.#tell(node, event);
    return patched;
  }

  /** Takes the node as far as it can go now. A drain's many looks at its pods need not be exact, but its first and last must. */
  async clear(
    at: Clearing,
    exact = isClosed(at) && ownReservation(at)?.phase !== 'Draining',
  ): Promise<Cleared> {
    const { name } = at.node.metadata;
    const pods = at.spec.busyNodes === 'Allow' ? [] : await this.busy.podsOn(name, exact);
    let step = nextClearingStep(at, pods);
    while (step.action === 'evict')
      step = nextClearingStep(at, pods, await evict(this.#context.client, step.pods, step.dryRun));
    if (step.action === 'wait') return this.#wait(at, step);
    this.busy.forget(name, at.scan);
    if (step.action === 'giveUp') return { abandoned: step.reason };
    if (step.action === 'probe') return this.#probe(at);
    const node = await this.reserve(at.node, step.reservation);
    return step.action === 'reserve' ? this.clear({ ...at, node }, true) : 'ready';
  }

  async #wait({ scan, node }: Clearing, step: ClearingStep & { action: 'wait' }): Promise<Cleared> {
    const { why, pods, recheckAt } = step;
    await this.reserve(node, step.reservation);
    if (
      why.reason === 'DrainBlocked' &&
      this.busy.lastSeen(scan, node.metadata.name)?.message !== why.message
    ) {
      const message = `The scan ${scan} leaves the node alone: ${why.message}.`;
      this.#tell(node, { reason: why.reason, message, warning: true });
    }
    this.busy.remember(scan, node.metadata.name, { ...why, pods: pods.map(podName) }, recheckAt);
    return 'waiting';
  }

  async #probe({ node, now }: Clearing): Promise<Cleared> {
    const { states } = this.#context.fleet;
    const { name, uid: nodeUid } = node.metadata;
    const state = states.get(name);
    const probe = { since: (state?.metadata.generation ?? 0) + 1, at: new Date(now).toISOString() };
    if (state) await states.patch(state, { spec: { probe } });
    else
      await states.create({
        metadata: { name, ownerReferences: [referenceTo(NODE, node.metadata)] },
        spec: { nodeUid, bootId: bootIdOf(node), probe },
      });
    return 'waiting';
  }

  #tell(node: NodeObject, event: KubeEvent): void {
    void this.#context.record(referenceTo(NODE, node.metadata), event);
  }
}
