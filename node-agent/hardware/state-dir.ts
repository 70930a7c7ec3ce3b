import { chmodSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { syncFolder } from './durable-file.ts';

const OWNER_ONLY = 0o700;
const STICKY = 0o1000;
const OWN_SUBFOLDERS = ['scan-failures', 'simulated', 'lost+found'];

/** Where the journal and the locks are kept. `machine` is a snapshot file, if one is in use. */
export function defaultStateDir(machine?: string): string {
  // A snapshot's defaults must never mix with those of the real registers.
  if (machine !== undefined) return `${machine}.state`;
  if (process.getuid?.() === 0) return '/var/lib/quietnode';
  return join(process.env.XDG_STATE_HOME ?? join(homedir(), '.local/state'), 'quietnode');
}

/** Whoever can open the folder can take its lock, and so block tuning. */
export const isOpenToOthers = (folder: string): boolean => (statSync(folder).mode & 0o077) !== 0;

/** A folder such as /tmp or /var/lib, which other programs must still reach. */
const isShared = (folder: string): boolean =>
  (statSync(folder).mode & STICKY) !== 0 ||
  readdirSync(folder, { withFileTypes: true }).some(
    (entry) => entry.isDirectory() && !OWN_SUBFOLDERS.includes(entry.name),
  );

/** Shuts other users out of a state folder that something else has made, as the kubelet does with mode 0755. */
export function protectStateDir(folder: string): void {
  try {
    if (isOpenToOthers(folder) && !isShared(folder)) chmodSync(folder, OWNER_ONLY);
  } catch {
    // It is absent, read-only or another user's. That stops no work, and `doctor` tells of an open folder.
  }
}

/** Creates the state folder so that it outlasts a power cut, or protects the one that is there. */
export function makeStateDir(path: string): void {
  const folder = resolve(path);
  const first = mkdirSync(folder, { recursive: true, mode: OWNER_ONLY });
  if (first === undefined) return protectStateDir(folder);
  for (let made = folder; made.length >= first.length; made = dirname(made)) syncFolder(dirname(made));
}
