import * as z from 'zod';
import { conditions } from './conditions.ts';
import { count, timestamp } from './fields.ts';
import { scanParameters } from './scan-parameters.ts';
import { scanResult } from './scan-result.ts';

export const latencyScanRunSpec = z.object({
  scanName: z.string().describe('The LatencyScan that asked for this run.'),
  scanUid: z.string().describe('Its uid, which tells it from an earlier one of the same name.'),
  nodeName: z.string().describe('The node to scan.'),
  nodeUid: z.string().describe('Its uid, which tells it from an earlier one of the same name.'),
  trigger: z.enum(['Once', 'Schedule', 'Qualification', 'Verification']).describe('Why the node is scanned.'),
  round: count().optional().describe('The round of a one-time or scheduled scan.'),
  profile: z.string().optional().describe('The NodeTuning that a verification is for.'),
  parameters: scanParameters.describe("The scan's parameters at the time of the run."),
  abandoned: z
    .string()
    .optional()
    .describe('Why the operator gave up on the agent. The run then counts as `Inconclusive`.'),
});

export const latencyScanRunStatus = z.object({
  phase: z.enum(['Running', 'Finished']).describe('`Running` or `Finished`.'),
  conditions: conditions.describe('`Complete` once there is a result.'),
  bootId: z.string().describe('The boot in which the node was scanned.'),
  startedAt: timestamp().describe('When the agent took up the run.'),
  finishedAt: timestamp().optional().describe('When it ended.'),
  result: scanResult.optional().describe('The verdict and its evidence.'),
});

export type LatencyScanRunSpec = z.output<typeof latencyScanRunSpec>;
export type LatencyScanRunStatus = z.output<typeof latencyScanRunStatus>;
