// The entry to a scan, for the command line, the library and the agent. The scan process does the work, so this file
// imports little.
import { InputError } from '../../common/errors.ts';
import { type ScanParameters, toScanPlan } from '../../crds/scan-parameters.ts';
import type { Gap, ScanResult } from '../../crds/scan-result.ts';
import type { HostPaths } from '../hardware/host.ts';
import { updateAllocatable } from '../hardware/kubelet.ts';
import { mayHaveInstance } from './sampler/tracefs/names.ts';
import type { Abilities, Job, DetailedResult, ScanPaths, Reply, ScanProgress } from './protocol.ts';
import { HANGS, runJob } from './spawn.ts';

export { ScanBusyError } from './errors.ts';
export type { ScanProgress };

export interface ScanOptions {
  host: HostPaths;
  stateDir: string;
  signal?: AbortSignal;
  /** Leaves the calling process on its CPUs, even watched ones. */
  staysPut?: boolean;
  onProgress?: (progress: ScanProgress) => void;
  onGap?: (gap: Gap) => void;
  /** What the scan would say if it were killed now. */
  onInterim?: (result: ScanResult) => void;
}

function noAnswer(exitReason: string): InputError {
  const remedy =
    exitReason === HANGS
      ? 'stop any real-time task that never sleeps'
      : 'look for a kill, or reinstall quietnode';
  return new InputError(`the scan process gave no answer (${exitReason}); ${remedy}`);
}

/** Gives the one reply of a job that is not a scan. */
async function ask(job: Job, signal?: AbortSignal): Promise<Reply> {
  const replies: Reply[] = [];
  const exitReason = await runJob(job, { signal, onReply: (reply) => replies.push(reply) });
  if (!replies[0]) throw noAnswer(exitReason);
  return replies[0];
}

/** What a scan could do on this machine. It changes nothing. */
export async function inspectMachine(host: HostPaths): Promise<Abilities> {
  return ((await ask({ type: 'inspect', host })) as Extract<Reply, { type: 'abilities' }>).abilities;
}

/** Throws an InputError if `runScan` would refuse. It measures nothing, and works beside another scan. */
export async function checkScan(
  parameters: ScanParameters,
  { host, stateDir, signal }: ScanOptions,
): Promise<void> {
  const plan = toScanPlan(parameters);
  await updateAllocatable(host);
  await ask({ type: 'check', plan, host, stateDir }, signal);
}

/** As `recoverScans`, but looks into tracefs even where there is no sign of a killed scan. */
export async function recoverTracer({ host, stateDir }: ScanPaths): Promise<void> {
  await ask({ type: 'recover', host, stateDir });
}

/** Undoes what a killed scan left in tracefs. It leaves a running scan alone. */
export async function recoverScans(paths: ScanPaths): Promise<void> {
  if (mayHaveInstance(paths)) await recoverTracer(paths);
}

/** As `runScan`, with the detail that a result has no room for. */
export async function runScanInDetail(
  parameters: ScanParameters,
  options: ScanOptions,
): Promise<DetailedResult> {
  const { host, stateDir, signal, onProgress, onGap, onInterim } = options;
  const plan = toScanPlan(parameters);
  await updateAllocatable(host);
  await recoverScans(options);
  const latest: { outcome?: DetailedResult; interim?: ScanResult } = {};
  const onReply = (reply: Reply): void => {
    if (reply.type === 'progress') onProgress?.(reply.progress);
    else if (reply.type === 'gaps') for (const gap of reply.gaps) onGap?.(gap);
    else if (reply.type === 'finished') latest.outcome = reply.outcome;
    else if (reply.type === 'interim') {
      latest.interim = reply.result;
      onInterim?.(reply.result);
    }
  };
  const exitReason = await runJob(
    { type: 'scan', plan, host, stateDir, streamGaps: onGap !== undefined },
    { signal, onReply, staysPut: options.staysPut },
  );
  if (latest.outcome) return latest.outcome;

  if (exitReason !== HANGS) await recoverTracer(options);
  if (latest.interim) return { result: latest.interim, smisByCpu: [] };
  if (!signal?.aborted) throw noAnswer(exitReason);
  const { newRecord } = await import('./result/record.ts');
  const { combine, resultOfPhase } = await import('./result/phase-results.ts');
  const record = newRecord(plan, plan.engine === 'hwlat' ? 'hwlat' : 'tsc', [], false);
  const cutShort = 'The scan was stopped before it began. Let it run to its end.';
  const ending = { elapsedNs: 0, smiCount: null, smisTimed: 0, smiSteps: [], cutShort };
  const phases = plan.tests.includes('firmware') ? [resultOfPhase(record, ending)] : [];
  return { result: combine(plan, phases, cutShort), smisByCpu: [] };
}

/**
 * Scans this machine. Aborting gives a result that is never `Passed`.
 * Throws an InputError if no scan can run at all, and a ScanBusyError while another scan has the node's lock.
 */
export async function runScan(parameters: ScanParameters, options: ScanOptions): Promise<ScanResult> {
  return (await runScanInDetail(parameters, options)).result;
}
