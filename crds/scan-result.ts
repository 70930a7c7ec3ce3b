// What the scan code says of one node: `status.result` of a LatencyScanRun, and the JSON of `quietnode scan`.
import * as z from 'zod';
import { count } from './fields.ts';

export const VERDICTS = ['Passed', 'Failed', 'Inconclusive'] as const;
export const CAUSES = [
  'smi',
  'hardware',
  'nmi',
  'interrupt',
  'preemption',
  'throttling',
  'steal',
  'unknown',
] as const;

const cpuResult = z.object({
  cpu: count().describe('The CPU.'),
  observedNs: count().describe('How long it was watched.'),
  maxLatencyNs: count().describe('Its longest gap that the OS did not cause.'),
});

const gap = z.object({
  cpu: count().describe('The CPU that stalled.'),
  time: z.string().describe('When the gap began, in UTC to the nanosecond.'),
  durationNs: count().describe('How long it lasted.'),
  cause: z
    .enum(CAUSES)
    .describe('What the evidence points to. `hardware` means that nothing in the OS explains it.'),
});

export const scanResult = z.object({
  verdict: z.enum(VERDICTS).describe('`Passed`, `Failed` or `Inconclusive`.'),
  reason: z.string().describe('Why, and the remedy.'),
  engine: z.enum(['hwlat', 'tsc']).describe('The engine that ran.'),
  resolutionNs: z.number().describe('The measured time between two clock reads.'),
  maxLatencyNs: count().describe('The longest gap that the OS did not cause.'),
  smiCount: count().nullable().describe('SMIs during the scan; null where they cannot be counted.'),
  cpus: z.array(cpuResult).describe('The selected CPUs.'),
  gaps: z.array(gap).describe('The worst gaps.'),
  gapsOmitted: count().describe('How many more gaps there were.'),
});

export type ScanResult = z.output<typeof scanResult>;
export type Verdict = (typeof VERDICTS)[number];
export type Cause = (typeof CAUSES)[number];
export type Gap = z.output<typeof gap>;
