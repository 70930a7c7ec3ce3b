import { execFileSync } from 'node:child_process';
import { expect, test } from '@jest/globals';
import { ROOT } from '../../support/cli.ts';

/** Replaces the objects of a cache over and over, and gives the most heap that this took, and the heap's limit. */
function churn(prepare: string) {
  const script = `
    import { getHeapStatistics } from 'node:v8';
    import { keepHeapSmall } from './cli/heap.ts';
    ${prepare}
    const cache = [];
    let peak = 0;
    for (let index = 0; index < 1e6; index++) {
      cache[index % 1e5] = new Array(30).fill(index);
      if (index % 1e4 === 0) peak = Math.max(peak, getHeapStatistics().total_heap_size);
    }
    console.log(JSON.stringify({ peak, limit: getHeapStatistics().heap_size_limit }));`;
  // The sizes of a large machine, whatever this one is.
  const flags = [
    '--max-old-space-size=4096',
    '--max-semi-space-size=64',
    '--import',
    'tsx',
    '--input-type=module',
  ];
  return JSON.parse(
    execFileSync(process.execPath, [...flags, '-e', script], { cwd: ROOT, encoding: 'utf8' }),
  );
}

test("this Node heeds the operator's flags: the heap stays far smaller, and its limit is the same", () => {
  const [plain, kept] = [churn(''), churn('keepHeapSmall();')];
  expect(kept.peak).toBeLessThan(plain.peak * 0.6);
  expect(kept.limit).toBe(plain.limit);
});
