// How a LatencyScanRun is named and read. Tuning, scans and qualification all go by this.
import type { Round } from '../../crds/latency-scan.ts';
import { isProvisional, type LatencyScanRunSpec } from '../../crds/latency-scan-run.ts';
import { digest, shorten } from '../../crds/names.ts';
import { shortfallOf } from '../../crds/scan-coverage.ts';
import { type ScanParameters, testsOf } from '../../crds/scan-parameters.ts';
import type { Verdict } from '../../crds/scan-result.ts';
import type { KubeObject } from '../../kube/objects.ts';
import type { NodeObject, RunObject, ScanObject } from './objects.ts';

export interface Explanation {
  reason: string;
  message: string;
}

/** Why a node cannot be scanned yet. */
export interface Hold extends Explanation {
  /** From when the wait counts as one that only a person can end, in epoch milliseconds. */
  stallsAt?: number;
}

/** A run that ought to exist. */
export interface Request extends Pick<LatencyScanRunSpec, 'trigger' | 'round' | 'profile'> {
  node: NodeObject;
  run: string;
  hold?: Hold;
  /** The node is only to be cleared of pods, so that the profile may change it. */
  clearOnly?: boolean;
  /** Clearing it takes one of the profile's places. */
  takesTurn?: boolean;
}

export interface RunOutcome {
  verdict: Verdict;
  reason: string;
  maxLatencyNs?: number;
}

/** Listed one by one, so that a field added in a later release does not make every scan look changed. */
export function parameterList(given: ScanParameters): unknown[] {
  const { duration, threshold, width, window, cpus, engine, limits } = given;
  const first = [duration, threshold, width, window, cpus, engine, limits?.maxLatency, limits?.maxSmiCount];
  const { tests, load, wakeup } = given;
  const { maxNoise, maxWakeup, wakeupPercentile: rule } = limits ?? {};
  const later = Object.entries({
    tests: tests && testsOf(given),
    load,
    wakeup: wakeup && [wakeup.interval, wakeup.priority],
    maxNoise,
    maxWakeup,
    wakeupPercentile: rule && [rule.percent, rule.max],
  });
  return [...first, ...later.filter(([, value]) => value !== undefined)];
}

/**
 * The name holds a digest of all that the result depends on. A recreated scan or node, or any other change of
 * `circumstances`, therefore asks for a new run, and an old result is never found in its place.
 */
export function runName(scan: ScanObject, node: NodeObject, circumstances: unknown[]): string {
  const parameters = scan.spec.value && parameterList(scan.spec.value);
  const suffix = digest(scan.metadata.uid, parameters, node.metadata.uid, circumstances);
  return `${shorten(scan.metadata.name, 100)}-${shorten(node.metadata.name, 140)}-${suffix}`;
}

/** Undefined while the run is unfinished. */
export function outcomeOf(run: RunObject | undefined): RunOutcome | undefined {
  if (run?.spec.abandoned !== undefined) {
    const failure = run.status?.failure;
    return failure
      ? { verdict: 'Failed', ...failure }
      : { verdict: 'Inconclusive', reason: run.spec.abandoned };
  }
  const result = run?.status?.result;
  if (!result || isProvisional(run.status)) return undefined;
  const reason = shortfallOf(run.spec.parameters, result);
  return reason === undefined ? result : { verdict: 'Inconclusive', reason };
}

export function retryCommand(run: string): string {
  return `kubectl delete latencyscanrun ${run}`;
}

/** By the API server's clock, which has whole seconds, and then by its order of writes. */
export function isLater({ metadata: a }: KubeObject, { metadata: b }: KubeObject): boolean {
  if (a.creationTimestamp !== b.creationTimestamp) return a.creationTimestamp > b.creationTimestamp;
  return BigInt(a.resourceVersion) > BigInt(b.resourceVersion);
}

/** The end of the second in which an object was created: the API server keeps no finer time. */
export const createdBy = ({ metadata }: Pick<RunObject, 'metadata'>): number =>
  Date.parse(metadata.creationTimestamp) + 1000;

export const roundRunName = (scan: ScanObject, node: NodeObject, { startedAt }: Round): string =>
  runName(scan, node, ['round', startedAt]);
