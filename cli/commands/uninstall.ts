import { isatty } from 'node:tty';
import type { Command } from 'commander';
import { InputError } from '../../common/errors.ts';
import { counted } from '../../common/wording.ts';
import { LATENCY_SCAN, NODE_TUNING } from '../../crds/names.ts';
import type { Client } from '../../kube/client.ts';
import { withCluster } from '../cluster.ts';
import { durationFlag, withOutputFlag } from '../flags.ts';
import { EXIT, type OutputFlags, print, printable } from '../output.ts';
import { applierOf, confirm } from '../uninstall/consent.ts';
import { checkNodeAccess, type Leftover, listAll, removeAll } from '../uninstall/remove.ts';

interface Flags extends OutputFlags {
  timeout: string;
  yes?: boolean;
  dryRun?: boolean;
  hookJob?: string;
}

interface Result {
  left: Leftover[];
  /** Why nothing was deleted. */
  skipped?: string;
}

function render({ left, skipped }: Result): string {
  if (skipped) return `Nothing was deleted: ${skipped}.`;
  if (left.length === 0)
    return 'No profile or scan is left: the defaults are restored, and our taints are lifted.';
  return [
    'Still waiting when the time ran out:',
    ...left.map(({ kind, name, message }) => `  ${kind} ${name}: ${message}`),
  ].join('\n');
}

async function reasonToSkip(client: Client, { dryRun, hookJob }: Flags): Promise<string | undefined> {
  if (dryRun) return 'this is a dry run';
  const applier = hookJob === undefined ? undefined : await applierOf(client, hookJob);
  return applier && `this Job was applied by ${applier}, so Helm is not removing the release`;
}

async function run(flags: Flags): Promise<void> {
  const timeoutMs = durationFlag('--timeout', flags.timeout);
  const result = await withCluster(async (client, { server, context }): Promise<Result> => {
    const [profiles, scans] = await Promise.all([
      listAll(client, NODE_TUNING),
      listAll(client, LATENCY_SCAN),
    ]);
    const cluster = `${server.origin}${context ? ` (context ${context})` : ''}`;
    const counts = `${counted(profiles.length, 'profile')} and ${counted(scans.length, 'scan')}`;
    console.error(printable(`The cluster at ${cluster} has ${counts}.`));
    const skipped = await reasonToSkip(client, flags);
    if (skipped) return { left: [], skipped };
    await checkNodeAccess(client);
    const mustAsk = !flags.yes && isatty(0) && isatty(2);
    if (mustAsk && !(await confirm('Delete them, restore every node to its defaults and lift our taints?')))
      throw new InputError('nothing was deleted; answer "yes", or pass --yes');
    return { left: await removeAll(client, timeoutMs) };
  });
  print(flags, result, render);
  process.exitCode = result.left.length === 0 ? EXIT.done : EXIT.failed;
}

export function define(command: Command): void {
  withOutputFlag(command)
    .description(
      'Delete every NodeTuning and LatencyScan in the cluster, and wait until the nodes are as they were; "helm uninstall" runs this',
    )
    .option('--timeout <duration>', 'how long to wait for the nodes', '5m')
    .option('-y, --yes', 'do not ask first; without a terminal it never asks')
    .option('--dry-run', 'name the cluster and count what would go, but delete nothing')
    .option(
      '--hook-job <namespace/name>',
      "for the chart's Job: delete nothing if it was applied as a plain manifest",
    )
    .action(run);
}
