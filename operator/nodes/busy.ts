// Lists a node's pods when a scan is about to start there, and remembers the nodes that were busy. A cache of every
// pod would outweigh all the rest, so one watch that keeps nothing tells when those pods go.
import type { Logger } from 'pino';
import * as z from 'zod';
import { messageOf } from '../../common/errors.ts';
import type { Client } from '../../kube/client.ts';
import { pathOf, POD } from '../../kube/objects.ts';
import { type WatchEvent, watchOnce } from '../../kube/watch.ts';
import type { Explanation } from '../fleet/runs.ts';
import { type Pod, podName, podObject } from './pods.ts';

const UNFINISHED = 'status.phase!=Succeeded,status.phase!=Failed';
const podList = z.object({ metadata: z.object({ resourceVersion: z.string() }), items: z.array(podObject) });

export interface Busy extends Explanation {
  /** The pods that are in the way. */
  pods: string[];
  recheckAt: number;
  /** How many checks in a row have found the node busy. */
  checks: number;
}

/** The watch may miss a pod, so checks go on: ever more rarely, and under one a second however many nodes wait. */
export const recheckMs = (checks: number, busyNodes: number): number =>
  Math.max(Math.min(1500 * 2 ** checks, 40_000), 1250 * busyNodes);

export class BusyNodes {
  readonly #client: Client;
  readonly #log: Logger;
  readonly #onFreed: (scan: string) => void;
  /** By scan, and then by node. That a node was idle is never remembered. */
  readonly #known = new Map<string, Map<string, Busy>>();
  #listedVersion = '0';
  #isWatching = false;

  constructor({ client, log }: { client: Client; log: Logger }, onFreed: (scan: string) => void) {
    this.#client = client;
    this.#log = log;
    this.#onFreed = onFreed;
  }

  /** Unless it must be `exact`, the answer comes from the API server's cache, and not from all of etcd's pods. */
  async podsOn(node: string, exact: boolean): Promise<Pod[]> {
    const query = {
      fieldSelector: `spec.nodeName=${node},${UNFINISHED}`,
      resourceVersion: exact ? undefined : '0',
    };
    const { metadata, items } = podList.parse(
      await this.#client.call({ method: 'GET', path: pathOf(POD), query }),
    );
    this.#listedVersion = metadata.resourceVersion;
    return items;
  }

  lastSeen(scan: string, node: string): Busy | undefined {
    return this.#known.get(scan)?.get(node);
  }

  remember(scan: string, node: string, found: Explanation & Pick<Busy, 'pods'>, at?: number): void {
    const nodes = this.#known.get(scan) ?? new Map<string, Busy>();
    const checks = (nodes.get(node)?.checks ?? 0) + 1;
    const recheckAt = at ?? Date.now() + recheckMs(checks, this.#count());
    this.#known.set(scan, nodes.set(node, { ...found, checks, recheckAt }));
    if (!this.#isWatching) void this.#watch();
  }

  /** For one scan, or for all. */
  forget(node: string, scan?: string): void {
    for (const [name, nodes] of this.#known) if (name === (scan ?? name)) nodes.delete(node);
  }

  keepOnly(scan: string, waiting: string[]): void {
    const [nodes, kept] = [this.#known.get(scan), new Set(waiting)];
    for (const node of nodes?.keys() ?? []) if (!kept.has(node)) nodes?.delete(node);
    if (nodes?.size === 0) this.#known.delete(scan);
  }

  #count(): number {
    return [...this.#known.values()].reduce((sum, nodes) => sum + nodes.size, 0);
  }

  #notice({ type, object }: WatchEvent): void {
    const pod = type === 'DELETED' ? podObject.safeParse(object).data : undefined;
    if (!pod) return;
    for (const [scan, nodes] of this.#known) {
      const busy = nodes.get(pod.spec.nodeName);
      if (!busy) continue;
      const pods = busy.pods.filter((name) => name !== podName(pod));
      nodes.set(pod.spec.nodeName, { ...busy, pods, recheckAt: pods.length === 0 ? 0 : busy.recheckAt });
      if (pods.length === 0) this.#onFreed(scan);
    }
  }

  /** Lasts while any node is busy. After a failure, the next check starts it again. */
  async #watch(): Promise<void> {
    this.#isWatching = true;
    let resourceVersion = this.#listedVersion;
    const onEvent = (event: WatchEvent): void => {
      ({ resourceVersion } = event);
      this.#notice(event);
    };
    try {
      for (let began = 0; this.#count() > 0 && Date.now() - began > 2000;) {
        began = Date.now();
        const selectors = { fieldSelector: UNFINISHED };
        await watchOnce(this.#client, {
          kind: POD,
          selectors,
          resourceVersion,
          onOpen: () => undefined,
          onEvent,
        });
      }
    } catch (error) {
      if (!this.#client.signal.aborted) this.#log.warn({ error: messageOf(error) }, 'cannot watch pods');
    }
    this.#isWatching = false;
  }
}
