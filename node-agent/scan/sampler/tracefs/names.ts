// How a scan's tracefs instances are named, and how to tell cheaply that a killed scan may have left one.
import { readdirSync } from 'node:fs';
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
export function tracerInstanceName({ width, window, threshold, mode }: SharedSettings): string {
  return ['quietnode', 'v1', width, window, threshold, mode ?? ''].join('_');
}

export function settingsInName(name: string): SharedSettings | undefined {
  const [, width, window, threshold, mode] = /^quietnode_v1_(\d+)_(\d+)_(\d+)_([a-z-]*)$/.exec(name) ?? [];
  if (width === undefined) return undefined;
  const numbers = { width: Number(width), window: Number(window), threshold: Number(threshold) };
  return { ...numbers, mode: mode === '' ? undefined : mode };
}

/** "v1" is the version of this format. Such an instance changes nothing outside itself, so its name stores no settings. */
export const eventsInstanceName = (id: string): string => `quietnode_culprits_v1_${id}`;

export const isOwnInstance = (name: string): boolean =>
  settingsInName(name) !== undefined || /^quietnode_culprits_v1_[0-9a-f]+$/.test(name);

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

/** An empty file that exists while a scan has an instance, so that callers can tell without mounting tracefs. */
export const markerPath = (stateDir: string): string => join(stateDir, 'tracefs.in-use');

/** The name of a marker that a release left does not matter. */
export const markersIn = (stateDir: string): string[] =>
  namesIn(stateDir).flatMap((name) => (name.endsWith('.in-use') ? [join(stateDir, name)] : []));

export function mayHaveInstance({ host, stateDir }: ScanPaths): boolean {
  return (
    markersIn(stateDir).length > 0 || namesIn(join(host.sys, 'kernel/tracing/instances')).some(isOwnInstance)
  );
}
