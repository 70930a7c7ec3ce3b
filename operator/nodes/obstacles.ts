// What would stop a drain or lose work, as far as the node and its pods show it.
import { DURATION_PATTERN, parseDuration } from '../../common/duration.ts';
import type { DrainRules } from '../../crds/latency-scan.ts';
import { isReady } from '../fleet/objects.ts';
import type { Grant } from './grant.ts';
import { isLeaving, namesOf, type Obstacle, type Pod, tolerates } from './pods.ts';
import { othersGuard, SCANNING } from './reservation.ts';

const DO_NOT_DISRUPT = 'karpenter.sh/do-not-disrupt';
const SAFE_TO_EVICT = 'cluster-autoscaler.kubernetes.io/safe-to-evict';

export const NOT_PERMITTED = "the operator may not evict pods; set the chart's drain.enabled to true";

/** Any value but "false" is read as the wish to be left alone. */
const forbids = (value: string | null | undefined): boolean =>
  (value ?? 'false').trim().toLowerCase() !== 'false';

/** On a pod, Karpenter also takes a duration, with its unit, which counts from the pod's start. */
function isProtected({ metadata, status }: Pod, now: number): boolean {
  const value = metadata.annotations[DO_NOT_DISRUPT] ?? 'false';
  const isTimed = value.length <= 64 && /[a-z]$/.test(value) && new RegExp(DURATION_PATTERN).test(value);
  if (!isTimed || !status.startTime) return forbids(value);
  return now < Date.parse(status.startTime) + parseDuration(value, 's') / 1e6;
}

const POD_CHECKS: {
  stops: (pod: Pod, rules: DrainRules, now: number) => boolean;
  says: (pods: string) => string;
}[] = [
  {
    stops: ({ metadata }) => !metadata.ownerReferences.some(({ controller }) => controller),
    says: (pods) => `no controller would bring back ${pods}; move or delete such pods yourself`,
  },
  {
    stops: (pod, _, now) => isProtected(pod, now),
    says: (pods) => `the annotation ${DO_NOT_DISRUPT} protects ${pods}; wait, or remove it`,
  },
  {
    stops: ({ metadata }) => !forbids(metadata.annotations[SAFE_TO_EVICT] ?? 'true'),
    says: (pods) => `the annotation ${SAFE_TO_EVICT} protects ${pods}; wait, or remove it`,
  },
  {
    stops: ({ spec }, rules) => !rules.deleteEmptyDirData && spec.volumes.some(({ emptyDir }) => emptyDir),
    says: (pods) => `the emptyDir data of ${pods} would be lost; set drain.deleteEmptyDirData to allow that`,
  },
  {
    stops: (pod) => tolerates(pod, SCANNING),
    says: (pods) =>
      `the taint ${SCANNING.key} would not keep ${pods} away; narrow the tolerations, or move such pods`,
  },
];

function nodeObstacle({ request: { node }, probe, mayEvict }: Grant): string | undefined {
  if (!mayEvict) return NOT_PERMITTED;
  if (!isReady(node)) return 'it is not Ready, so its pods would never finish stopping; bring it back';
  if (probe.agent === 'silent') return "its agent does not answer; check the agent's pod there";
  if (forbids(othersGuard(node, DO_NOT_DISRUPT)))
    return `the annotation ${DO_NOT_DISRUPT} protects the node; wait, or remove it`;
  return undefined;
}

export function obstacleTo(at: Grant, rules: DrainRules, work: Pod[]): Obstacle | undefined {
  const message = nodeObstacle(at);
  if (message) return { message, pods: work };
  for (const { stops, says } of POD_CHECKS) {
    const pods = work.filter((pod) => !isLeaving(pod) && stops(pod, rules, at.now));
    if (pods.length > 0) return { message: says(namesOf(pods)), pods };
  }
  return undefined;
}
