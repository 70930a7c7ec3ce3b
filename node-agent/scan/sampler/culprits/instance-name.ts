// How the culprits' tracefs instance is named, and how to tell cheaply that a killed scan may have left one.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { ScanPaths } from '../../protocol.ts';

/** "v1" is the version of this format. The instance changes nothing outside itself, so its name stores no settings. */
export const instanceName = (id: string): string => `quietnode_culprits_v1_${id}`;
export const isInstanceName = (name: string): boolean => /^quietnode_culprits_v1_[0-9a-f]+$/.test(name);

/** An empty file that exists while a scan has an instance, so that callers can tell without mounting tracefs. */
export const markerPath = (stateDir: string): string => join(stateDir, 'culprits.in-use');

export function mayHaveCulpritInstance({ host, stateDir }: ScanPaths): boolean {
  if (existsSync(markerPath(stateDir))) return true;
  try {
    return readdirSync(join(host.sys, 'kernel/tracing/instances')).some(isInstanceName);
  } catch {
    return false;
  }
}
