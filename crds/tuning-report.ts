// What the tuning code says of one node: the status of a NodeTuningState, and the output of `quietnode apply`.
import * as z from 'zod';
import { count } from './fields.ts';
import { profileIdentity } from './setting.ts';

const targets = {
  cpus: z.string().optional().describe('The CPUs meant, folded into ranges.'),
  packages: z.string().optional().describe('The packages meant, folded into ranges.'),
  devices: z.array(z.string()).optional().describe('The PCI addresses meant.'),
};

const valueGroup = z.object({
  ...targets,
  default: z.string().optional().describe('The value before quietnode first wrote it.'),
  wanted: z.string().describe('The value that the profile asks for.'),
  actual: z.string().optional().describe('The value last read back. Absent while it cannot be read.'),
});

const settingReport = z.object({
  knob: z.string().describe('The knob.'),
  state: z
    .enum(['Applied', 'Planned', 'Skipped', 'Overridden', 'Waiting', 'Drifted', 'Failed', 'NotApplied'])
    .describe(
      '`Applied`; `Planned` by a dry run; `Skipped` as optional; `Overridden` by another profile; `Waiting` for offline CPUs or the kubelet; `Drifted`; `Failed`; or `NotApplied` because another setting failed.',
    ),
  reason: z
    .string()
    .optional()
    .describe('Why it is not applied, or what to know although it is, as one word for programs.'),
  message: z.string().optional().describe('The same for people, with the remedy.'),
  values: z.array(valueGroup).describe('Default, wanted and actual values; targets that agree share a row.'),
  uncheckedSince: z
    .string()
    .optional()
    .describe(
      'When the oldest of these values was read, if some are on isolated CPUs that a check for drift would interrupt.',
    ),
  omittedValues: count()
    .optional()
    .describe('How many further rows were left out, to keep the report small.'),
});

const profileReport = z.object({
  ...profileIdentity,
  phase: z
    .enum(['Applied', 'Planned', 'Waiting', 'Drifted', 'Conflict', 'Failed'])
    .describe(
      '`Applied`; `Planned` by a dry run; `Waiting` for the kubelet to name the CPUs of a setting; `Drifted` since it was applied; in `Conflict` with an older profile; or `Failed`.',
    ),
  reason: z.string().describe('The cause of the phase, as one word for programs.'),
  message: z.string().describe('The cause and the remedy, for people.'),
  generationInForce: count()
    .optional()
    .describe('The last good generation, while it stays in force in place of this one.'),
  settings: z.array(settingReport).describe('Each setting, in the order of the profile.'),
});

const owedRestore = z.object({
  knob: z.string().describe('The knob whose default is still to be restored.'),
  ...targets,
  state: z
    .enum(['Waiting', 'Failed'])
    .describe('`Waiting` for an offline CPU or absent device, or `Failed` and tried again.'),
  message: z.string().describe('The cause and the remedy.'),
});

export const tuningReport = z.object({
  profiles: z.array(profileReport).describe('What became of each profile.'),
  owed: z
    .array(owedRestore)
    .describe('Defaults that no profile overrides any more, and that are not restored yet.'),
  virtualMachine: z
    .boolean()
    .describe('The node is a VM, where a register may read back and still do nothing.'),
  simulated: z.boolean().describe('The registers are those of a snapshot, not of hardware.'),
});

export type TuningReport = z.output<typeof tuningReport>;
export type ProfileReport = z.output<typeof profileReport>;
export type SettingReport = z.output<typeof settingReport>;
export type ValueGroup = z.output<typeof valueGroup>;
export type OwedRestore = z.output<typeof owedRestore>;
