// How a long scan is going, for its run's status. It changes only when there is news, since each change is a write.
import type { RunProgress } from '../../crds/latency-scan-run.ts';
import { showsProgress, toMinute } from '../../crds/run-status.ts';
import { type ScanParameters, scanTimeNs, testsOf } from '../../crds/scan-parameters.ts';
import type { ScanResult, TestName } from '../../crds/scan-result.ts';
import { listFigures } from '../../crds/verdicts.ts';
import type { ScanProgress } from '../scan/protocol.ts';

/** The least time between two writes of a run's progress. */
export const PROGRESS_EVERY_MS = 60_000;
/** A smaller move of the end is no news. */
const END_SLACK_MS = 60_000;

export class ProgressTracker {
  #tests: TestName[];
  #endsAt: number;
  readonly #worst = new Map<TestName, number>();

  constructor(parameters: ScanParameters, now: number) {
    this.#tests = testsOf(parameters).slice(0, 1);
    this.#endsAt = now + scanTimeNs(parameters) / 1e6;
  }

  noteProgress({ tests, elapsedNs, durationNs, maxLatencyNs, maxNs = 0 }: ScanProgress, now: number): void {
    const endsAt = now + (durationNs - elapsedNs) / 1e6;
    if (Math.abs(endsAt - this.#endsAt) > END_SLACK_MS) this.#endsAt = endsAt;
    this.#tests = tests;
    for (const test of tests) this.#worst.set(test, test === 'firmware' ? maxLatencyNs : maxNs);
  }

  /** A test's last samples come after its last progress. */
  noteInterim({ tests }: ScanResult): void {
    for (const { name, maxNs } of tests) if (maxNs > 0) this.#worst.set(name, maxNs);
  }

  get current(): RunProgress {
    const worstSoFar = [...this.#worst].map(([name, maxNs]) => ({ name, maxNs }));
    const figures = worstSoFar.length > 0 ? `; worst so far: ${listFigures(worstSoFar)}` : '';
    return {
      tests: this.#tests,
      endsAt: new Date(this.#endsAt).toISOString(),
      worstSoFar,
      message: `Testing ${this.#tests.join(' and ')}; the scan ends about ${toMinute(this.#endsAt)}${figures}`,
    };
  }
}

export const trackProgress = (parameters: ScanParameters, now: number): ProgressTracker | undefined =>
  showsProgress(parameters) ? new ProgressTracker(parameters, now) : undefined;
