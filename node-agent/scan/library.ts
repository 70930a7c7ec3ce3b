// Scanning, as the package exports it.
import { parseInput } from '../../common/parse.ts';
import { scanParameters } from '../../crds/scan-parameters.ts';
import type { Gap, Load, ScanResult, TestName } from '../../crds/scan-result.ts';
import { type HostPaths, LOCAL_HOST, withKubelet } from '../hardware/host.ts';
import { requireX86Linux } from '../hardware/platform.ts';
import { runScan, type ScanProgress } from './run.ts';
import { defaultScanStateDir } from './state-dir.ts';
import { InputError } from '../../common/errors.ts';
import { suggest } from '../../common/wording.ts';

export type {
  Cause,
  Culprit,
  Gap,
  Load,
  MachineIdentity,
  ScanResult,
  TestName,
  TestResult,
  Verdict,
} from '../../crds/scan-result.ts';
export { ScanBusyError, type ScanProgress } from './run.ts';

/** The fields of a LatencyScan that concern one node, with the same defaults. */
export interface ScanOptions {
  /** Default: `['firmware']`. */
  tests?: readonly TestName[];
  /** The length of each test, such as "2m" or "1h30m"; a number is seconds. */
  duration?: string | number;
  /** Such as "10us"; a number is microseconds, as for every other time below. */
  threshold?: string | number;
  /** Default: all of the window. */
  width?: string | number;
  window?: string | number;
  /** "all", "isolated", "housekeeping", "allocatable", "reserved", a list such as "2-5,8", or one CPU. */
  cpus?: string | number;
  engine?: 'auto' | 'hwlat' | 'tsc';
  /** What keeps the unwatched CPUs busy. */
  load?: Load;
  wakeup?: { interval?: string | number; priority?: number };
  limits?: {
    maxLatency?: string | number;
    maxSmiCount?: number;
    maxNoise?: string | number;
    maxWakeup?: string | number;
    wakeupPercentile?: { percent: number; max: string | number };
  };
  /** Scan beside pollers of ordinary priority, and so take their time. By default their CPUs are left out. */
  allowBusy?: boolean;
  /** Ends the scan early. The result is then never `Passed`. */
  signal?: AbortSignal;
  onProgress?: (progress: ScanProgress) => void;
  onGap?: (gap: Gap) => void;
  /** Scans that share this folder exclude each other. Default: the command line's. */
  stateDir?: string;
  /** Where the host's /dev, /sys and /proc are, from inside a container. */
  host?: Partial<Omit<HostPaths, 'kubelet'>>;
  /** The folder of the kubelet's pod-resources socket, for "allocatable" and "reserved". */
  podResourcesDir?: string;
}

/** Runs the tests on this machine. Rejects with an InputError if the options are bad or no scan can run. */
export async function scan(options: ScanOptions = {}): Promise<ScanResult> {
  requireX86Linux();
  const {
    signal,
    onProgress,
    onGap,
    stateDir = defaultScanStateDir(),
    host,
    podResourcesDir,
    ...fields
  } = options;
  const known = Object.keys(scanParameters.shape);
  const stray = Object.keys(fields).find((name) => !known.includes(name));
  if (stray !== undefined) {
    const limits = Object.keys(scanParameters.shape.limits.unwrap().shape).map((name) => `limits.${name}`);
    const remedy = suggest(stray, [...known, ...limits, 'wakeup.interval', 'wakeup.priority']);
    throw new InputError(`${stray}: is not an option of scan(); ${remedy}`);
  }
  const parameters = parseInput(scanParameters, fields);
  return runScan(parameters, {
    host: withKubelet({ ...LOCAL_HOST, ...host }, stateDir, podResourcesDir),
    stateDir,
    // Another program's threads are not ours to move.
    staysPut: true,
    signal,
    onProgress,
    onGap,
  });
}
