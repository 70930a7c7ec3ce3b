import { expect } from '@jest/globals';
import { type ScanResult, scanResult } from '../../../crds/scan-result.ts';
import { QUIETNODE } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';
import type { Guest, GuestProcess } from '../../testbeds/guest.ts';

export const TRACING = '/sys/kernel/tracing';
/** The guest's own noise stays far below this, and the stalls that tests make are far above. */
export const QUIET = '--threshold 120ms --max-latency 120ms';

export interface RunningScan {
  process: GuestProcess;
  finished: () => Promise<ScanResult>;
  stop: () => Promise<ScanResult>;
}

const unfinished = new Set<GuestProcess>();

/** A failed test must not leave a scan that holds the node against the tests after it. */
export async function stopUnfinishedScans() {
  for (const process of unfinished) process.kill('SIGTERM', { group: true });
  await Promise.allSettled([...unfinished].map(({ exited }) => exited));
}

/** Resolves once sampling has begun. `wrapper` is a command that ends by running the rest of its line. */
export async function startScan(guest: Guest, flags: string, wrapper = ''): Promise<RunningScan> {
  const process = guest.start(`${wrapper} node ${QUIETNODE} scan -o json ${flags}`);
  unfinished.add(process);
  void process.exited.finally(() => unfinished.delete(process)).catch(() => undefined);
  await eventually(
    () => expect(!unfinished.has(process) || process.stderr.includes('Scanning')).toBe(true),
    90_000,
    10,
  );
  expect(process.stderr).toContain('Scanning');
  async function finished() {
    const code = await process.exited;
    const result = scanResult.parse(JSON.parse(process.stdout));
    expect(code).toBe({ Passed: 0, Failed: 1, Inconclusive: 3 }[result.verdict]);
    return result;
  }
  return { process, finished, stop: () => (process.kill('SIGTERM'), finished()) };
}

export const scan = async (guest: Guest, flags: string, wrapper = '') =>
  (await startScan(guest, flags, wrapper)).finished();

/** Everything of tracefs that a scan could leave changed. */
export async function tracefsState(guest: Guest) {
  const files = 'current_tracer tracing_on tracing_thresh tracing_cpumask hwlat_detector/* set_event';
  const { stdout } = await guest.run(
    `cd ${TRACING}; grep -H '' ${files}; ls instances; grep -E 'tracefs|debugfs' /proc/mounts; grep -h hwlatd /proc/[0-9]*/comm || true`,
  );
  return stdout;
}

export async function samplerIds(guest: Guest) {
  const { stdout } = await guest.run('grep -lx quietnode-scan /proc/[0-9]*/comm', { allowFailure: true });
  return stdout.match(/\d+/g) ?? [];
}

/** Holds a CPU at a real-time priority above the scan's. */
export const hog = (cpu: number, seconds: number) =>
  `taskset -c ${cpu} chrt -f 50 bash -c 'end=$((\${EPOCHREALTIME/./} + ${seconds * 1e6})); while ((\${EPOCHREALTIME/./} < end)); do :; done'`;
