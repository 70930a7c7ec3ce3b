// The rig as a snapshot, with the files that the guest shows under the stand-in drivers.
import { leavesOf } from '../../../node-agent/hardware/cpuid.ts';
import { attempt, KnobError } from '../../../node-agent/hardware/failure.ts';
import { hex } from '../../../node-agent/hardware/machine.ts';
import { SnapshotMachine } from '../../../node-agent/hardware/snapshot-machine.ts';
import { formatSnapshot, parseSnapshot, type Snapshot } from '../../../node-agent/hardware/snapshot.ts';
import { CPU, CPUS, FILES, FUNCTIONS, type Rig, type Shape } from './rig.ts';

const below = (folder: string, files: object) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`${folder}/${name}`, String(text)]));
const merge = (parts: object[]) => Object.assign({}, ...parts);

const AUTONOMOUS = {
  scaling_governor: 'powersave',
  scaling_available_governors: 'performance powersave',
  energy_performance_preference: 'balance_performance',
};
const POLICIES = {
  intel: { ...AUTONOMOUS, scaling_driver: 'intel_pstate', base_frequency: 2400000 },
  amd: { ...AUTONOMOUS, scaling_driver: 'amd-pstate-epp', boost: 1 },
  acpi: {
    scaling_driver: 'acpi-cpufreq',
    scaling_governor: 'schedutil',
    scaling_available_governors: 'conservative ondemand userspace powersave performance schedutil',
    scaling_available_frequencies: '3600000 3000000 2400000 2000000 1600000 1200000 800000',
    cpuinfo_max_freq: 3800000,
    boost: 1,
  },
};
const IDLE_STATES = { POLL: 0, C1E: 2, C6: 170, C8: 200, C10: 230 };

const cpuFiles = (cpu: number, { driver = 'intel', shared }: Shape) =>
  merge([
    below('cpufreq', {
      related_cpus: shared ? `${cpu & ~1} ${cpu | 1}` : cpu,
      cpuinfo_min_freq: 800000,
      cpuinfo_max_freq: 3600000,
      scaling_min_freq: 800000,
      scaling_max_freq: 3600000,
      ...POLICIES[driver],
    }),
    driver === 'amd' ? { 'acpi_cppc/nominal_freq': 2400 } : {},
    ...Object.entries(IDLE_STATES).map(([name, latency], index) =>
      below(`cpuidle/state${index}`, { name, desc: 'MWAIT', latency, disable: 0 }),
    ),
    { 'power/pm_qos_resume_latency_us': 0 },
  ]);

const zone = (folder: string, inPackage: number, long: number, short: number) =>
  below(`class/powercap/${folder}`, {
    name: `package-${inPackage}`,
    enabled: 1,
    constraint_0_name: 'long_term',
    constraint_0_power_limit_uw: long * 1e6,
    constraint_1_name: 'short_term',
    constraint_1_power_limit_uw: short * 1e6,
  });

/** As on Granite Rapids, the clusters of a package differ. */
function uncoreFiles({ uncore }: Shape) {
  const folder = (name: string, max: number, rest = {}) =>
    below(`${CPU}/intel_uncore_frequency/${name}`, {
      initial_min_freq_khz: 800000,
      initial_max_freq_khz: max,
      min_freq_khz: 800000,
      max_freq_khz: max,
      ...rest,
    });
  const dies = [0, 1].map((id) => folder(`package_0${id}_die_00`, 2500000));
  const clusters = [0, 1, 2, 3].map((id) =>
    folder(`uncore0${id}`, id % 2 ? 2500000 : 2200000, { package_id: id >> 1 }),
  );
  return uncore ? merge([...dies, ...(uncore === 'tpmi' ? clusters : [])]) : {};
}

export function standInSnapshot(shape: Shape = {}): Snapshot {
  const leaves = leavesOf({ vendor: 'GenuineIntel', family: 6, model: 0x55, flags: new Set() });
  return parseSnapshot({
    format: 'quietnode-machine/1',
    kernelRelease: shape.kernelRelease,
    flags: [],
    cpus: CPUS.map((id) => ({
      id,
      package: id >> 1,
      core: id & 1,
      cpuid: { '0x0': leaves[0].map(hex), '0x1': leaves[1].map(hex) },
      msr: shape.locked ? { '0x610': '0x800085a0000084b0' } : {},
    })),
    pci: FUNCTIONS.map((address) => ({ address, config: { '0x0': '0x29228086' } })),
    sysfs: merge([
      ...CPUS.map((cpu) => below(`${CPU}/cpu${cpu}`, cpuFiles(cpu, shape))),
      (shape.driver ?? 'intel') === 'intel'
        ? below(`${CPU}/intel_pstate`, { status: 'active', no_turbo: 0, min_perf_pct: 22, max_perf_pct: 100 })
        : below(`${CPU}/cpufreq`, { boost: 1 }),
      below(`${CPU}/cpuidle`, { available_governors: 'ladder menu', current_governor: 'menu' }),
      ...FUNCTIONS.map((device) =>
        below(`bus/pci/devices/${device}/link`, { l1_aspm: 1, l1_1_aspm: 1, l1_2_aspm: 1 }),
      ),
      { [FILES.aspm_policy[0]]: '[default] performance powersave powersupersave' },
      zone('intel-rapl:0', 0, 150, 180),
      zone('intel-rapl:1', 1, 150, 180),
      shape.mmio ? zone('intel-rapl-mmio:0', 0, 100, 120) : {},
      uncoreFiles(shape),
    ]),
  });
}

export const saved = (machine: SnapshotMachine): Snapshot =>
  parseSnapshot(JSON.parse(formatSnapshot(machine.snapshot())));

/** With `saves`, the machine is written out and read in again between commands, as with --machine. */
export function rigOf(snapshot: Snapshot, { saves = true } = {}): Rig {
  const machine = new SnapshotMachine(snapshot);
  const writeFile = machine.writeFile.bind(machine);
  return {
    machine,
    write(path, text) {
      const result = attempt(() => writeFile(path, text));
      return result instanceof KnobError ? (result.code ?? result.reason) : undefined;
    },
    cap: (khz) => CPUS.forEach((cpu) => machine.setCap(cpu, khz || undefined)),
    setOnline: (cpu, online) => machine.setOnline(cpu, online),
    refuse: (errno) => FILES.epp.forEach((path) => machine.setRefusal(path, errno)),
    rest: () => saves && machine.load(saved(machine)),
  };
}

export const openSnapshotRig = (shape: Shape): Rig => rigOf(standInSnapshot(shape));
