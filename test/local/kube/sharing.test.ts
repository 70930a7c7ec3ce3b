import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import * as z from 'zod';
import { Cache } from '../../../kube/cache.ts';
import { metadata, NODE, strings } from '../../../kube/objects.ts';
import { sharingWith } from '../../../kube/sharing.ts';
import { log, useServer } from './support.ts';

const start = useServer();

test('the result is always the fresh value, in its own order, and neither argument changes', () => {
  // Few keys and values, so that the two often have parts in common.
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(0, 'a', null),
      fc.array(tie('value'), { maxLength: 2 }),
      fc.dictionary(fc.constantFrom('a', '0', 'constructor', '__proto__'), tie('value'), { maxKeys: 2 }),
    ),
  }));
  const holds = (...values: unknown[]) => {
    const texts = values.map((one) => JSON.stringify(one));
    const [fresh, known] = texts.map((text) => JSON.parse(text));
    expect(JSON.stringify([sharingWith(fresh, known), fresh, known])).toBe(`[${texts[0]},${texts}]`);
  };
  fc.assert(fc.property(value, value, holds), {
    numRuns: 2000,
    examples: [
      [
        { a: 0, b: 0 },
        { b: 0, a: 0 },
      ],
    ],
  });
});

test('sets with different members are not taken for the same', () => {
  expect(sharingWith({ cpus: new Set([1]) }, { cpus: new Set([2]) }).cpus).toEqual(new Set([1]));
});

test('a cache holds once what an object has in common with its neighbour, or with its last version', async () => {
  const { client, next } = await start();
  const cache = new Cache(client, { kind: NODE, schema: z.object({ metadata, labels: strings }), log });
  const node = (name: string, resourceVersion: string, pool: string) => ({
    metadata: { name, uid: name, resourceVersion, creationTimestamp: '' },
    labels: { pool },
  });
  const started = cache.start();
  const items = [node('a', '1', 'x'), node('b', '2', 'x'), node('c', '3', 'y')];
  (await next()).reply({ metadata: { resourceVersion: '3' }, items });
  await started;
  const { labels } = cache.get('b')!;
  expect(cache.get('a')!.labels).toBe(labels);
  (await next()).reply(`${JSON.stringify({ type: 'MODIFIED', object: node('a', '4', 'x') })}\n`);
  await next();
  expect(cache.get('a')!.metadata.resourceVersion).toBe('4');
  expect(cache.get('a')!.labels).toBe(labels);
});
