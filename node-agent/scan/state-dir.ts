import { accessSync, constants, mkdirSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';

export function defaultStateDir(): string {
  if (process.getuid?.() === 0) return '/var/lib/quietnode';
  return join(process.env.XDG_STATE_HOME ?? join(homedir(), '.local/state'), 'quietnode');
}

/** A scan keeps only its lock there, nothing that must last, so a user with no home can still scan. */
export function defaultScanStateDir(): string {
  const user = process.getuid?.() ?? 0;
  if (user === 0) return defaultStateDir();
  try {
    mkdirSync(defaultStateDir(), { recursive: true, mode: 0o700 });
    accessSync(defaultStateDir(), constants.W_OK);
    return defaultStateDir();
  } catch {
    return join(tmpdir(), `quietnode-${user}`);
  }
}
