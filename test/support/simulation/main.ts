// npx tsx test/support/simulation/main.ts [COUNT [FIRST_SEED [PROCESSES [REMEDIES_EVERY]]]]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildSync } from 'esbuild';

const [CHUNK, PROGRESS_EVERY] = [100, 1000];
const [count = 100_000, firstSeed = 1, processes = availableParallelism(), remediesEvery = 1] = process.argv
  .slice(2)
  .map(Number);
if (![count, firstSeed, processes, remediesEvery].every((value) => Number.isInteger(value) && value > 0))
  throw new Error('COUNT, FIRST_SEED, PROCESSES and REMEDIES_EVERY must be whole numbers above 0');

// A bundle runs faster than what tsx makes, which names each closure as it is created.
const folder = mkdtempSync(join(tmpdir(), 'quietnode-simulation-'));
process.on('exit', () => rmSync(folder, { recursive: true }));
const outfile = join(folder, 'worker.cjs');
const entryPoints = [join(import.meta.dirname, 'worker.ts')];
buildSync({ entryPoints, outfile, bundle: true, platform: 'node', banner: { js: "'use strict';" } });

const seedsByKind = new Map<string, number[]>();
let [next, played, cpuMs] = [firstSeed, 0, 0];

async function work() {
  const child = fork(outfile, { execArgv: ['--min-semi-space-size=32', '--max-semi-space-size=32'] });
  child.on('exit', (code) => code !== 0 && process.exit(1));
  const ask = async (job: object) => {
    child.send(job);
    return (await once(child, 'message'))[0];
  };
  while (next < firstSeed + count) {
    const job = { seed: next, count: Math.min(CHUNK, firstSeed + count - next), remediesEvery };
    next += job.count;
    const answer = await ask(job);
    for (const { seed, kind } of answer.found) {
      const seeds = seedsByKind.get(kind) ?? [];
      seedsByKind.set(kind, seeds);
      if (seeds.push(seed) === 1) console.log(await ask({ seed, kind }));
    }
    played += job.count;
    cpuMs += answer.cpuMs;
    if (played % PROGRESS_EVERY > 0 && played < count) continue;
    const failed = new Set([...seedsByKind.values()].flat()).size;
    console.log(
      `${played} simulated histories: ${failed} failed, ${(cpuMs / played).toFixed(1)} ms of CPU time each`,
    );
  }
  child.disconnect();
}

await Promise.all(Array.from({ length: processes }, work));
for (const [kind, seeds] of [...seedsByKind].sort())
  console.log(
    `${kind}: ${seeds.length}, from the seeds ${seeds
      .sort((a, b) => a - b)
      .slice(0, 8)
      .join(' ')}`,
  );
process.exitCode = seedsByKind.size > 0 ? 1 : 0;
