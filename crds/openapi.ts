// Turns a zod schema into the structural OpenAPI schema that a CRD needs.
import * as z from 'zod';
import type { Rule } from './rules.ts';

export interface OpenApiSchema {
  [keyword: string]: unknown;
  type?: string;
  description?: string;
  default?: unknown;
  required?: string[];
  properties?: Record<string, OpenApiSchema>;
  additionalProperties?: OpenApiSchema | false;
  items?: OpenApiSchema;
}

/** What zod emits, with the keys that our schemas add through `.meta()`. */
interface Annotated extends OpenApiSchema {
  openapi?: OpenApiSchema;
  rules?: Rule[];
  listKey?: string;
  preset?: unknown;
}

function structural({ openapi, rules, listKey, preset, ...emitted }: Annotated): OpenApiSchema {
  const { description, nullable } = emitted;
  const schema: OpenApiSchema = { description, ...(openapi ?? emitted), default: preset, nullable };
  // The API server prunes or refuses unknown fields by itself, and checks no keys.
  if (schema.additionalProperties === false) delete schema.additionalProperties;
  delete schema.propertyNames;
  if (schema.maximum === Number.MAX_SAFE_INTEGER)
    Object.assign(schema, { maximum: undefined, format: 'int64' });
  if (schema.minimum === Number.MIN_SAFE_INTEGER) delete schema.minimum;
  if (schema.items) schema.items = structural(schema.items);
  if (schema.properties) {
    schema.properties = Object.fromEntries(
      Object.entries(schema.properties).map(([name, field]) => [name, structural(field)]),
    );
  }
  if (rules) schema['x-kubernetes-validations'] = rules;
  if (listKey)
    Object.assign(schema, { 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': [listKey] });
  return schema;
}

export function toOpenApi(schema: z.ZodType): OpenApiSchema {
  const emitted = z.toJSONSchema(schema, {
    target: 'openapi-3.0',
    io: 'input',
    // zod leaves out the default of a field that transforms its input.
    override: ({ zodSchema, jsonSchema }) => {
      const { def } = zodSchema._zod;
      if (def.type === 'default') (jsonSchema as Annotated).preset = def.defaultValue;
    },
  });
  return structural(emitted as Annotated);
}
