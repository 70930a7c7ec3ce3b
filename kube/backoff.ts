import { ApiError } from './transport.ts';

/**
 * Doubles from 50 ms to `capMs`, jittered so that a fleet does not come back at once; never less than the server asked for.
 * A server that took `waitedMs` to fail is overloaded, and is left alone for about as long.
 */
export function backoffMs(failures: number, capMs: number, error?: unknown, waitedMs = 0): number {
  const ceiling = Math.min(capMs, Math.max(waitedMs, 50 * 2 ** failures));
  return (error instanceof ApiError ? error.retryAfterMs : 0) + ceiling * (0.5 + Math.random() / 2);
}

/** Sleeps, and wakes early without throwing when `signal` aborts. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    // The global timer, which a test's clock can stand in for.
    const timer = setTimeout(wake, ms);
    signal.addEventListener('abort', wake);
    function wake(): void {
      clearTimeout(timer);
      signal.removeEventListener('abort', wake);
      resolve();
    }
  });
}

export function untilAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}
