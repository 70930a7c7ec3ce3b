import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import * as z from 'zod';
import { conditions, findCondition } from '../../crds/conditions.ts';
import { LATENCY_SCAN, NODE_TUNING } from '../../crds/names.ts';
import type { Client } from '../../kube/client.ts';
import { metadata, pathOf } from '../../kube/objects.ts';
import { hasStatus } from '../../kube/transport.ts';
import { withCluster } from '../cluster.ts';
import { durationFlag, withOutputFlag } from '../flags.ts';
import { EXIT, type OutputFlags, print } from '../output.ts';

interface Flags extends OutputFlags {
  timeout: string;
}

interface Leftover {
  kind: string;
  name: string;
  message: string;
}

const object = z.object({ metadata, status: z.object({ conditions }).optional().catch(undefined) });

/** Deletes what is not being deleted yet, and gives all that was still there. */
async function sweep(client: Client): Promise<Leftover[]> {
  const left: Leftover[] = [];
  for (const kind of [LATENCY_SCAN, NODE_TUNING]) {
    const found: z.output<typeof object>[] = [];
    await client
      .list(kind, {}, (raw) => found.push(object.parse(raw)))
      .catch((error: unknown) => {
        if (!hasStatus(error, 404)) throw error;
      });
    for (const {
      metadata: { name, generation, deletionTimestamp },
      status,
    } of found) {
      if (!deletionTimestamp) await client.callIfPresent({ method: 'DELETE', path: pathOf(kind, name) });
      const ready = findCondition(status?.conditions, 'Ready');
      const isCurrent = deletionTimestamp !== undefined && ready?.observedGeneration === generation;
      left.push({
        kind: kind.kind,
        name,
        message: isCurrent ? ready.message : 'Waiting for the operator; is it running?',
      });
    }
  }
  return left;
}

function render({ left }: { left: Leftover[] }): string {
  if (left.length === 0)
    return 'No profile or scan is left: the defaults are restored, and our taints are lifted.';
  return [
    'Still waiting when the time ran out:',
    ...left.map(({ kind, name, message }) => `  ${kind} ${name}: ${message}`),
  ].join('\n');
}

async function run(flags: Flags): Promise<void> {
  const deadline = Date.now() + durationFlag('--timeout', flags.timeout);
  const left = await withCluster(async (client) => {
    let found = await sweep(client);
    while (found.length > 0 && Date.now() < deadline) {
      await sleep(500);
      found = await sweep(client);
    }
    return found;
  });
  print(flags, { left }, render);
  process.exitCode = left.length === 0 ? EXIT.done : EXIT.failed;
}

export function define(command: Command): void {
  withOutputFlag(command)
    .description(
      'Delete every NodeTuning and LatencyScan in the cluster, and wait until the nodes are as they were; "helm uninstall" runs this',
    )
    .option('--timeout <duration>', 'how long to wait for the nodes', '5m')
    .action(run);
}
