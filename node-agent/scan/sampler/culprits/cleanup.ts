// Removes the culprits' tracefs instances: a scan's own, and those of scans that were killed.
import { closeSync, existsSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { lock } from '../../../hardware/scheduler.ts';
import type { ScanPaths } from '../../protocol.ts';
import { canRescue, findHazard, readConditions } from '../hwlat/hazards.ts';
import { instancesIn, type Tracefs } from '../hwlat/tracefs.ts';
import { findTracefs } from '../hwlat/tracer.ts';
import { isInstanceName, markerPath, mayHaveCulpritInstance } from './instance-name.ts';

/** Locks the instance until the returned descriptor is closed or the process dies. Undefined if it is already locked. */
export function claimInstance({ root }: Tracefs, folder: string): number | undefined {
  const descriptor = openSync(join(root, folder), 'r');
  if (lock(descriptor) === 0) return descriptor;
  closeSync(descriptor);
  return undefined;
}

/** Removal waits for RCU. If that would hang and no rescue is possible, this only stops the recording, and throws. */
async function remove(tracefs: Tracefs, folder: string, { host }: ScanPaths): Promise<void> {
  await tracefs.write(join(folder, 'tracing_on'), 0);
  const hazard = canRescue(host) ? undefined : findHazard(await readConditions(host), []);
  if (hazard !== undefined) throw new Error(hazard);
  await tracefs.removeFolder(folder);
}

/** Removes every culprits' instance that no scan has locked. Throws if one has to stay. */
export async function removeUnclaimed(tracefs: Tracefs, paths: ScanPaths): Promise<void> {
  const names = instancesIn(tracefs).filter(isInstanceName);
  let isInUse = false;
  for (const folder of names.map((name) => join('instances', name))) {
    const claim = existsSync(join(tracefs.root, folder)) ? claimInstance(tracefs, folder) : undefined;
    if (claim === undefined) isInUse = true;
    else await remove(tracefs, folder, paths).finally(() => closeSync(claim));
  }
  if (!isInUse) rmSync(markerPath(paths.stateDir), { force: true });
}

/** What cannot be removed now is no reason to refuse a scan. The next one tries again. */
export async function recoverCulprits(paths: ScanPaths): Promise<void> {
  if (!mayHaveCulpritInstance(paths)) return;
  const tracefs = findTracefs(paths.host);
  if (typeof tracefs === 'string') rmSync(markerPath(paths.stateDir), { force: true });
  else await removeUnclaimed(tracefs, paths).catch(() => undefined);
}
