// Prepares the guest: Debian's real-time kernel, unpacked but not installed, and an initramfs for it.
import { copyFileSync, existsSync, mkdirSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { findProgram, GUEST_DIR, KERNEL_DIR, testbedSource } from './cache.ts';
import { buildFolder, execute, removeFolder } from './processes.ts';

/** What it takes to mount the host's files and talk to the host. The rest is loaded from those files. */
const BOOT_MODULES = ['virtio_pci', '9pnet_virtio', '9p', 'overlay', 'virtio_console', 'virtio_net'];

async function newestKernelPackage(): Promise<string> {
  // Only the real-time kernels have the hwlat tracer.
  const pattern = '^linux-image-6\\.12\\.[0-9]+[^-]*-rt-amd64$';
  const { stdout } = await execute('apt-cache', ['search', '--names-only', pattern]);
  const names = stdout.match(/^\S+/gm) ?? [];
  const newest = names.sort((a, b) => a.localeCompare(b, 'en', { numeric: true })).at(-1);
  if (!newest) throw new Error('apt offers no linux-image-6.12.*-rt-amd64. The guest needs Debian 12 or 13.');
  return newest;
}

async function unpackKernel(folder: string) {
  const name = await newestKernelPackage();
  const release = name.replace('linux-image-', '');
  console.error(`Unpacking ${name}.`);
  const download = join(folder, 'download');
  mkdirSync(download);
  await execute('apt-get', ['download', name], { cwd: download });
  await execute('dpkg-deb', ['-x', readdirSync(download)[0], '.'], { cwd: download });
  renameSync(join(download, `boot/vmlinuz-${release}`), join(folder, 'vmlinuz'));
  const lib = existsSync(join(download, 'lib/modules')) ? 'lib' : 'usr/lib';
  renameSync(join(download, lib), join(folder, 'lib'));
  removeFolder(download);
  await execute(findProgram('depmod')!, ['-b', folder, release]);
}

/** The files of the boot modules and of those that they depend on, in the order of loading. */
async function bootModuleFiles(): Promise<string[]> {
  const [release] = readdirSync(join(KERNEL_DIR, 'lib/modules'));
  const args = ['-d', KERNEL_DIR, '-S', release, '--show-depends', '-a', ...BOOT_MODULES];
  const { stdout } = await execute(findProgram('modprobe')!, args);
  return [...new Set([...stdout.matchAll(/^insmod (.+\.ko(?:\.xz)?)/gm)].map((match) => match[1]))];
}

async function makeInitramfs(folder: string) {
  const root = join(folder, 'root');
  mkdirSync(join(root, 'modules'), { recursive: true });
  copyFileSync(findProgram('busybox')!, join(root, 'busybox'));
  await execute('install', ['-m', '755', testbedSource('guest/init'), join(root, 'init')]);
  const compiler = process.env.CC ?? 'cc';
  await execute(compiler, ['-O2', '-o', join(root, 'raise-smis'), testbedSource('guest/raise-smis.c')]);
  for (const [index, file] of (await bootModuleFiles()).entries()) {
    const copy = join(root, 'modules', `${String(index).padStart(2, '0')}-${basename(file)}`);
    copyFileSync(file, copy);
    if (copy.endsWith('.xz')) await execute('xz', ['-d', copy]);
  }
  writeFileSync(join(root, 'release'), readdirSync(join(KERNEL_DIR, 'lib/modules'))[0]);
  await execute('sh', ['-c', 'find . | cpio --quiet -o -H newc -R 0:0 > ../initramfs'], { cwd: root });
  removeFolder(root);
}

export async function buildGuest(): Promise<void> {
  if (!existsSync(KERNEL_DIR)) {
    removeFolder(GUEST_DIR);
    await buildFolder(KERNEL_DIR, unpackKernel);
  }
  if (!existsSync(GUEST_DIR)) await buildFolder(GUEST_DIR, makeInitramfs);
}
