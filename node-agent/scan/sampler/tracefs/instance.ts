// The one owner of quietnode's tracefs instances: it makes, locks and removes them, also those of scans that were killed.
import { randomBytes } from 'node:crypto';
import { closeSync, existsSync, openSync, readSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../../../common/errors.ts';
import { readCpuSets } from '../../../hardware/cpu-sets.ts';
import { lock } from '../../../hardware/scheduler.ts';
import { ScanBusyError } from '../../errors.ts';
import { instancesIn, type Tracefs } from './files.ts';
import { requireSafeWait } from './hazards.ts';
import {
  eventsInstanceName,
  isOwnInstance,
  markerPath,
  markersIn,
  settingsInName,
  type SharedSettings,
  tracerInstanceName,
} from './names.ts';
import { cutWidth, readSharedSettings, restoreSharedSettings } from './shared-settings.ts';

/** Tracefs is one file system wherever it is mounted, so this lock excludes scans of any container or state folder. */
const TRACER_LOCK = 'hwlat_detector';

const folderOf = (name: string): string => join('instances', name);

/** Locks until the returned descriptor is closed or the process dies. Undefined if the folder is locked, or gone. */
function claim({ root }: Tracefs, folder: string): number | undefined {
  if (!existsSync(join(root, folder))) return undefined;
  const descriptor = openSync(join(root, folder), 'r');
  if (lock(descriptor) === 0) return descriptor;
  closeSync(descriptor);
  return undefined;
}

function claimTracer(tracefs: Tracefs): number {
  const descriptor = claim(tracefs, TRACER_LOCK);
  if (descriptor === undefined)
    throw new ScanBusyError('another scan is using the hwlat tracer; wait for it to end');
  return descriptor;
}

/** Throws a ScanBusyError while a scan that is alive has the tracer. */
export const requireFreeTracer = (tracefs: Tracefs): void => closeSync(claimTracer(tracefs));

export function removeMarkers(stateDir: string): void {
  for (const path of markersIn(stateDir)) rmSync(path, { force: true });
}

export interface Removal {
  /** Where the tracer's thread may still be. */
  cpus?: readonly number[];
  /** The threshold that the tracer had remembered from its last user. */
  threshold?: number | undefined;
}

/** Gives what a pipe has, without blocking: the watched CPU would have to interrupt itself to wake a blocked reader. */
export function readPipe(descriptor: number, buffer: Buffer): number {
  try {
    return readSync(descriptor, buffer);
  } catch (error) {
    if (codeOf(error) === 'EAGAIN') return 0;
    throw error;
  }
}

export class Instance {
  readonly tracefs: Tracefs;
  readonly name: string;
  readonly folder: string;
  readonly #stateDir: string;
  readonly #claim: number;
  readonly #descriptors: number[] = [];

  private constructor(tracefs: Tracefs, stateDir: string, name: string, claimed: number) {
    this.tracefs = tracefs;
    this.name = name;
    this.folder = folderOf(name);
    this.#stateDir = stateDir;
    this.#claim = claimed;
  }

  static async #make(tracefs: Tracefs, stateDir: string, name: string): Promise<void> {
    writeFileSync(markerPath(stateDir), '');
    await tracefs.makeFolder(folderOf(name));
  }

  /** An instance that may use the hwlat tracer and change its settings. `remove` must be called. */
  static async forTracer(
    tracefs: Tracefs,
    stateDir: string,
  ): Promise<{ instance: Instance; saved: SharedSettings }> {
    // A killed scan's settings must not be saved as the administrator's.
    await Instance.removeLeftovers(tracefs, stateDir);
    const claimed = claimTracer(tracefs);
    const saved = await readSharedSettings(tracefs);
    const name = tracerInstanceName(saved);
    await Instance.#make(tracefs, stateDir, name);
    return { instance: new Instance(tracefs, stateDir, name, claimed), saved };
  }

  /** An instance that changes nothing outside itself. `remove` must be called. */
  static async forEvents(tracefs: Tracefs, stateDir: string): Promise<Instance> {
    const name = eventsInstanceName(randomBytes(6).toString('hex'));
    await Instance.#make(tracefs, stateDir, name);
    const claimed = claim(tracefs, folderOf(name));
    if (claimed === undefined) throw new Error('another scan took its instance for a leftover');
    return new Instance(tracefs, stateDir, name, claimed);
  }

  /** Removes each instance whose lock is free, which proves that its scan is dead. Throws if one has to stay. */
  static async removeLeftovers(tracefs: Tracefs, stateDir: string): Promise<void> {
    const failures: unknown[] = [];
    for (const name of instancesIn(tracefs).filter(isOwnInstance)) {
      const hasTracer = settingsInName(name) !== undefined;
      const claimed = claim(tracefs, hasTracer ? TRACER_LOCK : folderOf(name));
      if (claimed === undefined) continue;
      await new Instance(tracefs, stateDir, name, claimed)
        .remove({ cpus: hasTracer ? readCpuSets(tracefs.host).online : [] })
        .catch((error: unknown) => failures.push(error));
    }
    if (failures.length > 0) throw failures[0];
    unmarkIfClean(tracefs, stateDir);
  }

  read(file: string): Promise<string | undefined> {
    return this.tracefs.read(join(this.folder, file));
  }

  write(file: string, value: string | number): Promise<void> {
    return this.tracefs.write(join(this.folder, file), value);
  }

  /** The descriptor stays open until `remove`. */
  open(file: string, flags: number): number {
    const descriptor = openSync(join(this.tracefs.root, this.folder, file), flags);
    this.#descriptors.push(descriptor);
    return descriptor;
  }

  /** It may be killed at any point and run again. If removal could hang, it leaves the instance idle, and throws. */
  async remove({ cpus = [], threshold }: Removal = {}): Promise<void> {
    const [{ tracefs, folder }, saved] = [this, settingsInName(this.name)];
    for (const descriptor of this.#descriptors.splice(0)) closeSync(descriptor);
    try {
      await (saved ? cutWidth(tracefs) : this.write('tracing_on', 0));
      await requireSafeWait(tracefs, cpus);
      if (saved) await restoreSharedSettings(tracefs, folder, saved, threshold);
      await tracefs.removeFolder(folder);
    } finally {
      closeSync(this.#claim);
    }
    unmarkIfClean(tracefs, this.#stateDir);
  }
}

function unmarkIfClean(tracefs: Tracefs, stateDir: string): void {
  if (!instancesIn(tracefs).some(isOwnInstance)) removeMarkers(stateDir);
}
