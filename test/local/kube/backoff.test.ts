import { getEventListeners } from 'node:events';
import { expect, jest, test } from '@jest/globals';
import { backoffMs, pause } from '../../../kube/backoff.ts';
import { ApiError } from '../../../kube/transport.ts';
import { useFakeClock } from './support.ts';

const advance = useFakeClock();

test.each([
  [0, 25, 50],
  [3, 200, 400],
  [5, 500, 1000],
  [5000, 500, 1000],
])('after %i failures, the wait under a cap of 1 s is from %i to %i ms', (failures, least, most) => {
  expect(backoffMs(failures, 1000)).toBe(least);
  jest.spyOn(Math, 'random').mockReturnValue(1);
  expect(backoffMs(failures, 1000)).toBe(most);
});

test('Retry-After is waited out in full, past the cap', () => {
  expect(backoffMs(0, 1000, new ApiError(429, 'slow down', 7000))).toBe(7025);
});

test('a slow failure is waited out for about as long as it took, up to the cap', () => {
  expect([600, 9000].map((waitedMs) => backoffMs(0, 1000, undefined, waitedMs))).toEqual([300, 500]);
});

test('a pause lasts its time and leaves no listener behind', async () => {
  const [{ signal }, woke] = [new AbortController(), jest.fn()];
  void pause(100, signal).then(woke);
  await advance(99);
  expect(woke).not.toHaveBeenCalled();
  await advance(1);
  expect(woke).toHaveBeenCalled();
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

test('a pause ends with its signal, and none begins after it', async () => {
  const stop = new AbortController();
  const pauses = [pause(100, stop.signal)];
  stop.abort();
  pauses.push(pause(100, stop.signal));
  expect(jest.getTimerCount()).toBe(0);
  await Promise.all(pauses);
});
