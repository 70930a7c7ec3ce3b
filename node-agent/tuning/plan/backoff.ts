import type { Failure } from '../../hardware/failure.ts';

const LONGEST_WAIT = 32;
/** A failure that has stayed away for this many checks is forgotten. */
const FORGOTTEN_AFTER = 5;

export interface KeyedFailure {
  key: string;
  failure: Failure;
  /** How many times it may recur before the waits begin. If unset, a failure during its own wait is not counted. */
  free?: number;
}

/** Exponential backoff for repeated failures. Time is counted in drift checks. */
export class Backoff {
  #now = 0;
  readonly #failures = new Map<string, { count: number; until: number; failure: Failure }>();

  /** Gives true if a wait has just ended. */
  tick(): boolean {
    this.#now++;
    for (const [key, { until }] of this.#failures)
      if (this.#now > until + FORGOTTEN_AFTER) this.#failures.delete(key);
    return [...this.#failures.values()].some(({ until }) => until === this.#now);
  }

  /** Each failure doubles the wait. */
  recordFailure({ key, failure, free }: KeyedFailure): void {
    if (free === undefined && this.inBackoff(key)) return;
    const count = (this.#failures.get(key)?.count ?? 0) + 1;
    const wait = count > (free ?? 0) ? Math.min(2 ** (count - 1), LONGEST_WAIT) : 0;
    this.#failures.set(key, { count, until: this.#now + wait, failure });
  }

  /** The failure whose wait has not ended, if any. */
  inBackoff(key: string): Failure | undefined {
    const found = this.#failures.get(key);
    return found && this.#now < found.until ? found.failure : undefined;
  }
}
