// Reconciles keys: each is queued once however often it is added, and is never worked on twice at a time.
import type { Logger } from 'pino';
import { messageOf } from '../common/errors.ts';
import { backoffMs } from './backoff.ts';
import { hasStatus } from './transport.ts';

/** What all the queues of one program share. */
export interface QueueContext {
  signal: AbortSignal;
  log: Logger;
  onResult: (controller: string, result: 'ok' | 'error') => void;
}

export interface QueueOptions {
  name: string;
  concurrency: number;
  reconcile: (key: string) => Promise<void>;
}

const MAX_BACKOFF_MS = 15_000;
// setTimeout overflows past 24 days. Coming back early is harmless.
const MAX_DELAY_MS = 3_600_000;

export class Queue {
  readonly #context: QueueContext;
  readonly #options: QueueOptions;
  readonly #waiting = new Set<string>();
  readonly #active = new Map<string, Promise<void>>();
  readonly #failures = new Map<string, number>();
  /** Keys that are backing off. Events do not bring them forward, or a busy fleet would defeat the backoff. */
  readonly #resting = new Set<string>();
  readonly #timers = new Map<string, { due: number; timer: NodeJS.Timeout }>();
  #pumpPending = false;

  constructor(context: QueueContext, options: QueueOptions) {
    this.#context = context;
    this.#options = options;
  }

  add(key: string): void {
    if (this.#resting.has(key)) return;
    this.#waiting.add(key);
    this.#pumpSoon();
  }

  /** Of several delays for one key, the earliest counts. */
  addAfter(key: string, delayMs: number): void {
    if (delayMs <= 0) this.add(key);
    if (delayMs <= 0 || delayMs === Infinity) return;
    const delay = Math.ceil(Math.min(delayMs, MAX_DELAY_MS));
    const due = performance.now() + delay;
    const known = this.#timers.get(key);
    if (known && known.due <= due) return;
    clearTimeout(known?.timer);
    const timer = setTimeout(() => {
      this.#timers.delete(key);
      this.add(key);
    }, delay);
    this.#timers.set(key, { due, timer: timer.unref() });
  }

  /** After the signal has aborted: waits for the work under way. */
  async drain(): Promise<void> {
    await Promise.all(this.#active.values());
    for (const { timer } of this.#timers.values()) clearTimeout(timer);
  }

  /** Waits a turn of the event loop, so that the events of one network read are handled together. */
  #pumpSoon(): void {
    if (this.#pumpPending) return;
    this.#pumpPending = true;
    setImmediate(() => {
      this.#pumpPending = false;
      for (const key of this.#waiting) {
        if (this.#active.size >= this.#options.concurrency || this.#context.signal.aborted) break;
        if (this.#active.has(key)) continue;
        this.#waiting.delete(key);
        this.#active.set(
          key,
          this.#work(key).finally(() => this.#release(key)),
        );
      }
    });
  }

  #release(key: string): void {
    this.#active.delete(key);
    if (this.#waiting.size > 0) this.#pumpSoon();
  }

  async #work(key: string): Promise<void> {
    const { signal, log, onResult } = this.#context;
    const { name, reconcile } = this.#options;
    const began = performance.now();
    try {
      await reconcile(key);
      this.#failures.delete(key);
      onResult(name, 'ok');
    } catch (error) {
      if (signal.aborted) return;
      const failures = this.#failures.get(key) ?? 0;
      // Losing a race for an object is routine: the next try reads the winner's version.
      const routine = hasStatus(error, 404, 409) && failures < 5;
      log[routine ? 'debug' : 'warn'](
        { controller: name, key, error: messageOf(error) },
        'reconcile failed; trying again',
      );
      onResult(name, 'error');
      this.#failures.set(key, failures + 1);
      this.#rest(key, backoffMs(failures, MAX_BACKOFF_MS, error, routine ? 0 : performance.now() - began));
    }
  }

  #rest(key: string, ms: number): void {
    this.#waiting.delete(key);
    this.#resting.add(key);
    setTimeout(() => {
      this.#resting.delete(key);
      this.add(key);
    }, ms).unref();
  }
}
