// The statuses that a LatencyScanRun goes through.
import { toConditions } from '../../crds/conditions.ts';
import type { LatencyScanRunStatus } from '../../crds/latency-scan-run.ts';
import type { ScanParameters } from '../../crds/scan-parameters.ts';
import type { ScanResult } from '../../crds/scan-result.ts';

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
  { bootId, startedAt, attempt, interrupted }: LatencyScanRunStatus,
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

/** The result of a run that has no measurements to show. */
export function unmeasured(parameters: ScanParameters | undefined, reason: string): ScanResult {
  const engine = parameters?.engine === 'hwlat' ? 'hwlat' : 'tsc';
  return {
    verdict: 'Inconclusive',
    reason,
    engine,
    resolutionNs: 0,
    maxLatencyNs: 0,
    smiCount: null,
    cpus: [],
    gaps: [],
    gapsOmitted: 0,
  };
}

/** The result of a run that an earlier agent process began and never finished. A stored failure stands. */
export function resultAfterCrash(
  { bootId, failure }: LatencyScanRunStatus,
  parameters: ScanParameters | undefined,
  bootIdNow: string,
): ScanResult {
  const cause = bootId === bootIdNow ? 'The agent restarted' : 'The node rebooted';
  const result = unmeasured(parameters, `${cause} during the scan; scan again.`);
  return failure ? { ...result, verdict: 'Failed', ...failure } : result;
}
