// What a profile asks of one node: the input of the tuning code, whichever entry point it came through.
import * as z from 'zod';
import { choice, count, cpuSelector, neverEmpty, packageSelector, timestamp } from './fields.ts';

const DEVICE = String.raw`^\s*([0-9a-fA-F]{4}:[0-9a-fA-F]{4}|([0-9a-fA-F]{4,8}:)?[0-9a-fA-F]{2}:[0-9a-fA-F]{2}\.[0-7])\s*$`;

const value = z
  .union(
    [z.boolean(), z.number(), z.string().max(256)],
    'must be a named value, a number, or "0x…" in quotes',
  )
  .refine(
    (given) => typeof given !== 'number' || Math.abs(given) <= Number.MAX_SAFE_INTEGER,
    'is past 2^53, where numbers lose digits; quote it, as in "0xFFFFFFFFFFFFFFFF"',
  )
  // An int-or-string field would refuse the boolean that YAML makes of `on` and `off`.
  .meta({ openapi: { 'x-kubernetes-preserve-unknown-fields': true } });

export const setting = z.strictObject({
  knob: z.string().trim().min(1).max(128).describe('The name of a knob, as `quietnode knobs` lists it.'),
  value: value.describe(
    'A named value, a number, or "0x…" in quotes for 64 bits. `on` and `off` mean `enabled` and `disabled`.',
  ),
  cpus: cpuSelector()
    .optional()
    .describe(
      '`all` (the default), `isolated`, `housekeeping`, `allocatable`, `reserved`, a list such as "2-5,8", or one CPU.',
    ),
  packages: packageSelector()
    .optional()
    .describe('The processor packages to set, such as "0". Default: all.'),
  devices: neverEmpty(
    z
      .array(
        z
          .string()
          .regex(
            new RegExp(DEVICE),
            'must be "vendor:device", as in "8086:159b", or an address, as in "0000:3b:00.0"',
          ),
      )
      .min(1)
      .max(64),
  )
    .optional()
    .describe('The PCI devices to set: "vendor:device", or an address such as "0000:3b:00.0".'),
  optional: z
    .boolean()
    .optional()
    .describe('Skip the setting, and say so, on a node that lacks the knob or does not offer the value.'),
});

const MODES = ['Enforce', 'Monitor', 'DryRun'] as const;

/** The fields of a NodeTuning that reach a node. */
export const profileFields = {
  priority: z
    .int32()
    .default(0)
    .describe('Bits that several profiles claim go to the one with the highest priority.'),
  mode: choice(MODES)
    .default('Enforce')
    .describe(
      '`Enforce` repairs drift. `Monitor` applies once and reports drift. `DryRun` reports the plan and writes nothing.',
    ),
  settings: z
    .array(setting)
    .max(128)
    .describe('The knobs to set. They apply to a node all together or not at all.'),
};

export const profileIdentity = {
  name: z.string().describe('The name of the NodeTuning.'),
  uid: z.string().describe('Its uid, which tells it from an earlier one of the same name.'),
  generation: count().describe('Its generation.'),
};

export const profile = z.object({
  ...profileIdentity,
  createdAt: timestamp().describe(
    'When it was created. Of two equal priorities, the older profile keeps the bits.',
  ),
  ...profileFields,
  // Already in its proper case, and a rule inside an unbounded list would pass the API server's cost limit.
  mode: z.enum(MODES).describe('Its mode.'),
});

export type Setting = z.output<typeof setting>;
export type Profile = z.output<typeof profile>;
