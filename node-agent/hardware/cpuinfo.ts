// The first processor of /proc/cpuinfo, without the interrupts that opening that file can cost.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { HostPaths } from './host.ts';
import { readCpuList, readIsolated, type SysFiles } from './isolation.ts';
import { readHead, readIfPresent } from './kernel-files.ts';
import { readAllocatable } from './kubelet.ts';
import { CPU_FOLDER } from './machine.ts';

/** The kernel's numbers, from asm/processor.h and asm/cpufeatures.h. */
const VENDORS: Partial<Record<number, string>> = { 0: 'GenuineIntel', 2: 'AuthenticAMD', 9: 'HygonGenuine' };
const FEATURES = { constant_tsc: '0068', nonstop_tsc: '0078', hypervisor: '009F' };

export const readKernelRelease = (host: HostPaths): string | undefined =>
  readIfPresent(join(host.proc, 'sys/kernel/osrelease'));

/** Before Linux 5.19, opening /proc/cpuinfo interrupts each CPU outside nohz_full to ask for its frequency. */
function wouldDisturb(host: HostPaths): boolean {
  const [major = 0, minor = 0] = (readKernelRelease(host) ?? '').split(/\D/).map(Number);
  if (major > 5 || (major === 5 && minor >= 19)) return false;
  const files: SysFiles = {
    readFile: (path) => readIfPresent(join(host.sys, path)),
    listFolder: (path) => readdirSync(join(host.sys, path)),
  };
  const spared = new Set(readCpuList(files, `${CPU_FOLDER}/nohz_full`));
  return [...readIsolated(files), ...(readAllocatable(host) ?? [])].some((cpu) => !spared.has(cpu));
}

/** The same fields from the CPU's modalias, which lacks only the brand string and the microcode. */
function fromModalias(host: HostPaths): Map<string, string> | undefined {
  const alias = readIfPresent(join(host.sys, CPU_FOLDER, 'modalias')) ?? '';
  const match = /ven(\w{4})fam(\w{4})mod(\w{4}):feature:(.*)/.exec(alias);
  if (!match) return undefined;
  const [vendorId = 0, family = 0, model = 0] = match.slice(1, 4).map((digits) => parseInt(digits, 16));
  const vendor = VENDORS[vendorId] ?? 'unknown';
  const flags = Object.entries(FEATURES).flatMap(([flag, id]) => (match[4]?.includes(id) ? [flag] : []));
  return new Map([
    ['vendor_id', vendor],
    ['cpu family', String(family)],
    ['model', String(model)],
    ['model name', `${vendor} family ${family} model ${model}`],
    ['flags', flags.join(' ')],
  ]);
}

function fromCpuinfo(host: HostPaths): Map<string, string> {
  const [first = ''] = readHead(join(host.proc, 'cpuinfo'), 8192).split('\n\n');
  return new Map(
    [...first.matchAll(/^(.+?)[ \t]*: (.*)$/gm)].map(([, name = '', value = '']) => [name, value]),
  );
}

/** Of the flags, only those of FEATURES can be relied on. */
export function readCpuinfo(host: HostPaths): Map<string, string> {
  return (wouldDisturb(host) ? fromModalias(host) : undefined) ?? fromCpuinfo(host);
}
