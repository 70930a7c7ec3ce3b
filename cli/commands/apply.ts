import { type Command, Option } from 'commander';
import { InputError } from '../../common/errors.ts';
import type { ScanParameters } from '../../crds/scan-parameters.ts';
import type { ScanResult } from '../../crds/scan-result.ts';
import type { Profile } from '../../crds/setting.ts';
import type { TuningReport } from '../../crds/tuning-report.ts';
import { runScan } from '../../node-agent/scan/run.ts';
import { openTuner } from '../../node-agent/tuning/tuner.ts';
import {
  collect,
  collectList,
  collectNames,
  type NodeFlags,
  nodeOptions,
  scanOptions,
  withNodeFlags,
  withOutputFlag,
} from '../flags.ts';
import { type Manifest, readManifests } from '../manifests/read.ts';
import { type PickFlags, pickManifests } from '../manifests/pick.ts';
import { EXIT, type OutputFlags, print } from '../output.ts';
import { exitCodeOf, renderScanResult, scanProgressLine } from '../render/scan.ts';
import { renderTuningReport } from '../render/tuning.ts';
import { stopSignal } from '../signals.ts';

interface Flags extends NodeFlags, OutputFlags, PickFlags {
  filename: string[];
  replace?: string[];
  dryRun?: boolean;
}

/** A scan has a result, or the reason why it was skipped. */
interface ScanOutcome {
  name: string;
  result?: ScanResult;
  skipped?: string;
}

async function tune(manifests: Manifest[], flags: Flags): Promise<TuningReport | undefined> {
  const now = Date.now();
  const profiles = manifests
    .filter((manifest) => manifest.kind === 'NodeTuning')
    .map(({ name, spec: { priority, mode, settings } }, index): Profile => ({
      name,
      uid: name,
      generation: now,
      // The order in the files stands for age.
      createdAt: new Date(now + index).toISOString(),
      priority,
      mode: flags.dryRun ? 'DryRun' : mode,
      settings,
    }));
  if (profiles.length === 0 && flags.replace)
    throw new InputError(
      '--replace: there is no NodeTuning to put in its place; use "quietnode reset --profile"',
    );
  if (profiles.length === 0) return undefined;
  const tuner = await openTuner({ ...nodeOptions(flags), manager: 'cli' });
  try {
    return await tuner.add(profiles, flags.replace);
  } finally {
    await tuner.close();
  }
}

async function scan(parameters: ScanParameters, flags: NodeFlags, signal: AbortSignal): Promise<ScanResult> {
  const progress = scanProgressLine();
  try {
    return await runScan(parameters, {
      ...scanOptions(flags),
      signal,
      onProgress: (now) => progress.update(now),
    });
  } finally {
    progress.end();
  }
}

function renderScan({ name, result, skipped }: ScanOutcome): string {
  return result
    ? `\nLatencyScan ${name}\n${renderScanResult(result)}`
    : `\nLatencyScan ${name}: not run, as ${skipped ?? ''}.`;
}

async function run(flags: Flags): Promise<void> {
  const manifests = pickManifests(readManifests(flags.filename), flags);
  const signal = stopSignal();
  // Text is printed step by step, since a scan can take hours. JSON is one object at the end.
  const show = <T>(result: T, render: (result: T) => string): void => {
    if (flags.output === 'text') print(flags, result, render);
  };

  const tuning = await tune(manifests, flags);
  if (tuning) show(tuning, renderTuningReport);
  const isTuned = tuning?.profiles.every(({ phase }) => phase === 'Applied' || phase === 'Planned') ?? true;

  const scans: ScanOutcome[] = [];
  for (const { name, spec } of manifests.filter((manifest) => manifest.kind === 'LatencyScan')) {
    const obstacles = [
      flags.dryRun && 'this is a dry run',
      !isTuned && 'the machine is not tuned as asked',
      spec.suspend && 'it is suspended',
    ];
    const skipped = obstacles.find((obstacle) => typeof obstacle === 'string');
    const outcome = skipped ? { name, skipped } : { name, result: await scan(spec, flags, signal) };
    scans.push(outcome);
    show(outcome, renderScan);
  }
  if (flags.output === 'json') print(flags, { tuning: tuning ?? null, scans }, String);
  const codes = [
    isTuned ? EXIT.done : EXIT.failed,
    ...scans.map(({ result }) => (result ? exitCodeOf(result.verdict) : EXIT.done)),
  ];
  process.exitCode = codes.includes(EXIT.failed) ? EXIT.failed : Math.max(...codes);
}

export function define(command: Command): void {
  withOutputFlag(withNodeFlags(command))
    .description(
      'Applies the profiles in your manifests here, then runs each scan in them once. Needs no cluster.',
    )
    .requiredOption('-f, --filename <path>', 'a file, a folder, or - for standard input; repeatable', collect)
    .option(
      '--labels <key=value,...>',
      "this machine's labels: only the manifests whose nodeSelector matches them are used",
      collectList,
    )
    .addOption(
      new Option(
        '--ignore-selectors',
        'apply all the profiles although their nodeSelectors differ',
      ).conflicts('labels'),
    )
    .option(
      '--replace <profile>',
      'take this applied profile off, if the new ones apply; repeatable',
      collectNames,
    )
    .option('--dry-run', 'show the plan, write nothing and run no scan')
    .action(run);
}
