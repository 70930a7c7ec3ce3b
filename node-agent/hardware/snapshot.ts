// The snapshot format. Keys that it does not know are kept, so that saving loses nothing.
import * as z from 'zod';
import { InputError, messageOf } from '../../common/errors.ts';
import { MAX_ID } from '../../common/id-list.ts';
import { formatPath, parseInput } from '../../common/parse.ts';
import { readTextFile } from '../../common/text.ts';
import { normalizeDevice } from './pci.ts';
import { CORE_TYPES } from './topology.ts';

export const SNAPSHOT_FORMAT = 'quietnode-machine/1';
const MAX_BYTES = 64 << 20;

const hexOf = (bits: number): z.ZodString =>
  z
    .string(`must be a hexadecimal number in quotes, as in "0x20"`)
    .regex(
      new RegExp(`^\\s*0x0*[0-9a-f]{1,${bits / 4}}\\s*$`, 'i'),
      `must be a hexadecimal number of at most ${bits} bits, as in "0x20"`,
    );

/** Spells each key one way, so that "0x01A4" finds the same register as "0x1a4". */
function keyedByNumber<T>(value: z.ZodType<T>): z.ZodType<Record<string, T>> {
  return z.record(z.string(), value).transform((record, context) => {
    const result: Record<string, T> = {};
    for (const [key, item] of Object.entries(record)) {
      const [, number, subleaf = '0'] = /^\s*(0x[0-9a-f]{1,8})(?:\.(\d+|0x[0-9a-f]+))?\s*$/i.exec(key) ?? [];
      const name = leafName(Number(number), Number(subleaf));
      if (number === undefined || name in result) {
        const message =
          number === undefined
            ? 'is not a hexadecimal number; write it like "0x1a4"'
            : 'is listed twice; remove one';
        context.addIssue({ code: 'custom', path: [key], message });
      }
      result[name] = item;
    }
    return result;
  });
}

export function leafName(leaf: number, subleaf = 0): string {
  return `0x${leaf.toString(16)}${subleaf === 0 ? '' : `.${subleaf}`}`;
}

const id = z.int().min(0);
const dword = hexOf(32);

const cpu = z.looseObject({
  id: id.max(MAX_ID),
  online: z.boolean().default(true),
  package: id.optional(),
  core: id.optional(),
  die: id.optional(),
  module: id.optional(),
  numaNode: id.optional(),
  coreType: z.string().trim().toLowerCase().pipe(z.enum(CORE_TYPES)).optional(),
  isolated: z.boolean().optional(),
  allocatable: z.boolean().optional(),
  cpuid: keyedByNumber(z.tuple([dword, dword, dword, dword])).default({}),
  msr: keyedByNumber(hexOf(64)).default({}),
});

const device = z.looseObject({
  address: z
    .string()
    .transform(normalizeDevice)
    .pipe(z.string().regex(/^[0-9a-f]{4,8}:[0-9a-f]{2}:[0-9a-f]{2}\.[0-7]$/, 'must be like "0000:3b:00.0"')),
  config: keyedByNumber(dword).refine(
    (config) => Object.keys(config).every((offset) => Number(offset) % 4 === 0),
    'must list dwords, at offsets that are multiples of 4',
  ),
});

const texts = z.record(z.string(), z.string());

/** The simulated drivers' state that no sysfs file shows. */
const drivers = z.looseObject({
  caps: z
    .record(z.string().regex(/^\d+$/, "must be a CPU's number"), z.int().min(1, 'must be a frequency in kHz'))
    .optional(),
  refusals: z
    .record(
      z.string(),
      z
        .string()
        .trim()
        .toUpperCase()
        .regex(/^E[A-Z0-9]+$/, 'must be an errno, as in "EBUSY"'),
    )
    .optional(),
  memory: texts.optional(),
  shown: texts.optional(),
  origin: z.number().optional(),
});

const schema = z.looseObject({
  format: z
    .string()
    .trim()
    .toLowerCase()
    .pipe(
      z.literal(SNAPSHOT_FORMAT, `must be "${SNAPSHOT_FORMAT}"; make a snapshot with "quietnode snapshot"`),
    ),
  description: z.string().optional(),
  bootId: z.string().optional(),
  kernelRelease: z
    .string('must be in quotes, as in "6.8"')
    .trim()
    .regex(/^\d+\.\d+/, 'must be what "uname -r" prints, as in "6.8.0-31-generic"')
    .optional(),
  kexec: z.boolean().optional(),
  kernelArguments: z.array(z.string().trim()).optional(),
  flags: z.array(z.string().trim().toLowerCase()).optional(),
  cpus: z
    .array(cpu)
    .refine((cpus) => cpus.some((one) => one.online), 'must have a CPU that is online')
    .refine(
      (cpus) => new Set(cpus.map((one) => one.id)).size === cpus.length,
      'lists an id twice; remove one',
    )
    .refine(
      (cpus) => cpus.every((one) => !one.online || (one.package !== undefined && one.core !== undefined)),
      'must give the package and core of each CPU that is online',
    ),
  pci: z.array(device).optional(),
  sysfs: texts.optional(),
  drivers: drivers.optional(),
});

export type Snapshot = z.output<typeof schema>;
export type DriverState = z.output<typeof drivers>;
export type SnapshotCpu = Snapshot['cpus'][number];

export function parseSnapshot(data: unknown, name = 'snapshot'): Snapshot {
  return parseInput(schema, data, (path) => [name, formatPath(path)].filter(Boolean).join(': '));
}

export function readSnapshot(file: string): Snapshot {
  const text = readTextFile(file, MAX_BYTES);
  let data: unknown;
  try {
    data = JSON.parse(text);
  } catch (error) {
    throw new InputError(
      `${file}: is not JSON (${messageOf(error)}); make a snapshot with "quietnode snapshot"`,
    );
  }
  return parseSnapshot(data, file);
}

/** A line for each CPU, device and file, so that two snapshots can be compared with diff. */
export function formatSnapshot({ cpus, pci, sysfs, drivers, ...head }: Snapshot): string {
  const lines = (items: unknown[]): string =>
    `[\n${items.map((item) => JSON.stringify(item)).join(',\n')}\n]`;
  const parts = [JSON.stringify(head).slice(1, -1), `"cpus":${lines(cpus)}`];
  if (pci) parts.push(`"pci":${lines(pci)}`);
  if (sysfs) parts.push(`"sysfs":${JSON.stringify(sysfs, null, 1)}`);
  if (drivers) parts.push(`"drivers":${JSON.stringify(drivers, null, 1)}`);
  return `{${parts.join(',\n')}}\n`;
}
