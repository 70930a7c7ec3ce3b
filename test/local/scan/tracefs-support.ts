// Tracefs as plain folders and a table of values. test/guest has the real one.
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { NO_POLLERS, put, simulatedHost } from './support.ts';

/** Values go by the last part of their path. As on Linux 5.10, there is no mode, and a width must be below the window. */
export function simulatedTracefs(start: Record<string, string> = {}, instances: string[] = []) {
  const { host, stateDir } = simulatedHost();
  const root = join(host.sys, 'kernel/tracing');
  const files = { width: '500000', window: '1000000', tracing_thresh: '0', ...start };
  const writes: string[] = [];
  const nameOf = (path: string) => path.split('/').at(-1)!;
  const makeFolder = async (path: string) => put(join(root, path, 'trace_pipe'), '');
  for (const folder of [stateDir, join(root, 'instances'), join(root, 'hwlat_detector')])
    mkdirSync(folder, { recursive: true });
  for (const name of instances) void makeFolder(`instances/${name}`);
  const tracefs: any = {
    root,
    host,
    pollers: NO_POLLERS,
    read: async (path: string) => files[nameOf(path)],
    async write(path: string, value: string | number) {
      const next = { ...files, [nameOf(path)]: String(value) };
      if (Number(next.width) >= Number(next.window)) throw new Error('EINVAL');
      Object.assign(files, next);
      writes.push(`${nameOf(path)}=${value}`);
    },
    makeFolder,
    async removeFolder(path: string) {
      rmSync(join(root, path), { recursive: true });
      writes.push(`rmdir ${path}`);
    },
  };
  return { host, stateDir, tracefs, files, writes, instances: () => readdirSync(join(root, 'instances')) };
}
