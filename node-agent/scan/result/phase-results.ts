// Combines the results of a scan's phases into one.
import type { ScanPlan } from '../../../crds/scan-parameters.ts';
import type { ScanResult, TestName, TestResult, Verdict } from '../../../crds/scan-result.ts';
import { type Ending, listWarnings, type ScanRecord, toResult } from './record.ts';
import { checkSamples, limitOf, type Measurement } from './samples.ts';
import { testsIn } from './test-results.ts';

/** What one phase found. */
export interface PhaseResult {
  /** The result that `firmware` would have alone, if the phase ran that test. */
  firmware: ScanResult | undefined;
  tests: TestResult[];
  /** The CPUs on which `noise` or `wakeup` failed. */
  failedCpus: number[];
  general: Pick<ScanResult, 'startTime' | 'endTime' | 'virtualMachine' | 'warnings'>;
}

const WORST_FIRST: readonly Verdict[] = ['Failed', 'Inconclusive', 'Passed'];

/** The values of the firmware test's fields in a scan without that test. */
const NO_FIRMWARE = { resolutionNs: 0, maxLatencyNs: 0, smiCount: null, cpus: [], gaps: [], gapsOmitted: 0 };

export function resultOfPhase(record: ScanRecord, ending: Ending, measurement?: Measurement): PhaseResult {
  const whole = toResult(record, ending);
  const firmware = record.tests.includes('firmware') ? whole : undefined;
  const doubts = [...record.doubts, ...record.sampleDoubts];
  const checked = measurement && checkSamples(measurement, { ...record, ...ending, doubts });
  const { startTime, endTime, virtualMachine } = whole;
  return {
    firmware,
    tests: [...(firmware ? testsIn(firmware) : []), ...(checked ? [checked.result] : [])],
    failedCpus: checked?.failedCpus ?? [],
    general: {
      startTime,
      endTime,
      virtualMachine,
      warnings: [...(checked?.doubts ?? []), ...(firmware?.warnings ?? record.warnings)],
    },
  };
}

function notRun(name: TestName, plan: ScanPlan, reason: string): TestResult {
  const limitNs = name === 'firmware' ? plan.maxLatencyNs : limitOf(name, plan);
  const nothing = { maxNs: 0, samples: 0, cpus: [], culprits: [], histogram: [], elapsedNs: 0 };
  return { name, verdict: 'Inconclusive', reason, limitNs, ...nothing };
}

/** A test that no phase has run is `Inconclusive`, for the reason `whyNotRun`. */
export function combine(plan: ScanPlan, phases: readonly PhaseResult[], whyNotRun: string): ScanResult {
  const done = phases.flatMap((phase) => phase.tests);
  const tests = plan.tests.map(
    (name) => done.find((test) => test.name === name) ?? notRun(name, plan, whyNotRun),
  );
  const verdict = WORST_FIRST.find((one) => tests.some((test) => test.verdict === one)) ?? 'Inconclusive';
  const reasons = tests.filter((test) => test.verdict === verdict).map((test) => test.reason);
  const reason = (verdict === 'Passed' ? reasons : reasons.slice(0, 1)).join(' ');
  const warnings = phases.flatMap(({ general }) => general.warnings ?? []);
  const [first] = phases;
  return {
    ...(first?.firmware ?? { verdict, reason, engine: 'tsc', ...NO_FIRMWARE }),
    verdict,
    reason,
    ...first?.general,
    endTime: phases.at(-1)?.general.endTime,
    warnings: listWarnings(warnings, reason),
    tests,
    load: plan.load === 'none' ? undefined : plan.load,
  };
}
