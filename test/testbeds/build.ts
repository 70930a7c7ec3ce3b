// `npm run testbeds`: installs and builds whatever the suites lack. With QUIETNODE_FULL, for the slow ones too.
// `npm run testbeds -- newest` builds the newest Kubernetes from source, which the suites then use.
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { buildCluster } from './build-cluster.ts';
import { buildDrivers } from './build-drivers.ts';
import { buildGuest } from './build-guest.ts';
import { buildBaseImages } from './build-images.ts';
import { buildQemu } from './build-qemu.ts';
import { CACHE, findProgram, hasKernels, isFull, missingPackages, missingTestbeds, SUITES } from './cache.ts';
import { installKubernetes, installOldest } from './conda.ts';
import { execute } from './processes.ts';

const SERVICE_POLICY = '/usr/sbin/policy-rc.d';

const apt = (...args: string[]) =>
  execute('apt-get', ['-q', ...args], {
    // With SYSTEMD_OFFLINE, systemctl leaves the running system alone.
    env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive', SYSTEMD_OFFLINE: '1' },
    stdio: ['ignore', 'inherit', 'inherit'],
  });

/** Debian starts a package's service as it installs it, unless this policy file says no. */
async function installWithoutServices(packages: string[]) {
  const hasPolicy = existsSync(SERVICE_POLICY);
  const removePolicy = () => hasPolicy || rmSync(SERVICE_POLICY, { force: true });
  if (!hasPolicy) writeFileSync(SERVICE_POLICY, '#!/bin/sh\nexit 101\n', { mode: 0o755 });
  process.once('exit', removePolicy).once('SIGINT', () => process.exit(130));
  await apt('install', '-y', '--no-install-recommends', ...packages).finally(removePolicy);
  // Nor should they start at the next boot.
  const services = packages.filter((name) => name === 'prometheus' || name === 'containerd');
  if (services.length > 0 && findProgram('systemctl'))
    await execute('systemctl', ['disable', ...services], { allowFailure: true });
}

async function installPackages() {
  const packages = missingPackages(SUITES);
  if (process.getuid?.() !== 0 || !findProgram('apt-get')) {
    if (packages.length === 0) return;
    throw new Error(`As root on Debian: apt-get install --no-install-recommends ${packages.join(' ')}`);
  }
  if (packages.length > 0 || !hasKernels()) await apt('update');
  if (packages.length > 0) await installWithoutServices(packages);
}

async function buildGuestIfPossible() {
  if (missingPackages(['guest']).length > 0) return;
  await buildGuest();
  await buildQemu();
  await buildDrivers();
}

async function buildImagesIfPossible() {
  if (process.getuid?.() === 0 && missingPackages(['guest', 'node']).length === 0) await buildBaseImages();
}

// One step's failure does not keep the others from building what they can.
for (const step of [
  installPackages,
  buildGuestIfPossible,
  process.argv.includes('newest') ? buildCluster : installKubernetes,
  ...(isFull ? [buildImagesIfPossible, installOldest] : []),
]) {
  await step().catch((error: Error) => {
    console.error(error.message);
    process.exitCode = 1;
  });
}
const missing = Object.entries(missingTestbeds());
for (const [suite, reason] of missing) console.error(`The ${suite} suite cannot run: ${reason}`);
if (missing.length === 0) console.error(`The testbeds are ready in ${CACHE}.`);
