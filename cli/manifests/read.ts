// Reads NodeTuning and LatencyScan manifests from files and folders.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { InputError } from '../../common/errors.ts';
import { type LatencyScanSpec, latencyScanSpec } from '../../crds/latency-scan.ts';
import { API_VERSION, OBJECT_NAME } from '../../crds/names.ts';
import { type NodeTuningSpec, nodeTuningSpec } from '../../crds/node-tuning.ts';
import { type OpenApiSchema, toOpenApi } from '../../crds/openapi.ts';
import { parseInput } from '../../common/parse.ts';
import { clip, nearest } from '../../common/wording.ts';
import { warn } from '../output.ts';
import { plainKey, readDocuments, type Source } from './documents.ts';
import { alignFields, isRecord } from './fields.ts';

export type Manifest = { name: string; place: string } & (
  { kind: 'NodeTuning'; spec: NodeTuningSpec } | { kind: 'LatencyScan'; spec: LatencyScanSpec }
);

const KINDS = ['NodeTuning', 'LatencyScan', 'List'] as const;
const OUTLINE: OpenApiSchema = {
  properties: { apiVersion: {}, kind: {}, metadata: {}, spec: {}, status: {}, items: {} },
};

/** Converting a schema takes longer than reading a manifest. */
const outlines = new Map<z.ZodType, OpenApiSchema>();

function outlineOf(schema: z.ZodType): OpenApiSchema {
  const outline = outlines.get(schema) ?? toOpenApi(schema);
  outlines.set(schema, outline);
  return outline;
}

const word = z.string().trim().toLowerCase();
const header = z.object({
  apiVersion: word.pipe(z.literal(API_VERSION, `must be ${API_VERSION}`)),
  metadata: z.preprocess(
    (given, context) => {
      if (!isRecord(given)) return given;
      const [name, ...others] = Object.keys(given).filter((key) => plainKey(key) === 'name');
      if (others.length > 0) context.addIssue({ code: 'custom', message: '"name" is given twice; keep one' });
      return { name: name && given[name] };
    },
    z.object({
      name: word.regex(OBJECT_NAME, 'must be letters, digits, "-" and ".", as in low-latency'),
    }),
  ),
});

const typed = z.object({ apiVersion: word.default(''), kind: z.string() });

/** The kind of a manifest that is clearly for another program, such as a ConfigMap. */
function foreignKind(data: unknown): string | undefined {
  const { apiVersion, kind } = typed.safeParse(data).data ?? {};
  if (!kind || !apiVersion || apiVersion.includes('quietnode') || nearest(kind, KINDS)) return undefined;
  return kind;
}

function toManifests({ data, place }: Source): Manifest[] {
  const foreign = foreignKind(data);
  if (foreign !== undefined) {
    warn(`${place([])}: skipped, as a ${clip(foreign, 60)} is for a cluster`);
    return [];
  }
  const top = alignFields(data, OUTLINE, place);
  if (!isRecord(top))
    throw new InputError(`${place([])}: is not a manifest; it needs apiVersion, kind, metadata and spec`);
  const given = parseInput(typed, top, place).kind;
  const kind = KINDS.find((known) => plainKey(known) === plainKey(given));
  const meant = nearest(given, KINDS);
  if (!kind)
    throw new InputError(
      `${place(['kind'])}: "${given}" cannot be applied here; ${meant ? `did you mean ${meant}?` : 'write NodeTuning or LatencyScan'}`,
    );
  if (kind === 'List') {
    const { items } = parseInput(z.object({ items: z.array(z.unknown()) }), top, place);
    return items.flatMap((item, index) =>
      toManifests({ data: item, place: (path) => place(['items', index, ...path]) }),
    );
  }
  const common = { name: parseInput(header, top, place).metadata.name, place: place([]) };
  const specOf = <T>(schema: z.ZodType<T>): T =>
    parseInput(schema, alignFields(top.spec ?? undefined, outlineOf(schema), place, ['spec']), (path) =>
      place(['spec', ...path]),
    );
  return [
    kind === 'NodeTuning'
      ? { ...common, kind, spec: specOf(nodeTuningSpec) }
      : { ...common, kind, spec: specOf(latencyScanSpec) },
  ];
}

/** Like kubectl, takes a folder's own YAML and JSON files, and not those of its subfolders. */
function filesIn(path: string): string[] {
  if (path === '-' || !statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
  const names = readdirSync(path).filter((name) => /^[^.].*\.(ya?ml|json)$/i.test(name));
  // A kustomization need not say its kind.
  const skipped = names.filter((name) => /^kustomization\.ya?ml$/i.test(name));
  for (const name of skipped)
    warn(`${join(path, name)}: skipped; to use it, pipe "kubectl kustomize" into -f -`);
  return names
    .filter((name) => !skipped.includes(name))
    .sort()
    .map((name) => join(path, name));
}

/** Reads everything before anything is run, so that bad input changes nothing. */
export function readManifests(paths: string[]): Manifest[] {
  const manifests = paths.flatMap(filesIn).flatMap(readDocuments).flatMap(toManifests);
  if (manifests.length === 0)
    throw new InputError(
      `${paths.join(', ')}: holds no manifest; give a YAML or JSON file with a NodeTuning or a LatencyScan`,
    );
  const seen = new Map<string, string>();
  for (const { kind, name, place } of manifests) {
    const first = seen.get(`${kind} ${name}`);
    if (first) throw new InputError(`${place}: the ${kind} ${name} is also at ${first}; rename one`);
    seen.set(`${kind} ${name}`, place);
  }
  return manifests;
}
