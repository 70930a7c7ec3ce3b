import { accessSync, constants, lstatSync, mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { defaultStateDir, makeStateDir } from '../hardware/state-dir.ts';

/** A scan keeps only its lock there, nothing that must last, so a user with no home can still scan. */
export function defaultScanStateDir(): string {
  const user = process.getuid?.() ?? 0;
  if (user === 0) return defaultStateDir();
  try {
    makeStateDir(defaultStateDir());
    accessSync(defaultStateDir(), constants.W_OK);
    return defaultStateDir();
  } catch {
    const folder = join(tmpdir(), `quietnode-${user}`);
    const owner = lstatSync(folder, { throwIfNoEntry: false })?.uid ?? user;
    // Any user can take that name first.
    return owner === user ? folder : mkdtempSync(`${folder}-`);
  }
}
