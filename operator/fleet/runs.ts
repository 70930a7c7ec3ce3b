// How a LatencyScanRun is named and read.
import { isProvisional, type LatencyScanRunSpec } from '../../crds/latency-scan-run.ts';
import { digest, shorten } from '../../crds/names.ts';
import { shortfallOf } from '../../crds/scan-coverage.ts';
import { type ScanParameters, testsOf } from '../../crds/scan-parameters.ts';
import type { Summary } from '../../crds/verdicts.ts';
import { oncePer } from '../../kube/memo.ts';
import type { KubeObject } from '../../kube/objects.ts';
import type { NodeObject, RunObject, ScanObject } from './objects.ts';

export interface RunOutcome extends Summary {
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

/** A scan is planned many times over, and hashing each node's run name anew would be most of that work. */
const lastNames = oncePer<NodeObject, Map<string, { spec: unknown; inputs: string; name: string }>>(
  () => new Map(),
);

/**
 * The name holds a digest of all that the result depends on. A recreated scan or node, or any other change of
 * `circumstances`, therefore asks for a new run, and an old result is never found in its place.
 */
export function runName(scan: ScanObject, node: NodeObject, circumstances: unknown[]): string {
  const [inputs, known] = [
    scan.metadata.uid + JSON.stringify(circumstances),
    lastNames(node).get(scan.metadata.name),
  ];
  if (known?.spec === scan.spec && known.inputs === inputs) return known.name;
  const parameters = scan.spec.value && parameterList(scan.spec.value);
  const suffix = digest(scan.metadata.uid, parameters, node.metadata.uid, circumstances);
  const name = `${shorten(scan.metadata.name, 100)}-${shorten(node.metadata.name, 140)}-${suffix}`;
  lastNames(node).set(scan.metadata.name, { spec: scan.spec, inputs, name });
  return name;
}

/** As a node's reservation and a request for it name it. */
export function purposeOf({ profile, trigger }: Pick<LatencyScanRunSpec, 'profile' | 'trigger'>): string {
  if (profile !== undefined) return `profile/${profile}`;
  return trigger === 'Qualification' ? 'qualification' : 'round';
}

export const profileServed = (purpose: string): string | undefined => /^profile\/(.*)/.exec(purpose)?.[1];

export const profilePurpose = (profile: string): string => purposeOf({ profile, trigger: 'Verification' });

/** Its agent is done with it, or has been told to stop. */
export const hasEnded = (run: RunObject | undefined): boolean =>
  run?.spec.abandoned !== undefined || (run?.status?.result !== undefined && !isProvisional(run.status));

/** What the run has found, even if it goes on. A failure stands however the run ends. */
export function failureOf(run: RunObject | undefined): RunOutcome | undefined {
  const { result, failure } = run?.status ?? {};
  return result?.verdict === 'Failed' ? result : failure && { verdict: 'Failed', ...failure };
}

/** Undefined while the run is unfinished. */
export function outcomeOf(run: RunObject | undefined): RunOutcome | undefined {
  if (!run || !hasEnded(run)) return undefined;
  const [{ abandoned, unconfirmed, parameters }, result, failure] = [
    run.spec,
    run.status?.result,
    failureOf(run),
  ];
  if (failure) return failure;
  if (abandoned !== undefined || !result) return { verdict: 'Inconclusive', reason: abandoned ?? '' };
  const reason = shortfallOf(parameters, result);
  if (reason !== undefined) return { verdict: 'Inconclusive', reason };
  return unconfirmed && result.verdict === 'Passed' ? undefined : result;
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
