// Lines up a manifest's fields with its schema.
import { InputError } from '../../common/errors.ts';
import type { Path } from '../../common/parse.ts';
import { suggest } from '../../common/wording.ts';
import type { OpenApiSchema } from '../../crds/openapi.ts';
import { NonDecimal, plainKey, type Source } from './documents.ts';

const ID_LISTS = ['cpus', 'packages'];

interface Context {
  place: Source['place'];
  /** The schema of the whole, and the path of its value. */
  root: [OpenApiSchema, Path];
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Where in the schema a field of this name is, the shallowest first. */
function homesOf(given: string, schema: OpenApiSchema, where: string): string[] {
  if (schema.items) return homesOf(given, schema.items, `an item of ${where}`);
  const fields = Object.entries(schema.properties ?? {});
  const below = fields.flatMap(([name, field]) => homesOf(given, field, `${where}.${name}`));
  return fields.some(([name]) => plainKey(name) === plainKey(given)) ? [where, ...below] : below;
}

function remedyFor(given: string, names: string[], { root: [schema, path] }: Context): string {
  const [home] = homesOf(given, schema, path.join('.'));
  return home === undefined ? suggest(given, names) : `it belongs in ${home}`;
}

function readNonDecimal({ text, value }: NonDecimal, path: Path, { place }: Context): string | number {
  const isOctal = !/[xb]/.test(text);
  // The parser of lists knows a mask when it sees one.
  if (ID_LISTS.includes(String(path.at(-1))) && (!isOctal || text.length > 3)) return text;
  const decimal = Number(text.replaceAll('_', ''));
  if (!isOctal || decimal === value) return value;
  throw new InputError(
    `${place(path)}: YAML reads ${text} as octal, which is ${value}; write ${decimal} or ${value}`,
  );
}

/** Templates and spreadsheets quote everything. */
function unquoted(text: string, { type }: OpenApiSchema): unknown {
  const plain = plainKey(text);
  if ((type === 'integer' || type === 'number') && /^-?\d+(\.\d+)?$/.test(plain)) return Number(plain);
  return type === 'boolean' && (plain === 'true' || plain === 'false') ? plain === 'true' : text;
}

/** See `neverEmpty`. A bare `qualification` is kept too, but means its defaults. */
const isNeverEmpty = (name: string, { nullable }: OpenApiSchema): boolean =>
  nullable === true && name !== 'qualification';

function align(value: unknown, schema: OpenApiSchema, path: Path, context: Context): unknown {
  const { items, properties } = schema;
  if (value instanceof NonDecimal) return readNonDecimal(value, path, context);
  if (typeof value === 'string') return unquoted(value, schema);
  if (Array.isArray(value) && items)
    return value.map((item, index) => align(item, items, [...path, index], context));
  if (!isRecord(value) || !properties) return value;
  const aligned: Record<string, unknown> = {};
  for (const [given, field] of Object.entries(value)) {
    const refusal = (why: string): InputError => new InputError(`${context.place([...path, given])}: ${why}`);
    const [name, fieldSchema] =
      Object.entries(properties).find(([known]) => plainKey(known) === plainKey(given)) ?? [];
    if (name === undefined || !fieldSchema)
      throw refusal(`there is no such field here; ${remedyFor(given, Object.keys(properties), context)}`);
    if (name in aligned) throw refusal('is given twice; keep one');
    if (field === null && isNeverEmpty(name, fieldSchema))
      throw refusal('is empty; give it a value, or remove the line');
    if (field !== null) aligned[name] = align(field, fieldSchema, [...path, name], context);
  }
  return aligned;
}

/** Takes a name in any letter case, refuses a misspelt one, and drops an empty field as the API server does. */
export function alignFields(
  value: unknown,
  schema: OpenApiSchema,
  place: Source['place'],
  path: Path = [],
): unknown {
  return align(value, schema, path, { place, root: [schema, path] });
}
