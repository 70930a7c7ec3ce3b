// The node's lock and the limit on idle states. The kernel releases both when the scan process ends, however it ends.
import { closeSync, constants as files, openSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { getSystemErrorName } from 'node:util';
import { codeOf, InputError, messageOf } from '../../../common/errors.ts';
import type { HostPaths } from '../../hardware/host.ts';
import { makeStateDir } from '../../hardware/state-dir.ts';
import { ScanBusyError } from '../errors.ts';
import { lock } from '../../hardware/scheduler.ts';

export function lockNode(stateDir: string): void {
  const path = join(stateDir, 'scan.lock');
  let outcome: number;
  try {
    makeStateDir(stateDir);
    outcome = lock(openSync(path, 'a', 0o600));
  } catch (error) {
    throw new InputError(`${messageOf(error)}; give --state-dir a folder that this user can write`);
  }
  if (outcome === -constants.errno.EAGAIN)
    throw new ScanBusyError(`another scan is running on this machine (it holds ${path}); wait for it to end`);
  if (outcome < 0)
    throw new InputError(
      `${path}: cannot lock (${getSystemErrorName(outcome)}); give --state-dir a local folder`,
    );
}

/** Keeps every CPU out of deep idle states until `release`. Gives a warning if it cannot. */
export function keepCpusAwake(host: HostPaths): { release?: () => void; warning?: string } {
  const path = join(host.dev, 'cpu_dma_latency');
  try {
    const descriptor = openSync(path, files.O_WRONLY);
    writeSync(descriptor, Buffer.alloc(4));
    return { release: () => closeSync(descriptor) };
  } catch (error) {
    return {
      warning: `Deep idle states stayed on, since ${path} cannot be written (${codeOf(error) ?? messageOf(error)}).`,
    };
  }
}
