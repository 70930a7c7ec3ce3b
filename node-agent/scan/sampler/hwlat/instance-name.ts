// How a scan's tracefs instance is named, and how to tell cheaply that a killed scan may have left one.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { ScanPaths } from '../../protocol.ts';

/** The tracer's settings that all instances share. Kernels before 5.14 have no mode. */
export interface SharedSettings {
  width: number;
  window: number;
  threshold: number;
  mode: string | undefined;
}

/**
 * The name stores the settings to restore. The instance is made in one step before any setting changes, is removed after
 * the last is restored, and like the settings does not survive a reboot. "v1" is the version of this format.
 */
export function instanceName({ width, window, threshold, mode }: SharedSettings): string {
  return ['quietnode', 'v1', width, window, threshold, mode ?? ''].join('_');
}

export function settingsInName(name: string): SharedSettings | undefined {
  const [, width, window, threshold, mode] = /^quietnode_v1_(\d+)_(\d+)_(\d+)_([a-z-]*)$/.exec(name) ?? [];
  if (width === undefined) return undefined;
  const numbers = { width: Number(width), window: Number(window), threshold: Number(threshold) };
  return { ...numbers, mode: mode === '' ? undefined : mode };
}

/** An empty file that exists while a scan has an instance, so that callers can tell without mounting tracefs. */
export function markerPath(stateDir: string): string {
  return join(stateDir, 'hwlat.in-use');
}

export function mayHaveHwlatInstance({ host, stateDir }: ScanPaths): boolean {
  if (existsSync(markerPath(stateDir))) return true;
  try {
    return readdirSync(join(host.sys, 'kernel/tracing/instances')).some((name) => settingsInName(name));
  } catch {
    return false;
  }
}
