// The messages between a scan's caller and the scan process.
import type { ScanPlan } from '../../crds/scan-parameters.ts';
import type { Gap, ScanResult, TestName } from '../../crds/scan-result.ts';
import type { HostPaths } from '../hardware/host.ts';

export type EngineName = ScanResult['engine'];

export interface ScanProgress {
  engine: EngineName;
  /** The tests of the current phase. */
  tests: TestName[];
  /** `elapsedNs` and `durationNs` cover all phases. */
  elapsedNs: number;
  durationNs: number;
  /** The worst sample so far of a running `noise` or `wakeup`. */
  maxNs?: number;
  /** The longest gap so far that the OS did not cause. */
  maxLatencyNs: number;
  gapCount: number;
  smiCount: number | null;
}

export interface ScanPaths {
  host: HostPaths;
  stateDir: string;
}

export interface ScanRequest extends ScanPaths {
  plan: ScanPlan;
}

export interface ScanJob extends ScanRequest {
  type: 'scan';
  streamGaps: boolean;
}

/** `inspect` only finds out what a scan could do, and `check` whether one scan would be refused. */
export type Job =
  | ScanJob
  | ({ type: 'check' } & ScanRequest)
  | ({ type: 'recover' } & ScanPaths)
  | { type: 'inspect'; host: HostPaths };

export type Request = Job | { type: 'stop'; overdue: boolean } | { type: 'wake' };

export interface DetailedResult {
  result: ScanResult;
  /** [CPU, SMIs] for each CPU whose counter rose. */
  smisByCpu: [number, number][];
}

export interface TracerState {
  state: 'free' | 'in-use' | 'unavailable';
  detail: string;
}

export interface Abilities {
  tracer: TracerState;
  nsPerTick: number;
  realTime: boolean;
  /** The online CPUs that the cpuset lacks, if a scan could not leave it. */
  unreachable: string | undefined;
}

export type Reply =
  // The scan process has started, or has reached its next phase.
  | { type: 'started' }
  | { type: 'progress'; progress: ScanProgress }
  | { type: 'gaps'; gaps: Gap[] }
  // What the result would be if the scan process were killed now.
  | { type: 'interim'; result: ScanResult }
  | { type: 'finished'; outcome: DetailedResult }
  | { type: 'abilities'; abilities: Abilities }
  | { type: 'recovered' }
  | { type: 'checked' }
  | { type: 'refused'; message: string; busy: boolean };
