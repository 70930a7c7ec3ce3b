import type { ScanParameters } from '../../crds/scan-parameters.ts';
import type { ScanResult } from '../../crds/scan-result.ts';
import type { ScanProgress } from '../scan/protocol.ts';

/** What the agent's controllers need of the scan process and of its metrics. */
export interface Scanner {
  /** During the scan, calls `onInterim` with the result so far, and `onProgress` several times a second. */
  run: (
    parameters: ScanParameters,
    signal: AbortSignal,
    onInterim: (result: ScanResult) => void,
    onProgress: (progress: ScanProgress) => void,
  ) => Promise<ScanResult>;
  /** Rejects with the cause and the remedy if `run` would refuse these parameters. Measures nothing. */
  check: (parameters: ScanParameters, signal: AbortSignal) => Promise<void>;
  setRunning: (running: boolean) => void;
  record: (result: ScanResult) => void;
  /** Brings back the last verdict's metrics after a restart. */
  restore: (result: ScanResult) => void;
}
