// What every check is given. No read here or in a check may interrupt a CPU, which rules out /proc/cpuinfo.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '../../common/errors.ts';
import { parseIdList } from '../../common/id-list.ts';
import type { CpuSets } from '../hardware/cpu-sets.ts';
import type { HostPaths } from '../hardware/host.ts';
import { readIfPresent } from '../hardware/kernel-files.ts';
import { CPU_FOLDER } from '../hardware/machine.ts';

export interface Context {
  host: HostPaths;
  /** The CPUs to audit. */
  cpus: readonly number[];
  sets: CpuSets;
}

export const readSys = ({ host }: Context, path: string): string | undefined =>
  readIfPresent(join(host.sys, path));

export const readProc = ({ host }: Context, path: string): string | undefined =>
  readIfPresent(join(host.proc, path));

/** Undefined if this kernel lacks the setting. Throws if all sysctls are unreadable, which must not count as "off". */
export function readSysctl(context: Context, name: string): string | undefined {
  readFileSync(join(context.host.proc, 'sys/kernel/osrelease'));
  return readProc(context, `sys/kernel/${name}`);
}

/** A CPU list from a kernel file or argument. The kernel ignores an invalid list, and prints "(null)" for none. */
export function kernelList({ sets }: Context, text: string | undefined): number[] {
  try {
    return parseIdList(text === 'all' ? '0-N' : (text ?? ''), sets.online.at(-1));
  } catch (error) {
    if (error instanceof InputError) return [];
    throw error;
  }
}

export const cpuFile = (context: Context, path: string): number[] =>
  kernelList(context, readSys(context, `${CPU_FOLDER}/${path}`));

/** The values of a kernel argument, in order. What follows `--` is for init, and `-` in a name is the same as `_`. */
export function kernelArguments({ host }: Context, name: string): string[] {
  const [own = ''] = readFileSync(join(host.proc, 'cmdline'), 'utf8').split(/\s--(?:\s|$)/);
  return own.split(/\s+/).flatMap((word) => {
    const [key = '', ...value] = word.replaceAll('"', '').split('=');
    return key.replaceAll('-', '_') === name ? [value.join('=')] : [];
  });
}

/** The CPUs that isolcpus= gives a flag. With no flag it means `domain`. */
export function isolcpusWith(context: Context, flag: 'domain' | 'managed_irq'): number[] {
  return kernelArguments(context, 'isolcpus').flatMap((value) => {
    const [, flags = '', list] = /^((?:(?:nohz|domain|managed_irq),)*)(.*)/.exec(value) ?? [];
    return (flags || 'domain').split(',').includes(flag) ? kernelList(context, list) : [];
  });
}

export const among = ({ cpus }: Context, list: readonly number[]): number[] =>
  cpus.filter((cpu) => list.includes(cpu));

export const outside = ({ cpus }: Context, list: readonly number[]): number[] =>
  cpus.filter((cpu) => !list.includes(cpu));
