// One program's connection to the API server in memory, in the place of kube/client.ts. Calls take time, and can fail.
import type { Kind } from '../../../crds/names.ts';
import { pathOf } from '../../../kube/objects.ts';
import { ApiError, type Call, hasStatus } from '../../../kube/transport.ts';
import { type Change, matcher, parsePath, type Plural } from './api-server.ts';
import type { World } from './world.ts';

export interface Faults {
  /** Until when the watches of a kind deliver nothing. */
  staleUntil: Partial<Record<Plural, number>>;
  /** Until when half of the writes are `refused`, or land and have their answer `lost`. */
  writes?: { how: string; until: number };
}

/** The longest that an event takes to arrive, unless its watch is stale. */
const WATCH_DELAY_MS = 9;

function lineOf(change: Change) {
  const { before, now, version } = change;
  const type = !now ? 'DELETED' : before ? 'MODIFIED' : 'ADDED';
  const object = now ?? { ...before, metadata: { ...before.metadata, resourceVersion: String(version) } };
  return (change.line ??= `${JSON.stringify({ type, object })}\n`);
}

/** As a round trip through JSON, at a fraction of the cost. */
function copyOf(value: any): any {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(copyOf);
  const copy: any = {};
  for (const key in value) if (value[key] !== undefined) copy[key] = copyOf(value[key]);
  return copy;
}

const outage = () => new ApiError(503, 'the API server is down');

const isReview = ({ path }: Call) => path.endsWith('/selfsubjectaccessreviews');

export class SimulatedClient {
  readonly deadlineMs = 10_000;
  readonly signal = new AbortController().signal;
  /** Hears of each write as it is sent, which is when it was decided on. */
  onWrite: (call: Call) => void = () => undefined;
  /** The open watches, each described as "plural selector". */
  readonly watches = new Map<(change: Change) => void, string>();
  readonly #world: World;
  readonly #name: string;
  readonly #faults: Faults;
  #killed = false;

  constructor(world: World, name: string, faults: Faults = { staleUntil: {} }) {
    this.#world = world;
    this.#name = name;
    this.#faults = faults;
  }

  /** As SIGKILL: what was sent may still land, and nothing is heard or sent again. */
  kill() {
    this.#killed = true;
    for (const watch of this.watches.keys()) this.#world.server.listeners.delete(watch);
  }

  call(given: Call): Promise<any> {
    return new Promise((resolve, reject) => {
      if (this.#killed) return;
      const call = given.body ? { ...given, body: copyOf(given.body) } : given;
      const { how, until = 0 } = (call.method !== 'GET' && this.#faults.writes) || {};
      const fault = this.#world.clock.now < until && Math.random() < 0.5 ? how : undefined;
      if (call.method !== 'GET' && !call.query?.dryRun && !isReview(call)) this.onWrite(call);
      this.#world.clock.after(1 + 4 * Math.random(), () => {
        try {
          if (this.#world.isDown) throw outage();
          const answer = fault === 'refused' ? undefined : this.#serve(call);
          if (fault) throw new ApiError(500, `the write was ${fault}`);
          if (!this.#killed) resolve(answer);
        } catch (error) {
          if (!(error instanceof ApiError)) throw error;
          if (!this.#killed) reject(error);
        }
      });
    });
  }

  callIfPresent(call: Call) {
    return this.call(call).catch((error) => (hasStatus(error, 404) ? undefined : Promise.reject(error)));
  }

  async list(kind: Kind, query: Call['query'], onItem: (item: unknown) => void) {
    const { metadata, items } = await this.call({ method: 'GET', path: pathOf(kind), query });
    for (const item of items) onItem(item);
    return metadata.resourceVersion;
  }

  async stream({ path, query }: Call, _deadlineMs?: number, signal?: AbortSignal) {
    if (this.#world.isDown) throw outage();
    if (!query?.watch) return { headers: { date: new Date().toUTCString() }, resume() {} };
    return this.#watch(parsePath(path).plural, query, signal);
  }

  #serve(call: Call) {
    if (isReview(call)) return { status: { allowed: this.#world.workload.mayEvict } };
    if (call.path.endsWith('/poddisruptionbudgets'))
      return {
        metadata: { resourceVersion: String(this.#world.server.version) },
        items: this.#world.workload.budgets,
      };
    if (call.path.endsWith('/eviction'))
      return this.#world.workload.evict(parsePath(call.path).name, call, this.#name);
    return this.#world.server.serve(call, this.#name);
  }

  #watch(plural: Plural, query: NonNullable<Call['query']>, signal?: AbortSignal): AsyncIterable<string> {
    let unread = '';
    let reader: ((next: IteratorResult<string>) => void) | undefined;
    let isDue = false;
    const matches = matcher(query);
    const deliver = () => {
      const stale =
        Math.max(this.#faults.staleUntil[plural] ?? 0, this.#world.downUntil) - this.#world.clock.now;
      if (stale > 0) return void this.#world.clock.after(stale, deliver);
      isDue = false;
      if (!reader || this.#killed) return;
      reader({ value: unread, done: false });
      [unread, reader] = ['', undefined];
    };
    const deliverSoon = () => {
      if (isDue || unread === '') return;
      isDue = true;
      this.#world.clock.after(1 + (WATCH_DELAY_MS - 1) * Math.random(), deliver);
    };
    const listener = (change: Change) => {
      if (change.plural !== plural || !matches(change.now ?? change.before)) return;
      unread += lineOf(change);
      deliverSoon();
    };
    if (!this.#killed) this.#world.server.listeners.add(listener);
    this.watches.set(listener, `${plural} ${query.fieldSelector ?? query.labelSelector}`);
    const close = () => {
      this.#world.server.listeners.delete(listener);
      this.watches.delete(listener);
      reader?.({ value: undefined, done: true });
      reader = undefined;
    };
    signal?.addEventListener('abort', close);
    this.#world.server.log.slice(Number(query.resourceVersion) - 1).forEach(listener);
    const next = () =>
      new Promise<IteratorResult<string>>((resolve) => {
        reader = resolve;
        if (signal?.aborted) close();
        else deliverSoon();
      });
    return { [Symbol.asyncIterator]: () => ({ next }) };
  }
}
