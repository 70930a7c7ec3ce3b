// The guest's tests must not forgive a node that the product hung. The guests here are stand-ins.
import { beforeEach, expect, jest, test } from '@jest/globals';
import type { Guest } from '../testbeds/guest.ts';
import { isCrash } from '../testbeds/guest/machine.ts';
import { reusedGuest } from '../testbeds/guest/reuse.ts';

function rig(setup?) {
  const guests: any[] = [];
  const { run } = reusedGuest(async () => {
    const guest = {
      fate: 'alive',
      isStopped: false,
      isAlive: async () => guest.fate === 'alive',
      hasQemuCrashed: () => guest.fate === 'crashed',
      stop: async () => void (guest.isStopped = true),
    };
    guests.push(guest);
    return guest as unknown as Guest;
  }, setup);
  return { run, stopped: () => guests.map(({ isStopped }) => isStopped) };
}

const pass = async () => {};
const failLeaving = (fate: string) => async (guest) => {
  guest.fate = fate;
  throw new Error('no answer');
};

beforeEach(() => void jest.spyOn(console, 'warn').mockImplementation(() => {}));

test('a test that fails on a live guest has failed, and the next one uses that guest', async () => {
  const { run, stopped } = rig();
  await expect(run(failLeaving('alive'), 60_000)).rejects.toThrow(/^no answer/);
  await run(pass, 60_000);
  expect(stopped()).toEqual([false]);
});

test('a test whose guest hangs has failed, though it would pass a second time', async () => {
  const { run, stopped } = rig();
  const body = jest.fn(pass).mockImplementationOnce(failLeaving('hung') as never);
  await expect(run(body, 60_000)).rejects.toThrow('The guest has hung or panicked. no answer');
  expect(body).toHaveBeenCalledTimes(1);
  await run(pass, 60_000);
  expect(stopped()).toEqual([true, false]);
});

test('a test that never ends has failed, and its guest is not used again', async () => {
  const { run, stopped } = rig();
  await expect(run(() => new Promise(() => {}), 1)).rejects.toThrow('took over 1 ms');
  expect(stopped()).toEqual([true]);
});

test('a guest whose setup failed is not used again', async () => {
  const { run, stopped } = rig(failLeaving('alive'));
  await expect(run(pass, 60_000)).rejects.toThrow('no answer');
  expect(stopped()).toEqual([true]);
});

test("QEMU's own crash repeats a test, once, on a guest that is set up anew", async () => {
  const setup = jest.fn(pass);
  const { run, stopped } = rig(setup);
  await run(jest.fn(pass).mockImplementationOnce(failLeaving('crashed') as never), 60_000);
  expect([stopped(), setup.mock.calls.length]).toEqual([[true, false], 2]);
  await expect(run(failLeaving('crashed'), 60_000)).rejects.toThrow('no answer');
  expect(stopped()).toEqual([true, true, true]);
});

test("neither a kernel's panic, after which QEMU exits, nor a kill is a crash of QEMU", () => {
  expect([null, 'SIGKILL', 'SIGABRT', 'SIGSEGV'].map(isCrash)).toEqual([false, false, true, true]);
});
