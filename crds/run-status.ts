// The statuses that a LatencyScanRun goes through.
import { parseDuration } from '../common/duration.ts';
import { toConditions } from './conditions.ts';
import type { LatencyScanRunStatus } from './latency-scan-run.ts';
import type { ScanParameters } from './scan-parameters.ts';
import type { ScanResult } from './scan-result.ts';

/** Whether statuses tell how the scan is going. That costs writes, which a scan of the default duration is spared. */
export const showsProgress = ({ duration }: Pick<ScanParameters, 'duration'>): boolean =>
  parseDuration(duration, 's') > 120e9;

/** Such as "2027-01-03T04:05Z". */
export const toMinute = (epochMs: number): string => `${new Date(epochMs).toISOString().slice(0, 16)}Z`;

export function runningStatus(generation: number, bootId: string, attempt?: number): LatencyScanRunStatus {
  const running = {
    type: 'Complete',
    holds: false,
    reason: 'Running',
    message: 'The node is being scanned.',
  };
  return {
    phase: 'Running',
    conditions: toConditions([running], generation),
    bootId,
    startedAt: new Date().toISOString(),
    attempt,
  };
}

export function finishedStatus(
  generation: number,
  { bootId, startedAt, attempt, interrupted }: Omit<LatencyScanRunStatus, 'phase' | 'conditions'>,
  result: ScanResult,
): LatencyScanRunStatus {
  const complete = { type: 'Complete', holds: true, reason: result.verdict, message: result.reason };
  return {
    phase: 'Finished',
    conditions: toConditions([complete], generation),
    bootId,
    startedAt,
    finishedAt: new Date().toISOString(),
    attempt,
    interrupted,
    result,
  };
}

/** The fields of `firmware` in a result without that test. */
export const NO_FIRMWARE = {
  engine: 'tsc',
  resolutionNs: 0,
  maxLatencyNs: 0,
  smiCount: null,
  cpus: [],
  gaps: [],
  gapsOmitted: 0,
} satisfies Partial<ScanResult>;

/** The result of a run that has no measurements to show. */
export function unmeasured(parameters: ScanParameters | undefined, reason: string): ScanResult {
  const engine = parameters?.engine === 'hwlat' ? 'hwlat' : 'tsc';
  return { verdict: 'Inconclusive', reason, ...NO_FIRMWARE, engine, tests: [] };
}

/** A failure that the scan has found stands, however the scan ended. */
export function withFailure(result: ScanResult, failure: LatencyScanRunStatus['failure']): ScanResult {
  return failure && result.verdict !== 'Failed' ? { ...result, verdict: 'Failed', ...failure } : result;
}

export const showsFailure = (status: LatencyScanRunStatus | undefined): boolean =>
  status?.failure !== undefined || status?.result?.verdict === 'Failed';

/** The result of a run that an earlier agent process began and never finished. */
export function resultAfterCrash(
  { bootId }: LatencyScanRunStatus,
  parameters: ScanParameters | undefined,
  bootIdNow: string,
): ScanResult {
  const cause = bootId === bootIdNow ? 'The agent restarted' : 'The node rebooted';
  return unmeasured(parameters, `${cause} during the scan; scan again.`);
}

/** The result of a scan that made way for the tuner. It is never a pass, even if the scan was just ending. */
export function resultAfterRetuning(result: ScanResult): ScanResult {
  if (result.verdict === 'Failed') return result;
  const reason =
    "The scan was stopped because the node's settings had to be written, for a changed profile, drift or a CPU that came online. Scan again.";
  return { ...result, verdict: 'Inconclusive', reason };
}
