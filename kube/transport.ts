// One HTTP exchange with the API server, over kept-alive connections.
import http from 'node:http';
import https from 'node:https';
import * as z from 'zod';
import type { Access, Credentials } from './credentials.ts';

export interface Call {
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  path: string;
  query?: Record<string, string | number | undefined>;
  body?: unknown;
  contentType?: string;
  /** No second attempt, for a caller with its own rules for 429 and 500. */
  once?: boolean;
  /** Ends the call before its deadline, if nothing has arrived for so long. */
  silenceMs?: number;
}

const statusObject = z.object({
  message: z.string(),
  details: z
    .object({ causes: z.array(z.object({ reason: z.string().optional(), message: z.string().optional() })) })
    .catch({ causes: [] }),
});

type Status = z.output<typeof statusObject>;
type Causes = Status['details']['causes'];

export class ApiError extends Error {
  override name = 'ApiError';
  readonly status: number;
  readonly retryAfterMs: number;
  readonly causes: Causes;

  constructor(status: number, message: string, retryAfterMs = 0, causes: Causes = []) {
    super(message);
    this.status = status;
    this.retryAfterMs = retryAfterMs;
    this.causes = causes;
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status);
}

export async function readBody(response: http.IncomingMessage): Promise<string> {
  let text = '';
  for await (const chunk of response) text += chunk as string;
  return text;
}

function parseStatus(body: string): Status {
  try {
    return statusObject.parse(JSON.parse(body));
  } catch {
    // A proxy in front of the API server answers in plain text.
    return { message: body.trim(), details: { causes: [] } };
  }
}

async function refusal(call: Call, response: http.IncomingMessage): Promise<ApiError> {
  const { message, details } = parseStatus(await readBody(response));
  const status = response.statusCode ?? 0;
  const retryAfterMs = Math.min(60, Number(response.headers['retry-after']) || 0) * 1000;
  return new ApiError(
    status,
    `${call.method} ${call.path}: ${status} ${message.slice(0, 1000)}`,
    retryAfterMs,
    details.causes,
  );
}

const CREDENTIALS_MAX_AGE_MS = 30_000;

const ignore = (): void => undefined;

export class Transport {
  readonly #credentials: Credentials;
  readonly #http: typeof http | typeof https;
  readonly #agent: http.Agent;
  #options: { value: Access; readAt: number } | undefined;
  /** Hears of each answer; the code is 0 where there was none. */
  onAnswer: (method: string, code: number) => void = ignore;

  constructor(credentials: Credentials) {
    this.#credentials = credentials;
    this.#http = credentials.server.protocol === 'http:' ? http : https;
    // The default keeps 256 idle connections. Fewer than one wave of calls would cost TLS handshakes at every wave.
    this.#agent = new this.#http.Agent({ keepAlive: true, keepAliveMsecs: 15_000 });
  }

  /** Sends a call and gives its successful response. The deadline covers reading the body too. */
  async open(call: Call, deadlineMs: number, signal: AbortSignal): Promise<http.IncomingMessage> {
    const options = await this.#currentOptions();
    signal.throwIfAborted();
    const response = await this.#send(call, options, deadlineMs, signal).catch((error: unknown) => {
      this.onAnswer(call.method, 0);
      this.#options = undefined;
      throw error;
    });
    const status = response.statusCode ?? 0;
    this.onAnswer(call.method, status);
    if (status === 401) {
      options.onRefused?.();
      this.#options = undefined;
    }
    if (status >= 300) throw await refusal(call, response);
    return response;
  }

  close(): void {
    this.#agent.destroy();
  }

  async #currentOptions(): Promise<Access> {
    const known = this.#options;
    const hasExpired = Date.now() >= (known?.value.expiresAt ?? Infinity);
    if (known && !hasExpired && performance.now() - known.readAt < CREDENTIALS_MAX_AGE_MS) return known.value;
    const value = await this.#credentials.read();
    this.#options = { value, readAt: performance.now() };
    return value;
  }

  #send(
    call: Call,
    options: https.RequestOptions,
    deadlineMs: number,
    signal: AbortSignal,
  ): Promise<http.IncomingMessage> {
    const url = new URL(this.#credentials.server);
    url.pathname = url.pathname.replace(/\/$/, '') + call.path;
    for (const [key, value] of Object.entries(call.query ?? {})) {
      if (value !== undefined) url.searchParams.set(key, String(value));
    }
    const body = call.body === undefined ? undefined : Buffer.from(JSON.stringify(call.body));
    const headers = {
      ...(options.headers as http.OutgoingHttpHeaders | undefined),
      ...(body && { 'content-type': call.contentType ?? 'application/json', 'content-length': body.length }),
      accept: 'application/json',
      'user-agent': 'quietnode',
    };
    return new Promise((resolve, reject) => {
      const request = this.#http.request(url, {
        agent: this.#agent,
        ...options,
        method: call.method,
        headers,
        signal,
        timeout: call.silenceMs,
      });
      const giveUp = (afterMs: number): void => {
        const late = new Error(`${call.method} ${call.path}: no answer in ${afterMs} ms`);
        request.destroy(late);
        // A request that still waits for a proxy's tunnel has no socket, and reports nothing until it has one.
        reject(late);
      };
      const timer = setTimeout(() => giveUp(deadlineMs), deadlineMs);
      const { silenceMs } = call;
      if (silenceMs) request.on('timeout', () => giveUp(silenceMs));
      request.on('close', () => clearTimeout(timer));
      request.on('error', reject);
      // Ended just as its answer does, a request hands its socket back with an error pending and no listener.
      request.on('socket', (socket) => socket.off('error', ignore).on('error', ignore));
      request.on('response', (response) => resolve(response.setEncoding('utf8')));
      request.end(body);
    });
  }
}
