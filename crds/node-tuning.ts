import * as z from 'zod';
import { conditions } from './conditions.ts';
import { count, duration, nodeLimit } from './fields.ts';
import { OBJECT_NAME } from './names.ts';
import { newRule } from './rules.ts';
import { nodeSelector } from './selector.ts';
import { profileFields } from './setting.ts';

const SCAN_NAME = newRule({
  rule: `!has(self.verifyWith) || self.verifyWith.trim().matches(r'${OBJECT_NAME.source}')`,
  message: 'must be the name of one LatencyScan: lower-case letters, digits, "-" and "."',
  fieldPath: '.verifyWith',
});

export const nodeTuningSpec = z.strictObject({
  nodeSelector: nodeSelector.describe(
    'The nodes to tune. Every node is `matchLabels: {kubernetes.io/os: linux}`.',
  ),
  ...profileFields,
  rollout: z
    .strictObject({
      maxUnavailable: nodeLimit()
        .default(1)
        .describe('How many nodes may be changing or failed at once: a number, or a share such as "25%".'),
      verifyWith: z
        .string()
        .trim()
        .min(1)
        .max(253)
        .optional()
        .describe('A LatencyScan that each changed node must pass, or go back to its previous settings.'),
      soak: duration()
        .optional()
        .describe(
          'How long a changed node must stay Ready before it frees its slot. Default: 2m, for which `Ready` does not wait once no node is left to change. "0s" switches it off.',
        ),
      paused: z.boolean().optional().describe('While true, no further node is changed.'),
    })
    .meta({ rules: [SCAN_NAME] })
    .default({ maxUnavailable: 1 })
    .describe('How a change spreads over the nodes.'),
});

export const nodeProblem = z.object({
  node: z.string().describe('The node.'),
  reason: z.string().describe('The cause, as one word for programs.'),
  message: z.string().describe('The cause and the remedy, for people.'),
});

export const nodeTuningStatus = z.object({
  observedGeneration: count().describe('The generation that this status speaks of.'),
  conditions: conditions.describe('`Ready`, with `Reconciling` and `Stalled` while they hold.'),
  nodes: z
    .object({
      selected: count().describe('Nodes that match the selector.'),
      ready: count().describe('Nodes that have these settings, or their plan in a dry run.'),
      pending: count().describe('Nodes that wait for a slot.'),
      changing: count().describe('Nodes that are being changed or verified, or that soak.'),
      failed: count().describe(
        'Nodes that could not apply the settings, failed their verification, or are not Ready with them.',
      ),
      drifted: count().describe('Nodes whose registers no longer hold the settings.'),
      restoring: count().describe(
        'Nodes that no longer get the profile, and have yet to restore their defaults.',
      ),
    })
    .describe('How many nodes stand where.'),
  skippedSettings: count()
    .default(0)
    .describe('The most settings that any one node has skipped, as optional and not on offer there.'),
  failures: z
    .array(nodeProblem)
    .describe(
      "The first few nodes that failed, drifted, or are not Ready, busy or silent. A node's NodeTuningState has the detail.",
    ),
});

export type NodeTuningSpec = z.output<typeof nodeTuningSpec>;
export type NodeTuningStatus = z.output<typeof nodeTuningStatus>;
export type NodeProblem = z.output<typeof nodeProblem>;
