import * as z from 'zod';
import { conditions } from './conditions.ts';
import { count, timestamp } from './fields.ts';
import { scanParameters } from './scan-parameters.ts';
import { profile, profileIdentity } from './setting.ts';
import { tuningReport } from './tuning-report.ts';

/** How long a node keeps settings whose profile or state is missing, in case that is on its way from a backup. */
export const RESTORE_GRACE_MS = 300_000;

const { name, uid, generation } = profileIdentity;
const since = count().describe(
  'The generation of this object that the agent must have observed for its report to count.',
);

export const assignment = profile.extend({
  since,
  assignedAt: timestamp().describe('When the agent was last asked for a report on it.'),
  unverified: z
    .boolean()
    .optional()
    .describe('True until the node has passed the scan that `verifyWith` names.'),
  soak: z
    .object({
      startedAt: timestamp()
        .optional()
        .describe(
          'When the operator saw the settings applied and verified. Until the spec next changes, the annotation `quietnode.dev/soaks` may have it instead.',
        ),
      rebooted: z.boolean().optional().describe('The node has rebooted soon after its change.'),
    })
    .optional()
    .describe('Present if the node was changed in service, under `rollout.soak`.'),
  previous: profile
    .optional()
    .describe(
      'The last settings that were good on this node, which a rollback returns to. Absent where it had none.',
    ),
});

const retirement = z.object({
  name,
  uid,
  since,
  retiredAt: timestamp().optional().describe('When the agent was asked to restore the defaults.'),
});

export const rejection = z.object({
  name,
  uid,
  generation,
  settingsDigest: z
    .string()
    .optional()
    .describe('Identifies the rejected settings. Without it, any edit of the profile ends the rejection.'),
  run: z.string().describe('The LatencyScanRun that the node did not pass. Deleting it tries again.'),
  message: z.string().describe('Why the node did not pass.'),
});

export const nodeTuningStateSpec = z.object({
  nodeUid: z.string().describe('The uid of the Node, which tells it from an earlier one of the same name.'),
  bootId: z
    .string()
    .default('')
    .describe('The boot id that the Node reported. A new one asks the agent for a new report.'),
  profiles: z.array(assignment).default([]).describe('The profiles that the node is to have.'),
  retired: z
    .array(retirement)
    .default([])
    .describe('Profiles taken off the node, kept until it has restored their defaults.'),
  rejected: z
    .array(rejection)
    .default([])
    .describe('Profiles that were rolled back because the node failed its verification.'),
  probe: z
    .object({
      since,
      at: timestamp().describe('When it was asked.'),
      parameters: scanParameters.optional().describe('The scan that the node would be drained for.'),
    })
    .optional()
    .describe('Asks the agent whether it can run a scan, so that no node is drained in vain.'),
});

export const nodeTuningStateStatus = z.object({
  observedGeneration: count().describe('The generation that this status speaks of.'),
  conditions: conditions.describe(
    '`Ready` while every profile is applied or planned, and no restore has failed.',
  ),
  bootId: z.string().describe('The boot in which the agent made this report.'),
  kept: z
    .array(name)
    .optional()
    .describe(
      'The profiles that the spec does not name, and that the node keeps from a state that was lost.',
    ),
  scanProblem: z
    .string()
    .optional()
    .describe('Why the node cannot run the scan of `spec.probe`, and the remedy. Absent if it can.'),
  ...tuningReport.shape,
});

export type NodeTuningStateStatus = z.output<typeof nodeTuningStateStatus>;
export type Assignment = z.output<typeof assignment>;
export type Rejection = z.output<typeof rejection>;
