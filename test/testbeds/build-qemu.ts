// Debian 12's QEMU 7.2 can go on running a breakpoint that the kernel has already taken out of its code, and the
// guest then dies of "Oops: int3". Setting a CPU quota under load does it. So there the newer QEMU of Debian's
// backports is unpacked, not installed; the installed one still supplies the libraries.
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { QEMU_DIR } from './cache.ts';
import { buildFolder, execute, removeFolder } from './processes.ts';

const PACKAGES = ['qemu-system-x86', 'qemu-system-common', 'qemu-system-data', 'seabios'];
const SUITE = 'bookworm-backports';
const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';

async function isInstalledQemuSound() {
  const { stdout } = await execute('qemu-system-x86_64', ['--version']);
  return Number(/version (\d+)/.exec(stdout)?.[1]) >= 10;
}

/** Flags that show apt the backports alone, from the mirror in use, and leave the machine's own lists as they are. */
async function backportsFlags(folder: string) {
  const query = ['indextargets', '--format', '$(REPO_URI)', 'Origin: Debian', 'Codename: bookworm'];
  const [mirror] = (await execute('apt-get', query)).stdout.split('\n');
  if (!mirror) throw new Error('apt knows no mirror of Debian 12.');
  mkdirSync(join(folder, 'lists/partial'), { recursive: true });
  writeFileSync(join(folder, 'sources.list'), `deb [signed-by=${KEYRING}] ${mirror} ${SUITE} main\n`);
  return Object.entries({
    'Dir::Etc::SourceList': join(folder, 'sources.list'),
    'Dir::Etc::SourceParts': '-',
    'Dir::State::Lists': join(folder, 'lists'),
    'Dir::Cache::pkgcache': '',
    'Dir::Cache::srcpkgcache': '',
  }).flatMap(([name, value]) => ['-o', `${name}=${value}`]);
}

async function unpackQemu(folder: string) {
  console.error(`Unpacking QEMU from ${SUITE}.`);
  const download = join(folder, 'download');
  const flags = await backportsFlags(download);
  await execute('apt-get', [...flags, 'update']);
  await execute('apt-get', [...flags, 'download', '-t', SUITE, ...PACKAGES], { cwd: download });
  for (const file of readdirSync(download).filter((name) => name.endsWith('.deb')))
    await execute('dpkg-deb', ['-x', join(download, file), folder]);
  removeFolder(download);
  await execute(join(folder, 'usr/bin/qemu-system-x86_64'), ['--version']);
}

export async function buildQemu(): Promise<void> {
  if (existsSync(QEMU_DIR) || (await isInstalledQemuSound())) return;
  await buildFolder(QEMU_DIR, unpackQemu).catch((error: Error) =>
    console.error(`${error.message}\nThe guest will use the installed QEMU, under which it sometimes dies.`),
  );
}
