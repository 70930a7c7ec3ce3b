// A cache that can also write. Each write names the version that it was decided on.
import { Cache } from './cache.ts';
import { type KubeObject, pathOf } from './objects.ts';
import { type Call, hasStatus } from './transport.ts';

export interface NewObject {
  metadata: { name: string; [key: string]: unknown };
  spec: object;
}

export class Store<T extends KubeObject> extends Cache<T> {
  create(object: NewObject): Promise<T> {
    const { apiVersion, kind } = this.kind;
    return this.#write(object.metadata.name, {
      method: 'POST',
      path: pathOf(this.kind),
      body: { apiVersion, kind, ...object },
    });
  }

  /** A merge patch, refused with 409 if the object has changed since it was read. */
  patch(
    { metadata: { name, resourceVersion } }: T,
    changes: { metadata?: object; spec?: object },
  ): Promise<T> {
    const body = { ...changes, metadata: { ...changes.metadata, resourceVersion } };
    return this.#write(name, {
      method: 'PATCH',
      path: pathOf(this.kind, name),
      contentType: 'application/merge-patch+json',
      body,
    });
  }

  /** Replaces the status whole, under the same condition. */
  writeStatus({ metadata: { name, resourceVersion } }: T, status: object): Promise<T> {
    const body = [
      { op: 'replace', path: '/metadata/resourceVersion', value: resourceVersion },
      { op: 'add', path: '/status', value: status },
    ];
    return this.#write(name, {
      method: 'PATCH',
      path: `${pathOf(this.kind, name)}/status`,
      contentType: 'application/json-patch+json',
      body,
    });
  }

  async setFinalizer(object: T, finalizer: string, wanted: boolean): Promise<T> {
    const present = object.metadata.finalizers ?? [];
    if (present.includes(finalizer) === wanted) return object;
    const finalizers = wanted ? [...present, finalizer] : present.filter((name) => name !== finalizer);
    return this.patch(object, { metadata: { finalizers } });
  }

  /** Refused with 409 if the object has changed since it was read. It stays in the cache until the watch reports it gone. */
  async delete({ metadata: { name, uid, resourceVersion } }: T): Promise<void> {
    const body = { preconditions: { uid, resourceVersion } };
    await this.#refreshing(
      name,
      this.client.callIfPresent({ method: 'DELETE', path: pathOf(this.kind, name), body }),
    );
  }

  async #write(name: string, call: Call): Promise<T> {
    return this.absorb(await this.#refreshing(name, this.client.call(call)));
  }

  async #refreshing(name: string, answer: Promise<unknown>): Promise<unknown> {
    try {
      return await answer;
    } catch (error) {
      if (!hasStatus(error, 409)) throw error;
      // A conflict proves the cache stale, and its watch may be the thing that is stuck.
      const current = await this.client.callIfPresent({ method: 'GET', path: pathOf(this.kind, name) });
      if (current !== undefined) this.absorb(current);
      throw error;
    }
  }
}
