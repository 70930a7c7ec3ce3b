// Lists a node's pods when it is wanted for a scan, and follows them until that ends. A cache of every pod would
// outweigh all the rest, so one watch that keeps nothing tells when a node is worth another check.
import type { Logger } from 'pino';
import * as z from 'zod';
import { messageOf } from '../../common/errors.ts';
import type { Client } from '../../kube/client.ts';
import { type KubeObject, pathOf, POD } from '../../kube/objects.ts';
import { type WatchEvent, watchOnce } from '../../kube/watch.ts';
import type { Wait } from '../fleet/conditions.ts';
import { type Pod, podName, podObject } from './pods.ts';

const FINISHED = ['Succeeded', 'Failed'];
const UNFINISHED = FINISHED.map((phase) => `status.phase!=${phase}`).join();
const podList = z.object({ metadata: z.object({ resourceVersion: z.string() }), items: z.array(podObject) });

export interface Finding {
  /** Why the node is not empty. Without it, the node is being scanned. */
  wait?: Wait;
  /** The pods that are in the way, and those of them whose eviction was refused. */
  pods: string[];
  refused?: string[];
  recheckAt?: number;
}

export interface Check extends Finding {
  /** 0 once the watch has seen a change. */
  recheckAt: number;
  /** How many there have been in a row. */
  count: number;
}

/** The watch may miss a pod, so checks go on: ever more rarely, and under one a second however many nodes there are. */
export const recheckMs = (count: number, nodes: number): number =>
  Math.max(Math.min(1500 * 2 ** count, 40_000), 1250 * nodes);

export class PodChecks {
  readonly #client: Client;
  readonly #log: Logger;
  readonly #onDue: (scan: string) => void;
  /** By scan, and then by node. */
  readonly #checks = new Map<string, Map<string, Check>>();
  #listedVersion = '0';
  #isWatching = false;

  constructor({ client, log }: { client: Client; log: Logger }, onDue: (scan: string) => void) {
    this.#client = client;
    this.#log = log;
    this.#onDue = onDue;
  }

  /**
   * Those that run, and those that came and finished `during` a run. Unless it must be `exact`, the answer comes from
   * the API server's cache, and not from all of etcd's pods.
   */
  async podsOn(node: string, exact: boolean, during?: KubeObject): Promise<Pod[]> {
    const fieldSelector = `spec.nodeName=${node}${during ? '' : `,${UNFINISHED}`}`;
    const query = { fieldSelector, resourceVersion: exact ? undefined : '0' };
    const { metadata, items } = podList.parse(
      await this.#client.call({ method: 'GET', path: pathOf(POD), query }),
    );
    this.#listedVersion = metadata.resourceVersion;
    return items.filter(
      (pod) =>
        !FINISHED.includes(pod.status.phase ?? '') ||
        (during && pod.metadata.creationTimestamp > during.metadata.creationTimestamp),
    );
  }

  last(scan: string, node: string): Check | undefined {
    return this.#checks.get(scan)?.get(node);
  }

  remember(scan: string, node: string, found: Finding): void {
    const nodes = this.#checks.get(scan) ?? new Map<string, Check>();
    const count = (nodes.get(node)?.count ?? 0) + 1;
    const recheckAt = found.recheckAt ?? Date.now() + recheckMs(count, this.#size());
    this.#checks.set(scan, nodes.set(node, { ...found, count, recheckAt }));
    if (!this.#isWatching) void this.#watch();
  }

  /** For one scan, or for all. */
  forget(node: string, scan?: string): void {
    for (const [name, nodes] of this.#checks) if (name === (scan ?? name)) nodes.delete(node);
  }

  keepOnly(scan: string, kept: Set<string>): void {
    const nodes = this.#checks.get(scan);
    for (const node of nodes?.keys() ?? []) if (!kept.has(node)) nodes?.delete(node);
    if (nodes?.size === 0) this.#checks.delete(scan);
  }

  #size(): number {
    return [...this.#checks.values()].reduce((sum, nodes) => sum + nodes.size, 0);
  }

  /** A check is due when the last pod has left a busy node, or one has come to a node that is being scanned. */
  #notice({ type, object }: WatchEvent): void {
    const pod = type === 'ADDED' || type === 'DELETED' ? podObject.safeParse(object).data : undefined;
    if (!pod) return;
    for (const [scan, nodes] of this.#checks) {
      const check = nodes.get(pod.spec.nodeName);
      if (!check) continue;
      const pods = check.pods.filter((name) => type === 'ADDED' || name !== podName(pod));
      const isDue = check.wait ? pods.length === 0 && check.pods.length > 0 : type === 'ADDED';
      nodes.set(pod.spec.nodeName, { ...check, pods, recheckAt: isDue ? 0 : check.recheckAt });
      if (isDue) this.#onDue(scan);
    }
  }

  /** Lasts until an event finds no node followed. After a failure, the next check starts it again. */
  async #watch(): Promise<void> {
    this.#isWatching = true;
    const unneeded = new AbortController();
    const signal = AbortSignal.any([this.#client.signal, unneeded.signal]);
    let [resourceVersion, openedAt] = [this.#listedVersion, 0];
    const onOpen = (): number => (openedAt = Date.now());
    const onEvent = (event: WatchEvent): void => {
      ({ resourceVersion } = event);
      this.#notice(event);
      if (this.#size() === 0) unneeded.abort();
    };
    // To this selector a pod is ADDED when it is bound, and DELETED when it finishes.
    const selectors = { fieldSelector: `${UNFINISHED},spec.nodeName!=` };
    try {
      while (this.#size() > 0 && !signal.aborted && Date.now() - openedAt > 2000)
        await watchOnce(this.#client, { kind: POD, selectors, resourceVersion, signal, onOpen, onEvent });
    } catch (error) {
      if (!signal.aborted) this.#log.warn({ error: messageOf(error) }, 'cannot watch pods');
    }
    this.#isWatching = false;
  }
}
