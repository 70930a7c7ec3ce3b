// What one machine offers of the values that a definition takes.
import { firstFew } from '../../common/wording.ts';
import { attempt, KnobError } from '../hardware/failure.ts';
import { accessCpu } from '../hardware/topology.ts';
import type { Catalogue } from './catalogue.ts';
import { bitsToText, type Field, type Knob, type Limits, lowestBit, textToBits } from './knob.ts';
import { validBitOf } from './routes/msr.ts';
import { fileBeside } from './routes/sysfs.ts';
import type { Target } from './target.ts';
import {
  decodeValue,
  describeNumbers,
  fieldOfValue,
  invalidValue,
  limitOf,
  rawNumber,
  rawToField,
  takesNumbers,
  takesWords,
  type Value,
  writableNames,
} from './values.ts';

/** Numbers are in the unit of the field or file. What the machine does not say is left out. */
export interface Offer extends Limits<bigint> {
  /** Every value that the file accepts. Numbers are in rising order. */
  choices?: string[] | undefined;
}

const toNumber = (text: string | undefined): bigint | undefined =>
  text !== undefined && /^\d+$/.test(text) ? BigInt(text) : undefined;

/** A limit of 0 is a driver's or firmware's way to say that it does not know. */
const limitsOf = (min: bigint | undefined, max: bigint | undefined): Offer =>
  max === 0n ? {} : { min, max };

function readField(catalogue: Catalogue, { cpus }: Target, field: Field | undefined): bigint | undefined {
  const value = field && catalogue.peekMsr(accessCpu(cpus), field.register);
  return field && value !== undefined ? (value & field.mask) >> lowestBit(field.mask) : undefined;
}

function readBeside({ machine }: Catalogue, { parts }: Target, name: string | undefined): string | undefined {
  const text = name && attempt(() => machine.readFile(fileBeside(parts[0]?.location.key ?? '', name)));
  return text instanceof KnobError ? undefined : text;
}

export function readOffer(catalogue: Catalogue, target: Target): Offer {
  const { route } = target.knob;
  if (route.kind === 'pci') return {};
  if (route.kind === 'msr')
    return limitsOf(
      readField(catalogue, target, route.limits.min),
      readField(catalogue, target, route.limits.max),
    );
  const choices = readBeside(catalogue, target, route.choices)
    ?.match(/[^\s[\]]+/g)
    ?.slice();
  if (!choices)
    return limitsOf(
      toNumber(readBeside(catalogue, target, route.limits.min)),
      toNumber(readBeside(catalogue, target, route.limits.max)),
    );
  choices.sort((a, b) => Number(a) - Number(b) || 0);
  return { choices, min: toNumber(choices[0]), max: toNumber(choices.at(-1)) };
}

function includes({ choices, min, max }: Offer, { knob }: Target, field: bigint): boolean {
  if (choices) return choices.includes(bitsToText(field));
  if (min === undefined && max === undefined) return true;
  const number = rawNumber(knob, field);
  return number === undefined || (number >= (min ?? number) && number <= (max ?? number));
}

function namesIn(offer: Offer, target: Target): string[] {
  const { knob, scale } = target;
  if (offer.choices && takesWords(knob))
    return offer.choices.map((word) => String(decodeValue(knob, textToBits(word), scale)));
  return [
    ...writableNames(knob).filter((name) => includes(offer, target, knob.names.get(name) ?? 0n)),
    ...(['min', 'max'] as const).filter((name) => limitOf(knob, name) && offer[name] !== undefined),
  ];
}

function numbersIn({ choices, min, max }: Offer, { knob, scale }: Target): string {
  if (choices)
    return firstFew(
      choices.map((text) => String(Number(text) / Number(scale))),
      24,
    );
  const low = min === undefined ? knob.range?.[0] : (min + scale - 1n) / scale;
  const high = max === undefined ? knob.range?.[1] : max / scale;
  return describeNumbers(low === undefined || high === undefined ? knob : { ...knob, range: [low, high] });
}

/** The names that the target can be set to. */
export const offeredNames = (catalogue: Catalogue, target: Target): string[] =>
  namesIn(readOffer(catalogue, target), target);

/** "performance, powersave", "min, max, 800 to 3600" */
export function describeOffered(catalogue: Catalogue, target: Target): string {
  const offer = readOffer(catalogue, target);
  const numbers = takesNumbers(target.knob) ? [numbersIn(offer, target)] : [];
  return [...namesIn(offer, target), ...numbers].join(', ');
}

function limitField(catalogue: Catalogue, target: Target, value: Value): bigint {
  const { knob } = target;
  const limit = limitOf(knob, value);
  const number = limit && readOffer(catalogue, target)[limit];
  if (number !== undefined) return rawToField(knob, number);
  // If another variant of the knob has such a limit, the value is valid and only this route cannot supply it.
  if (!catalogue.variants(knob.name).some((variant) => limitOf(variant, value)))
    throw invalidValue(value, describeOffered(catalogue, target));
  throw new KnobError(
    'Unsupported',
    `the machine does not say what its "${String(value).trim()}" is`,
    `load the kernel's driver, give a number, or mark the setting optional`,
  );
}

let last: { knob: Knob; value: Value; scale: bigint; field: bigint | undefined } | undefined;

/** Cached, because hundreds of targets in a row get the same value. */
function definedField({ knob, scale }: Target, value: Value): bigint | undefined {
  if (last?.knob !== knob || last.value !== value || last.scale !== scale)
    last = { knob, value, scale, field: fieldOfValue(knob, value, scale) };
  return last.field;
}

/** The target's bits for a value. `checkOffered` checks whether the machine offers that value. */
export function fieldFor(catalogue: Catalogue, target: Target, value: Value): bigint {
  const field = definedField(target, value) ?? limitField(catalogue, target, value);
  return field | validBitOf(target);
}

function describeTarget({ knob, cpus, parts, device }: Target): string {
  if (device !== undefined) return `device ${device}`;
  if (knob.storedPer === 'thread') return `CPU ${cpus[0]?.id}`;
  if (knob.storedPer === 'system' || knob.confidential) return 'this machine';
  const folder = knob.route.kind === 'file' && parts[0]?.location.key.split('/').at(-2);
  return `package ${cpus[0]?.position?.package}${folder ? ` (${folder})` : ''}`;
}

export interface OfferContext {
  /** If set, a value that only other machines offer is `Unsupported`, and so skipped, instead of `InvalidValue`. */
  optional?: boolean | undefined;
  /** The knobs that may be set or restored along with this one. */
  changing?: ReadonlySet<string>;
}

/** Throws unless the machine offers `field`, or a knob in `changing` may alter the offer; then the read-back checks. */
export function checkOffered(
  catalogue: Catalogue,
  target: Target,
  field: bigint,
  { optional, changing }: OfferContext = {},
): void {
  const { knob, scale } = target;
  if (includes(readOffer(catalogue, target), target, field)) return;
  const isMisspelt = takesWords(knob) && ![...knob.names.values()].includes(field);
  if (!isMisspelt && knob.offerDependsOn.some((name) => changing?.has(name))) return;
  throw new KnobError(
    optional && !isMisspelt ? 'Unsupported' : 'InvalidValue',
    `${describeTarget(target)} does not offer "${decodeValue(knob, field, scale)}", only ${describeOffered(catalogue, target)}`,
    'use one of those',
  );
}
