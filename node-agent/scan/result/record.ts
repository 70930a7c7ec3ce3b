// What an engine writes into as it samples, and the result that is made of it.
import type { ScanPlan } from '../../../crds/scan-parameters.ts';
import type { Period, ScanResult, TestName, TestResult } from '../../../crds/scan-result.ts';
import { clip, counted } from '../../../common/wording.ts';
import { hintFor } from './hints.ts';
import { periodOfSmis, type SmiStep } from './period.ts';
import { GapStats, toGap } from './gap-stats.ts';
import { firmwareTest } from './test-results.ts';
import { type Coverage, type Occupant, checkStalls, elapsedOf } from './verdict.ts';

export interface ScanRecord extends Coverage {
  plan: ScanPlan;
  engine: ScanResult['engine'];
  /** The tests that this phase serves. */
  tests: readonly TestName[];
  virtual: boolean;
  startWallNs: bigint;
  stats: GapStats;
  observedNs: Map<number, number>;
  taken: Map<number, Occupant>;
  resolutionNs: number;
  /** The engine rounds lengths down to a multiple of this. */
  truncationNs: number;
  /** Gaps that were counted but neither timed nor explained. */
  untimedGaps: number;
  doubts: Set<string>;
  /** `stallDoubts` concern only `firmware`, and `sampleDoubts` only `noise` or `wakeup`. */
  stallDoubts: Set<string>;
  sampleDoubts: Set<string>;
  warnings: Set<string>;
  clockFault: string | undefined;
}

export interface Ending {
  elapsedNs: number;
  smiCount: number | null;
  /** How many of the SMIs fell in watched time. */
  smisTimed: number;
  nmiCount?: number | null;
  smiSteps: readonly SmiStep[];
  /** Why the scan ended early, if it did. */
  cutShort: string | undefined;
}

export function newRecord(
  plan: ScanPlan,
  engine: ScanResult['engine'],
  cpus: number[],
  virtual: boolean,
): ScanRecord {
  return {
    plan,
    engine,
    tests: ['firmware'],
    virtual,
    startWallNs: BigInt(Date.now()) * 1_000_000n,
    stats: new GapStats(plan.durationNs),
    observedNs: new Map(cpus.map((cpu) => [cpu, 0])),
    requiredNs: 1,
    isSequential: false,
    taken: new Map(),
    resolutionNs: 0,
    truncationNs: 1,
    untimedGaps: 0,
    doubts: new Set(),
    stallDoubts: new Set(),
    sampleDoubts: new Set(),
    warnings: new Set(),
    clockFault: undefined,
  };
}

function findPeriod(record: ScanRecord, { smiCount, smiSteps }: Ending): Period | undefined {
  const ofGaps = record.stats.recurrences.find(record.plan);
  const ofSmis = periodOfSmis(smiSteps);
  // Gaps are timed more finely, but the counter misses no SMI, so its period wins where the two differ.
  const agree = ofSmis === undefined || Math.abs((ofGaps ?? 0) / ofSmis - 1) < 0.1;
  const periodNs = agree ? ofGaps : ofSmis;
  if (periodNs === undefined) return undefined;
  const hint = hintFor(periodNs, { smisSeen: (smiCount ?? 0) > 0, virtual: record.virtual });
  return { periodNs, of: agree ? 'gaps' : 'smis', hint };
}

function generalWarnings({ virtual }: ScanRecord, { smiCount, smisTimed }: Ending): string[] {
  const warnings: string[] = [];
  if (virtual) warnings.push('This is a virtual machine, so the scan measures the hypervisor, not firmware.');
  if (smiCount === null) warnings.push('SMIs cannot be counted here; `quietnode doctor` says why.');
  else if (smisTimed > 0 && smiCount > smisTimed)
    warnings.push(
      `${smiCount - smisTimed} of ${counted(smiCount, 'SMI')} came in time that was not watched, and so went untimed.`,
    );
  return warnings;
}

export function listWarnings(warnings: readonly string[], reason: string): string[] {
  return [...new Set(warnings)]
    .filter((warning) => warning !== reason)
    .slice(0, 10)
    .map((warning) => clip(warning, 400));
}

/** The fields of a result that only `firmware` fills. */
export type FirmwareFields = Omit<ScanResult, 'verdict' | 'reason' | 'tests'>;

function firmwareFields(record: ScanRecord, ending: Ending): FirmwareFields {
  const { plan, stats, startWallNs } = record;
  const { smiCount, smisTimed } = ending;
  const gaps = Object.values(stats.worst)
    .flat()
    .sort((a, b) => b.durationNs - a.durationNs);
  const { durationNs, thresholdNs, widthNs, windowNs, maxLatencyNs, maxSmiCount } = plan;
  return {
    engine: record.engine,
    resolutionNs: Number(record.resolutionNs.toFixed(2)),
    maxLatencyNs: stats.maxLatencyNs,
    smiCount,
    smisTimed: smiCount === null ? undefined : smisTimed,
    nmiCount: ending.nmiCount,
    cpus: [...record.observedNs]
      .sort(([a], [b]) => a - b)
      .map(([cpu, ns]) => ({ cpu, observedNs: Math.round(ns), maxLatencyNs: stats.maxByCpu.get(cpu) ?? 0 })),
    gaps: gaps.map((gap) => toGap(gap, startWallNs)),
    gapsOmitted: stats.count + record.untimedGaps - gaps.length,
    gapsUntimed: record.untimedGaps,
    sampling: { durationNs, thresholdNs, widthNs, windowNs },
    limits: { maxLatencyNs, maxSmiCount },
    causes: stats.causes,
    percentiles: stats.percentiles.summary(),
    timeline: stats.count > 0 ? stats.timeline : undefined,
    period: findPeriod(record, ending),
  };
}

export interface FirmwareCheck {
  result: TestResult;
  /** What weakens the test. Its reason may be one of these. */
  doubts: string[];
  fields: FirmwareFields;
}

export function checkFirmware(record: ScanRecord, ending: Ending): FirmwareCheck {
  const { platform, unclear } = record.stats.worst;
  const { doubts, ...checked } = checkStalls({
    ...record,
    ...ending,
    platform: platform[0],
    unclear: unclear[0],
    doubts: [...record.doubts, ...record.stallDoubts],
  });
  const fields = firmwareFields(record, ending);
  return {
    result: firmwareTest({ ...checked, elapsedNs: elapsedOf({ ...record, ...ending }) }, fields),
    doubts: [...doubts, ...generalWarnings(record, ending)],
    fields,
  };
}
