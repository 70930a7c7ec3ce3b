// The few facts about the real CPUs that a scan needs. A snapshot never stands in for these.
import { join } from 'node:path';
import { explain, InputError, messageOf } from '../../common/errors.ts';
import { type CpuSelector, type CpuSet, formatIdList, resolveCpuSelector } from '../../common/id-list.ts';
import { readCpuinfo } from './cpuinfo.ts';
import type { HostPaths } from './host.ts';
import { readCpuList, readIsolated, sysFilesOf } from './isolation.ts';
import { readAllocatable } from './kubelet.ts';
import { CPU_FOLDER } from './machine.ts';
import { explainEmptySet, IS_IN_SET } from './topology.ts';

/** Online CPUs only. `allocatable` and `reserved` are absent until the kubelet has answered. */
export interface CpuSets {
  online: number[];
  isolated: number[];
  housekeeping: number[];
  allocatable?: number[];
  reserved?: number[];
}

export interface Processor {
  vendor: string;
  family: number;
  model: number;
  virtual: boolean;
  invariantTsc: boolean;
}

export function readCpuSets(host: HostPaths, allocatable = readAllocatable(host)): CpuSets {
  const files = sysFilesOf(host);
  const online = readCpuList(files, `${CPU_FOLDER}/online`);
  if (online.length === 0)
    throw new InputError(
      `${join(host.sys, CPU_FOLDER)}/online lists no CPU; point --sys-root at the host's sysfs`,
    );
  const isolated = readIsolated(files);
  const members = (set: CpuSet): number[] =>
    online.filter((id) => IS_IN_SET[set]({ isolated: isolated.has(id), allocatable: allocatable?.has(id) }));
  return {
    online,
    isolated: members('isolated'),
    housekeeping: members('housekeeping'),
    ...(allocatable && { allocatable: members('allocatable'), reserved: members('reserved') }),
  };
}

/** The online CPUs that `selector` names. */
export function matchCpus(given: CpuSelector, sets: CpuSets): number[] {
  const selector = resolveCpuSelector(given, Math.max(...sets.online));
  const online = new Set(sets.online);
  if (Array.isArray(selector)) return selector.filter((cpu) => online.has(cpu));
  return selector === 'all' ? sets.online : (sets[selector] ?? []);
}

/** As `matchCpus`, but refuses a selection that cannot be scanned whole. */
export function selectCpus(given: CpuSelector, sets: CpuSets): number[] {
  const selector = resolveCpuSelector(given, Math.max(...sets.online));
  const cpus = matchCpus(selector, sets);
  const online = formatIdList(sets.online);
  const missing = Array.isArray(selector) ? selector.filter((cpu) => !cpus.includes(cpu)) : [];
  if (missing.length > 0)
    throw new InputError(`cpus: ${nameCpus(missing)}: absent or offline; choose from ${online}`);
  if (cpus.length === 0 && !Array.isArray(selector))
    throw new InputError(
      `cpus: ${explain(explainEmptySet(selector, sets.allocatable !== undefined, `choose from ${online}`))}`,
    );
  return cpus;
}

/** The CPUs for a scan's own work: housekeeping ones, preferably unwatched, and then preferably reserved. */
export function spareCpus(sets: CpuSets, watched: readonly number[]): number[] {
  const free = sets.housekeeping.filter((cpu) => !watched.includes(cpu));
  const reserved = (cpus: number[]): number[] => cpus.filter((cpu) => !sets.allocatable?.includes(cpu));
  return (
    [reserved(free), free, reserved(sets.housekeeping), sets.housekeeping].find((cpus) => cpus.length > 0) ??
    sets.online
  );
}

/** "CPU 3", "CPUs 2-5,8". */
export function nameCpus(cpus: readonly number[]): string {
  return `${cpus.length === 1 ? 'CPU' : 'CPUs'} ${formatIdList(cpus).replace(/^(.{80}[^,]*),.*/, '$1,…')}`;
}

export function readProcessor(host: HostPaths): Processor {
  let fields: Map<string, string>;
  try {
    fields = readCpuinfo(host);
  } catch (error) {
    throw new InputError(`${messageOf(error)}; point --proc-root at the host's procfs`);
  }
  const field = (name: string): string => fields.get(name) ?? '';
  const flags = field('flags').split(' ');
  return {
    vendor: field('vendor_id'),
    family: Number(field('cpu family')),
    model: Number(field('model')),
    virtual: flags.includes('hypervisor'),
    invariantTsc: flags.includes('constant_tsc') && flags.includes('nonstop_tsc'),
  };
}
