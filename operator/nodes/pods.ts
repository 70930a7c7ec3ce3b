// Which of a node's pods a scan would disturb.
import * as z from 'zod';
import { firstFew } from '../../common/wording.ts';
import { strings } from '../../kube/objects.ts';
import { recordOf } from '../fleet/gate-record.ts';
import type { NodeObject } from '../fleet/objects.ts';

const toleration = z.object({
  key: z.string().default(''),
  operator: z.string().default('Equal'),
  value: z.string().default(''),
  effect: z.string().default(''),
});

const container = z.object({
  restartPolicy: z.string().optional(),
  resources: z.object({ requests: strings.default({}) }).prefault({}),
});

export const podObject = z.object({
  metadata: z.object({
    name: z.string(),
    namespace: z.string(),
    uid: z.string().optional(),
    creationTimestamp: z.string().default(''),
    deletionTimestamp: z.string().optional(),
    labels: strings.default({}),
    annotations: strings.default({}),
    ownerReferences: z.array(z.object({ kind: z.string(), controller: z.boolean().optional() })).default([]),
  }),
  spec: z
    .object({
      nodeName: z.string().default(''),
      tolerations: z.array(toleration).default([]),
      volumes: z.array(z.object({ emptyDir: z.object({}).optional() })).default([]),
      containers: z.array(container).default([]),
      initContainers: z.array(container).default([]),
    })
    .prefault({}),
  status: z
    .object({
      phase: z.string().optional(),
      qosClass: z.string().optional(),
      startTime: z.string().nullish(),
    })
    .prefault({}),
});

export type Pod = z.output<typeof podObject>;
type Taint = NodeObject['spec']['taints'][number];

/** What keeps a node from being scanned. When its pods have gone, the node is worth another check. */
export interface Obstacle {
  message: string;
  pods: Pod[];
}

export const podName = ({ metadata }: Pod): string => `${metadata.namespace}/${metadata.name}`;

export const namesOf = (pods: Pod[]): string => firstFew(pods.map(podName));

export const isLeaving = ({ metadata }: Pod): boolean => metadata.deletionTimestamp !== undefined;

export function tolerates({ spec }: Pod, taint: Taint): boolean {
  return spec.tolerations.some(
    ({ key, operator, value, effect }) =>
      ['', taint.effect].includes(effect) &&
      ['', taint.key].includes(key) &&
      (operator === 'Exists' || value === (taint.value ?? '')),
  );
}

export const isStatic = ({ metadata }: Pod): boolean => 'kubernetes.io/config.mirror' in metadata.annotations;

export const isOurs = ({ metadata }: Pod): boolean =>
  metadata.labels['app.kubernetes.io/name'] === 'quietnode';

export const belongsToNode = (pod: Pod): boolean =>
  isStatic(pod) ||
  isOurs(pod) ||
  pod.metadata.ownerReferences.some(({ kind }) => kind === 'DaemonSet') ||
  pod.metadata.annotations['cluster-autoscaler.kubernetes.io/daemonset-pod'] === 'true';

/** A pod that tolerates a gate is meant to run before the node has passed, and would come back after any drain. */
export function workOn(node: NodeObject, pods: Pod[]): Pod[] {
  const keys = recordOf(node).entries.flatMap(({ holding, taint }) => (holding ? taint : []));
  const gates = node.spec.taints.filter(
    ({ key, effect }) => keys.includes(key) && effect !== 'PreferNoSchedule',
  );
  const passesGates = (pod: Pod): boolean =>
    gates.length > 0 && gates.every((taint) => tolerates(pod, taint));
  return pods.filter((pod) => !belongsToNode(pod) && !passesGates(pod));
}
