// What the operator keeps of each object. At 5,000 nodes, what it drops is most of the memory.
import * as z from 'zod';
import { latencyScanStatus } from '../../crds/latency-scan.ts';
import { latencyScanRunSpec } from '../../crds/latency-scan-run.ts';
import { ANNOTATION } from '../../crds/names.ts';
import { nodeTuningSpec, nodeTuningStatus } from '../../crds/node-tuning.ts';
import { assignment, nodeTuningStateSpec } from '../../crds/node-tuning-state.ts';
import { requestedTests } from '../../crds/scan-coverage.ts';
import { profile } from '../../crds/setting.ts';
import { tuningReport } from '../../crds/tuning-report.ts';
import { checkedSpec } from '../../kube/checked.ts';
import { metadata, strings } from '../../kube/objects.ts';
import { checkedScanSpec, nodeAnnotations, runStatus } from './scan-fields.ts';

// Without the time of the last heartbeat, a heartbeat changes nothing in the cache and wakes no controller.
const nodeCondition = z.object({
  type: z.string(),
  status: z.string(),
  lastTransitionTime: z.string().nullish(),
});

export const nodeObject = z.object({
  metadata: metadata.extend({
    labels: strings.default({}),
    annotations: nodeAnnotations.optional(),
  }),
  // Taints are written back as a whole list, so they keep every field.
  spec: z
    .object({ taints: z.array(z.looseObject({ key: z.string(), effect: z.string() })).default([]) })
    .prefault({}),
  status: z
    .object({
      nodeInfo: z.object({ bootID: z.string().default('') }).prefault({}),
      conditions: z.array(nodeCondition).default([]),
    })
    .prefault({})
    .transform(({ nodeInfo, conditions }) => ({
      nodeInfo,
      ready: conditions.find(({ type }) => type === 'Ready'),
    })),
});

export const tuningObject = z.object({
  metadata: metadata.extend({
    annotations: z.object({ [ANNOTATION.abandonNodes]: z.string().optional() }).optional(),
  }),
  spec: checkedSpec(nodeTuningSpec),
  status: nodeTuningStatus.optional().catch(undefined),
});

// Settings are only compared and copied here. Left unchecked, even a mangled one can be replaced.
const opaque = { settings: z.array(z.unknown()) };
const storedProfile = profile.extend(opaque);
const storedAssignment = assignment.extend({ ...opaque, previous: storedProfile.optional() });
const { profiles, owed } = tuningReport.shape;

const profileReport = profiles.element
  .pick({ name: true, uid: true, generation: true, phase: true, reason: true, message: true })
  .extend({ settings: z.array(z.object({ state: z.string() })) })
  .transform(({ settings, ...report }) => ({
    ...report,
    skipped: settings.filter(({ state }) => state === 'Skipped').length,
  }));

export const stateObject = z.object({
  metadata: metadata.extend({
    annotations: z.object({ [ANNOTATION.run]: z.string().optional() }).optional(),
    ownerReferences: z.array(z.object({ uid: z.string() })).optional(),
  }),
  spec: nodeTuningStateSpec.extend({ profiles: z.array(storedAssignment).default([]) }),
  status: z
    .object({
      observedGeneration: z.number(),
      profiles: z.array(profileReport),
      owed: z.array(owed.element.pick({ knob: true, state: true, message: true })),
    })
    .optional()
    .catch(undefined),
});

export const scanObject = z.object({
  metadata,
  spec: checkedScanSpec,
  status: latencyScanStatus.optional().catch(undefined),
});

export const runObject = z.object({
  metadata,
  spec: latencyScanRunSpec.extend({ parameters: requestedTests }),
  status: runStatus,
});

export type NodeObject = z.output<typeof nodeObject>;
export type TuningObject = z.output<typeof tuningObject>;
export type StateObject = z.output<typeof stateObject>;
export type ScanObject = z.output<typeof scanObject>;
export type RunObject = z.output<typeof runObject>;
export type StateSpec = StateObject['spec'];
export type StoredProfile = z.output<typeof storedProfile>;
export type StoredAssignment = z.output<typeof storedAssignment>;

export const bootIdOf = (node: NodeObject): string => node.status.nodeInfo.bootID;

/** A Node that has no `Ready` condition is not known to be down. */
export const isReady = (node: NodeObject): boolean => (node.status.ready?.status ?? 'True') === 'True';

/** The spec of an object that is valid and not being deleted. */
export function liveSpec<T>(
  object: { metadata: { deletionTimestamp?: string }; spec: { value?: T } } | undefined,
): T | undefined {
  return object?.metadata.deletionTimestamp === undefined ? object?.spec.value : undefined;
}
