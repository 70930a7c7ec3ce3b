import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { type Call, readBody } from '../../../kube/transport.ts';
import { useServer } from './support.ts';

const start = useServer();
const WRITE: Call = { method: 'POST', path: '/things', body: { n: 1 } };

test.each([401, 429, 503])('%i is tried three times', async (status) => {
  const { client, next, readCredentials } = await start();
  const outcome = client.call(WRITE).catch((error) => error);
  for (const attempt of [1, 2, 3]) (await next()).reply({ message: `attempt ${attempt}` }, status);
  expect(await outcome).toMatchObject({ status, message: `POST /things: ${status} attempt 3` });
  // A refused token may have been replaced on disk.
  expect(readCredentials).toHaveBeenCalledTimes(status === 401 ? 3 : 1);
});

test.each([
  [409, {}],
  [429, { once: true }],
])('%i on a call with %j is final, and keeps its details', async (status, options) => {
  const { client, next } = await start();
  const outcome = client.call({ ...WRITE, ...options }).catch((error) => error);
  const causes = [{ reason: 'DisruptionBudget', message: 'web needs 2 healthy pods' }];
  (await next()).reply({ message: 'no', details: { causes } }, status, { 'retry-after': '9' });
  expect(await Promise.race([outcome, next()])).toMatchObject({ status, causes, retryAfterMs: 9000 });
});

test("a proxy's plain text is the message", async () => {
  const { client, next } = await start();
  const outcome = client.call(WRITE).catch((error) => error);
  (await next()).reply('blocked\n', 403);
  expect(await outcome).toMatchObject({ message: 'POST /things: 403 blocked', causes: [] });
});

test('a call that gets no answer ends at its deadline', async () => {
  const { client } = await start({ deadlineMs: 50 });
  await expect(client.call(WRITE)).rejects.toThrow('no answer in 50 ms');
});

test('a stream outlasts its limit of silence while data comes, and ends once none does', async () => {
  const { client, next } = await start();
  const text = client.stream({ method: 'GET', path: '/things', silenceMs: 1000 }, 600_000).then(readBody);
  let hasEnded = false;
  text.catch(() => (hasEnded = true));
  const { response } = await next();
  for (let count = 0; count < 15; count++) await sleep(100, response.write('.'));
  expect(hasEnded).toBe(false);
  await expect(text).rejects.toThrow(/aborted|no answer/);
});

test('the right to write is checked before each attempt, and reads need none', async () => {
  let leads = true;
  const { client, next } = await start({ mayWrite: () => leads });
  const outcome = client.call(WRITE).catch((error) => error.message);
  const first = await next();
  expect(first).toMatchObject({ body: { n: 1 }, query: { timeout: '60000ms' } });
  leads = false;
  first.reply({}, 503);
  expect(await outcome).toMatch(/no longer holds the Lease/);
  const read = client.callIfPresent({ method: 'GET', path: '/things/a' });
  (await next()).reply({}, 404);
  expect(await read).toBeUndefined();
});
