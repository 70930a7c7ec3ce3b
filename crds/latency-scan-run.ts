import * as z from 'zod';
import { conditions } from './conditions.ts';
import { count, timestamp } from './fields.ts';
import { scanParameters } from './scan-parameters.ts';
import { scanResult, storedResult, TESTS } from './scan-result.ts';

/** How often a run is begun, if a stop or a crash cuts it short. */
export const MAX_ATTEMPTS = 3;

export const latencyScanRunSpec = z.object({
  scanName: z.string().describe('The LatencyScan that asked for this run.'),
  scanUid: z.string().describe('Its uid, which tells it from an earlier one of the same name.'),
  nodeName: z.string().describe('The node to scan.'),
  nodeUid: z.string().describe('Its uid, which tells it from an earlier one of the same name.'),
  trigger: z.enum(['Once', 'Schedule', 'Qualification', 'Verification']).describe('Why the node is scanned.'),
  round: count().optional().describe('The round of a one-time or scheduled scan.'),
  profile: z.string().optional().describe('The NodeTuning that a verification is for.'),
  parameters: scanParameters.describe("The scan's parameters at the time of the run."),
  startBy: timestamp().optional().describe('The agent does not begin the run after this time.'),
  attempt: count()
    .optional()
    .describe('From 2, once the operator has asked for a run that was cut short again.'),
  abandoned: z
    .string()
    .optional()
    .describe('Why the operator gave the run up. It is then `Inconclusive`, unless it has found a failure.'),
  unconfirmed: z
    .boolean()
    .optional()
    .describe(
      'True until the operator has seen that no pod came to the node during the scan. Only then does a pass count.',
    ),
});

const runProgress = z.object({
  tests: z.array(z.enum(TESTS)).describe('What runs now.'),
  endsAt: timestamp().describe('When the last test should end.'),
  worstSoFar: z
    .array(
      z.object({
        name: z.enum(TESTS).describe('The test.'),
        maxNs: count().describe('Its worst sample so far.'),
      }),
    )
    .describe('Each test that has begun.'),
  message: z.string().describe('The same in words, for `kubectl get`.'),
});

export const latencyScanRunStatus = z.object({
  phase: z.enum(['Running', 'Finished']).describe('`Running` or `Finished`.'),
  conditions: conditions.describe('`Complete` once there is a result.'),
  bootId: z.string().describe('The boot in which the node was scanned.'),
  startedAt: timestamp().describe('When the agent took up the run.'),
  finishedAt: timestamp().optional().describe('When it ended.'),
  attempt: count().optional().describe('The `spec.attempt` that this status speaks of.'),
  interrupted: z
    .boolean()
    .optional()
    .describe(`True if a stop or a crash cut the scan short. It is begun up to ${MAX_ATTEMPTS} times.`),
  progress: runProgress
    .optional()
    .describe(
      'How a running scan with a `duration` over 2 minutes is going, up to a minute ago. It is no verdict.',
    ),
  failure: scanResult
    .pick({ reason: true, maxLatencyNs: true, worst: true, worstNs: true })
    .optional()
    .describe('A failure that the running scan has found. It stands if the scan never ends.'),
  result: storedResult.optional().describe('The verdict and its evidence.'),
});

export type LatencyScanRunSpec = z.output<typeof latencyScanRunSpec>;
export type LatencyScanRunStatus = z.output<typeof latencyScanRunStatus>;
export type RunProgress = z.output<typeof runProgress>;

interface Attempts {
  spec: Pick<LatencyScanRunSpec, 'attempt'>;
  status?: Pick<LatencyScanRunStatus, 'attempt' | 'interrupted'>;
}

/** Whether the agent has taken up the attempt that is asked for. */
export const hasBegun = ({ spec, status }: Attempts): boolean =>
  status !== undefined && status.attempt === spec.attempt;

/** Whether the result in this status is yet to be replaced by that of another attempt. */
export const isProvisional = (status: Attempts['status']): boolean =>
  status?.interrupted === true && (status.attempt ?? 1) < MAX_ATTEMPTS;
