import { accessSync, constants, mkdirSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';

/** Where a scan keeps its lock. It stores nothing that must last, so a user with no home can still scan. */
export function defaultStateDir(): string {
  const user = process.getuid?.() ?? 0;
  if (user === 0) return '/var/lib/quietnode';
  try {
    const folder = join(process.env.XDG_STATE_HOME ?? join(homedir(), '.local/state'), 'quietnode');
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    accessSync(folder, constants.W_OK);
    return folder;
  } catch {
    return join(tmpdir(), `quietnode-${user}`);
  }
}
