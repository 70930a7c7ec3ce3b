// An API server in memory: versions, generations, finalizers, the status subresource, watches and a garbage collector.
// It checks no schema, so it takes every invalid edit, as a real one does under the CRDs of an earlier release.
import { sameJson } from '../../../kube/objects.ts';
import { ApiError, type Call } from '../../../kube/transport.ts';
import type { Clock } from './clock.ts';

export const PLURALS = [
  'nodes',
  'nodetunings',
  'nodetuningstates',
  'latencyscans',
  'latencyscanruns',
  'pods',
] as const;
export type Plural = (typeof PLURALS)[number];

/** Stored objects are never edited, so a change can hold both versions. */
export interface Change {
  plural: Plural;
  version: number;
  before: any;
  now: any;
  /** `operator`, `agent`, or undefined for people, kubelets and Kubernetes' own controllers. */
  by?: string;
  /** The watch event, once somebody has asked for it. */
  line?: string;
}

function merged(target: any, patch: any): any {
  if (typeof patch !== 'object' || Array.isArray(patch)) return patch;
  const result = { ...target };
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) delete result[key];
    else if (value !== undefined) result[key] = merged(result[key], value);
  }
  return result;
}

/** Gives the test of a query's selectors. */
export function matcher({ fieldSelector, labelSelector }: Call['query'] = {}) {
  const [, field, wanted] = /^(metadata\.name|spec\.nodeName)=([^,]*)/.exec(String(fieldSelector)) ?? [];
  const [label, value] = labelSelector ? String(labelSelector).split('=') : [];
  return ({ metadata, spec }: any) =>
    (!field || (field === 'metadata.name' ? metadata.name : spec.nodeName) === wanted) &&
    (!label || metadata.labels?.[label] === value);
}

export function parsePath(path: string) {
  const parts = path.split('/');
  const start = parts[1] === 'api' ? 3 : 4;
  const at = parts[start] === 'namespaces' ? start + 2 : start;
  return { plural: parts[at] as Plural, name: parts[at + 1], subresource: parts[at + 2] };
}

const COLLECT_AFTER_MS = 500;

export class ApiServer {
  readonly log: Change[] = [];
  readonly listeners = new Set<(change: Change) => void>();
  readonly #clock: Clock;
  readonly #objects = Object.fromEntries(PLURALS.map((plural) => [plural, new Map<string, any>()]));
  #uids = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get version() {
    return this.log.length + 1;
  }

  get(plural: Plural, name: string) {
    return this.#objects[plural].get(name);
  }

  all(plural: Plural) {
    return [...this.#objects[plural].values()];
  }

  /** The whole object of which a cache holds a part, as it was in that version. */
  versionOf(cached: { metadata: { resourceVersion: string } } | undefined) {
    const change = cached && this.log[Number(cached.metadata.resourceVersion) - 2];
    return change?.now ?? change?.before;
  }

  create(plural: Plural, object: any, by?: string) {
    if (this.get(plural, object.metadata.name)) throw new ApiError(409, 'it exists');
    const fresh = { uid: `uid-${++this.#uids}`, generation: 1, creationTimestamp: this.#timestamp() };
    if (object.metadata.ownerReferences) this.#collectSoon();
    const defaults = plural === 'nodetuningstates' && { profiles: [], retired: [], rejected: [] };
    return this.put(
      plural,
      { ...object, metadata: { ...object.metadata, ...fresh }, spec: { ...defaults, ...object.spec } },
      by,
    );
  }

  patch(plural: Plural, name: string, patch: object, by?: string) {
    return this.#update(plural, name, (before) => merged(before, patch), by);
  }

  /** Patches the stored object in one write or, if there is none, creates `fresh` with the patches. */
  apply(plural: Plural, fresh: any, patches: object[]) {
    const { name } = fresh.metadata;
    if (this.get(plural, name)) return this.#update(plural, name, (before) => patches.reduce(merged, before));
    return this.create(plural, patches.reduce(merged, fresh));
  }

  delete(plural: Plural, name: string, by?: string) {
    const before = this.get(plural, name);
    if (!before || before.metadata.deletionTimestamp) return before;
    if (!before.metadata.finalizers?.length) return this.remove(plural, name, by);
    const metadata = { deletionTimestamp: this.#timestamp(), generation: before.metadata.generation + 1 };
    return this.put(plural, merged(before, { metadata }), by);
  }

  /** Stores an object as it is, but for its version. */
  put(plural: Plural, object: any, by?: string) {
    const before = this.get(plural, object.metadata.name);
    const now = { ...object, metadata: { ...object.metadata, resourceVersion: String(this.version + 1) } };
    this.#objects[plural].set(now.metadata.name, now);
    this.#tell({ plural, version: this.version + 1, before, now, by });
    return now;
  }

  /** Removes an object, whatever finalizers it has. */
  remove(plural: Plural, name: string, by?: string) {
    const before = this.get(plural, name);
    this.#objects[plural].delete(name);
    this.#tell({ plural, version: this.version + 1, before, now: undefined, by });
    this.#collectSoon();
    return before;
  }

  serve({ method, path, query, body }: Call & { body?: any }, by: string) {
    const { plural, name, subresource } = parsePath(path);
    if (!PLURALS.includes(plural)) throw new Error(`the simulation does not serve ${method} ${path}`);
    if (name === undefined && method === 'POST') return this.create(plural, body, by);
    if (name === undefined) {
      const items = this.all(plural).filter(matcher(query));
      return { metadata: { resourceVersion: String(this.version) }, items };
    }
    const stored = this.get(plural, name);
    if (!stored) throw new ApiError(404, 'not found');
    if (method === 'GET') return stored;
    if (method === 'DELETE') {
      const { uid, resourceVersion } = { ...stored.metadata, ...body?.preconditions };
      if (uid !== stored.metadata.uid) throw new ApiError(409, 'another uid');
      if (resourceVersion !== stored.metadata.resourceVersion) throw new ApiError(409, 'it has changed');
      return this.delete(plural, name, by);
    }
    const version = subresource ? body[0].value : body.metadata?.resourceVersion;
    if (version && version !== stored.metadata.resourceVersion) throw new ApiError(409, 'it has changed');
    if (!subresource) return this.patch(plural, name, body, by);
    return this.#update(plural, name, (before) => ({ ...before, status: body[1].value }), by);
  }

  #update(plural: Plural, name: string, edit: (before: any) => any, by?: string) {
    const before = this.get(plural, name);
    if (!before) return undefined;
    const next = edit(before);
    if (sameJson(next, before)) return before;
    if (next.metadata.deletionTimestamp && !next.metadata.finalizers?.length) {
      this.remove(plural, name, by);
      return { ...next, metadata: { ...next.metadata, resourceVersion: String(this.version) } };
    }
    if (next.metadata.ownerReferences !== before.metadata.ownerReferences) this.#collectSoon();
    const generation = before.metadata.generation + Number(!sameJson(next.spec, before.spec));
    return this.put(plural, { ...next, metadata: { ...next.metadata, generation } }, by);
  }

  #tell(change: Change) {
    this.log.push(change);
    for (const listener of this.listeners) listener(change);
  }

  #timestamp() {
    return new Date(this.#clock.now).toISOString().replace(/\.\d+/, '');
  }

  #collectSoon() {
    this.#clock.after(COLLECT_AFTER_MS, () => {
      const owners = new Set(
        [...this.all('nodes'), ...this.all('latencyscans')].map(({ metadata }) => metadata.uid),
      );
      for (const plural of ['nodetuningstates', 'latencyscanruns'] as const) {
        for (const { metadata } of this.all(plural))
          if (metadata.ownerReferences?.every(({ uid }) => !owners.has(uid)))
            this.delete(plural, metadata.name);
      }
    });
  }
}
