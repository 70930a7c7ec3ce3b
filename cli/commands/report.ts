import type { Command } from 'commander';
import { InputError } from '../../common/errors.ts';
import { counted } from '../../common/wording.ts';
import { withOutputFlag } from '../flags.ts';
import { keepHeapSmall } from '../heap.ts';
import { type OutputFlags, print, printJsonList } from '../output.ts';
import { renderFleet } from '../render/fleet.ts';
import { checkReportFiles, type ReportFlags, writeReportFiles } from '../report/files.ts';
import { cautionsOf, groupByMachine, rankNodes } from '../report/fleet.ts';
import { wholeResult } from '../report/packing.ts';
import { describeSuspect, findSuspects, suspectsOf } from '../report/suspects.ts';
import { groupNumbers } from '../report/tables.ts';

async function run(scan: string, flags: OutputFlags & ReportFlags): Promise<void> {
  checkReportFiles(flags);
  keepHeapSmall();
  const { fetchScanResults } = await import('../cluster-results.ts');
  const report = await fetchScanResults(scan);
  if (report.nodes.length === 0)
    throw new InputError(`no node has finished the scan "${scan}" yet; see kubectl get latencyscanruns`);
  for (const caution of cautionsOf(report)) console.error(caution);
  await writeReportFiles(flags, report);

  const ranked = rankNodes(report.nodes);
  const groups = groupByMachine(ranked);
  const [numbers, suspects] = [groupNumbers(groups), findSuspects(groups)];
  if (flags.output === 'json')
    return printJsonList(ranked, (entry) => ({
      node: entry.node,
      result: wholeResult(entry),
      outdated: entry.outdated,
      group: numbers.get(entry.node),
      suspects: suspectsOf(entry, suspects),
    }));
  const files = [flags.html, flags.junit].filter((file) => file !== undefined);
  print(flags, ranked, () =>
    files.length === 0
      ? renderFleet(ranked, groups, suspects)
      : [
          `Wrote ${files.join(' and ')}: ${counted(ranked.length, 'node')}.`,
          ...suspects.map(describeSuspect),
        ].join('\n'),
  );
}

export function define(command: Command): void {
  withOutputFlag(command)
    .description(
      "Ranks the nodes of a cluster's LatencyScan by their latest results, and groups them by machine.",
    )
    .argument('<scan>', 'the name of the LatencyScan')
    .option('--html <file>', 'write the results as one self-contained page')
    .option('--junit <file>', 'write them as JUnit XML: a suite for each node, a case for each test')
    .action(run);
}
