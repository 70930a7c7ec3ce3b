// Pods, and what Kubernetes does about them: a ReplicaSet `web` with a PodDisruptionBudget, the scheduler, the Eviction
// API, and kubelets that take time to start and stop a pod.
import { ApiError, type Call } from '../../../kube/transport.ts';
import { hasTaint } from './events.ts';
import type { World } from './world.ts';

export const [START_MS, STOP_MS] = [8000, 6000];
const RETURN_MS = 300;

const NO_BUDGET = { ownerReferences: [{ kind: 'ReplicaSet', controller: true }] };
const WEB = { ...NO_BUDGET, labels: { app: 'web' } };
const POD_KINDS: Record<string, { metadata?: object; spec?: object }> = {
  bare: {},
  web: { metadata: WEB },
  scratch: { metadata: WEB, spec: { volumes: [{ emptyDir: {} }] } },
  protected: { metadata: { ...WEB, annotations: { 'karpenter.sh/do-not-disrupt': 'true' } } },
  /** It never stops. */
  wedged: { metadata: { ...WEB, finalizers: ['example.com/wedged'] } },
  /** Its template names the node, so it comes back whatever the taints. */
  pinned: { metadata: NO_BUDGET },
  /** The same, but only a moment after it has gone. */
  returning: { metadata: NO_BUDGET },
  /** It has no budget, and its replacement runs outside the fleet. */
  batch: { metadata: NO_BUDGET },
};

export const isServing = (pod: any): boolean =>
  pod?.metadata.labels?.app === 'web' && pod.status.ready && !pod.metadata.deletionTimestamp;

export class Workload {
  /** The budget's maxUnavailable; `none`; `double`, where two budgets match; or `cordon`, which opens on a cordoned node. */
  budget = '1';
  /** Whether the operator's roles let it evict. */
  mayEvict = true;
  readonly #world: World;
  /** Replacements that no node would take. */
  #pending = 0;
  #created = 0;
  readonly #forced = new Set<string>();
  /** The nodes to which pods come back. */
  readonly #returning = new Set<string>();

  constructor(world: World) {
    this.#world = world;
    world.server.listeners.add(({ plural }) => {
      if (plural === 'nodes' && this.#pending > 0) world.clock.after(100, () => this.#schedule());
    });
  }

  podsOn(node: string) {
    return this.#world.server.all('pods').filter(({ spec }) => spec.nodeName === node);
  }

  /** The PodDisruptionBudgets, as the API lists them. */
  get budgets() {
    const names = { none: [], double: ['web', 'again'] }[this.budget] ?? ['web'];
    return names.map((name) => ({
      metadata: { name, namespace: 'default' },
      spec: { selector: { matchLabels: WEB.labels } },
    }));
  }

  /** Without the pods that came in spite of a taint. */
  scheduledOn(node: string) {
    return this.podsOn(node).filter(({ metadata }) => !this.#forced.has(metadata.name));
  }

  /** How many replicas of `web` do not serve. One that is leaving has its replacement counted for it. */
  get unavailable() {
    const pods = this.#world.server.all('pods');
    return this.#pending + pods.filter(({ metadata, status }) => metadata.labels && !status.ready).length;
  }

  /** Whether the budget keeps this pod from being evicted now. */
  refuses(pod: any) {
    if (!isServing(pod)) return false;
    if (this.budget !== 'cordon') return this.unavailable >= Number(this.budget);
    return !this.#world.server.get('nodes', pod.spec.nodeName)?.spec.unschedulable;
  }

  /** The scheduler tries to put a pod there. */
  place(nodeName: string, kind: string) {
    if (this.#takesPods(this.#world.server.get('nodes', nodeName))) this.#create(nodeName, kind, true);
  }

  /** A person takes a node's work away for good. */
  clear(node: string) {
    this.#pending = 0;
    this.#returning.delete(node);
    for (const { metadata } of this.podsOn(node)) this.#world.server.remove('pods', metadata.name);
  }

  /** A kubelet that is back finishes with the pods that were told to stop. */
  resume(node: string) {
    for (const { metadata } of this.podsOn(node)) if (metadata.deletionTimestamp) this.#stop(metadata.name);
  }

  evict(name: string, { body, query }: Call & { body?: any }, by: string) {
    const { server, clock } = this.#world;
    const pod = server.get('pods', name);
    if (!this.mayEvict) throw new ApiError(403, 'it cannot create pods/eviction');
    if (!pod) throw new ApiError(404, 'not found');
    if (body.deleteOptions.preconditions.uid !== pod.metadata.uid) throw new ApiError(409, 'another uid');
    if (pod.metadata.deletionTimestamp) return {};
    if (pod.metadata.labels && this.budget === 'double')
      throw new ApiError(500, 'This pod has more than one PodDisruptionBudget');
    if (this.refuses(pod)) {
      if (!query?.dryRun) this.#world.checker.drain.refused(pod);
      throw new ApiError(429, 'Cannot evict', 0, [
        { reason: 'DisruptionBudget', message: 'The budget web is spent' },
      ]);
    }
    if (query?.dryRun) return {};
    const leaving = { metadata: { deletionTimestamp: new Date().toISOString() }, status: { ready: true } };
    server.put('pods', { ...pod, ...leaving, metadata: { ...pod.metadata, ...leaving.metadata } }, by);
    clock.after(STOP_MS, () => this.#stop(name));
    if (pod.metadata.labels) this.#pending++;
    else if (name.startsWith('pinned')) this.#create(pod.spec.nodeName, 'pinned', true);
    clock.after(100, () => this.#schedule());
    return {};
  }

  #takesPods(node: any) {
    return node !== undefined && !hasTaint(node) && !node.spec.unschedulable;
  }

  #create(nodeName: string, kind: string, ready: boolean) {
    const { metadata, spec } = POD_KINDS[kind];
    const name = `${kind}-${++this.#created}`;
    if (hasTaint(this.#world.server.get('nodes', nodeName))) this.#forced.add(name);
    return this.#world.server.create('pods', {
      metadata: { name, namespace: 'default', ...metadata },
      spec: { nodeName, ...spec },
      status: { phase: 'Running', ready },
    });
  }

  #stop(name: string) {
    const { server, machines, clock } = this.#world;
    const pod = server.get('pods', name);
    const node = pod?.spec.nodeName;
    if (!pod || pod.metadata.finalizers || !machines.get(node)?.isOn) return;
    server.remove('pods', name);
    if (!name.startsWith('returning')) return;
    this.#returning.add(node);
    clock.after(RETURN_MS, () => this.#returning.has(node) && this.#create(node, 'returning', true));
  }

  #schedule() {
    const { server, clock } = this.#world;
    const node = server.all('nodes').findLast((one) => this.#takesPods(one));
    for (; node && this.#pending > 0; this.#pending--) {
      const { name } = this.#create(node.metadata.name, 'web', false).metadata;
      clock.after(START_MS, () => {
        const pod = server.get('pods', name);
        if (pod && !pod.status.ready) server.put('pods', { ...pod, status: { ...pod.status, ready: true } });
      });
    }
  }
}
