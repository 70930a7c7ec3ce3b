import type { Command } from 'commander';
import { InputError } from '../../crds/errors.ts';
import { counted } from '../../crds/wording.ts';
import { withOutputFlag } from '../flags.ts';
import { type OutputFlags, print, table } from '../output.ts';
import { gapLength } from '../render/scan.ts';
import { checkWritable, writeOutput } from '../report/output-file.ts';
import { type NodeResult, rankNodes, renderReport } from '../report/page.ts';

function renderRanking(ranked: readonly NodeResult[]): string {
  const rows = ranked.map(({ node, result }) => [
    node,
    result.verdict,
    gapLength(result.maxLatencyNs),
    String(result.smiCount ?? 'uncounted'),
  ]);
  return table([['NODE', 'VERDICT', 'LONGEST STALL', 'SMIS'], ...rows]);
}

async function report(scan: string, flags: OutputFlags & { html?: string }): Promise<void> {
  const { html } = flags;
  if (html !== undefined) checkWritable('--html', html);
  const { fetchScanResults } = await import('../cluster-results.ts');
  const ranked = rankNodes(await fetchScanResults(scan));
  if (ranked.length === 0)
    throw new InputError(`no node has finished the scan "${scan}" yet; see kubectl get latencyscanruns`);
  if (html !== undefined) writeOutput('--html', html, renderReport(scan, ranked));
  print(
    flags,
    ranked,
    html === undefined ? renderRanking : () => `Wrote ${html}: ${counted(ranked.length, 'node')}.`,
  );
}

export function define(command: Command): void {
  withOutputFlag(command)
    .description("Ranks the nodes of a cluster's LatencyScan by their latest results, worst first.")
    .argument('<scan>', 'the name of the LatencyScan')
    .option('--html <file>', 'write the results as one self-contained page')
    .action(report);
}
