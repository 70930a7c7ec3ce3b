// One guest for the tests of a jest file or describe block, booted by the first that runs.
import { afterAll, test } from '@jest/globals';
import { type Guest, type GuestOptions, startGuest } from './guest.ts';
import { reusedGuest } from './guest/reuse.ts';

export interface SharedGuestOptions extends GuestOptions {
  /** Runs after each boot, so that a guest that replaces a dead one is in the same state. */
  setup?: (guest: Guest) => Promise<unknown>;
}

/** Two boots at their time limit, and the wait for a hung guest's answer. */
const OVERHEAD_MS = 270_000;

/** Give a function where the options are known only after `beforeAll`, such as a cluster's port. */
export function sharedGuest(options: SharedGuestOptions | (() => SharedGuestOptions) = {}) {
  const read = () => (typeof options === 'function' ? options() : options);
  const { run, discard } = reusedGuest(
    () => startGuest(read()),
    async (guest) => read().setup?.(guest),
  );
  afterAll(discard);
  return {
    test(name: string, body: (guest: Guest) => Promise<unknown>, timeoutMs = 240_000) {
      // `run` keeps the time itself, since jest would leave a hung guest to the next test.
      test(name, () => run(body, timeoutMs), 2 * (timeoutMs + OVERHEAD_MS));
    },
  };
}
