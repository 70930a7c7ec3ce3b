// What the agent reads of a LatencyScanRun.
import * as z from 'zod';
import { hasBegun, latencyScanRunSpec, latencyScanRunStatus } from '../../crds/latency-scan-run.ts';
import { scanParameters } from '../../crds/scan-parameters.ts';
import { checkedSpec } from '../../kube/checked.ts';
import { metadata } from '../../kube/objects.ts';

export const runObject = z.object({
  metadata: metadata.extend({ ownerReferences: z.array(z.object({})).optional() }),
  spec: latencyScanRunSpec
    .pick({ nodeName: true, abandoned: true, startBy: true, attempt: true })
    .extend({ parameters: checkedSpec(scanParameters) }),
  status: latencyScanRunStatus.optional(),
});

export type RunObject = z.output<typeof runObject>;

/** Whether the operator is still waiting for this run's result. */
export const isOpen = (run: RunObject): boolean =>
  (run.status?.phase !== 'Finished' || !hasBegun(run)) &&
  run.spec.abandoned === undefined &&
  run.metadata.deletionTimestamp === undefined;
