// The tuner writes nothing while a scan runs.
import { afterEach, expect, jest, test } from '@jest/globals';
import { Interlock, STOP_WAIT_MS } from '../../../node-agent/tuning/interlock.ts';
import { makeNode, off, profile, writeFault } from '../knobs/support.ts';
import { Clock } from './clock.ts';

afterEach(() => void jest.useRealTimers());

const P = profile('p', [{ knob: 'energy-perf-bias', value: 0 }]);

/** A node that has P, under a scan that ends a moment after it is stopped. */
async function scanning(shape = {}, prepare?: (node, tuner) => Promise<void>) {
  const [node, clock] = [makeNode(shape), new Clock()];
  const tuner = await node.start({ schedule: clock.schedule });
  await tuner.apply([P]);
  await prepare?.(node, tuner);
  tuner.watch(new AbortController().signal, () => undefined);
  await clock.advance(1000);
  const before = tuner.stats().writes;
  const writes = () => tuner.stats().writes - before;
  const scan = { writesAtEnd: undefined, stop: () => undefined };
  const measure = () => new Promise<void>((end) => (scan.stop = () => void queueMicrotask(end)));
  void tuner.interlock.scan(
    () => measure().then(() => (scan.writesAtEnd = writes())),
    () => scan.stop(),
  );
  return { node, clock, tuner, scan, writes };
}

test.each([
  ['applied', [P, profile('q', [off('turbo')])]],
  ['edited', [{ ...profile('p', [off('turbo')]), generation: 2 }]],
  ['taken off', []],
])('a scan has ended before a profile is %s, to the same effect as with no scan', async (_, profiles) => {
  const [{ node, tuner, scan, writes }, twin] = [await scanning(), makeNode()];
  const other = await twin.start();
  await other.apply([P]);
  expect(await tuner.apply(profiles)).toEqual(await other.apply(profiles));
  expect([scan.writesAtEnd, writes() > 0, node.machine.state()]).toEqual([0, true, twin.machine.state()]);
  await tuner.apply([]);
  expect(node.machine.state()).toEqual(node.defaults);
});

test.each<[string, object, (machine) => void]>([
  ['drift is repaired', {}, (machine) => machine.poke(3, 0x1b0, 6n)],
  ['a CPU that came online is tuned', { offline: [3] }, (machine) => machine.setOnline(3, true)],
])('a scan has ended before %s', async (_, shape, disturb) => {
  const { node, clock, scan } = await scanning(shape);
  disturb(node.machine);
  await clock.advance(61_000);
  expect([scan.writesAtEnd, node.machine.msrs(0x1b0)[3]]).toEqual([0, 0n]);
});

test.each([
  ['a dry run', [P, profile('q', [off('turbo')], { mode: 'DryRun' })]],
  ['a new generation with the same settings', [{ ...P, generation: 2, priority: 5 }]],
  ['a new uid', [{ ...P, uid: 'restored' }]],
  ['a profile with an unknown knob', [P, profile('q', [off('nonsense')])]],
])('%s stops no scan, nor does a check for drift', async (_, profiles) => {
  const { tuner, clock, writes } = await scanning();
  await tuner.apply(profiles);
  await clock.advance(300_000);
  expect([tuner.interlock.isScanning, writes()]).toEqual([true, 0]);
});

test('a write that keeps failing is not tried again until the scan has ended', async () => {
  const { tuner, clock, scan, writes } = await scanning({}, async ({ machine }, tuner) => {
    machine.writeMsr = () => {
      throw writeFault();
    };
    await tuner.apply([P, profile('q', [off('turbo')])]);
  });
  await clock.advance(600_000);
  expect([tuner.interlock.isScanning, writes()]).toEqual([true, 0]);
  scan.stop();
  await clock.advance(600_000);
  expect(writes()).toBeGreaterThan(0);
});

test('no scan begins while the tuner is at work', async () => {
  const node = makeNode();
  const tuner = await node.start();
  void tuner.apply([P]);
  const stop = jest.fn();
  expect(await tuner.interlock.scan(async () => node.machine.msrs(0x1b0)[0], stop)).toBe(0n);
  expect(stop).not.toHaveBeenCalled();
});

test('a scan that never ends keeps the tuner waiting once, and not for ever', async () => {
  jest.useFakeTimers();
  const [interlock, stopped] = [new Interlock(), jest.fn()];
  void interlock.scan(() => new Promise(() => undefined), jest.fn());
  void interlock.stopScan().then(stopped);
  await jest.advanceTimersByTimeAsync(STOP_WAIT_MS - 1);
  expect(stopped).not.toHaveBeenCalled();
  await jest.advanceTimersByTimeAsync(1);
  expect([stopped.mock.calls.length, interlock.isScanning]).toEqual([1, false]);
});

test('a scan is stopped at the next check after a command has set a knob', async () => {
  const { node, clock, tuner } = await scanning();
  await clock.advance(61_000);
  expect(tuner.interlock.isScanning).toBe(true);
  await node.hand.set([off('turbo')]);
  await clock.advance(61_000);
  expect(tuner.interlock.isScanning).toBe(false);
});

test('a scan that ends before that check counts as stopped too', async () => {
  const node = makeNode();
  const { interlock } = await node.start();
  const stop = jest.fn();
  await interlock.scan(() => node.hand.set([off('turbo')], 'DryRun'), stop);
  expect(stop).not.toHaveBeenCalled();
  await interlock.scan(() => node.hand.set([off('turbo')]), stop);
  expect(stop).toHaveBeenCalled();
});
