// Converts between the values that people write and the bits of a field.
import { clip, firstFew } from '../../common/wording.ts';
import { KnobError } from '../hardware/failure.ts';
import { hex } from '../hardware/machine.ts';
import { bitsToText, type Knob, plainName, textToBits, valueMask } from './knob.ts';

export type Value = boolean | number | bigint | string;

const SWITCH_WORDS = new Map([
  ...['true', 'on', 'yes', 'enable'].map((word) => [word, 'enabled'] as const),
  ...['false', 'off', 'no', 'disable'].map((word) => [word, 'disabled'] as const),
]);

/** All words for on mean "enabled", and all words for off mean "disabled". */
const meaningOf = (name: string): string => SWITCH_WORDS.get(name) ?? name;

/** The name that the definition has for what the user wrote, if any. */
export function nameOf({ names }: Knob, value: Value): string | undefined {
  const text = plainName(String(value));
  return [text, meaningOf(text), ...names.keys()].find(
    (name) => names.has(name) && meaningOf(name) === meaningOf(text),
  );
}

/** Which of the machine's limits the user means, if any. */
export function limitOf({ route }: Knob, value: Value): 'min' | 'max' | undefined {
  const text = plainName(String(value));
  return (text === 'min' || text === 'max') && route.kind !== 'pci' && route.limits[text] ? text : undefined;
}

function isPermitted(knob: Knob, field: bigint): boolean {
  if (knob.route.kind !== 'file' && field & ~valueMask(knob.route.mask)) return false;
  return (knob.restricted?.includes(field) ?? true) && !knob.reserved.includes(field);
}

/** Whether the machine may list words that the definition does not know. */
export const takesWords = ({ route, range }: Knob): boolean =>
  route.kind === 'file' && route.choices !== undefined && range === undefined;

export const takesNumbers = (knob: Knob): boolean =>
  knob.range !== undefined || (knob.names.size === 0 && !takesWords(knob));

export function writableNames(knob: Knob): string[] {
  return [...knob.names].filter(([, field]) => isPermitted(knob, field)).map(([name]) => name);
}

export function describeNumbers(knob: Knob): string {
  const show = (fields: bigint[]): string =>
    firstFew(
      fields.map((field) => String(decodeValue(knob, field, knob.scale))),
      12,
    );
  if (knob.restricted) return show(knob.restricted.filter((field) => isPermitted(knob, field)));
  const except = knob.reserved.length > 0 ? ` except ${show(knob.reserved)}` : '';
  if (knob.range) return `${knob.range[0]} to ${knob.range[1]}${except}`;
  if (knob.route.kind === 'file' || knob.confidential) return `a number${except}`;
  const bits = valueMask(knob.route.mask);
  if (bits & (bits + 1n)) return `a number within the bits ${hex(bits)}${except}`;
  return `0 to ${bits > 0xffffn ? hex(bits / knob.scale) : bits / knob.scale}${except}`;
}

/** What the definition takes, whatever the machine: "enabled, disabled", "0 to 15". */
export function describeValues(knob: Knob): string {
  return [
    ...writableNames(knob),
    ...(takesWords(knob) ? ['another that the kernel lists'] : []),
    ...(takesNumbers(knob) ? [describeNumbers(knob)] : []),
    ...['min', 'max'].filter((name) => limitOf(knob, name)),
  ].join(', ');
}

/** What the field or file contains for a number in its own unit. */
export const rawToField = ({ route }: Knob, raw: bigint): bigint =>
  route.kind === 'file' ? textToBits(String(raw)) : raw;

function numberToField(knob: Knob, text: string, scale: bigint): bigint | undefined {
  if (!takesNumbers(knob) || !/^(0x[0-9a-f]+|0b[01]+|\+?\d+)$/.test(text)) return undefined;
  const number = BigInt(text);
  if (knob.range && (number < knob.range[0] || number > knob.range[1])) return undefined;
  return rawToField(knob, number * scale);
}

function wordToField(knob: Knob, value: Value): bigint | undefined {
  const word = String(value).trim().toLowerCase();
  return takesWords(knob) && /^[a-z][\w-]{0,63}$/.test(word) ? textToBits(word) : undefined;
}

/** The field's bits for a value, if the definition accepts the value. `scale` includes the machine's unit. */
export function fieldOfValue(knob: Knob, value: Value, scale: bigint): bigint | undefined {
  if (knob.flaw !== undefined) throw new KnobError('ReadOnly', knob.flaw);
  if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER)
    throw new KnobError(
      'InvalidValue',
      `${value} is past 2^53, where numbers lose digits`,
      'quote it, as in "0xFFFFFFFFFFFFFFFF"',
    );
  const field =
    knob.names.get(nameOf(knob, value) ?? '') ??
    numberToField(knob, plainName(String(value)), scale) ??
    wordToField(knob, value);
  return field !== undefined && isPermitted(knob, field) ? field : undefined;
}

export const invalidValue = (value: Value, accepted: string): KnobError =>
  new KnobError(
    'InvalidValue',
    `"${clip(String(value).trim(), 40)}" is not a value that it takes here`,
    `use ${accepted}`,
  );

/** For when there is no target to check against: throws if no variant accepts the value. */
export function checkSomeVariantTakes(variants: readonly Knob[], value: Value): void {
  const takes = (knob: Knob): boolean =>
    limitOf(knob, value) !== undefined || fieldOfValue(knob, value, knob.scale) !== undefined;
  if (variants[0] && !variants.some(takes)) throw invalidValue(value, describeValues(variants[0]));
}

/** Removes the valid bit that `withValidBit` may have added to a field. */
const withoutValidBit = ({ route }: Knob, field: bigint): bigint =>
  route.kind === 'msr' && route.packageRequest ? field & valueMask(route.mask) : field;

/** The number in a field or a file, if it is one. */
export function rawNumber(knob: Knob, field: bigint): bigint | undefined {
  if (knob.route.kind !== 'file') return withoutValidBit(knob, field);
  const text = bitsToText(field);
  return /^\d+$/.test(text) ? BigInt(text) : undefined;
}

/** A name where the value has one; else a number, in hexadecimal text if a Number would lose digits. */
export function decodeValue(knob: Knob, field: bigint, scale: bigint): string | number {
  for (const [name, named] of knob.names) if (named === withoutValidBit(knob, field)) return name;
  const number = rawNumber(knob, field);
  if (number === undefined) return bitsToText(field);
  return number > Number.MAX_SAFE_INTEGER ? hex(number / scale) : Number(number) / Number(scale);
}
