// Which CPUs the kernel isolates. These reads interrupt no CPU.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { parseIdList } from '../../common/id-list.ts';
import type { HostPaths } from './host.ts';
import { readIfPresent } from './kernel-files.ts';
import { CPU_FOLDER, type Machine } from './machine.ts';

export type SysFiles = Pick<Machine, 'readFile' | 'listFolder'>;

export const sysFilesOf = (host: HostPaths): SysFiles => ({
  readFile: (path) => readIfPresent(join(host.sys, path)),
  listFolder: (path) => readdirSync(join(host.sys, path)),
});

const CGROUPS = 'fs/cgroup';

export function readCpuList(files: SysFiles, path: string): number[] {
  const text = files.readFile(path) ?? '';
  // nohz_full reads "(null)" when it is not in use.
  return /^\d/.test(text) ? parseIdList(text) : [];
}

/** Before Linux 6.7 a partition's parent is one too, so the walk stays short. A broken partition reads "… invalid". */
function partitionsBelow(files: SysFiles, parent: string): number[] {
  return files.listFolder(parent).flatMap((name) => {
    const group = `${parent}/${name}`;
    const kind = files.readFile(`${group}/cpuset.cpus.partition`);
    if (kind !== 'root' && kind !== 'isolated') return [];
    const own = kind === 'isolated' ? readCpuList(files, `${group}/cpuset.cpus.effective`) : [];
    return [...own, ...partitionsBelow(files, group)];
  });
}

export function readIsolatedPartitions(files: SysFiles): number[] {
  const summary = `${CGROUPS}/cpuset.cpus.isolated`;
  if (files.readFile(summary) !== undefined) return readCpuList(files, summary);
  const hasCpusets = files.readFile(`${CGROUPS}/cgroup.subtree_control`)?.includes('cpuset');
  return hasCpusets ? partitionsBelow(files, CGROUPS) : [];
}

/** The CPUs of isolcpus=, of nohz_full=, and of cgroup v2's isolated partitions. */
export function readIsolated(files: SysFiles): Set<number> {
  const atBoot = ['isolated', 'nohz_full'].flatMap((file) => readCpuList(files, `${CPU_FOLDER}/${file}`));
  return new Set([...atBoot, ...readIsolatedPartitions(files)]);
}
