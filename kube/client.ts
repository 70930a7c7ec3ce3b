// Calls with deadlines and retries, which end when the client's signal aborts.
import { setMaxListeners } from 'node:events';
import type { IncomingMessage } from 'node:http';
import * as z from 'zod';
import { codeOf } from '../common/errors.ts';
import type { Kind } from '../crds/names.ts';
import { backoffMs, pause } from './backoff.ts';
import { pathOf } from './objects.ts';
import { ApiError, type Call, hasStatus, readBody, type Transport } from './transport.ts';

export interface Selectors {
  labelSelector?: string;
  fieldSelector?: string;
}

export interface ClientOptions {
  signal: AbortSignal;
  deadlineMs?: number;
  /** Asked right before each write. A timer alone cannot fence a process that was frozen past its Lease. */
  mayWrite?: () => boolean;
}

const ATTEMPTS = 3;
const PAGE_SIZE = 250;

const page = z.object({
  metadata: z.object({ resourceVersion: z.string(), continue: z.string().optional() }),
  items: z.array(z.unknown()),
});

/** Our writes all carry preconditions or fixed names, so sending one twice is safe. */
function worthRetrying(error: unknown): boolean {
  if (error instanceof ApiError) return error.status === 401 || error.status === 429 || error.status >= 500;
  // The server may close a kept-alive connection just as we reuse it.
  return codeOf(error) === 'ECONNRESET' || codeOf(error) === 'EPIPE';
}

export class Client {
  readonly signal: AbortSignal;
  readonly deadlineMs: number;
  readonly #transport: Transport;
  readonly #mayWrite: () => boolean;

  constructor(transport: Transport, { signal, deadlineMs = 10_000, mayWrite = () => true }: ClientOptions) {
    this.#transport = transport;
    this.signal = signal;
    this.deadlineMs = deadlineMs;
    this.#mayWrite = mayWrite;
    setMaxListeners(0, signal);
  }

  async call(call: Call): Promise<unknown> {
    // The server gives up when we do, so a write that we took for failed cannot land much later.
    const bounded = { ...call, query: { ...call.query, timeout: `${this.deadlineMs}ms` } };
    for (let attempt = 1; ; attempt++) {
      if (call.method !== 'GET' && !this.#mayWrite())
        throw new Error('this replica no longer holds the Lease');
      const began = performance.now();
      try {
        return JSON.parse(await readBody(await this.stream(bounded, this.deadlineMs)));
      } catch (error) {
        if (call.once || attempt === ATTEMPTS || this.signal.aborted || !worthRetrying(error)) throw error;
        await pause(backoffMs(attempt, 1000, error, performance.now() - began), this.signal);
      }
    }
  }

  /** Like `call`, but an object that does not exist gives undefined. */
  async callIfPresent(call: Call): Promise<unknown> {
    try {
      return await this.call(call);
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }

  stream(call: Call, deadlineMs: number, signal = this.signal): Promise<IncomingMessage> {
    return this.#transport.open(call, deadlineMs, signal);
  }

  /** Hands over each item, a page at a time so that a large list is never in memory whole. Gives the list's version. */
  async list(kind: Kind, selectors: Selectors, onItem: (item: unknown) => void): Promise<string> {
    for (let next: string | undefined; ;) {
      const query = { ...selectors, limit: kind.pageSize ?? PAGE_SIZE, continue: next };
      const { metadata, items } = page.parse(await this.call({ method: 'GET', path: pathOf(kind), query }));
      for (const item of items) onItem(item);
      next = metadata.continue;
      if (!next) return metadata.resourceVersion;
    }
  }
}
