// Combines the results of a scan's phases into one.
import { formatDuration } from '../../../common/duration.ts';
import type { ScanPlan } from '../../../crds/scan-parameters.ts';
import type { ScanResult, TestName, TestResult } from '../../../crds/scan-result.ts';
import { NO_FIRMWARE } from '../../../crds/run-status.ts';
import { sumUp } from '../../../crds/verdicts.ts';
import { checkFirmware, type Ending, type FirmwareFields, listWarnings, type ScanRecord } from './record.ts';
import { checkSamples, limitOf, type Measurement } from './samples.ts';

/** What one phase found. */
export interface PhaseResult {
  /** Undefined unless the phase ran that test. */
  firmware: FirmwareFields | undefined;
  tests: TestResult[];
  /** The CPUs on which `noise` or `wakeup` failed. */
  failedCpus: number[];
  general: Pick<ScanResult, 'startTime' | 'endTime' | 'virtualMachine' | 'warnings'>;
}

export function resultOfPhase(record: ScanRecord, ending: Ending, measurement?: Measurement): PhaseResult {
  const firmware = record.tests.includes('firmware') ? checkFirmware(record, ending) : undefined;
  const doubts = [...record.doubts, ...record.sampleDoubts];
  const sampled = measurement && checkSamples(measurement, { ...record, ...ending, doubts });
  const checks = [firmware, sampled].filter((check) => check !== undefined);
  const startMs = Number(record.startWallNs / 1_000_000n);
  return {
    firmware: firmware?.fields,
    tests: checks.map(({ result }) => result),
    failedCpus: sampled?.failedCpus ?? [],
    general: {
      startTime: new Date(startMs).toISOString(),
      endTime: new Date(startMs + Math.max(0, ending.elapsedNs) / 1e6).toISOString(),
      virtualMachine: record.virtual,
      warnings: [...checks.flatMap((check) => check.doubts), ...record.warnings],
    },
  };
}

function notRun(name: TestName, plan: ScanPlan, reason: string): TestResult {
  const limitNs = name === 'firmware' ? plan.maxLatencyNs : limitOf(name, plan);
  const nothing = { maxNs: 0, samples: 0, cpus: [], culprits: [], histogram: [], elapsedNs: 0 };
  return { name, verdict: 'Inconclusive', reason, limitNs, ...nothing };
}

/** A sample that begins in the scan is timed to its end, so such a limit still holds. It is seldom what was meant. */
const looseLimits = (tests: readonly TestResult[], { durationNs }: ScanPlan): string[] =>
  tests
    .filter(({ limitNs }) => limitNs > durationNs)
    .map(
      ({ limitNs }) =>
        `The limit of ${formatDuration(limitNs)} is longer than the scan, so nearly any machine passes. Write ms or us for shorter times.`,
    );

/** A test that no phase has run is `Inconclusive`, for the reason `whyNotRun`. */
export function combine(plan: ScanPlan, phases: readonly PhaseResult[], whyNotRun: string): ScanResult {
  const done = phases.flatMap((phase) => phase.tests);
  const tests = plan.tests.map(
    (name) => done.find((test) => test.name === name) ?? notRun(name, plan, whyNotRun),
  );
  const summary = sumUp(tests);
  const warnings = [...looseLimits(tests, plan), ...phases.flatMap(({ general }) => general.warnings ?? [])];
  const [first] = phases;
  return {
    ...summary,
    ...(first?.firmware ?? NO_FIRMWARE),
    ...first?.general,
    endTime: phases.at(-1)?.general.endTime,
    warnings: listWarnings(warnings, summary.reason),
    tests,
    load: plan.load === 'none' ? undefined : plan.load,
  };
}
