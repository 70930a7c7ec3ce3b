// Why a knob's sysfs file is not there: its driver is not loaded, or does not offer it.
import { CPU_FOLDER, type Machine } from '../hardware/machine.ts';
import type { FileRoute } from './knob.ts';
import { filePath } from './location.ts';
import { describeFiles } from './routes/sysfs.ts';

/** Each driver, and the folder that it fills once it is loaded. */
const DRIVERS = [
  ['cpufreq', `${CPU_FOLDER}/cpu{cpu}/cpufreq`],
  ['cpufreq', `${CPU_FOLDER}/cpufreq`],
  ['cpuidle', `${CPU_FOLDER}/cpu{cpu}/cpuidle`],
  ['intel_pstate', `${CPU_FOLDER}/intel_pstate`],
  ['amd-pstate', `${CPU_FOLDER}/amd_pstate`],
  ['intel_uncore_frequency', `${CPU_FOLDER}/intel_uncore_frequency`],
  ['intel_rapl', 'class/powercap'],
] as const;

/** `where` names the CPUs or devices that have none of these files. `cpu` is one of them, if they are CPUs. */
export function explainMissingFile(
  machine: Machine,
  routes: readonly FileRoute[],
  where: string,
  cpu = 0,
): { cause: string; remedy: string } {
  const found = routes.map((route) => {
    const [driver, folder] = DRIVERS.find(([, start]) => route.path.startsWith(`${start}/`)) ?? [];
    const isAbsent = folder !== undefined && machine.listFolder(filePath(folder, cpu)).length === 0;
    return { route, driver, isAbsent };
  });
  const present = found.find(({ isAbsent }) => !isAbsent);
  if (!present) {
    const drivers = [...new Set(found.map(({ driver }) => driver))].join(' or ');
    return {
      cause: `there is no ${drivers} driver for ${where}`,
      remedy: 'load one or allow it in the BIOS setup',
    };
  }
  const files = describeFiles(present.route).replace(/\{\w+\}\*?/g, '*');
  return present.driver === undefined
    ? { cause: `the kernel offers no ${files} for ${where}`, remedy: 'load its driver' }
    : {
        cause: `the ${present.driver} driver offers no ${files} for ${where}`,
        remedy: 'use a driver or mode that does',
      };
}
