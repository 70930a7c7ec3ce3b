import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Where the host's special folders are. A container mounts them at side paths. */
export interface HostPaths {
  dev: string;
  sys: string;
  proc: string;
  modules: string;
  /** The kubelet's pod-resources socket, and the file that keeps its last answer. */
  kubelet?: { socket: string; answer: string };
}

export const LOCAL_HOST: HostPaths = { dev: '/dev', sys: '/sys', proc: '/proc', modules: '/lib/modules' };

export const POD_RESOURCES_DIR = '/var/lib/kubelet/pod-resources';

export function withKubelet(host: HostPaths, stateDir: string, podResources = POD_RESOURCES_DIR): HostPaths {
  const kubelet = { socket: join(podResources, 'kubelet.sock'), answer: join(stateDir, 'kubelet-cpus.json') };
  return { ...host, kubelet };
}

/** Changes at each boot. The kubelet reports the same id in the Node's status. */
export function readBootId(host: HostPaths): string {
  return readFileSync(join(host.proc, 'sys/kernel/random/boot_id'), 'utf8').trim();
}

/** `type_of_loader` in the x86 boot protocol. kexec-tools and the kernel's own loader both put 0xD in its high half. */
const TYPE_OF_LOADER = 0x210;
const KEXEC = 0xd;

export function wasKexeced({ sys }: HostPaths): boolean {
  const file = join(sys, 'kernel/boot_params/data');
  return existsSync(file) && (readFileSync(file)[TYPE_OF_LOADER] ?? 0) >> 4 === KEXEC;
}
