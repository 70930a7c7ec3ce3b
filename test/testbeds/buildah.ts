import { join } from 'node:path';
import { execute, type ExecuteOptions, removeFolder, workFolder } from './processes.ts';

export type Buildah = ReturnType<typeof openBuildah>;

/** buildah with a store of its own, set to work without a container engine or overlay mounts. */
export function openBuildah() {
  const dir = workFolder('buildah');
  const store = ['--storage-driver=vfs', `--root=${join(dir, 'root')}`, `--runroot=${join(dir, 'run')}`];
  const env = { ...process.env, BUILDAH_ISOLATION: 'chroot', TMPDIR: dir };
  const run = (args: string[], options: ExecuteOptions = {}) =>
    execute('buildah', [...store, ...args], { env, ...options });
  return {
    dir,
    run,
    /** Runs a command that prints a name or a path. */
    ask: async (...args: string[]) => (await run(args)).stdout.trim(),
    close: () => removeFolder(dir),
  };
}
