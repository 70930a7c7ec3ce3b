import type * as z from 'zod';
import type { KubeObject } from '../../kube/objects.ts';

export type Annotated = KubeObject & { metadata: { annotations?: Record<string, string | undefined> } };

/** With "true", these keep Karpenter and Cluster Autoscaler from removing a node. */
export const SCALE_DOWN_GUARDS = [
  'karpenter.sh/do-not-disrupt',
  'cluster-autoscaler.kubernetes.io/scale-down-disabled',
];

/** The JSON that we keep in an annotation. Undefined if there is none, or somebody has mangled it. */
export function readAnnotation<T>({ metadata }: Annotated, key: string, schema: z.ZodType<T>): T | undefined {
  const text = metadata.annotations?.[key];
  try {
    return text === undefined ? undefined : schema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}
