// A machine of 2 packages of 2 CPUs under stand-in drivers, as a snapshot or as the guest's kernel.
import type { Machine } from '../../../node-agent/hardware/machine.ts';

export interface Shape {
  /** intel_pstate (the default), amd-pstate-epp or acpi-cpufreq. */
  driver?: 'intel' | 'amd' | 'acpi';
  /** intel_pstate as before Linux 6.10, where no_turbo leaves cpuinfo_max_freq alone. */
  kernelRelease?: '6.8';
  /** CPUs 0 and 1 share a policy, and so do 2 and 3. */
  shared?: boolean;
  /** Firmware has locked the power limits. */
  locked?: boolean;
  /** Package 0 has a second pair of power limits, of 100 W and 120 W. */
  mmio?: boolean;
  /** Only snapshots have this: the uncore driver, and the ASPM policy. */
  uncore?: 'die' | 'tpmi';
}

export interface Rig {
  machine: Machine;
  /** A write by someone else, which has taken effect when it returns. Gives the errno of a refusal. */
  write(path: string, text: string): string | undefined;
  /** A thermal cap on every CPU; 0 lifts it. */
  cap(khz: number): void;
  setOnline(cpu: number, online: boolean): void;
  /** Has the driver answer each write of an energy preference with this errno. */
  refuse(errno: string | undefined): void;
  /** Called between commands. */
  rest(): void;
}

/** Gives a machine as it is after boot. The last one that it gave is of no further use. */
export type OpenRig = (shape: Shape) => Rig;

export const CPUS = [0, 1, 2, 3];
export const CPU = 'devices/system/cpu';
/** The two functions of one link. */
export const FUNCTIONS = ['0000:00:1f.2', '0000:00:1f.3'];

const perCpu = (file: string) => CPUS.map((cpu) => `${CPU}/cpu${cpu}/${file}`);
const perFunction = (file: string) => FUNCTIONS.map((device) => `bus/pci/devices/${device}/link/${file}`);
const zones = (file: string, ...names: string[]) => names.map((name) => `class/powercap/${name}/${file}`);
const uncore = (file: string, ...names: string[]) =>
  names.map((name) => `${CPU}/intel_uncore_frequency/${name}/${file}`);
const DIES = ['package_00_die_00', 'package_01_die_00'];
const CLUSTERS = ['uncore00', 'uncore01', 'uncore02', 'uncore03'];

/** Short names for the files that can change. Each stands for a file of every CPU, function or package. */
export const FILES = {
  status: [`${CPU}/intel_pstate/status`],
  no_turbo: [`${CPU}/intel_pstate/no_turbo`],
  min_perf_pct: [`${CPU}/intel_pstate/min_perf_pct`],
  max_perf_pct: [`${CPU}/intel_pstate/max_perf_pct`],
  global_boost: [`${CPU}/cpufreq/boost`],
  driver: perCpu('cpufreq/scaling_driver'),
  boost: perCpu('cpufreq/boost'),
  ceiling: perCpu('cpufreq/cpuinfo_max_freq'),
  max: perCpu('cpufreq/scaling_max_freq'),
  min: perCpu('cpufreq/scaling_min_freq'),
  governor: perCpu('cpufreq/scaling_governor'),
  epp: perCpu('cpufreq/energy_performance_preference'),
  c1e: perCpu('cpuidle/state1/disable'),
  c6: perCpu('cpuidle/state2/disable'),
  c8: perCpu('cpuidle/state3/disable'),
  c10: perCpu('cpuidle/state4/disable'),
  idle_governor: [`${CPU}/cpuidle/current_governor`],
  latency: perCpu('power/pm_qos_resume_latency_us'),
  l1: perFunction('l1_aspm'),
  l1_1: perFunction('l1_1_aspm'),
  l1_2: perFunction('l1_2_aspm'),
  aspm_policy: ['module/pcie_aspm/parameters/policy'],
  power: zones('constraint_0_power_limit_uw', 'intel-rapl:0', 'intel-rapl:1'),
  short_power: zones('constraint_1_power_limit_uw', 'intel-rapl:0', 'intel-rapl:1'),
  power_enabled: zones('enabled', 'intel-rapl:0', 'intel-rapl:1'),
  mmio_power: zones('constraint_0_power_limit_uw', 'intel-rapl-mmio:0'),
  die_max: uncore('max_freq_khz', ...DIES),
  die_min: uncore('min_freq_khz', ...DIES),
  cluster_max: uncore('max_freq_khz', ...CLUSTERS),
  cluster_min: uncore('min_freq_khz', ...CLUSTERS),
};

export type FileName = keyof typeof FILES;

/** One text if all the files read alike, and else each one's. A file that does not answer reads "-". */
export function readFiles({ machine }: Pick<Rig, 'machine'>, name: FileName): string {
  const texts = FILES[name].map((path) => machine.readFile(path) ?? '-');
  return new Set(texts).size === 1 ? texts[0] : texts.join(' ');
}

export const readAll = (rig: Pick<Rig, 'machine'>): Record<string, string> =>
  Object.fromEntries(Object.keys(FILES).map((name: FileName) => [name, readFiles(rig, name)]));

/**
 * Does what someone other than quietnode may do, and gives the errno of a refusal:
 * "max=3000000" writes every CPU's file, "max.1=3000000" that of CPU 1; "cap=1800000", "offline=3", "online=3",
 * "refuse=ENODEV".
 */
export function act(rig: Rig, action: string): string | undefined {
  const [, name, index, text] = /^(\w+)(?:\.(\d))?=(.*)$/.exec(action);
  if (name === 'cap') rig.cap(Number(text));
  else if (name === 'online' || name === 'offline') rig.setOnline(Number(text), name === 'online');
  else if (name === 'refuse') rig.refuse(text || undefined);
  else {
    const paths = index === undefined ? FILES[name] : [FILES[name][index]];
    return paths.map((path) => rig.write(path, text)).find(Boolean);
  }
  return undefined;
}
