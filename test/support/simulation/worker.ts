// One process of main.ts: it plays the seeds that it is sent, or cuts a history down.
import { search, shrink } from './histories.ts';

process.on('message', async ({ seed, count, remediesEvery, kind }: any) => {
  if (kind) return process.send!(await shrink(seed, kind));
  const before = process.cpuUsage();
  const found = await search(seed, count, remediesEvery);
  const { user, system } = process.cpuUsage(before);
  process.send!({ found, cpuMs: (user + system) / 1000 });
});
