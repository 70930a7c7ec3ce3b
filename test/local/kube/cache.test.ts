import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, jest, test } from '@jest/globals';
import * as z from 'zod';
import { metadata, NODE } from '../../../kube/objects.ts';
import { Store } from '../../../kube/store.ts';
import { watchOnce } from '../../../kube/watch.ts';
import { type Exchange, log, useServer } from './support.ts';

const start = useServer();
const schema = z.object({ metadata, spec: z.object({ n: z.number() }) });

const thing = (name: string, version: number, n: unknown = 0) => ({
  metadata: { name, uid: `uid-${name}`, resourceVersion: String(version), creationTimestamp: '' },
  spec: { n },
  status: { heartbeat: version },
});
const list = (version: number, items: object[], next?: string) => ({
  metadata: { resourceVersion: String(version), continue: next },
  items,
});
const lines = (...events: [string, object][]) =>
  events.map(([type, object]) => `${JSON.stringify({ type, object })}\n`).join('');

/** A store that has listed `a` at version 10, with its watch open. `changes` reads "name:before>now". */
async function watching() {
  const server = await start();
  const selectors = { labelSelector: 'pool=rt' };
  const store = new Store(server.client, { kind: NODE, schema, selectors, log });
  const changes: string[] = [];
  store.onChange((name, now, before) => changes.push(`${name}:${before?.spec.n ?? ''}>${now?.spec.n ?? ''}`));
  const started = store.start();
  (await server.next()).reply(list(10, [thing('a', 5)]));
  await started;
  /** Ends a watch with these events. The next request shows that they have been taken in. */
  const deliver = (watch: Exchange, ...events: [string, object][]) => {
    watch.reply(lines(...events));
    return server.next();
  };
  return { ...server, store, changes, deliver, watch: await server.next() };
}

test('it cannot be read until every page of the list is in', async () => {
  const { client, next } = await start();
  const store = new Store(client, { kind: NODE, schema, log });
  const started = store.start();
  (await next()).reply(list(10, [thing('a', 1)], 'more'));
  const second = await next();
  expect(second.query.continue).toBe('more');
  expect(() => store.get('a')).toThrow('not listed yet');
  second.reply(list(10, [thing('b', 2)]));
  await started;
  expect([...store.values()].map(({ metadata }) => metadata.name)).toEqual(['a', 'b']);
});

test('it watches from the list, tells of each change, and resumes from the last bookmark', async () => {
  const { watch, deliver, changes } = await watching();
  expect(watch.query).toMatchObject({
    watch: 'true',
    allowWatchBookmarks: 'true',
    resourceVersion: '10',
    labelSelector: 'pool=rt',
  });
  const resumed = await deliver(
    watch,
    ['ADDED', thing('b', 11, 1)],
    ['MODIFIED', thing('a', 12, 2)],
    ['DELETED', thing('b', 13, 1)],
    ['BOOKMARK', { metadata: { resourceVersion: '40' } }],
  );
  expect(changes).toEqual(['b:>1', 'a:0>2', 'b:1>']);
  expect(resumed.query).toMatchObject({ watch: 'true', resourceVersion: '40' });
});

test('a change to nothing that is kept moves the version, and tells nobody', async () => {
  const { watch, deliver, changes, store } = await watching();
  await deliver(watch, ['MODIFIED', thing('a', 11)]);
  expect([changes, store.get('a')!.metadata.resourceVersion]).toEqual([[], '11']);
});

test('an event may arrive in pieces', async () => {
  const text = lines(['ADDED', thing('b', 11)], ['ADDED', thing('c', 12)]);
  const client: any = { deadlineMs: 1000, stream: async () => text.match(/[^]{1,7}/g) };
  const names: string[] = [];
  const onEvent = ({ name }) => names.push(name);
  await watchOnce(client, { kind: NODE, selectors: {}, resourceVersion: '10', onOpen() {}, onEvent } as any);
  expect(names).toEqual(['b', 'c']);
});

test.each([
  [10_000, [600, 1200], [130, 250]],
  [1000, [12, 24], [13, 25]],
])(
  'with a deadline of %i ms, a watch lasts %j s and may be silent for %j s',
  async (deadlineMs, ...ranges) => {
    const stream = jest.fn<(call: any) => Promise<string[]>>(async () => []);
    await watchOnce({ deadlineMs, stream } as any, { kind: NODE, onOpen() {} } as any);
    const { query, silenceMs } = stream.mock.calls[0][0];
    [query.timeoutSeconds, silenceMs / 1000].forEach((seconds, index) => {
      expect(seconds).toBeGreaterThanOrEqual(ranges[index][0]);
      expect(seconds).toBeLessThanOrEqual(ranges[index][1]);
    });
  },
);

test('a watch that stays silent past its own timeout is given up', async () => {
  const { client, next } = await start({ deadlineMs: 20 });
  void next().then(({ response }) => response.flushHeaders());
  const request: any = { kind: NODE, selectors: {}, resourceVersion: '10', onOpen() {}, onEvent() {} };
  await expect(watchOnce(client, request)).rejects.toThrow(/aborted|no answer/);
});

test.each<[string, (watch: Exchange) => void]>([
  ['a refusal', (watch) => watch.reply({}, 500)],
  ['a broken connection', (watch) => watch.response.destroy()],
  ['a line that is no event', (watch) => watch.reply('<html>\n')],
])('after %s it watches again, with no new list', async (_, fail) => {
  const { watch, next } = await watching();
  fail(watch);
  expect((await next()).query).toMatchObject({ watch: 'true', resourceVersion: '10' });
});

test('watches that end at once are not reopened in a storm', async () => {
  const { watch, deliver } = await watching();
  const began = performance.now();
  await deliver(await deliver(await deliver(watch)));
  expect(performance.now() - began).toBeGreaterThan(300);
});

test.each([410, 504])('%i lists again, and tells what changed meanwhile', async (code) => {
  const { watch, deliver, next, changes } = await watching();
  const relist = await deliver(watch, ['ERROR', { code }]);
  expect(relist.query.watch).toBeUndefined();
  relist.reply(list(50, [thing('b', 45, 1)]));
  expect((await next()).query.resourceVersion).toBe('50');
  expect(changes).toEqual(['a:0>', 'b:>1']);
});

test('an unreadable object keeps its last readable version, and does not pass for absent', async () => {
  const { watch, deliver, store, changes } = await watching();
  const again = await deliver(watch, ['MODIFIED', thing('a', 11, 'x')], ['ADDED', thing('b', 12, 'x')]);
  expect([store.get('a')!.spec.n, store.isUnreadable('a'), store.isUnreadable('b')]).toEqual([0, true, true]);
  await deliver(again, ['MODIFIED', thing('a', 13, 1)], ['DELETED', thing('b', 14, 'x')]);
  expect([store.isUnreadable('a'), store.isUnreadable('b')]).toEqual([false, false]);
  expect(changes.filter((change) => change.startsWith('a'))).toEqual(['a:0>1']);
});

test('a write names the version that it was decided on, and a lagging watch does not undo its answer', async () => {
  const { watch, deliver, next, store, changes } = await watching();
  const written = store.patch(store.get('a')!, { spec: { n: 2 } });
  const patch = await next();
  expect(patch.body).toEqual({ metadata: { resourceVersion: '5' }, spec: { n: 2 } });
  patch.reply(thing('a', 20, 2));
  await written;
  await deliver(watch, ['MODIFIED', thing('a', 15, 1)]);
  expect(changes).toEqual(['a:0>2']);
});

test('a late answer does not bring back an object that the watch has seen deleted', async () => {
  const { watch, deliver, next, store } = await watching();
  const written = store.patch(store.get('a')!, { spec: { n: 2 } });
  const patch = await next();
  await deliver(watch, ['MODIFIED', thing('a', 20, 2)], ['DELETED', thing('a', 21, 2)]);
  patch.reply(thing('a', 20, 2));
  await written;
  expect(store.get('a')).toBeUndefined();
});

test('a list that began before a write does not drop what was written', async () => {
  const { watch, deliver, next, store } = await watching();
  const relist = await deliver(watch, ['ERROR', { code: 410 }]);
  const created = store.create({ metadata: { name: 'b' }, spec: { n: 1 } });
  (await next()).reply(thing('b', 60, 1));
  await created;
  relist.reply(list(50, []));
  await next();
  expect([...store.values()].map(({ metadata }) => metadata.name)).toEqual(['b']);
});

test('a conflict fetches the winner, since the watch may be stuck', async () => {
  const { next, store } = await watching();
  const outcome = store.writeStatus(store.get('a')!, {}).catch((error) => error.status);
  const write = await next();
  expect(write.body[0]).toEqual({ op: 'replace', path: '/metadata/resourceVersion', value: '5' });
  write.reply({}, 409);
  (await next()).reply(thing('a', 30, 3));
  expect([await outcome, store.get('a')!.spec.n]).toEqual([409, 3]);
});

test('a delete names the uid, so that it spares a successor of the same name', async () => {
  const { next, store } = await watching();
  const deleted = store.delete(store.get('a')!);
  const call = await next();
  expect(call).toMatchObject({ method: 'DELETE', body: { preconditions: { uid: 'uid-a' } } });
  call.reply({}, 404);
  await deleted;
});

const named = (name: string) => ({ fieldSelector: `metadata.name=${name}` });

test('given other selectors, it ends its watch and follows those', async () => {
  const { watch, next, store, changes } = await watching();
  const closed = once(watch.response, 'close');
  store.select(named('b'));
  await closed;
  const relist = await next();
  expect(relist.query).toMatchObject(named('b'));
  relist.reply(list(20, [thing('b', 15, 1)]));
  expect((await next()).query).toMatchObject({ ...named('b'), watch: 'true', resourceVersion: '20' });
  expect(changes).toEqual(['a:0>', 'b:>1']);
});

test('given none, it holds nothing, asks nothing, and does not count as a silent watch', async () => {
  const { watch, next, store, changes } = await watching();
  const closed = once(watch.response, 'close');
  store.select(null);
  await closed;
  await sleep(200);
  expect([changes, store.silentForSeconds]).toEqual([['a:0>'], 0]);
  const selectedAt = performance.now();
  store.select(named('b'));
  expect(store.silentForSeconds).toBeLessThanOrEqual((performance.now() - selectedAt) / 1000);
  expect((await next()).query).toMatchObject(named('b'));
});

test('given other selectors, it takes in nothing more of the old selection, from a watch or from a list', async () => {
  const { watch, deliver, next, store, changes } = await watching();
  store.onChange(() => store.select(named('x')));
  const outdated = await deliver(watch, ['MODIFIED', thing('a', 11, 1)], ['ADDED', thing('b', 12, 1)]);
  store.select(named('y'));
  outdated.reply(list(20, [thing('x', 15, 1)]));
  expect((await next()).query.fieldSelector).toBe('metadata.name=y');
  expect(changes).toEqual(['a:0>1']);
});
