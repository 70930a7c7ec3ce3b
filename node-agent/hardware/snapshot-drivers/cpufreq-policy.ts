// A cpufreq policy: the CPUs that share one set of files. A snapshot has no links, so each CPU has a copy of them.
import { CPU_FOLDER } from '../machine.ts';
import { type Kernel, words } from './driver.ts';

export const INTEL_PSTATE = `${CPU_FOLDER}/intel_pstate`;
export const EPP = 'energy_performance_preference';

export interface Policy {
  /** The first of `cpus`. Its folder is the one that is read. */
  cpu: number;
  folder: string;
  cpus: readonly number[];
}

export const folderOf = (cpu: number): string => `${CPU_FOLDER}/cpu${cpu}/cpufreq`;

/** Matches the files of any policy. The groups are the CPU and the file's name. */
export const policyFiles = (names: string): RegExp =>
  new RegExp(`^${CPU_FOLDER}/cpu(\\d+)/cpufreq/(${names})$`);

export function policyOf(kernel: Kernel, cpu: number): Policy {
  const related = words(kernel.read(`${folderOf(cpu)}/related_cpus`)).map(Number);
  const cpus = related.length > 1 && related.includes(cpu) ? related : [cpu];
  // The snapshot has no files for a CPU that was offline when it was taken.
  const first = cpus.find((id) => id === cpu || kernel.list(folderOf(id)).length > 0) ?? cpu;
  return { cpu: first, folder: folderOf(first), cpus };
}

export function allPolicies(kernel: Kernel): Policy[] {
  return [...kernel.cpus().keys()].flatMap((cpu) => {
    if (kernel.list(folderOf(cpu)).length === 0) return [];
    const policy = policyOf(kernel, cpu);
    return policy.cpu === cpu ? [policy] : [];
  });
}

export const isActive = (kernel: Kernel, { cpus }: Policy): boolean =>
  cpus.some((cpu) => kernel.cpus().get(cpu)?.online);

export function showAll(kernel: Kernel, policy: Policy, file: string, text: string | number): void {
  for (const cpu of policy.cpus) kernel.show(`${folderOf(cpu)}/${file}`, text);
}

/** The name in scaling_driver. Older snapshots lack that file, so the name is then inferred from other files. */
export function driverOf(kernel: Kernel, { folder }: Policy): string {
  const name = kernel.read(`${folder}/scaling_driver`);
  if (name !== undefined) return name;
  if (kernel.read(`${INTEL_PSTATE}/no_turbo`) !== undefined) return 'intel_pstate';
  if (!kernel.list(folder).includes(EPP)) return 'acpi-cpufreq';
  return kernel.identity().vendor === 'GenuineIntel' ? 'intel_pstate' : 'amd-pstate-epp';
}

/** Whether the driver picks frequencies itself, and so has only two governors, which are its own. */
export const isAutonomous = (driver: string): boolean =>
  driver === 'intel_pstate' || driver === 'amd-pstate-epp';
