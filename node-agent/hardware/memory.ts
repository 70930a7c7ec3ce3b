// How much more memory this process and its children may take.
import { freemem } from 'node:os';
import { join } from 'node:path';
import { cgroupsAbove } from './cgroup.ts';
import type { HostPaths } from './host.ts';
import { readIfPresent } from './kernel-files.ts';

/** The files of cgroup v2, and of v1. */
const VERSIONS = [
  { limit: 'memory.max', usage: 'memory.current', cache: /^(?:in)?active_file (\d+)/gm },
  {
    limit: 'memory.limit_in_bytes',
    usage: 'memory.usage_in_bytes',
    cache: /^total_(?:in)?active_file (\d+)/gm,
  },
];

/** Cached files count as free, since the kernel drops them before it kills. */
function leftIn(folder: string): number[] {
  const read = (name: string): string => readIfPresent(join(folder, name)) ?? '';
  return VERSIONS.filter(({ limit }) => Number(read(limit)) > 0).map(({ limit, usage, cache }) => {
    const cached = [...read('memory.stat').matchAll(cache)].reduce(
      (sum, [, bytes]) => sum + Number(bytes),
      0,
    );
    return Number(read(limit)) - Number(read(usage)) + cached;
  });
}

/** In bytes: the least that the machine, this process's cgroup and those above it have left. */
export function readMemoryLeft(host: HostPaths): number {
  return Math.min(freemem(), ...cgroupsAbove(host, 'memory').flatMap(leftIn));
}
