import type { Command } from 'commander';
import { counted } from '../../common/wording.ts';
import { withCluster } from '../cluster.ts';
import { durationFlag, withOutputFlag } from '../flags.ts';
import { EXIT, type OutputFlags, print, printable, table } from '../output.ts';
import { confirm } from '../uninstall/consent.ts';
import { checkNodeAccess, liftCommand } from '../uninstall/nodes.ts';
import { type Removal, removeAll } from '../uninstall/remove.ts';
import { type Survey, survey } from '../uninstall/survey.ts';

interface Flags extends OutputFlags {
  timeout: string;
  yes?: boolean;
  dryRun?: boolean;
  liftTaints?: boolean;
}

interface Result extends Omit<Survey, 'taints'>, Removal {
  /** Why nothing was deleted. */
  skipped?: string;
}

function renderSurvey(cluster: string, found: Survey, liftTaints: boolean): string {
  const { profiles, scans, results, failedNodes, taints } = found;
  const lines = [
    `The cluster at ${cluster} has ${counted(profiles, 'profile')}, ${counted(scans, 'scan')} and ${counted(results, 'result')}.`,
  ];
  if (results > 0)
    lines.push('The results go with their scans; "kubectl get latencyscanruns -o yaml" prints them.');
  if (failedNodes.length > 0)
    lines.push(`${counted(failedNodes.length, 'node')} failed: ${failedNodes.join(', ')}.`);
  if (taints.length > 0)
    lines.push(
      liftTaints
        ? 'These nodes have not passed, and will lose these taints and take work:'
        : 'These nodes have not passed, and will keep these taints unless you add --lift-taints:',
      table(
        taints.map(({ node, taints: keys }) => [node, keys.join(', ')]),
        '  ',
      ),
    );
  return lines.join('\n');
}

function render({ left, keptTaints, skipped }: Result): string {
  if (skipped) return `Nothing was deleted: ${skipped}.`;
  const lines = [
    left.length === 0
      ? 'No profile or scan is left, and the defaults are restored.'
      : 'Still waiting when the time ran out:',
    ...left.map(({ kind, name, message }) => `  ${kind} ${name}: ${message}`),
  ];
  if (keptTaints.length > 0)
    lines.push(
      'These nodes have not passed, and keep their taints. To let them in, run this with --lift-taints, or:',
      ...keptTaints.map(({ node, taints }) => `  ${liftCommand(node, taints)}`),
    );
  return lines.join('\n');
}

async function run(flags: Flags): Promise<void> {
  const { dryRun, yes, liftTaints = false } = flags;
  const timeoutMs = durationFlag('--timeout', flags.timeout);
  const result = await withCluster(async (client, { server, context }): Promise<Result> => {
    if (!dryRun) await checkNodeAccess(client);
    const found = await survey(client);
    const cluster = `${server.origin}${context ? ` (context ${context})` : ''}`;
    console.error(printable(renderSurvey(cluster, found, liftTaints)));
    const { taints, ...counts } = found;
    if (dryRun)
      return { ...counts, left: [], keptTaints: liftTaints ? [] : taints, skipped: 'this is a dry run' };
    if (!yes) await confirm('Delete every profile, scan and result, and restore every node to its defaults?');
    return { ...counts, ...(await removeAll(client, timeoutMs, liftTaints)) };
  });
  print(flags, result, render);
  process.exitCode = result.left.length === 0 ? EXIT.done : EXIT.failed;
}

export function define(command: Command): void {
  withOutputFlag(command)
    .description(
      'Delete every profile, scan and result in the cluster, and wait until the nodes have their defaults; run it before "helm uninstall"',
    )
    .option('--timeout <duration>', 'how long to wait for the nodes', '5m')
    .option('-y, --yes', 'do not ask first; needed where there is no terminal')
    .option('--dry-run', 'count what would go and name the nodes that have not passed, but change nothing')
    .option('--lift-taints', 'also let in the nodes that have not passed')
    .action(run);
}
