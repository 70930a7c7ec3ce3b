// One watch request, read as a stream of events.
import * as z from 'zod';
import type { Kind } from '../crds/names.ts';
import type { Client, Selectors } from './client.ts';
import { pathOf } from './objects.ts';
import { ApiError } from './transport.ts';

export interface WatchEvent {
  type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK';
  name: string;
  resourceVersion: string;
  object: unknown;
}

const line = z.object({
  type: z.enum(['ADDED', 'MODIFIED', 'DELETED', 'BOOKMARK', 'ERROR']),
  object: z.unknown(),
});
const failure = z.object({ code: z.number().default(500), message: z.string().default('') });

/** Enough to file an object under, whatever else is wrong with it. A bookmark has no name. */
export const subject = z.object({
  metadata: z.object({ name: z.string().default(''), resourceVersion: z.string() }),
});

function toEvent(text: string): WatchEvent {
  const { type, object } = line.parse(JSON.parse(text));
  if (type === 'ERROR') {
    const { code, message } = failure.parse(object);
    throw new ApiError(code, `watch: ${code} ${message}`);
  }
  return { type, ...subject.parse(object).metadata, object };
}

export interface WatchRequest {
  kind: Kind;
  selectors: Selectors;
  resourceVersion: string;
  /** In place of the client's. */
  signal?: AbortSignal;
  onOpen: () => void;
  onEvent: (event: WatchEvent) => void;
}

/** The server sends a bookmark about once a minute. */
const TWO_BOOKMARKS_SECONDS = 120;

/** Resolves when the server ends the watch, and throws when it fails or goes silent. */
export async function watchOnce(client: Client, request: WatchRequest): Promise<void> {
  const { kind, selectors, resourceVersion, signal, onOpen, onEvent } = request;
  // Short enough to notice a black-holed connection; jittered so that a fleet's watches do not all end together.
  const silentSeconds = Math.ceil((client.deadlineMs / 1000) * (12 + 12 * Math.random()));
  // Reopening is most of what idle watches cost the server, so one lasts longer where bookmarks can show it alive.
  const timeoutSeconds = silentSeconds * (silentSeconds >= TWO_BOOKMARKS_SECONDS ? 5 : 1);
  const query = { ...selectors, watch: 'true', allowWatchBookmarks: 'true', resourceVersion, timeoutSeconds };
  const response = await client.stream(
    { method: 'GET', path: pathOf(kind), query, silenceMs: silentSeconds * 1000 + client.deadlineMs },
    timeoutSeconds * 1000 + client.deadlineMs,
    signal,
  );
  onOpen();
  let rest = '';
  for await (const chunk of response) {
    const lines = (rest + (chunk as string)).split('\n');
    rest = lines.pop() ?? '';
    for (const text of lines) {
      signal?.throwIfAborted();
      onEvent(toEvent(text));
    }
  }
}
