import { homedir } from 'node:os';
import { join } from 'node:path';

export function defaultStateDir(): string {
  if (process.getuid?.() === 0) return '/var/lib/quietnode';
  return join(process.env.XDG_STATE_HOME ?? join(homedir(), '.local/state'), 'quietnode');
}
