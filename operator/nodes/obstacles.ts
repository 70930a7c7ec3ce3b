// What would stop a drain or lose work, as far as the node and its pods show it.
import type { DrainRules } from '../../crds/latency-scan.ts';
import { isReady } from '../fleet/objects.ts';
import type { Clearing } from './clearing.ts';
import { isLeaving, namesOf, type Pod, tolerates } from './pods.ts';
import { othersGuard, SCANNING } from './reservation.ts';

const DO_NOT_DISRUPT = 'karpenter.sh/do-not-disrupt';
const SAFE_TO_EVICT = 'cluster-autoscaler.kubernetes.io/safe-to-evict';

export const NOT_PERMITTED = "the operator may not evict pods; set the chart's drain.enabled to true";

export interface Obstacle {
  message: string;
  /** When these have gone, the node is worth another look. */
  pods: Pod[];
}

/** Karpenter also takes a duration here. Any value but "false" is read as the wish to be left alone. */
const forbids = (value: string | null | undefined): boolean =>
  (value ?? 'false').trim().toLowerCase() !== 'false';

const POD_CHECKS: { stops: (pod: Pod, rules: DrainRules) => boolean; says: (pods: string) => string }[] = [
  {
    stops: ({ metadata }) => !metadata.ownerReferences.some(({ controller }) => controller),
    says: (pods) => `no controller would bring back ${pods}; move or delete such pods yourself`,
  },
  {
    stops: ({ metadata }) => forbids(metadata.annotations[DO_NOT_DISRUPT]),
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

function nodeObstacle({ node, agent, mayEvict }: Clearing): string | undefined {
  if (!mayEvict) return NOT_PERMITTED;
  if (!isReady(node)) return 'it is not Ready, so its pods would never finish stopping; bring it back';
  if (agent === 'silent') return "its agent does not answer; check the agent's pod there";
  if (forbids(othersGuard(node, DO_NOT_DISRUPT)))
    return `the annotation ${DO_NOT_DISRUPT} protects the node; wait, or remove it`;
  return undefined;
}

export function obstacleTo(at: Clearing, rules: DrainRules, work: Pod[]): Obstacle | undefined {
  const message = nodeObstacle(at);
  if (message) return { message, pods: work };
  for (const { stops, says } of POD_CHECKS) {
    const pods = work.filter((pod) => !isLeaving(pod) && stops(pod, rules));
    if (pods.length > 0) return { message: says(namesOf(pods)), pods };
  }
  return undefined;
}
