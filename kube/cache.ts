// A local copy of the objects of one kind, kept up to date by a watch that never dies.
import type { Logger } from 'pino';
import * as z from 'zod';
import { messageOf } from '../common/errors.ts';
import type { Kind } from '../crds/names.ts';
import { backoffMs, pause, untilAborted } from './backoff.ts';
import type { Client, Selectors } from './client.ts';
import { oncePer } from './memo.ts';
import { type KubeObject, sameJson } from './objects.ts';
import { sharingWith } from './sharing.ts';
import { hasStatus } from './transport.ts';
import { subject, type WatchEvent, watchOnce } from './watch.ts';

export interface CacheOptions<T> {
  kind: Kind;
  /** Keeps only what is needed. It should accept whatever the API server does. */
  schema: z.ZodType<T>;
  /** By default every object. With `null`, none until `select` is called. */
  selectors?: Selectors | null;
  log: Logger;
}

export type Listener<T> = (name: string, now: T | undefined, before: T | undefined) => void;

const RELIST_MS = 3_600_000;
const SHORTEST_WATCH_MS = 2000;

/** Versions are whole numbers with no leading zero, and may be too large for a `number`. */
const isNewer = (a: string, b: string): boolean => (a.length === b.length ? a > b : a.length > b.length);

/** Every event is parsed, which a compiled schema does several times as fast. */
const compiled = oncePer((schema: z.ZodType) => z.compile(schema));

/** A kubelet's heartbeat changes nothing that we keep, except the version. */
function differs(a: KubeObject, b: KubeObject): boolean {
  return !sameJson({ ...a, metadata: { ...a.metadata, resourceVersion: b.metadata.resourceVersion } }, b);
}

export class Cache<T extends KubeObject> {
  readonly kind: Kind;
  protected readonly client: Client;
  readonly #options: CacheOptions<T>;
  readonly #items = new Map<string, T>();
  readonly #unreadable = new Set<string>();
  readonly #listeners: Listener<T>[] = [];
  /** Our own writes since a list began, which that list may be too old to hold. */
  readonly #written = new Set<string>();
  #selectors: Selectors | null;
  /** Ends the watch of the present selection. */
  #selection = new AbortController();
  #version = '0';
  #synced = false;
  #lastRead: T | undefined;
  #heardAt = performance.now();

  constructor(client: Client, options: CacheOptions<T>) {
    this.kind = options.kind;
    this.client = client;
    this.#selectors = options.selectors === undefined ? {} : options.selectors;
    this.#options = { ...options, schema: compiled(options.schema) as z.ZodType<T> };
  }

  /** Starts following the server. Resolves once the first list is in, or the client has stopped. */
  start(): Promise<void> {
    const stopped = untilAborted(this.client.signal).then(() => this.#selection.abort());
    return Promise.race([new Promise<void>((synced) => void this.#followSelections(synced)), stopped]);
  }

  /** From now on holds what these selectors match. With `null` it holds nothing, and asks the server nothing. */
  select(selectors: Selectors | null): void {
    if (sameJson(selectors, this.#selectors)) return;
    if (!this.#selectors) this.#heardAt = performance.now();
    this.#selectors = selectors;
    this.#selection.abort();
  }

  get(name: string): T | undefined {
    return this.#syncedItems().get(name);
  }

  values(): Iterable<T> {
    return this.#syncedItems().values();
  }

  /** The object exists, but does not fit the schema. That is not the same as absent. */
  isUnreadable(name: string): boolean {
    return this.#unreadable.has(name);
  }

  get silentForSeconds(): number {
    return this.#selectors ? (performance.now() - this.#heardAt) / 1000 : 0;
  }

  onChange(listener: Listener<T>): void {
    this.#listeners.push(listener);
  }

  /** Takes in the answer to our own write, so that the next decision sees it without waiting for the watch. */
  protected absorb(raw: unknown): T {
    const object = this.#compact(this.#options.schema.parse(raw));
    const { name, resourceVersion } = object.metadata;
    // Otherwise the watch is already past this write, and may have seen the object deleted since.
    if (isNewer(resourceVersion, this.#version) && !this.#holdsNewer(name, resourceVersion)) {
      this.#written.add(name);
      this.#put(name, object);
    }
    return object;
  }

  /** Most of an object is the same as in its last version, and as in its neighbour: labels, settings, messages. */
  #compact(object: T): T {
    const held = this.#items.get(object.metadata.name);
    return (this.#lastRead = sharingWith(sharingWith(object, this.#lastRead), held));
  }

  #syncedItems(): Map<string, T> {
    if (!this.#synced)
      throw new Error(`${this.kind.plural} are not listed yet, which is not the same as none`);
    return this.#items;
  }

  #holdsNewer(name: string, version: string): boolean {
    const held = this.#items.get(name);
    return held !== undefined && isNewer(held.metadata.resourceVersion, version);
  }

  #put(name: string, object: T | undefined): void {
    const before = this.#items.get(name);
    if (object) this.#items.set(name, object);
    else this.#items.delete(name);
    if (!this.#synced || (object && before && !differs(before, object))) return;
    for (const listener of this.#listeners) listener(name, object, before);
  }

  /** An unreadable object leaves its last readable version in place. */
  #read(name: string, resourceVersion: string, raw: unknown): T | undefined {
    const held = this.#items.get(name);
    if (held?.metadata.resourceVersion === resourceVersion) return held;
    const parsed = this.#options.schema.safeParse(raw);
    if (parsed.success) {
      this.#unreadable.delete(name);
      return this.#compact(parsed.data);
    }
    this.#unreadable.add(name);
    this.#options.log.error(
      { kind: this.kind.kind, name, problem: z.prettifyError(parsed.error) },
      'cannot read an object',
    );
    return held;
  }

  async #relist(selectors: Selectors, signal: AbortSignal): Promise<void> {
    const listed = new Map<string, T | undefined>();
    this.#written.clear();
    const version = await this.client.list(this.kind, selectors, (raw) => {
      const { name, resourceVersion } = subject.parse(raw).metadata;
      listed.set(name, this.#read(name, resourceVersion, raw));
    });
    signal.throwIfAborted();
    this.#version = version;
    for (const name of new Set([...this.#items.keys(), ...this.#unreadable, ...listed.keys()])) {
      if (!listed.has(name)) this.#unreadable.delete(name);
      if (!(this.#written.has(name) && this.#holdsNewer(name, version))) this.#put(name, listed.get(name));
    }
    this.#synced = true;
  }

  #apply({ type, name, resourceVersion, object }: WatchEvent): void {
    this.#heardAt = performance.now();
    this.#version = resourceVersion;
    if (type === 'BOOKMARK' || this.#holdsNewer(name, resourceVersion)) return;
    this.#written.delete(name);
    if (type === 'DELETED') this.#unreadable.delete(name);
    this.#put(name, type === 'DELETED' ? undefined : this.#read(name, resourceVersion, object));
  }

  async #followSelections(onSynced: () => void): Promise<void> {
    while (!this.client.signal.aborted) {
      this.#selection = new AbortController();
      const { signal } = this.#selection;
      await (this.#selectors
        ? this.#follow(this.#selectors, signal, onSynced)
        : this.#idle(signal, onSynced));
    }
  }

  async #idle(signal: AbortSignal, onSynced: () => void): Promise<void> {
    this.#unreadable.clear();
    for (const name of [...this.#items.keys()]) this.#put(name, undefined);
    this.#synced = true;
    onSynced();
    await untilAborted(signal);
  }

  async #follow(selectors: Selectors, signal: AbortSignal, onSynced: () => void): Promise<void> {
    const { kind, log } = this.#options;
    let relistAt = 0;
    for (let failures = 0; !signal.aborted;) {
      const began = performance.now();
      let openedAt: number | undefined;
      let problem: unknown;
      try {
        if (began >= relistAt) {
          await this.#relist(selectors, signal);
          // A server restored from a backup leaves a watch waiting for a version that may never come.
          relistAt = began + RELIST_MS * (1 + Math.random());
          onSynced();
        }
        const onOpen = (): number => (openedAt = this.#heardAt = performance.now());
        await watchOnce(this.client, {
          kind,
          selectors,
          resourceVersion: this.#version,
          signal,
          onOpen,
          onEvent: (event) => this.#apply(event),
        });
      } catch (error) {
        problem = error;
        if (hasStatus(error, 410, 504)) relistAt = 0;
        if (!this.#selection.signal.aborted)
          log.warn({ resource: kind.plural, error: messageOf(error) }, 'watch interrupted; trying again');
      }
      const { deadlineMs } = this.client;
      const ended = performance.now();
      openedAt ??= ended;
      // Only a watch that stayed open shows a healthy server. One that fails must have outlasted the longest wait.
      const worked = ended - openedAt > (problem === undefined ? SHORTEST_WATCH_MS : deadlineMs);
      failures = worked ? 0 : failures + 1;
      await pause(backoffMs(failures, deadlineMs, problem, worked ? 0 : openedAt - began), signal);
    }
  }
}
