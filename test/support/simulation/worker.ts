// One process of main.ts: it plays the seeds that it is sent, or cuts a history down.
import { search, shrink } from './histories.ts';

process.on('message', async ({ seed, count, kind }: { seed: number; count: number; kind?: string }) => {
  if (kind) return process.send!(await shrink(seed, kind));
  const before = process.cpuUsage();
  const found = await search(seed, count);
  const { user, system } = process.cpuUsage(before);
  process.send!({ found, cpuMs: (user + system) / 1000 });
});
