// Prepares the guest: Debian's kernels, unpacked but not installed, and an initramfs for each.
import { copyFileSync, existsSync, mkdirSync, renameSync } from 'node:fs';
import { basename, join } from 'node:path';
import {
  DEFAULT_KERNEL,
  findProgram,
  GUEST_DIR,
  hasInitramfs,
  HEADERS_DIR,
  type Kernel,
  kernelDir,
  kernelRelease,
  KERNELS,
  testbedSource,
} from './cache.ts';
import { openArchive } from './guest/debian.ts';
import { buildFolder, execute, removeFolder } from './processes.ts';

/** What it takes to mount the host's files and talk to the host. The rest is loaded from those files. */
const BOOT_MODULES = ['virtio_pci', '9pnet_virtio', '9p', 'overlay', 'virtio_console', 'virtio_net'];
const PROGRAMS = ['raise-smis', 'with-stalls'];

/** A pattern for each kernel's release, and the suite that has it if the machine's own sources may not. */
const RELEASES: Record<Kernel, { pattern: string; suite?: string }> = {
  '6.12-rt': { pattern: '6\\.12\\.[0-9]+[^-]*-rt-amd64' },
  '6.1-rt': { pattern: '6\\.1\\.0-[0-9]+-rt-amd64', suite: 'bookworm' },
  '5.10-rt': { pattern: '5\\.10\\.0-[0-9]+-rt-amd64', suite: 'bullseye' },
  '6.1': { pattern: '6\\.1\\.0-[0-9]+-amd64', suite: 'bookworm' },
};

function headerPackages(release: string): string[] {
  const version = release.replace('-rt-amd64', '');
  return [`linux-headers-${release}`, `linux-headers-${version}-common-rt`, `linux-kbuild-${version}`];
}

async function unpackKernel(kernel: Kernel, folder: string) {
  const scratch = join(folder, 'apt');
  const archive = await openArchive(scratch, RELEASES[kernel].suite);
  // A module loads only on the build that it was made for. Debian keeps few headers, and signs their image later.
  const release = (await archive.newest(`linux-headers-${RELEASES[kernel].pattern}`)).replace(
    'linux-headers-',
    '',
  );
  const image = join(scratch, 'image');
  await archive.unpack([`linux-image-${release}-unsigned`], image);
  renameSync(join(image, `boot/vmlinuz-${release}`), join(folder, 'vmlinuz'));
  renameSync(join(image, existsSync(join(image, 'lib/modules')) ? 'lib' : 'usr/lib'), join(folder, 'lib'));
  await execute(findProgram('depmod')!, ['-b', folder, release]);
  if (kernel === DEFAULT_KERNEL)
    await archive.unpack(headerPackages(release), join(folder, basename(HEADERS_DIR)));
  removeFolder(scratch);
}

/** The files of the boot modules and of those that they depend on, in the order of loading. */
async function bootModuleFiles(kernel: Kernel): Promise<string[]> {
  const args = [
    '-d',
    kernelDir(kernel),
    '-S',
    kernelRelease(kernel),
    '--show-depends',
    '-a',
    ...BOOT_MODULES,
  ];
  const { stdout } = await execute(findProgram('modprobe')!, args);
  return [...new Set([...stdout.matchAll(/^insmod (.+\.ko(?:\.xz)?)/gm)].map((match) => match[1]))];
}

async function copyBootModules(kernel: Kernel, folder: string) {
  removeFolder(folder);
  mkdirSync(folder);
  for (const [index, file] of (await bootModuleFiles(kernel)).entries()) {
    const copy = join(folder, `${String(index).padStart(2, '0')}-${basename(file)}`);
    copyFileSync(file, copy);
    if (copy.endsWith('.xz')) await execute('xz', ['-d', copy]);
  }
}

/** One file for each kernel, named after it. */
async function makeInitramfs(folder: string) {
  const root = join(folder, 'root');
  mkdirSync(root);
  copyFileSync(findProgram('busybox')!, join(root, 'busybox'));
  await execute('install', ['-m', '755', testbedSource('guest/init'), join(root, 'init')]);
  for (const name of PROGRAMS)
    await execute(process.env.CC ?? 'cc', ['-O2', '-o', join(root, name), testbedSource(`guest/${name}.c`)]);
  for (const kernel of KERNELS) {
    await copyBootModules(kernel, join(root, 'modules'));
    await execute('sh', ['-c', `find . | cpio --quiet -o -H newc -R 0:0 > ../${kernel}`], { cwd: root });
  }
  removeFolder(root);
}

export async function buildGuest(): Promise<void> {
  for (const kernel of KERNELS.filter((name) => !existsSync(kernelDir(name)))) {
    removeFolder(GUEST_DIR);
    await buildFolder(kernelDir(kernel), (folder) => unpackKernel(kernel, folder));
  }
  if (hasInitramfs()) return;
  removeFolder(GUEST_DIR);
  await buildFolder(GUEST_DIR, makeInitramfs);
}
