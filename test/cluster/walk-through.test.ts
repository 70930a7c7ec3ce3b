// Keeps what docs/start/walk-through.md shows of kubectl true. The node and its scan are simulated.
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { ROOT } from '../support/cli.ts';
import { eventually } from '../support/eventually.ts';
import { useFleet } from '../support/fleet.ts';
import { transcriptOf } from '../support/transcripts.ts';

const fleet = useFleet();

const withoutAges = (table: string) =>
  table
    .trimEnd()
    .replace(/ \d+[sm](\d+s)? /g, ' AGE ')
    .replace(/ +/g, ' ');

test('kubectl prints what the walk-through shows', async () => {
  await fleet.operator();
  const [first, ...rest] = transcriptOf('docs/start/walk-through.md').filter(({ command }) =>
    command.startsWith('kubectl '),
  );
  async function run({ command, output }: typeof first) {
    const args = command.split(' ').map((word) => (word.startsWith('examples/') ? join(ROOT, word) : word));
    expect(withoutAges((await fleet.cluster.kubectl(args.slice(1))).stdout)).toBe(withoutAges(output));
  }
  await run(first);
  const taints = [{ key: 'quietnode.dev/unqualified', effect: 'NoSchedule' }];
  await fleet.node('n1', { labels: { pool: 'realtime' }, taints });
  for (const step of rest) await (step.command.includes(' get ') ? eventually(() => run(step)) : run(step));
});
