// Loads the msr and cpuid drivers without modprobe, which the image lacks. Neither depends on another module.
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { release } from 'node:os';
import { join } from 'node:path';
import zlib from 'node:zlib';
import { codeOf, messageOf } from '../../common/errors.ts';
import type { HostPaths } from './host.ts';
import { syscall } from './syscall.ts';

const MODULE_INIT_COMPRESSED_FILE = 4;

/** For kernels that cannot unpack a module themselves. Node has zstd from version 22.15, and no xz. */
function unpackerFor(file: string): ((packed: Buffer) => Buffer) | undefined {
  if (file.endsWith('.gz')) return zlib.gunzipSync;
  if (file.endsWith('.zst'))
    return (zlib as { zstdDecompressSync?: (packed: Buffer) => Buffer }).zstdDecompressSync;
  return undefined;
}

function insert(file: string): void {
  const descriptor = openSync(file, 'r');
  try {
    syscall('finit_module', descriptor, '', file.endsWith('.ko') ? 0 : MODULE_INIT_COMPRESSED_FILE);
  } catch (error) {
    const image = unpackerFor(file)?.(readFileSync(file));
    if (!image) throw error;
    syscall('init_module', image, image.length, '');
  } finally {
    closeSync(descriptor);
  }
}

/** Returns the reason if the driver could not be loaded. */
export function loadDriver(host: HostPaths, name: 'msr' | 'cpuid'): string | undefined {
  const stem = join(host.modules, release(), 'kernel/arch/x86/kernel', `${name}.ko`);
  const file = ['', '.xz', '.zst', '.gz'].map((ending) => stem + ending).find((path) => existsSync(path));
  if (file === undefined) return `${join(host.modules, release())} has no such module`;
  if (process.getuid?.() !== 0) return 'only root can load it';
  try {
    insert(file);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') return `loading it failed (${messageOf(error)})`;
  }
  return undefined;
}
