// A client-side `kubectl apply` drops a field that is left empty, such as `cpus:`, before the API server sees it.
// Only the annotation in which kubectl keeps the manifest still has it.
import * as z from 'zod';
import { type OpenApiSchema, toOpenApi } from '../crds/openapi.ts';
import { sameJson } from './objects.ts';

const LAST_APPLIED = 'kubectl.kubernetes.io/last-applied-configuration';

const fields = z.record(z.string(), z.unknown());
const annotated = z.object({ metadata: z.object({ annotations: z.object({ [LAST_APPLIED]: z.string() }) }) });

const write = z.object({
  time: z.string().default(''),
  subresource: z.string().optional(),
  fieldsV1: fields.default({}),
});

const stored = z.object({
  metadata: z.object({
    generation: z.number(),
    deletionTimestamp: z.string().optional(),
    managedFields: z.array(write).default([]),
  }),
  spec: fields,
  status: z
    .object({
      observedGeneration: z.number(),
      conditions: z.array(z.object({ type: z.string(), reason: z.string() })),
    })
    .optional()
    .catch(undefined),
});

function appliedSpec(raw: unknown): unknown {
  const text = annotated.safeParse(raw).data?.metadata.annotations[LAST_APPLIED];
  if (!text?.includes('null')) return undefined;
  try {
    return fields.parse(JSON.parse(text)).spec;
  } catch {
    // Anybody may write an annotation.
    return undefined;
  }
}

/** A list is replaced whole, so after an edit its items need not be those that were applied. */
function isSameItem(item: unknown, applied: unknown): boolean {
  const [now = {}, then = {}] = [fields.safeParse(item).data, fields.safeParse(applied).data];
  return Object.entries(then).every(([key, value]) => value === null || sameJson(value, now[key]));
}

function withNulls(value: unknown, applied: unknown, schema: OpenApiSchema): unknown {
  const { items, properties, additionalProperties } = schema;
  if (items && Array.isArray(value) && Array.isArray(applied))
    return value.map((item: unknown, at) =>
      isSameItem(item, applied[at]) ? withNulls(item, applied[at], items) : item,
    );
  const [now, then] = [fields.safeParse(value).data, fields.safeParse(applied).data];
  if (!now || !then) return value;
  const restored = Object.entries(then).flatMap(([key, given]): [string, unknown][] => {
    const field = properties?.[key] ?? additionalProperties;
    if (!field) return [];
    if (given !== null) return key in now ? [[key, withNulls(now[key], given, field)]] : [];
    // The API server gives a dropped field its default.
    return field.nullable && (now[key] ?? field.default) === field.default ? [[key, null]] : [];
  });
  return { ...now, ...Object.fromEntries(restored) };
}

/** Whether the last change of the spec is a patch or an edit of a manifest that the operator had reported on. */
function isEditedSince(writes: z.output<typeof write>[]): boolean {
  const appliedAt = writes.find(({ fieldsV1 }) => JSON.stringify(fieldsV1).includes(LAST_APPLIED))?.time;
  return (
    appliedAt !== undefined &&
    writes.some(({ time, subresource }) => subresource === 'status' && time >= appliedAt) &&
    writes.some(({ time, fieldsV1 }) => 'f:spec' in fieldsV1 && time > appliedAt)
  );
}

function isAccepted({ metadata, status }: z.output<typeof stored>): boolean {
  const ready = status?.conditions.find(({ type }) => type === 'Ready');
  if (!ready || ready.reason === 'InvalidSpec') return false;
  return (
    status?.observedGeneration === metadata.generation ||
    // Deleting an object raises its generation.
    metadata.deletionTimestamp !== undefined ||
    isEditedSince(metadata.managedFields)
  );
}

/**
 * Gives an object with the nulls back in its spec that the API server would have kept. One that is at work already
 * is not made invalid by them, until its manifest is applied with a change.
 */
export function asApplied(specSchema: z.ZodType): (raw: unknown) => unknown {
  const outline = toOpenApi(specSchema);
  return (raw) => {
    const applied = appliedSpec(raw);
    const object = applied === undefined ? undefined : stored.safeParse(raw).data;
    if (!object) return raw;
    const spec = withNulls(object.spec, applied, outline);
    return isAccepted(object) && !specSchema.safeParse(spec).success ? raw : { ...fields.parse(raw), spec };
  };
}
