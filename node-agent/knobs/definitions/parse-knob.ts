// Turns a knob file into a Knob.
import { distance } from 'fastest-levenshtein';
import { InputError } from '../../../common/errors.ts';
import { clip, suggest } from '../../../common/wording.ts';
import { CORE_TYPES } from '../../hardware/topology.ts';
import { type DefinitionFile, items, type Keys, oneOf } from './definition-file.ts';
import { parseConstant, parseExpression } from './expression.ts';
import { ANY_NAME, type Knob, plainName, textToBits, valueMask } from '../knob.ts';
import { readRouting } from './parse-route.ts';
import type { ProcessorGroup } from './processor.ts';

export const KNOB_KEYS: Keys = {
  // x86_adapt's
  name: 'one',
  description: 'many',
  device: 'one',
  register_index: 'one',
  bit_mask: 'one',
  restricted_settings: 'one',
  reserved_settings: 'one',
  processor_groups: 'one',
  cpuid: 'one',
  nda: 'none',
  // quietnode's
  source: 'many',
  values: 'many',
  range: 'one',
  scale: 'one',
  unit_field: 'one',
  scope: 'one',
  stored_per: 'one',
  core_type: 'one',
  lock_mask: 'one',
  capability: 'one',
  pci_ids: 'many',
  path: 'one',
  where: 'one',
  where_also: 'one',
  no_limit: 'one',
  machine_limits: 'one',
  machine_choices: 'one',
  offer_depends_on: 'one',
  enable_field: 'one',
  owned_if: 'one',
  package_request: 'one',
};

/** x86_adapt's code reads a leaf as C does, while its README writes hexadecimal with no 0x. */
function parseLeaf(file: DefinitionFile, text: string): number {
  const bareHex = /^[0-9a-f]+$/i.test(text) && (/[a-f]|^0/i.test(text) || text.length === 8);
  if (!bareHex && /^\d\d+$/.test(text))
    file.warn('cpuid', 'the leaf is read as decimal, as in C; write hexadecimal with 0x');
  const leaf = parseConstant(bareHex ? `0x${text}` : text);
  if (leaf > 0xffffffffn) throw new InputError('the leaf is wider than 32 bits');
  return Number(leaf);
}

function parseCpuid(file: DefinitionFile, text: string): Knob['cpuid'] {
  const [, leaf, subleaf = '0', test] = /^([^,.]+?)(?:\.(\d{1,3}))?\s*,(.+)$/.exec(text) ?? [];
  if (leaf === undefined || test === undefined)
    throw new InputError('write a leaf and a test, as in "0x06,(eax&0x20) == 0x20"');
  return {
    leaf: parseLeaf(file, leaf),
    subleaf: Number(subleaf),
    test: parseExpression(test, ['eax', 'ebx', 'ecx', 'edx']),
  };
}

function parseRange(text: string): [bigint, bigint] {
  const [low, high, extra] = text.split('-').map(parseConstant);
  if (low === undefined || high === undefined || extra !== undefined || high < low)
    throw new InputError('write it like 0-15');
  return [low, high];
}

function readValues(
  file: DefinitionFile,
  route: Knob['route'],
): Pick<Knob, 'names' | 'restricted' | 'reserved' | 'range' | 'scale'> {
  const parse = (key: string, text: string): bigint => {
    if (route.kind === 'file') return textToBits(text);
    const value = file.constant(key, text);
    if (value & ~valueMask(route.mask)) {
      const which = file.has('nda') ? 'a value' : `the value ${text}`;
      file.warn(
        key,
        `${key}: ${which} does not fit the mask, so it can never be written; correct one of them`,
      );
    }
    return value;
  };
  const list = (key: string): bigint[] | undefined =>
    file.read(key, (text) => items(text).map((item) => parse(key, item)));
  const names = new Map<string, bigint>();
  file.read('values', (text) => {
    for (const item of items(text)) {
      const [, name, value] = /^([\w.% -]+?)\s*=\s*(.+)$/.exec(item) ?? [];
      if (name === undefined || value === undefined) throw new InputError('write each like "enabled = 0"');
      if (names.has(plainName(name))) throw new InputError(`"${name}" is there twice; remove one`);
      names.set(plainName(name), parse('values', value));
    }
  });
  const scale = file.read('scale', parseConstant) ?? 1n;
  if (scale === 0n) file.fail('scale', 'scale must be 1 or more');
  const onlyReadOnly = file.saysReadOnly && file.prose('restricted_settings') === '';
  return {
    names,
    scale,
    restricted: onlyReadOnly ? undefined : list('restricted_settings'),
    reserved: list('reserved_settings') ?? [],
    range: file.read('range', parseRange),
  };
}

function readGroups(file: DefinitionFile, known: ReadonlyMap<string, ProcessorGroup>): ProcessorGroup[] {
  const names = file.require('processor_groups', items) ?? [];
  const groups = names.flatMap((name) => known.get(name.toLowerCase()) ?? []);
  for (const name of names.filter((one) => !known.has(one.toLowerCase()))) {
    const message = `no usable file in processors/ is named "${clip(name, 40)}"; ${suggest(name, known.keys())}`;
    if (groups.length === 0) file.fail('processor_groups', message);
    else file.warn('processor_groups', message);
  }
  return groups;
}

function parseName(text: string): string {
  if (/^[^=\p{Cc}]{1,128}$/u.test(text)) return text;
  throw new InputError('it must be at most 128 characters, with no "="');
}

/** Words of the keys that narrow a write, and of what people may take for such keys. */
const NARROWING =
  /mask|bit|restri|reser|allow|valid|value|setting|range|limit|lock|wher|filter|only|read|scope|stored|scale|unit|cpu|core|pci|capab|enable|owned|machine/i;

/** Blocks writes if an ignored line may have been meant to narrow them: a missed mask would mean all 64 bits. */
function ignoredRestriction(file: DefinitionFile, route: Knob['route']): string | undefined {
  const lacksMask = route.kind !== 'file' && !file.has('bit_mask');
  const mayNarrow = (key: string): boolean =>
    NARROWING.test(key) ||
    ['where', 'range', 'scope', 'scale', 'values'].some((word) => distance(word, key.toLowerCase()) <= 2);
  const unread = file.ignored.find(({ key }) => lacksMask || (key !== undefined && mayNarrow(key)));
  if (!unread) return undefined;
  return `${file.path}:${unread.line} is not understood, and may have been meant to narrow the write; correct or remove that line`;
}

/** Checks the keys that refer to each other. */
function checkReferences(file: DefinitionFile, { name, names, route }: Knob): void {
  const { where = [], also } = route.kind === 'file' ? route : {};
  if (name.endsWith(ANY_NAME) !== where.some(({ operand }) => operand === ANY_NAME))
    file.fail(
      'name',
      `${ANY_NAME} must both end the name and be a text in where, as in "name = ${ANY_NAME}"`,
    );
  if (also && !names.has(also.value))
    file.fail('where_also', 'where_also: it must start with one of the names in values');
}

export function parseKnob(
  file: DefinitionFile,
  stem: string,
  layer: number,
  groups: ReadonlyMap<string, ProcessorGroup>,
): Knob | undefined {
  const routing = readRouting(file);
  if (!routing) return undefined;
  const confidential = file.has('nda');
  const knob: Knob = {
    name: file.read('name', parseName) ?? stem,
    description: confidential ? '' : file.prose('description').replace(/ *\\n/g, '\n').trim(),
    source: confidential ? '' : file.prose('source'),
    file: file.path,
    layer,
    confidential,
    writable: !file.saysReadOnly,
    flaw: file.saysReadOnly ? undefined : ignoredRestriction(file, routing.route),
    ...routing,
    ...readValues(file, routing.route),
    groups: readGroups(file, groups),
    cpuid: file.read('cpuid', (text) => parseCpuid(file, text)),
    coreType: file.read('core_type', oneOf(CORE_TYPES)),
    offerDependsOn: file.read('offer_depends_on', items) ?? [],
  };
  checkReferences(file, knob);
  return file.failed ? undefined : knob;
}
