// Finds tracefs, and mounts it where it is not mounted.
import { accessSync, constants, existsSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { trySyscall } from '../../../hardware/syscall.ts';
import type { MonitoredHost } from '../../pollers/monitor.ts';
import { openTracefs, type Tracefs } from './files.ts';

const CLONE_NEWNS = 0x20000;
const MS_PRIVATE_RECURSIVE = 0x40000 | 0x4000;

function isWritable(root: string): boolean {
  try {
    accessSync(join(root, 'instances'), constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Mounts tracefs in a namespace of this process's own, so that no one else sees it and nothing is left to unmount. */
function mountPrivately(root: string): boolean {
  return (
    trySyscall('unshare', CLONE_NEWNS) === 0 &&
    trySyscall('mount', 'none', '/', '', MS_PRIVATE_RECURSIVE, 0) === 0 &&
    trySyscall('mount', 'tracefs', root, 'tracefs', 0, 0) === 0
  );
}

const privateMounts = new Map<string, string>();

/** Only the main thread sees a private mount, so the other threads reach it through a descriptor. */
function reachTracefs(root: string): string | undefined {
  if (!isWritable(root) && mountPrivately(root) && isWritable(root))
    privateMounts.set(root, `/proc/self/fd/${openSync(root, 'r')}`);
  return privateMounts.get(root) ?? (isWritable(root) ? root : undefined);
}

/** Gives tracefs, or why it cannot be used. */
export function findTracefs(machine: MonitoredHost): Tracefs | string {
  const mountPoint = join(machine.host.sys, 'kernel/tracing');
  if (!existsSync(mountPoint)) return 'this kernel has no tracefs';
  const root = reachTracefs(mountPoint);
  if (root === undefined)
    return 'tracefs cannot be mounted and written: that takes root, a privileged container and no kernel lockdown';
  return openTracefs(machine, root);
}
