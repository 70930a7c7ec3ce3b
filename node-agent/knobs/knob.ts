// A knob as one definition file gives it. Files that share a name are variants, for other processors or routes.
import type { Capability } from '../hardware/pci.ts';
import type { CoreType, Scope } from '../hardware/topology.ts';
import type { Expression } from './definitions/expression.ts';
import type { ProcessorGroup } from './definitions/processor.ts';

export interface Field {
  register: number;
  mask: bigint;
}

/** A test of a sysfs file's text. `is` compares names, and `=` matches a pattern. */
export interface Condition {
  file: string;
  operator: '=' | '!=' | '>' | 'is';
  operand: string;
}

/** Where the machine gives the lowest and the highest number that a knob takes. */
export interface Limits<Source> {
  min?: Source | undefined;
  max?: Source | undefined;
}

export interface MsrRoute extends Field {
  kind: 'msr';
  /** The mask's lowest bit. */
  shift: bigint;
  /** Bits of the register that, when set, mean that firmware has locked the field. */
  lock: bigint;
  /** A field of another MSR with an exponent n: the knob's field counts in units of 1/2^n. */
  unit: Field | undefined;
  limits: Limits<Field>;
  /** The field has no effect while these bits are clear. `feature` names what they switch on. */
  enable: (Field & { feature: string }) | undefined;
  /** While this condition on a file below /sys is met, a kernel driver controls the field. */
  ownedIf: Condition | undefined;
  /** A CPU with the `follow` bit set and `valid` clear takes the field from the package's `register`. */
  packageRequest: { register: number; follow: bigint; valid: bigint } | undefined;
}

export interface PciRoute extends Field {
  kind: 'pci';
  lock: bigint;
  /** `register` counts from the start of this capability. */
  capability: Capability | undefined;
}

export interface FileRoute {
  kind: 'file';
  /** Below /sys, with placeholders and wildcards. */
  path: string;
  /** Keeps only the files whose neighbours meet all of these. */
  where: Condition[];
  /** Setting the named `value` also writes the files that meet this `where`. */
  also: { value: string; where: Condition[] } | undefined;
  /** The files in the same folder that give the limits. */
  limits: Limits<string>;
  /** The file in the same folder that lists the accepted values. */
  choices: string | undefined;
  /** For a limit: it is unset when it reads the same as `file` in its folder, and writing `text` unsets it. */
  noLimit: { file: string; text: string } | undefined;
  /** The MSR field that the driver changes. */
  behind: Field | undefined;
}

export interface Knob {
  name: string;
  description: string;
  source: string;
  file: string;
  /** 0 for the built-in folder, and up from there in the order given. */
  layer: number;
  /** Under NDA: usable, but never shown with its address or description. */
  confidential: boolean;
  writable: boolean;
  /** A mistake in the definition that blocks writes until it is corrected. */
  flaw: string | undefined;
  device: string;
  route: MsrRoute | PciRoute | FileRoute;
  /** The CPUs that a change acts on. */
  scope: Scope | 'device';
  /** The CPUs that share one copy of the field. If narrower than `scope`, every copy in the scope must be written. */
  storedPer: Scope;
  groups: ProcessorGroup[];
  cpuid: { leaf: number; subleaf: number; test: Expression } | undefined;
  coreType: CoreType | undefined;
  /** Only PCI devices with these ids have the knob. */
  pciIds: string[] | undefined;
  /** Each named value, and what the field or file contains for it. */
  names: Map<string, bigint>;
  /** The numbers that a user may give. A knob with names and no range takes only names. */
  range: readonly [bigint, bigint] | undefined;
  /** The field contains the user's number times this. */
  scale: bigint;
  restricted: bigint[] | undefined;
  reserved: bigint[];
  /** The knobs that change what the machine offers for this one. */
  offerDependsOn: string[];
}

/** A knob whose name ends in this stands for one knob per name that the machine has. */
export const ANY_NAME = '{name}';

/** The mask of a file. Its text is kept as a bigint of its bytes, so the journal and merging treat it as one field. */
export const WHOLE = -1n;

let lastText = { text: '', bits: 0n };

export function textToBits(text: string): bigint {
  // Cached, because hundreds of CPUs in a row read the same text.
  if (text !== lastText.text) lastText = { text, bits: BigInt(`0x0${Buffer.from(text).toString('hex')}`) };
  return lastText.bits;
}

let lastBits = { bits: 0n, text: '' };

export function bitsToText(bits: bigint): string {
  if (bits === lastBits.bits) return lastBits.text;
  const digits = bits === 0n ? '' : bits.toString(16);
  lastBits = { bits, text: Buffer.from(digits.length % 2 ? `0${digits}` : digits, 'hex').toString() };
  return lastBits.text;
}

export const lowestBit = (mask: bigint): bigint => BigInt((mask & -mask).toString(2).length - 1);

/** The bits that a value may have. Holes in a mask stay holes, as in x86_adapt. */
export const valueMask = (mask: bigint): bigint => mask >> lowestBit(mask);

/** Names compare without regard to letter case, stray spaces, or `_` for `-`. */
export const plainName = (name: string): string =>
  name
    .trim()
    .toLowerCase()
    .replace(/[\s_]+/g, '-');
