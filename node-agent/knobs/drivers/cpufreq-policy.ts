// The files of cpufreq's policies, and the files that act on all policies. Follows drivers/cpufreq/cpufreq.c.
import { CPU_FOLDER } from '../../hardware/machine.ts';
import { fileBeside } from '../routes/sysfs.ts';
import { type DriverView, type File, fileAt, type FileWrite, isChanged, willChange } from './driver.ts';

export const GOVERNOR = 'scaling_governor';
export const PREFERENCE = 'energy_performance_preference';
export const MIN = 'scaling_min_freq';
export const MAX = 'scaling_max_freq';

/** The step between two of Intel's P-states. */
export const PSTATE_KHZ = 100_000;

export const BOOST = `${CPU_FOLDER}/cpufreq/boost`;
export const NO_TURBO = `${CPU_FOLDER}/intel_pstate/no_turbo`;
export const INTEL_STATUS = `${CPU_FOLDER}/intel_pstate/status`;
export const AMD_STATUS = `${CPU_FOLDER}/amd_pstate/status`;

export const exactly = (path: string): RegExp => new RegExp(`^${path}$`);

export const inPolicy = (name: string): RegExp =>
  exactly(`${CPU_FOLDER}/(cpu[^/]+/cpufreq|cpufreq/policy\\d+)/(${name})`);

export const shownBeside = (view: DriverView, { key }: File, name: string): string | undefined =>
  view.shown(fileBeside(key, name));

/** NaN if there is no such file, so that every comparison fails. */
export const numberBeside = (view: DriverView, file: File, name: string): number =>
  Number(shownBeside(view, file, name));

export const isAmd = (view: DriverView, file: File): boolean =>
  shownBeside(view, file, 'scaling_driver')?.startsWith('amd') ?? false;

export const mhz = (khz: number | string): string => `${Number(khz) / 1000} MHz`;

export const numbersIn = (text: string | undefined): number[] => text?.match(/\d+/g)?.map(Number) ?? [];

/** The named files of each CPU that has them. A policy whose CPUs are offline keeps its files, but reads fail. */
export function policyFiles({ machine, topology }: DriverView, names: readonly string[]): File[] {
  return topology.cpus.flatMap(({ id }) => {
    const present = machine.listFolder(`${CPU_FOLDER}/cpu${id}/cpufreq`);
    return names
      .filter((name) => present.includes(name))
      .map((name) => fileAt(`${CPU_FOLDER}/cpu{cpu}/cpufreq/${name}`, { cpu: id }));
  });
}

export const isModeChanged = (view: DriverView): boolean =>
  isChanged(view, INTEL_STATUS) || isChanged(view, AMD_STATUS);

export const willModeChange = (view: DriverView): boolean =>
  willChange(view, INTEL_STATUS) || willChange(view, AMD_STATUS);

/** The switch that this machine has for turbo, with the text that turns it on. */
export const turboOn = (view: DriverView): FileWrite =>
  view.shown(NO_TURBO) === undefined
    ? { file: fileAt(BOOST), text: '1' }
    : { file: fileAt(NO_TURBO), text: '0' };
