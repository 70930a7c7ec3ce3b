// What Linux tells of the CPUs without interrupting them.
import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { HostPaths } from './host.ts';
import { coreTypeOf } from './cpuid.ts';
import { attempt, KnobError } from './failure.ts';
import { readCpuList, readIsolated } from './isolation.ts';
import { readAllocatable } from './kubelet.ts';
import { CPU_FOLDER, type Identity, type Machine } from './machine.ts';
import type { CoreType, Cpu, Position } from './topology.ts';

/** Reads only the first processor: the whole file is large, and on older kernels interrupts each CPU. */
export function readIdentity(host: HostPaths): Identity {
  const buffer = Buffer.alloc(8192);
  const descriptor = openSync(join(host.proc, 'cpuinfo'), 'r');
  try {
    const text = buffer.toString('latin1', 0, readSync(descriptor, buffer));
    const field = (name: string): string => new RegExp(`^${name}\\s*: *(.*)$`, 'm').exec(text)?.[1] ?? '';
    return {
      vendor: field('vendor_id'),
      family: Number(field('cpu family')),
      model: Number(field('model')),
      flags: new Set(field('flags').split(' ')),
    };
  } finally {
    closeSync(descriptor);
  }
}

/** Arrow Lake H gives its low-power cores a PMU of their own. */
const EFFICIENCY_PMUS = ['cpu_atom', 'cpu_lowpower'];

function readCoreType(machine: Machine, id: number): CoreType {
  const lists = EFFICIENCY_PMUS.map((pmu) => `devices/${pmu}/cpus`).filter(
    (path) => machine.readFile(path) !== undefined,
  );
  if (lists.length > 0)
    return lists.some((path) => readCpuList(machine, path).includes(id)) ? 'efficiency' : 'performance';
  // A single PMU means a single kind of core. CPUID is needed only on a kernel without perf.
  if (machine.identity().vendor !== 'GenuineIntel' || machine.listFolder('devices/cpu').length > 0)
    return 'performance';
  const housekeeping = readCpuList(machine, `${CPU_FOLDER}/online`)[0] ?? id;
  const type = attempt(() => {
    const hybrid = ((machine.cpuid(housekeeping, 7, 0)?.[3] ?? 0) >> 15) & 1;
    return hybrid ? coreTypeOf((leaf) => machine.cpuid(id, leaf, 0)) : 'performance';
  });
  return type instanceof KnobError ? 'performance' : type;
}

function readPosition(machine: Machine, id: number): Position | undefined {
  const folder = `${CPU_FOLDER}/cpu${id}`;
  // This read blocks until a hotplug in progress ends, so the drivers have set the CPU up by then.
  if (machine.readFile(`${folder}/online`) === '0') return undefined;
  const read = (file: string): number | undefined => {
    const value = Number(machine.readFile(`${folder}/${file}`) ?? -1);
    return value >= 0 && value !== 0xffff ? value : undefined;
  };
  const core = read('topology/core_id');
  if (core === undefined) return undefined;
  const inPackage = read('topology/physical_package_id') ?? 0;
  const node = machine.listFolder(folder).find((name) => /^node\d+$/.test(name));
  return {
    package: inPackage,
    die: read('topology/die_id') ?? 0,
    node: node === undefined ? inPackage : Number(node.slice(4)),
    module: read('topology/cluster_id') ?? read('cache/index2/id') ?? core,
    core,
    type: readCoreType(machine, id),
  };
}

/** Lists the CPUs, and reads the position only of those that have come online since `previous`. */
export function readCpus(machine: Machine, host: HostPaths, previous: readonly Cpu[]): Cpu[] {
  const known = new Map(previous.map((cpu) => [cpu.id, cpu]));
  const listed = new Set(readCpuList(machine, `${CPU_FOLDER}/online`));
  if (listed.size === 0)
    throw new KnobError(
      'ReadFailed',
      `${join(host.sys, CPU_FOLDER)} lists no CPU`,
      `point --sys-root at the host's /sys`,
    );
  const present = new Set([...readCpuList(machine, `${CPU_FOLDER}/present`), ...listed]);
  const isolated = readIsolated(machine);
  const allocatable = readAllocatable(host);
  return [...present].map((id) => {
    // The kernel recreates this folder, with a new inode number, each time the CPU comes online.
    const folder = join(host.sys, CPU_FOLDER, `cpu${id}/topology`);
    const epoch = listed.has(id) ? (statSync(folder, { throwIfNoEntry: false })?.ino ?? 0) : 0;
    const before = known.get(id);
    const position = epoch === 0 || epoch === before?.epoch ? before?.position : readPosition(machine, id);
    const online = epoch !== 0 && position !== undefined;
    return {
      id,
      online,
      isolated: isolated.has(id),
      allocatable: allocatable?.has(id),
      epoch: online ? epoch : 0,
      position,
    };
  });
}
