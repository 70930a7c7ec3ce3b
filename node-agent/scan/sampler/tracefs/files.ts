// The files of tracefs. Even opening one can block on a kernel lock for ever, so no call is made on the main thread.
import { constants, readdirSync } from 'node:fs';
import { mkdir, readFile, rmdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../../../../common/errors.ts';
import type { MonitoredHost } from '../../pollers/monitor.ts';
import { Rescuer } from './kernel-thread-rescue.ts';

/** Paths are relative to the root of tracefs. */
export interface Tracefs extends MonitoredHost {
  root: string;
  /** Trimmed; undefined if this kernel has no such file. */
  read(path: string): Promise<string | undefined>;
  /** `stopsThread` marks the write that waits for the tracer's thread to exit. */
  write(path: string, value: string | number, stopsThread?: boolean): Promise<void>;
  makeFolder(path: string): Promise<void>;
  removeFolder(path: string): Promise<void>;
}

export const instancesIn = ({ root }: Tracefs): string[] => readdirSync(join(root, 'instances'));

/** For tracing_cpumask: in hex groups of 32 bits. */
export function cpuMask(cpus: readonly number[]): string {
  const bits = cpus.reduce((mask, cpu) => mask | (1n << BigInt(cpu)), 0n);
  return bits.toString(16).replace(/\B(?=(.{8})+$)/g, ',');
}

async function readIfThere(path: string): Promise<string | undefined> {
  try {
    return (await readFile(path, 'utf8')).trim();
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENODEV') return undefined;
    throw error;
  }
}

export function openTracefs({ host, pollers }: MonitoredHost, root: string): Tracefs {
  const rescuer = new Rescuer({ host, pollers });
  return {
    root,
    host,
    pollers,
    read: (path) => rescuer.guard(readIfThere(join(root, path))),
    write: (path, value, stopsThread) =>
      rescuer.guard(writeFile(join(root, path), String(value), { flag: constants.O_WRONLY }), stopsThread),
    makeFolder: (path) => rescuer.guard(mkdir(join(root, path))),
    removeFolder: (path) => rescuer.guard(rmdir(join(root, path))),
  };
}
