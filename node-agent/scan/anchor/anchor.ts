// A process that stays in a container's cgroup while the container's own process is outside it. Without one, systemd
// would remove the empty cgroup, and a runtime that kills what is in the cgroup would kill nothing.
import { spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import { packagePath } from '../../../common/package.ts';
import { openSocketPair, syscall } from '../../hardware/syscall.ts';

const F_SETFL = 4;
const F_SETOWN = 8;
const F_SETSIG = 10;
const O_ASYNC = 0o20000;

/**
 * Starts the anchor in this process's cgroup, and gives the function that ends it; undefined if it cannot start.
 * If the anchor is killed, the kernel kills this process too, even if it hangs.
 */
export function startAnchor(): (() => void) | undefined {
  const [ours, theirs] = openSocketPair();
  const child = spawn(packagePath('dist/quietnode-anchor'), {
    env: {},
    detached: true,
    stdio: [theirs, 'ignore', 'ignore'],
  });
  child.on('error', () => undefined).unref();
  const end = (): void => closeSync(ours);
  if (child.pid === undefined) end();
  else {
    // The anchor writes nothing, so the socket's only event is that it closes.
    syscall('fcntl', ours, F_SETOWN, process.pid);
    syscall('fcntl', ours, F_SETSIG, constants.signals.SIGKILL);
    syscall('fcntl', ours, F_SETFL, O_ASYNC);
  }
  closeSync(theirs);
  return child.pid === undefined ? undefined : end;
}
