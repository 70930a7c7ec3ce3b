import { hostname } from 'node:os';
import type { Command } from 'commander';
import type { Gap } from '../../crds/scan-result.ts';
import { runScan } from '../../node-agent/scan/run.ts';
import { type NodeFlags, scanOptions, withNodeFlags, withOutputFlag } from '../flags.ts';
import { type OutputFlags, print } from '../output.ts';
import { exitCodeOf, renderGap, renderScanResult, scanProgressLine } from '../render/scan.ts';
import { checkReportFiles, type ReportFlags, writeReportFiles } from '../report/files.ts';
import { type ParameterFlags, parametersOf, withParameterFlags } from '../scan-flags.ts';
import { stopSignal } from '../signals.ts';

interface Flags extends NodeFlags, OutputFlags, ParameterFlags, ReportFlags {
  watch?: boolean;
}

async function scan(flags: Flags): Promise<void> {
  const parameters = parametersOf(flags);
  checkReportFiles(flags);
  const line = scanProgressLine();
  const showGap = (gap: Gap): void => {
    line.end();
    // Standard output stays one JSON document.
    if (flags.output === 'json') process.stderr.write(`${JSON.stringify(gap)}\n`);
    else process.stdout.write(`${renderGap(gap)}\n`);
  };
  const result = await runScan(parameters, {
    ...scanOptions(flags),
    signal: stopSignal(),
    onProgress: (progress) => line.update(progress),
    onGap: flags.watch ? showGap : undefined,
  }).finally(() => line.end());
  process.exitCode = exitCodeOf(result.verdict);
  try {
    // First, since printing to a terminal that has hung up can end the process.
    await writeReportFiles(flags, { title: hostname(), nodes: [{ node: hostname(), result }] });
  } finally {
    print(flags, result, renderScanResult);
  }
}

export function define(command: Command): void {
  withParameterFlags(command)
    .description(
      'Tests this machine for stalls, noise and late wake-ups. Exits 0 if Passed, 1 if Failed and 3 if Inconclusive.',
    )
    .option('--watch', 'print gaps as they are found; with -o json, as JSON lines on stderr')
    .option('--html <file>', 'also write the result as one self-contained page')
    .option('--junit <file>', 'also write it as JUnit XML, with a case for each test');
  withNodeFlags(withOutputFlag(command)).action(scan);
}
