// The journal as text: JSON that a person can restore registers from, with the CPUs that agree folded into one line.
import { crc32 } from 'node:zlib';
import * as z from 'zod';
import { formatIdList, parseIdList } from '../../../common/id-list.ts';
import { parseInput } from '../../../common/parse.ts';
import { REASONS, toReported } from '../../hardware/failure.ts';
import { hex } from '../../hardware/machine.ts';
import { CORE_TYPES, SCOPES } from '../../hardware/topology.ts';
import { bitsToText, textToBits, WHOLE } from '../../knobs/knob.ts';
import { type Address, locationAt } from '../../knobs/location.ts';
import { type Default, type Hold, type Journal, MANAGERS, type StoredProfile } from './journal.ts';
import { type KnobBits, BitTable } from './bit-table.ts';

const FORMAT = 'quietnode-journal/1';

const bits = z
  .string()
  .regex(/^0x[0-9a-f]+$/, 'has a number that is not hexadecimal')
  .transform(BigInt);
const register = bits.transform(Number);
const home = { cpus: z.string().optional(), package: z.int().optional(), device: z.string().optional() };

const line = {
  knob: z.string(),
  at: z.discriminatedUnion('kind', [
    z.object({ ...home, kind: z.literal('msr'), cpus: z.string(), register }),
    z.object({
      ...home,
      kind: z.literal('pci'),
      device: z.string(),
      id: z.string(),
      register,
      wholeDword: z.boolean(),
    }),
    z.object({ ...home, kind: z.literal('file'), path: z.string() }),
  ]),
  mask: bits.default(WHOLE),
  value: z.string(),
};

// Looser than a manifest's schema: a profile that cannot be applied must not make the journal unreadable.
const anyId = z.union([z.string(), z.number()]).optional();
const profile = z.object({
  name: z.string(),
  uid: z.string(),
  generation: z.number(),
  createdAt: z.string(),
  priority: z.number(),
  mode: z.enum(['Enforce', 'Monitor', 'DryRun']),
  settings: z.array(
    z.object({
      knob: z.string(),
      value: z.union([z.boolean(), z.number(), z.string()]),
      cpus: anyId,
      packages: anyId,
      devices: z.array(z.string()).optional(),
      optional: z.boolean().optional(),
    }),
  ),
});

const position = z.object({
  package: z.int(),
  die: z.int(),
  node: z.int(),
  module: z.int(),
  core: z.int(),
  type: z.enum(CORE_TYPES),
});

/** It is stored as the message that was reported, and is only ever reported again. */
const refusal = z
  .object({ reason: z.enum(REASONS), message: z.string(), setting: z.int(), tries: z.int() })
  .transform(({ message, ...rest }) => ({ ...rest, cause: message }));

function profileText({ refusal: refused, ...rest }: StoredProfile): string {
  return toText({
    ...rest,
    refusal: refused && { ...toReported(refused), setting: refused.setting, tries: refused.tries },
  });
}

const schema = z.object({
  bootId: z.string(),
  defaults: z.array(
    z.object({
      ...line,
      storedPer: z.enum(SCOPES),
      order: z.int(),
      borrowed: z.boolean().optional(),
      lifted: z.string().optional(),
      behind: z.object({ register: z.int(), mask: bits }).optional(),
      transient: z.boolean().optional(),
      interim: z.string().optional(),
      hides: z.boolean().optional(),
      caveat: z.object({ reason: z.string(), message: z.string() }).optional(),
    }),
  ),
  holds: z.array(
    z.object({ ...line, owner: z.enum(MANAGERS), profile: z.string(), shows: z.string().optional() }),
  ),
  sightings: z.array(z.object(line)),
  readTimes: z.array(z.object({ knob: z.string(), cpus: z.string(), at: z.string() })).default([]),
  profiles: z.array(
    z.object({
      owner: z.enum(MANAGERS),
      wanted: profile,
      lastGood: profile.optional(),
      live: z.boolean(),
      refusal: refusal.optional(),
    }),
  ),
  cpus: z.array(z.object({ id: z.int(), epoch: z.number(), position })),
});

type Line = z.output<z.ZodObject<typeof line>>;

function unfold<T extends Line>(lines: T[]): BitTable<Omit<T, 'at' | 'value'> & KnobBits> {
  return new BitTable(
    lines.flatMap(({ at: { cpus, ...address }, value: text, ...rest }) => {
      const value = address.kind === 'file' ? textToBits(text) : parseInput(bits, text, () => rest.knob);
      const ids = cpus === undefined ? [undefined] : parseIdList(cpus);
      return ids.map((cpu) => ({ location: locationAt({ cpu, ...address } as Address), value, ...rest }));
    }),
  );
}

/** Sorts keys, so that the same facts always give the same text. */
function toText(data: unknown): string {
  return JSON.stringify(data, (_, value: unknown) => {
    if (typeof value === 'bigint') return hex(value);
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
  });
}

type Entry = KnobBits & Partial<Default & Hold>;

/** What entries must agree in to share a line, besides their register or path and their value. */
const FACTS = [
  'knob',
  'mask',
  'owner',
  'profile',
  'storedPer',
  'order',
  'borrowed',
  'lifted',
  'transient',
  'interim',
  'hides',
  'shows',
] as const satisfies (keyof Entry)[];

const isAlike = (a: Entry, b: Entry): boolean =>
  FACTS.every((fact) => a[fact] === b[fact]) && a.caveat?.message === b.caveat?.message;

interface Group {
  entry: Entry;
  cpus: number[];
}

/** Avoids string keys: with hundreds of CPUs, building them was most of the cost of a save. */
function groupByCpu(entries: readonly Entry[]): Group[] {
  const groups: Group[] = [];
  const byAddress = new Map<string | number, Map<bigint, Group[]>>();
  for (const entry of entries) {
    const { location, value } = entry;
    if (location.cpu === undefined) {
      groups.push({ entry, cpus: [] });
      continue;
    }
    const address = location.kind === 'file' ? location.path : location.register;
    const byValue = byAddress.get(address) ?? new Map<bigint, Group[]>();
    const near = byValue.get(value) ?? [];
    const known = near.find((group) => isAlike(group.entry, entry));
    if (known) {
      known.cpus.push(location.cpu);
      continue;
    }
    const group = { entry, cpus: [location.cpu] };
    groups.push(group);
    byAddress.set(address, byValue.set(value, [...near, group]));
  }
  return groups;
}

function fold(table: BitTable<Entry>): string[] {
  return groupByCpu(table.all()).map(({ entry: { location, mask, value, ...rest }, cpus }) => {
    const at = {
      ...location,
      key: undefined,
      cpu: undefined,
      cpus: cpus.length > 0 ? formatIdList(cpus) : undefined,
    };
    return location.kind === 'file'
      ? toText({ ...rest, at, value: bitsToText(value) })
      : toText({ ...rest, at: { ...at, register: hex(location.register) }, mask, value });
  });
}

export function formatJournal(journal: Journal): string {
  const lists = {
    defaults: fold(journal.defaults),
    holds: fold(journal.holds).sort(),
    sightings: fold(journal.sightings).sort(),
    ...(journal.readTimes.length > 0 && { readTimes: journal.readTimes.map(toText) }),
    profiles: journal.profiles.map(profileText),
    cpus: journal.cpus.flatMap(({ id, epoch, position: at }) =>
      at ? JSON.stringify({ id, epoch, position: at }) : [],
    ),
  };
  const parts = Object.entries(lists).map(
    ([name, lines]) => `"${name}":[${lines.map((text) => `\n${text}`).join()}]`,
  );
  const body = `"bootId":${JSON.stringify(journal.bootId)},\n${parts.join(',\n')}}\n`;
  return `{"format":"${FORMAT}","crc32":${crc32(body)},\n${body}`;
}

/** Throws, with the cause, unless the text is a whole journal as it was written. */
export function parseJournal(text: string): Journal {
  const [head, format, checksum] = /^\{"format":"([\w/-]{1,40})","crc32":(\d+),\n/.exec(text) ?? [];
  if (head === undefined) throw new Error('it does not start as a journal does');
  if (format !== FORMAT)
    throw new Error(`its format is ${format ?? ''}, which this version of quietnode does not know`);
  if (crc32(text.slice(head.length)) !== Number(checksum)) throw new Error('its checksum is wrong');
  const { defaults, holds, sightings, ...rest } = parseInput(schema, JSON.parse(text));
  return { ...rest, defaults: unfold(defaults), holds: unfold(holds), sightings: unfold(sightings) };
}

/** Whether two profiles are equal in every stored field. Generations are never ordered: a rollback lowers them. */
export const sameProfile = (a: unknown, b: unknown): boolean =>
  toText(profile.safeParse(a).data ?? a) === toText(profile.safeParse(b).data ?? b);
