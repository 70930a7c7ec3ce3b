// Where built testbeds live, and which of them this machine lacks.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { packagePath } from '../../common/package.ts';

export const CACHE = resolve(
  process.env.QUIETNODE_TESTBEDS ||
    join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'quietnode/testbeds'),
);

/** `.ci/full` sets this. It adds the older kernels and Kubernetes, the kubelet, and the slow tests of jest.config.js. */
export const isFull = Boolean(process.env.QUIETNODE_FULL);
const BUILD_COMMAND = `${isFull ? 'QUIETNODE_FULL=1 ' : ''}npm run testbeds`;

export const testbedSource = (...parts: string[]) => packagePath('test/testbeds', ...parts);

/** A folder in the cache that gets a new name when one of its sources changes. */
function keyed(name: string, sources: string[]) {
  const hash = createHash('sha256');
  for (const source of sources) hash.update(readFileSync(testbedSource(source)));
  return join(CACHE, `${name}-${hash.digest('hex').slice(0, 12)}`);
}

// Each is renamed into place when it is complete, so one that exists is whole.
export const TOOLS_DIR = keyed('tools', ['tools/go.mod', 'tools/go.sum']);
export const ETCD_DIR = `${TOOLS_DIR}-etcd`;
export const QEMU_DIR = join(CACHE, 'qemu-backports');
export const GUEST_DIR = keyed('guest', ['guest/init', 'guest/raise-smis.c', 'guest/with-stalls.c']);
export const IMAGES_DIR = keyed('images', ['build-images.ts']);

/** Debian's kernels. Only the real-time ones have the hwlat tracer, and only the standard one has NUMA balancing. */
export type Kernel = '6.12-rt' | '6.1-rt' | '5.10-rt' | '6.1';
export const DEFAULT_KERNEL: Kernel = '6.12-rt';
/** Those of these kernels that this run tests on. */
export const kernelsOf = (...kernels: Kernel[]) => kernels.filter((one) => isFull || one === DEFAULT_KERNEL);
export const KERNELS = kernelsOf('6.12-rt', '6.1-rt', '5.10-rt', '6.1');

/** Holds `vmlinuz` and `lib/modules`. */
export const kernelDir = (kernel: Kernel) => join(CACHE, `linux-${kernel}`);
export const kernelRelease = (kernel: Kernel) => readdirSync(join(kernelDir(kernel), 'lib/modules'))[0];
/** The default kernel's headers and kbuild, laid out as Debian installs them: `usr/src` and `usr/lib`. */
export const HEADERS_DIR = join(kernelDir(DEFAULT_KERNEL), 'headers');
export const hasKernels = () => KERNELS.every((kernel) => existsSync(kernelDir(kernel)));
export const hasInitramfs = () => KERNELS.every((kernel) => existsSync(join(GUEST_DIR, kernel)));

export type Tool =
  | 'etcd'
  | 'helm'
  | 'kind'
  | 'kube-apiserver'
  | 'kube-controller-manager'
  | 'kube-scheduler'
  | 'kubectl'
  | 'kubelet';

/** Versions that conda-forge has. */
export interface Release {
  kubernetes: string;
  helm: string;
}

/** The oldest that the chart accepts. */
export const OLDEST: Release = { kubernetes: '1.30.3', helm: '3.19.0' };
export const RECENT: Release = { kubernetes: '1.34.3', helm: '4.2.0' };

/** The releases that this run tests on, for `describe.each`. With none named, `toolPath` takes the newest. */
export const RELEASES: [title: string, release: Release | undefined][] = [['a recent Kubernetes', undefined]];
if (isFull) RELEASES.push([`Kubernetes ${OLDEST.kubernetes} with Helm ${OLDEST.helm}`, OLDEST]);

export const releaseDir = ({ kubernetes, helm }: Release) =>
  join(CACHE, `kubernetes-${kubernetes}-helm-${helm}`);

/** With no release named: the newest, which tools/go.mod pins, where it is built, and else the recent one. */
export function toolPath(name: Tool, release?: Release): string {
  if (existsSync(TOOLS_DIR) && (!release || name === 'etcd')) return join(TOOLS_DIR, name);
  // conda-forge's etcd cannot report a watch's progress.
  return join(name === 'etcd' ? ETCD_DIR : releaseDir(release ?? RECENT), name);
}

export function tool(name: Tool, release?: Release): string {
  const path = toolPath(name, release);
  if (!existsSync(path)) throw new Error(`${path} is missing. Run "${BUILD_COMMAND}".`);
  return path;
}

export const hasKubernetes = () => existsSync(toolPath('etcd')) && existsSync(toolPath('kube-apiserver'));

export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin', '/usr/local/go/bin'];
  return folders.map((folder) => resolve(folder, name)).find((path) => existsSync(path));
}

export type Suite = 'cluster' | 'guest' | 'node';
/** The suites of this run that need a testbed. Each builds on those before it. */
export const SUITES: Suite[] = isFull ? ['cluster', 'guest', 'node'] : ['cluster', 'guest'];

/** For each suite, the Debian packages that it needs, each with a program or file that shows it is there. */
const PACKAGES: Record<Suite, Record<string, string>> = {
  cluster: {
    openssl: 'openssl',
    'util-linux': 'setpriv',
    prometheus: 'promtool',
    git: 'git',
    'lua5.1': 'lua5.1',
  },
  guest: {
    'qemu-system-x86': 'qemu-system-x86_64',
    'busybox-static': '/usr/share/doc/busybox-static',
    cpio: 'cpio',
    kmod: 'depmod',
    make: 'make',
    libelf1: '/usr/share/doc/libelf1',
    'xz-utils': 'xz',
    'msr-tools': 'rdmsr',
    pciutils: 'setpci',
    'rt-tests': 'hwlatdetect',
    python3: '/usr/bin/python3',
  },
  node: {
    buildah: 'buildah',
    containerd: 'containerd',
    runc: 'runc',
    'containernetworking-plugins': '/usr/lib/cni/bridge',
    iptables: 'iptables',
  },
};

export function missingPackages(suites: Suite[]): string[] {
  return suites
    .flatMap((suite) => Object.entries(PACKAGES[suite]))
    .filter(([, proof]) => !findProgram(proof))
    .map(([name]) => name);
}

function whatIsMissing(suites: Suite[]): string | undefined {
  const packages = missingPackages(suites);
  const lacks = [
    !hasKubernetes() && 'Kubernetes and etcd are not installed (that takes Go and micromamba)',
    suites.includes('guest') && !(hasKernels() && hasInitramfs()) && "the guest's kernels are not prepared",
    suites.includes('node') && !existsSync(IMAGES_DIR) && 'the base images are not built (that takes root)',
    packages.length > 0 && `these Debian packages are missing: ${packages.join(' ')}`,
  ].filter(Boolean);
  if (lacks.length > 0) return `${lacks.join('; ')}. Run "${BUILD_COMMAND}".`;
  if (suites.includes('node') && process.getuid?.() !== 0)
    return 'building the image with buildah takes root. Run the tests as root.';
  return undefined;
}

/** For each suite that cannot run here, the reason and the remedy. */
export function missingTestbeds(): Partial<Record<Suite, string>> {
  const reasons = SUITES.map((suite, index) => [suite, whatIsMissing(SUITES.slice(0, index + 1))]);
  return Object.fromEntries(reasons.filter(([, reason]) => reason));
}
