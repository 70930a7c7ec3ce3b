// How long a cache waits between its attempts, against servers that fail in different ways.
import { describe, expect, test } from '@jest/globals';
import * as z from 'zod';
import { Cache } from '../../../kube/cache.ts';
import { metadata, NODE } from '../../../kube/objects.ts';
import { Queue } from '../../../kube/queue.ts';
import { ApiError } from '../../../kube/transport.ts';
import { log, useFakeClock } from './support.ts';

const advance = useFakeClock();
const after = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const refuse = () => Promise.reject(new ApiError(500, 'overloaded'));

/** A watch that stays open for a time, and then ends, with an error event if there is a code. */
async function* opened(ms: number, code?: number) {
  await after(ms);
  if (code) yield `${JSON.stringify({ type: 'ERROR', object: { code } })}\n`;
}

/** The first waits, with jitter at its least. They are timed from the side of the server. */
async function waitsAgainst(server: { list?: () => Promise<unknown>; watch?: (attempt: number) => unknown }) {
  const [waits, stop] = [[] as number[], new AbortController()];
  let [attempt, lastActive] = [0, performance.now()];
  const begin = () =>
    performance.now() > lastActive && waits.push(Math.round(performance.now() - lastActive));
  const end = () => (lastActive = performance.now());
  const client: any = {
    signal: stop.signal,
    deadlineMs: 10_000,
    list() {
      begin();
      return Promise.resolve(server.list?.() ?? '1').finally(end);
    },
    async stream() {
      begin();
      const events: any = await Promise.resolve(server.watch!(attempt++)).finally(end);
      return (async function* () {
        try {
          yield* events;
        } finally {
          end();
        }
      })();
    },
  };
  void new Cache(client, { kind: NODE, schema: z.object({ metadata }), log }).start();
  await advance(200_000);
  stop.abort();
  return waits.slice(0, 9);
}

const DOUBLING = [50, 100, 200, 400, 800, 1600, 3200, 5000, 5000];
const AFTER_SLOW = [1500, 1500, 1500, 1500, 1500, 1600, 3200, 5000, 5000];

describe('a cache backs off', () => {
  test.each([
    ['lists fail slowly', { list: () => after(3000).then(refuse) }, AFTER_SLOW],
    ['watches are refused slowly', { watch: () => after(3000).then(refuse) }, AFTER_SLOW],
    ['watches open slowly and end at once', { watch: () => after(3000).then(() => opened(0)) }, AFTER_SLOW],
    ['slow lists are followed by 410', { list: () => after(3000), watch: () => opened(0, 410) }, AFTER_SLOW],
    ['watches open and end at once', { watch: () => opened(0) }, DOUBLING],
    ['watches open and fail a little later', { watch: () => opened(3000, 500) }, DOUBLING],
  ])('when %s', async (_, server, waits) => {
    expect(await waitsAgainst(server)).toEqual(waits);
  });

  test.each([
    [3000, undefined],
    [11_000, 500],
  ])('only until a watch has stayed open for %i ms, and ended with the error %s', async (ms, code) => {
    const waits = await waitsAgainst({ watch: (attempt) => (attempt === 4 ? opened(ms, code) : refuse()) });
    expect(waits.slice(3, 6)).toEqual([400, 25, 50]);
  });
});

test('a queue rests after a slow failure', async () => {
  const [starts, stop] = [[] as number[], new AbortController()];
  const reconcile = () => after(starts.push(performance.now()) && 4000).then(refuse);
  new Queue({ signal: stop.signal, log, onResult() {} }, { name: 'q', concurrency: 1, reconcile }).add('a');
  await advance(7000);
  stop.abort();
  expect(starts[1] - starts[0]).toBeCloseTo(6000, -1);
});
