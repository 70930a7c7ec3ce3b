// The scans of `quietnode apply`: which of them verify its profiles, and how each is run.
import { InputError, messageOf } from '../common/errors.ts';
import { parametersOfScan } from '../crds/latency-scan.ts';
import type { ScanResult } from '../crds/scan-result.ts';
import { runScan } from '../node-agent/scan/run.ts';
import { type NodeFlags, scanOptions } from './flags.ts';
import type { Manifest } from './manifests/read.ts';
import { warn } from './output.ts';
import { renderScanResult, scanProgressLine } from './render/scan.ts';

export type ScanManifest = Extract<Manifest, { kind: 'LatencyScan' }>;

/** A scan has a result, the reason why it was skipped, or the error that kept it from running. */
export interface ScanOutcome {
  name: string;
  result?: ScanResult;
  skipped?: string;
  error?: string;
}

/** The scans that the profiles name in `verifyWith`. As in a cluster, their own selectors do not count. */
export function verifiersOf(picked: Manifest[], all: Manifest[], dryRun: boolean): ScanManifest[] {
  const scans = all.filter((manifest) => manifest.kind === 'LatencyScan');
  const named = picked.flatMap((manifest) => {
    if (manifest.kind !== 'NodeTuning' || manifest.spec.mode === 'DryRun') return [];
    const { verifyWith } = manifest.spec.rollout;
    const scan = scans.find(({ name }) => name === verifyWith?.toLowerCase());
    if (scan || verifyWith === undefined) return scan ?? [];
    const problem = `${manifest.place}: verifyWith names the LatencyScan ${verifyWith}, which is not among the manifests; add its file with -f, or remove verifyWith`;
    if (!dryRun) throw new InputError(problem);
    warn(problem);
    return [];
  });
  return [...new Set(named)];
}

/** Never throws, so that what came before is still reported, or rolled back. */
export async function scan(
  { name, spec }: ScanManifest,
  flags: NodeFlags,
  signal: AbortSignal,
): Promise<ScanOutcome> {
  const progress = scanProgressLine();
  try {
    const onProgress = progress.update.bind(progress);
    return {
      name,
      result: await runScan(parametersOfScan(spec), { ...scanOptions(flags), signal, onProgress }),
    };
  } catch (error) {
    return { name, error: messageOf(error) };
  } finally {
    progress.end();
  }
}

/** Why the scan does not vouch for the settings; undefined if it does. */
export function objectionOf({ name, result }: ScanOutcome): string | undefined {
  if (!result) return `the LatencyScan ${name} could not run`;
  return result.verdict === 'Passed'
    ? undefined
    : `the verdict of the LatencyScan ${name} is ${result.verdict}`;
}

export function renderScan({ name, result, skipped = 'it cannot run here' }: ScanOutcome): string {
  return result
    ? `\nLatencyScan ${name}\n${renderScanResult(result)}`
    : `\nLatencyScan ${name}: not run, as ${skipped}.`;
}
