import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError } from './transport.ts';

/** Doubles from 50 ms to `capMs`, jittered so that a fleet does not come back at once; never less than the server asked for. */
export function backoffMs(failures: number, capMs: number, error?: unknown): number {
  const ceiling = Math.min(capMs, 50 * 2 ** failures);
  return (error instanceof ApiError ? error.retryAfterMs : 0) + ceiling * (0.5 + Math.random() / 2);
}

/** Sleeps, and wakes early without throwing when `signal` aborts. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  await sleep(ms, undefined, { signal }).catch(() => undefined);
}

export function untilAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}
