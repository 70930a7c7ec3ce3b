// What the operator keeps of each object. At 5,000 nodes, what it drops is most of the memory.
import * as z from 'zod';
import { latencyScanSpec, latencyScanStatus } from '../../crds/latency-scan.ts';
import { latencyScanRunSpec, latencyScanRunStatus } from '../../crds/latency-scan-run.ts';
import { ANNOTATION } from '../../crds/names.ts';
import { nodeTuningSpec, nodeTuningStatus } from '../../crds/node-tuning.ts';
import { assignment, nodeTuningStateSpec, RESTORE_GRACE_MS } from '../../crds/node-tuning-state.ts';
import { requestedTests } from '../../crds/scan-coverage.ts';
import { scanResult } from '../../crds/scan-result.ts';
import { profile } from '../../crds/setting.ts';
import { tuningReport } from '../../crds/tuning-report.ts';
import { figuresOf } from '../../crds/verdicts.ts';
import { asApplied } from '../../kube/as-applied.ts';
import { type KubeObject, metadata, sameGeneration, sameJson, strings } from '../../kube/objects.ts';
import { readAnnotation, SCALE_DOWN_GUARDS } from './annotations.ts';
import { soakStarts, withSoakStarts } from './soak-starts.ts';
import { checkedScanSpec, checkedTuningSpec } from './specs.ts';

const only = (...keys: string[]): z.ZodOptional<z.ZodType<Record<string, string | undefined>>> =>
  z.object(Object.fromEntries(keys.map((key) => [key, z.string().optional()]))).optional();

// Without the time of the last heartbeat, a heartbeat changes nothing in the cache and wakes no controller.
const nodeCondition = z.object({
  type: z.string(),
  status: z.string(),
  lastTransitionTime: z.string().nullish(),
});

export const nodeObject = z.object({
  metadata: metadata.extend({
    labels: strings.default({}),
    annotations: only(ANNOTATION.qualification, ANNOTATION.reservation, ...SCALE_DOWN_GUARDS),
  }),
  spec: z
    .object({
      // Taints are written back as a whole list, so they keep every field.
      taints: z.array(z.looseObject({ key: z.string(), effect: z.string() })).default([]),
      unschedulable: z.boolean().optional(),
    })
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

export const tuningObject = z.preprocess(
  asApplied(nodeTuningSpec),
  z
    .object({
      metadata: metadata.extend({ annotations: only(ANNOTATION.abandonNodes, ANNOTATION.rejections) }),
      spec: checkedTuningSpec,
      status: nodeTuningStatus.optional().catch(undefined),
    })
    // A profile that a person writes has no finalizer yet, and one that has been at work has a status.
    .transform((tuning) => ({
      ...tuning,
      isRestored: !tuning.status && !!tuning.metadata.finalizers?.length,
    })),
);

// Settings and parameters are only compared and copied here. Left unchecked, even a mangled one can be replaced.
const opaque = { settings: z.array(z.unknown()) };
const storedProfile = profile.extend(opaque);
const storedAssignment = assignment.extend({ ...opaque, previous: storedProfile.optional() });
const storedProbe = nodeTuningStateSpec.shape.probe.unwrap().extend({ parameters: z.unknown().optional() });
const { profiles, owed } = tuningReport.shape;

const profileReport = profiles.element
  .pick({ name: true, uid: true, generation: true, phase: true, reason: true, message: true })
  .extend({ settings: z.array(z.object({ state: z.string() })) })
  .transform(({ settings, ...report }) => ({
    ...report,
    skipped: settings.filter(({ state }) => state === 'Skipped').length,
  }));

const storedState = z.object({
  metadata: metadata.extend({
    annotations: only(ANNOTATION.run, ANNOTATION.soaks),
    ownerReferences: z.array(z.object({ uid: z.string() })).optional(),
  }),
  spec: nodeTuningStateSpec.extend({
    profiles: z.array(storedAssignment).default([]),
    probe: storedProbe.optional(),
  }),
  status: z
    .object({
      observedGeneration: z.number(),
      profiles: z.array(profileReport),
      owed: z.array(owed.element.pick({ knob: true, state: true, message: true })),
      scanProblem: z.string().optional(),
    })
    .optional()
    .catch(undefined),
});

/** A state from a backup has no owner, and counts the generations of an object that is gone: its own begin again at 1. */
export const stateObject = storedState.transform((state) => {
  const { metadata, spec, status } = state;
  const { generation, creationTimestamp, ownerReferences } = metadata;
  const capped = <T extends { since: number }>(one: T): T =>
    one.since > generation ? { ...one, since: generation } : one;
  const starts = readAnnotation(state, ANNOTATION.soaks, soakStarts);
  return {
    metadata,
    spec: {
      ...spec,
      profiles: withSoakStarts(spec.profiles.map(capped), starts),
      retired: spec.retired.map(capped),
      probe: spec.probe && capped(spec.probe),
    },
    status: status && status.observedGeneration > generation ? { ...status, observedGeneration: 0 } : status,
    /** Until when the objects that it names may still be on their way from the backup. */
    graceEnd: ownerReferences?.length ? 0 : Date.parse(creationTimestamp) + RESTORE_GRACE_MS,
  };
});

export const scanObject = z.preprocess(
  asApplied(latencyScanSpec),
  z.object({
    metadata,
    spec: checkedScanSpec,
    status: latencyScanStatus.optional().catch(undefined),
  }),
);

const testOutline = z.object({
  name: z.string(),
  verdict: scanResult.shape.verdict.catch('Inconclusive'),
  maxNs: z.number().catch(0),
});

/** A result that lists no tests is of `firmware` alone. */
const result = scanResult
  .pick({ verdict: true, reason: true, maxLatencyNs: true, load: true, worst: true, worstNs: true })
  .extend({ tests: z.array(testOutline).optional() })
  .transform(({ tests: listed, ...rest }) => {
    const tests = listed ?? [{ name: 'firmware', verdict: rest.verdict, maxNs: rest.maxLatencyNs }];
    return { ...rest, ...figuresOf(rest.verdict, tests), tests: tests.map(({ name }) => ({ name })) };
  });

/** Without `status.progress`, so that its changes wake no controller. */
export const runObject = z.object({
  metadata,
  spec: latencyScanRunSpec.extend({ parameters: requestedTests }),
  status: latencyScanRunStatus
    .pick({ attempt: true, interrupted: true, failure: true, bootId: true, startedAt: true })
    .partial()
    .extend({ result: result.optional() })
    .optional()
    .catch(undefined),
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

/** A field that kubectl dropped is read from an annotation, and so can change within a generation. */
export function sameSpec<T extends KubeObject & { spec: unknown }>(
  a: T | undefined,
  b: T | undefined,
): boolean {
  return sameGeneration(a, b) && sameJson(a?.spec, b?.spec);
}

/** The spec of an object that is valid and not being deleted. */
export function liveSpec<T>(
  object: { metadata: { deletionTimestamp?: string }; spec: { value?: T } } | undefined,
): T | undefined {
  return object?.metadata.deletionTimestamp === undefined ? object?.spec.value : undefined;
}
