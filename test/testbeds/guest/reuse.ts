// Runs tests one after another on one guest, and decides which failure may be repeated.
import { type Guest, within } from '../guest.ts';

/**
 * A guest that hangs or panics may be the product's doing, so its test has failed, and only the next test gets a new
 * guest. A test is repeated, once, only if QEMU itself crashed.
 */
export function reusedGuest(start: () => Promise<Guest>, setup?: (guest: Guest) => Promise<unknown>) {
  let guest: Guest | undefined;

  async function discard() {
    await guest?.stop();
    guest = undefined;
  }

  async function run(
    body: (guest: Guest) => Promise<unknown>,
    timeoutMs: number,
    repeats = 1,
  ): Promise<void> {
    const isNew = guest === undefined;
    const used = (guest ??= await start());
    // A test that is cut off may still be changing the guest.
    let isReusable = false;
    async function work() {
      if (isNew) await setup?.(used);
      await body(used).finally(() => (isReusable = true));
    }
    try {
      if ((await within(timeoutMs, work())) === 'timeout')
        throw new Error(`The test took over ${timeoutMs} ms.`);
    } catch (error) {
      const isAlive = await used.isAlive();
      const hasQemuCrashed = used.hasQemuCrashed();
      if (!isAlive || !isReusable) await discard();
      if (isAlive) throw error;
      const { message } = error as Error;
      if (!hasQemuCrashed) throw new Error(`The guest has hung or panicked. ${message}`, { cause: error });
      if (repeats === 0) throw error;
      console.warn(`QEMU crashed, so the test runs again on a new guest. ${message}`);
      await run(body, timeoutMs, repeats - 1);
    }
  }

  return { run, discard };
}
