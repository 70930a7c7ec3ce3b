import { type Command, Option } from 'commander';
import { InputError } from '../../common/errors.ts';
import type { Profile } from '../../crds/setting.ts';
import type { TuningReport } from '../../crds/tuning-report.ts';
import { updateAllocatable } from '../../node-agent/hardware/kubelet.ts';
import { checkScan } from '../../node-agent/scan/run.ts';
import { reportRolledBack } from '../../node-agent/tuning/report/profile.ts';
import { openTuner, type Tuner } from '../../node-agent/tuning/tuner.ts';
import {
  objectionOf,
  renderScan,
  scan,
  type ScanManifest,
  type ScanOutcome,
  verifiersOf,
} from '../apply-scans.ts';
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
import { EXIT, type OutputFlags, print, warn } from '../output.ts';
import { exitCodeOf } from '../render/scan.ts';
import { renderRollback, renderTuningReport } from '../render/tuning.ts';
import { stopSignal } from '../signals.ts';

interface Flags extends NodeFlags, OutputFlags, PickFlags {
  filename: string[];
  replace?: string[];
  dryRun?: boolean;
}

/** What the command prints as JSON. */
interface Outcome {
  tuning: TuningReport | null;
  /** The earlier profiles that are back in force, and the defaults that could not be restored. */
  rollback?: TuningReport;
  scans: ScanOutcome[];
}

function profilesOf(manifests: Manifest[], flags: Flags): Profile[] {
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
  return profiles;
}

/** Text is printed step by step, since a scan can take hours. JSON is one object at the end. */
function show<T>(flags: Flags, result: T, render: (result: T) => string): T {
  if (flags.output === 'text') print(flags, result, render);
  return result;
}

function showScan(flags: Flags, outcome: ScanOutcome): ScanOutcome {
  if (outcome.error !== undefined) warn(`LatencyScan ${outcome.name}: ${outcome.error}`);
  return show(flags, outcome, renderScan);
}

const hasFailed = (tuning: Outcome['tuning']): boolean =>
  tuning?.profiles.some(({ phase }) => phase !== 'Applied' && phase !== 'Planned') ?? false;

/** Runs the scans of `verifyWith`. Unless each passes, the machine goes back to what it had before the command. */
async function verify(
  tuner: Tuner,
  tuning: TuningReport,
  verifiers: ScanManifest[],
  { flags, signal }: { flags: Flags; signal: AbortSignal },
): Promise<Outcome> {
  const scans: ScanOutcome[] = [];
  let objection = hasFailed(tuning) ? 'another profile failed, so nothing could be verified' : undefined;
  for (const verifier of verifiers) {
    if (objection !== undefined) break;
    const outcome = showScan(flags, await scan(verifier, flags, signal));
    scans.push(outcome);
    objection = objectionOf(outcome);
  }
  const cause = objection;
  if (cause === undefined || !tuning.profiles.some(({ phase }) => phase === 'Applied'))
    return { tuning, scans };
  const rollback = show(flags, await tuner.undoAdd(), (report) => renderRollback(report, cause));
  const profiles = tuning.profiles.map((report) => reportRolledBack(report, cause));
  return { tuning: { ...tuning, profiles, owed: rollback.owed }, rollback, scans };
}

async function tune(
  profiles: Profile[],
  verifiers: ScanManifest[],
  flags: Flags,
  signal: AbortSignal,
): Promise<Outcome> {
  if (profiles.length === 0) return { tuning: null, scans: [] };
  // Settings that could not be verified are not applied in the first place.
  for (const { spec } of verifiers) await checkScan(spec, { ...scanOptions(flags), signal });
  const options = nodeOptions(flags);
  if (options.machine === undefined) await updateAllocatable(options.host);
  const tuner = await openTuner({ ...options, manager: 'cli' });
  try {
    const tuning = show(flags, await tuner.add(profiles, flags.replace), renderTuningReport);
    return verifiers.length > 0
      ? await verify(tuner, tuning, verifiers, { flags, signal })
      : { tuning, scans: [] };
  } finally {
    await tuner.close();
  }
}

/** Why a scan is not to run, if anything. */
function obstacleTo({ spec }: ScanManifest, { tuning }: Outcome, flags: Flags): string | undefined {
  if (flags.dryRun) return 'this is a dry run';
  if (hasFailed(tuning)) return 'the machine is not tuned as asked';
  const planned = tuning?.profiles.find(({ phase }) => phase === 'Planned');
  if (planned) return `the NodeTuning ${planned.name} is a dry run, so the machine is not tuned by it`;
  return spec.suspend ? 'it is suspended' : undefined;
}

/** A failure counts most, then a scan that could not run, then a doubt. */
function exitCode({ tuning, scans }: Outcome): number {
  const codes = scans.map(({ result, error }) => {
    if (error !== undefined) return EXIT.cannotRun;
    return result ? exitCodeOf(result.verdict) : EXIT.done;
  });
  if (hasFailed(tuning)) return EXIT.failed;
  return [EXIT.failed, EXIT.cannotRun, EXIT.inconclusive].find((code) => codes.includes(code)) ?? EXIT.done;
}

async function run(flags: Flags): Promise<void> {
  const all = readManifests(flags.filename);
  const manifests = pickManifests(all, flags);
  const verifiers = verifiersOf(manifests, all, flags.dryRun ?? false);
  const signal = stopSignal();
  const tuned = await tune(profilesOf(manifests, flags), flags.dryRun ? [] : verifiers, flags, signal);
  const scans = [...tuned.scans];
  for (const manifest of manifests.filter((one) => one.kind === 'LatencyScan')) {
    const { name } = manifest;
    if (scans.some((done) => done.name === name)) continue;
    const skipped = obstacleTo(manifest, tuned, flags);
    scans.push(showScan(flags, skipped ? { name, skipped } : await scan(manifest, flags, signal)));
  }
  const outcome = { ...tuned, scans };
  if (flags.output === 'json') print(flags, outcome, String);
  process.exitCode = exitCode(outcome);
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
