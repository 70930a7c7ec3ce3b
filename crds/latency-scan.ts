import * as z from 'zod';
import { parseDuration } from '../common/duration.ts';
import { InputError } from '../common/errors.ts';
import { conditions } from './conditions.ts';
import { checkedBy, choice, count, duration, neverEmpty, nodeLimit, timestamp } from './fields.ts';
import { DEFAULT_TAINT, SCANNING_TAINT } from './names.ts';
import { nodeProblem } from './node-tuning.ts';
import { checkScanFields, scanFields, type ScanParameters, scanParameters } from './scan-parameters.ts';
import { VERDICTS } from './scan-result.ts';
import { SCAN_RULES } from './scan-rules.ts';
import { checkTimeZone, nextFiring } from './schedule.ts';
import { nodeSelector } from './selector.ts';

const TAINT_KEY =
  /^([a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*\/)?[A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?$/;

export const qualification = z.strictObject({
  taint: z
    .string()
    .trim()
    .max(253)
    .regex(TAINT_KEY, `must be the key of a taint alone, such as ${DEFAULT_TAINT}`)
    .refine((key) => key !== SCANNING_TAINT, 'is the taint of a scan under way; choose another key')
    .default(DEFAULT_TAINT)
    .describe('The key of the NoSchedule taint that keeps work off a node until it passes.'),
  afterReboot: z.boolean().default(false).describe('Qualify a node again each time its boot id changes.'),
});

function checkSpan(value: number | string): void {
  const ns = parseDuration(value, 's');
  if (ns < 1e9 || ns > parseDuration('365d', 's'))
    throw new InputError('must be at least 1s and at most 365 days; write it like 30m or 4h');
}

const span = (): ReturnType<typeof duration> => {
  const field = duration();
  return field.superRefine(checkedBy(checkSpan)).meta(field.meta() ?? {});
};

export const drainRules = z.strictObject({
  timeout: span()
    .default('30m')
    .describe(
      'How long the pods may take to leave. Then the node goes back to work unscanned. A bare number is seconds.',
    ),
  deleteEmptyDirData: z
    .boolean()
    .default(false)
    .describe('Also evict pods with an `emptyDir` volume, whose data is lost.'),
});

export const latencyScanSpec = z
  .strictObject({
    nodeSelector: nodeSelector.describe(
      'The nodes to scan. Every node is `matchLabels: {kubernetes.io/os: linux}`.',
    ),
    ...scanFields,
    maxConcurrentNodes: nodeLimit()
      .default(1)
      .describe('How many nodes are scanned at once: a number, or a share such as "25%".'),
    busyNodes: choice(['Wait', 'Allow', 'Drain'])
      .default('Wait')
      .describe(
        "Whether a scan may take CPUs from running pods. `Wait` holds off until the node's only pods are static, a DaemonSet's or quietnode's, and keeps new ones off; `Allow` does neither, and also scans beside pollers of ordinary priority; `Drain` evicts the others first, within their PodDisruptionBudgets.",
      ),
    drain: drainRules.optional().describe('How `busyNodes: Drain` empties a node.'),
    startWithin: neverEmpty(span())
      .optional()
      .describe(
        'How long after a round was due a node may still begin. Those left over go first next time. Default: no limit. A bare number is seconds.',
      ),
    onFailure: neverEmpty(choice(['Release', 'Hold']))
      .optional()
      .describe(
        'What becomes of a node that fails in a round. `Release`, the default, gives it back; `Hold` keeps it tainted, in its slot of `maxConcurrentNodes`.',
      ),
    schedule: neverEmpty(
      z
        .string()
        .trim()
        .max(256)
        .superRefine(checkedBy((schedule) => nextFiring(schedule, undefined, Date.now()))),
    )
      .optional()
      .describe(
        'When to scan, in cron format, such as "0 3 * * 0". With neither this nor `qualification`, the scan runs once.',
      ),
    timeZone: z
      .string()
      .trim()
      .max(64)
      .superRefine(checkedBy(checkTimeZone))
      .optional()
      .describe('The IANA time zone of the schedule. Default: UTC.'),
    suspend: z.boolean().default(false).describe('Stops the scan, and leaves it usable by `verifyWith`.'),
    historyLimit: z
      .int()
      .min(0)
      .max(100)
      .default(3)
      .describe('How many finished rounds keep their LatencyScanRuns.'),
    qualification: qualification
      .nullable()
      .transform((given) => given ?? qualification.parse({}))
      .optional()
      .describe(
        'Keeps each node that joins tainted until it has passed this scan. Write `{}` for the defaults.',
      ),
  })
  .superRefine(checkScanFields)
  .meta({ rules: SCAN_RULES });

const round = z.object({
  number: count().describe('Counts the rounds of this scan from 1.'),
  specDigest: z
    .string()
    .describe('Identifies the selector and parameters. Changing them starts a one-time scan again.'),
  dueAt: timestamp().describe('When the round was due.'),
  startedAt: timestamp().describe('When it began.'),
  finishedAt: timestamp().optional().describe('When its last node finished.'),
  overtaken: z.boolean().optional().describe('True if it was ended so that the next round could start.'),
});

const qualifying = z.object({
  since: timestamp().describe('Nodes that joined before this time are in service, and are not tainted.'),
  specDigest: z.string().describe('Identifies the selector and taint. Changing them moves `since`.'),
  alreadyThere: z
    .array(z.string())
    .describe('Uids of nodes that joined within the second of `since`, but before it.'),
  nodeSelector: z
    .string()
    .optional()
    .describe('The selector, as JSON. A node that joined under it is still new after an edit.'),
});

const worstNode = z.object({
  node: z.string().describe('The node.'),
  verdict: z.enum(VERDICTS).describe('Its verdict.'),
  reason: z.string().describe('Why.'),
  worst: z.string().optional().describe('The worst sample of each test that has that verdict.'),
  worstNs: count().optional().describe('The greatest of those, by which the nodes are ranked.'),
  maxLatencyNs: count().optional().describe('Its longest gap that the OS did not cause.'),
  run: z.string().optional().describe('The LatencyScanRun that holds its whole result.'),
});

export const latencyScanStatus = z.object({
  observedGeneration: count().describe('The generation that this status speaks of.'),
  conditions: conditions.describe(
    '`Complete` once every node has a verdict, and `Ready` once all have passed; `Reconciling` and `Stalled` while they hold.',
  ),
  phase: z
    .enum(['Draining', 'Scanning', 'Holding', 'Waiting', 'Idle'])
    .optional()
    .describe('With `busyNodes: Drain` or `onFailure: Hold`, the first of these that the scan is doing.'),
  verdict: z.enum(VERDICTS).optional().describe('The worst verdict of the nodes, once all have one.'),
  nodes: z
    .object({
      selected: count().describe(
        'Nodes in the latest round; before a scheduled one, those that match; without rounds, those qualified or verified.',
      ),
      passed: count().describe('Nodes that passed.'),
      failed: count().describe('Nodes that failed.'),
      inconclusive: count().describe('Nodes whose evidence was not enough.'),
      running: count().describe('Nodes being scanned.'),
      waiting: count().describe('Nodes not scanned yet.'),
    })
    .describe('How many nodes stand where.'),
  failing: count()
    .optional()
    .describe('Nodes that have failed and not passed since, where they are more than `nodes.failed`.'),
  worst: z.array(worstNode).describe('The few worst nodes.'),
  waitingFor: z.array(nodeProblem).describe('The first few nodes that cannot be scanned yet, and why.'),
  round: round.optional().describe('The latest pass over the selected nodes.'),
  nextScheduleTime: timestamp().optional().describe('When the next round is due.'),
  qualifying: qualifying.optional().describe('Which nodes count as new.'),
});

export type LatencyScanSpec = z.output<typeof latencyScanSpec>;
export type LatencyScanStatus = z.output<typeof latencyScanStatus>;
export type DrainRules = z.output<typeof drainRules>;
export type Round = z.output<typeof round>;
export type Qualifying = z.output<typeof qualifying>;
export type WorstNode = z.output<typeof worstNode>;

/** What the scan asks of each node. */
export const parametersOfScan = (spec: LatencyScanSpec): ScanParameters =>
  scanParameters.parse({ ...spec, ...(spec.busyNodes === 'Allow' && { allowBusy: true }) });
