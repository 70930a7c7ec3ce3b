// Takes a snapshot: what the definitions can reach on this machine, and nothing else. Knobs under NDA stay out.
import { leavesOf } from '../hardware/cpuid.ts';
import { attempt, KnobError } from '../hardware/failure.ts';
import {
  ALLOW_WRITES_FILE,
  CPU_FOLDER,
  describeProcessor,
  hex,
  LOCKDOWN_FILE,
  type Machine,
  SMT_FILE,
} from '../hardware/machine.ts';
import { findCapability } from '../hardware/pci.ts';
import { leafName, type Snapshot, SNAPSHOT_FORMAT, type SnapshotCpu } from '../hardware/snapshot.ts';
import { type Cpu, accessCpu, Topology } from '../hardware/topology.ts';
import { Catalogue } from './catalogue.ts';
import type { Definitions } from './definitions/load.ts';
import type { Knob } from './knob.ts';
import { locate, type View } from './locate.ts';
import { readOffer } from './offered.ts';
import { readField } from './read.ts';
import { matches } from './routes/conditions.ts';
import { firmwareRegisters } from './routes/firmware.ts';
import { registersOf } from './routes/msr.ts';
import { fileBeside } from './routes/sysfs.ts';

const MAX_LEAVES = 0x40;
const SERIAL_NUMBER_LEAF = 3;
const PCI_HEADER = [0x0, 0xc, 0x18];
const PCI_EXPRESS = 0x10;
const EXPRESS_REGISTERS = [0x0, 0x4, 0x8, 0xc, 0x10];

/** What decides how the drivers behave, whether or not a knob names it. Counters and present frequencies stay out. */
const DRIVER_FILES = [
  `${CPU_FOLDER}/cpu*/cpufreq/related_cpus|boost|cpb|bios_limit|base_frequency|amd_pstate_max_freq`,
  `${CPU_FOLDER}/cpu*/cpufreq/cpuinfo_m*|scaling_m*|scaling_available_*|scaling_driver|scaling_governor|energy_*`,
  `${CPU_FOLDER}/cpu*/acpi_cppc/nominal_freq`,
  `${CPU_FOLDER}/cpu*/cpuidle/state*/name|desc|latency|disable`,
  `${CPU_FOLDER}/cpufreq/boost`,
  `${CPU_FOLDER}/cpuidle/current_*|available_governors`,
  `${CPU_FOLDER}/intel_pstate|amd_pstate/status|no_turbo|*_pct|num_pstates|hwp_dynamic_boost`,
  `${CPU_FOLDER}/intel_uncore_frequency/*/m*_freq_khz|initial_*|*_id`,
  'class/powercap/intel-rapl*/name|enabled|constraint_*_name|constraint_*_power_limit_uw',
  'bus/pci/devices/*/link/*',
  'module/pcie_aspm/parameters/policy',
];

/** Forwards calls to a machine, and records what its files and PCI devices returned. */
class Recorder {
  readonly sysfs: Record<string, string> = {};
  readonly pci = new Map<string, Record<string, string>>();
  /** Why parts of the snapshot are missing: one message per reason. */
  readonly omissions = new Map<string, string>();
  readonly machine: Machine;

  constructor(real: Machine) {
    const recording: Partial<Machine> = {
      readFile: (path) => {
        const text = real.readFile(path);
        if (text !== undefined) this.sysfs[path] = text;
        return text;
      },
      readPci: (address, offset) => {
        const config = this.pci.get(address) ?? { '0x0': hex(real.readPci(address, 0)) };
        this.pci.set(address, config);
        const value = real.readPci(address, offset);
        config[hex(offset)] = hex(value);
        return value;
      },
    };
    this.machine = new Proxy(real, {
      get: (_, name: keyof Machine): unknown => {
        const member: unknown = Reflect.get(name in recording ? recording : real, name);
        return typeof member === 'function' ? member.bind(real) : member;
      },
    });
  }

  /** Gives undefined for what cannot be read, and notes the cause unless the machine simply lacks it. */
  try<T>(read: () => T): T | undefined {
    const result = attempt(read);
    if (!(result instanceof KnobError)) return result;
    if (!['Unsupported', 'Absent'].includes(result.reason) && !this.omissions.has(result.reason))
      this.omissions.set(result.reason, result.message);
    return undefined;
  }
}

function readLeaves(recorder: Recorder, cpu: Cpu, knobs: readonly Knob[]): SnapshotCpu['cpuid'] {
  const { machine } = recorder;
  const run = (first: number): [number, number][] =>
    Array.from({ length: MAX_LEAVES }, (_, index) => [first + index, 0]);
  const asked = knobs.flatMap(({ cpuid }): [number, number][] =>
    cpuid ? [[cpuid.leaf, cpuid.subleaf]] : [],
  );
  const known = leavesOf(machine.identity());
  const leaves: SnapshotCpu['cpuid'] = {};
  for (const [leaf, subleaf] of [...run(0), ...run(0x80000000), ...asked]) {
    const result =
      leaf === SERIAL_NUMBER_LEAF
        ? undefined
        : (recorder.try(() => machine.cpuid(cpu.id, leaf, subleaf)) ?? known[leaf]);
    if (result)
      leaves[leafName(leaf, subleaf)] = [hex(result[0]), hex(result[1]), hex(result[2]), hex(result[3])];
  }
  return leaves;
}

function readCpus(recorder: Recorder, { catalogue, topology }: View, knobs: readonly Knob[]): SnapshotCpu[] {
  const registers = new Set(
    knobs.flatMap((knob) => [
      ...(knob.route.kind === 'msr' ? registersOf(knob.route) : []),
      ...firmwareRegisters(catalogue, knob),
    ]),
  );
  const cpuidCpus = ['performance', 'efficiency'].map((type) =>
    accessCpu(topology.online.filter(({ position }) => position?.type === type)),
  );
  return topology.cpus.map((cpu) => {
    const { id, online, isolated, allocatable, position: at } = cpu;
    const msr: SnapshotCpu['msr'] = {};
    for (const register of online ? [...registers].sort((a, b) => a - b) : []) {
      const value = recorder.try(() => recorder.machine.readMsr(id, register));
      if (value !== undefined) msr[hex(register)] = hex(value);
    }
    const where = at && {
      package: at.package,
      die: at.die,
      module: at.module,
      core: at.core,
      numaNode: at.node,
      coreType: at.type,
    };
    return {
      id,
      online,
      ...where,
      ...(isolated && { isolated }),
      ...(allocatable !== undefined && { allocatable }),
      cpuid: cpuidCpus.includes(cpu) ? readLeaves(recorder, cpu, knobs) : {},
      msr,
    };
  });
}

/** Records every file below `folder` whose path matches these patterns. */
function recordFiles(recorder: Recorder, folder: string, [part, ...rest]: readonly string[]): void {
  if (part === undefined) {
    recorder.try(() => recorder.machine.readFile(folder));
    return;
  }
  const listed = recorder.try(() => recorder.machine.listFolder(folder)) ?? [];
  for (const name of listed.filter((one) => matches(part, one)))
    recordFiles(recorder, folder === '' ? name : `${folder}/${name}`, rest);
}

/** A device's identity, the buses behind it if it is a bridge, and its side of the link. */
function recordDevice(machine: Machine, address: string): void {
  for (const offset of PCI_HEADER) machine.readPci(address, offset);
  const express = findCapability(machine, address, { id: PCI_EXPRESS, extended: false });
  if (express !== undefined)
    for (const offset of EXPRESS_REGISTERS) machine.readPci(address, express + offset);
}

function recordKnob(recorder: Recorder, view: View, knob: Knob): void {
  for (const target of recorder.try(() => locate(view, [knob], {}))?.targets ?? []) {
    recorder.try(() => readField(recorder.machine, target));
    recorder.try(() => readOffer(view.catalogue, target));
    const { route } = knob;
    const ceiling =
      route.kind === 'file' &&
      route.noLimit &&
      fileBeside(target.parts[0]?.location.key ?? '', route.noLimit.file);
    if (ceiling) recorder.try(() => recorder.machine.readFile(ceiling));
  }
}

export function takeSnapshot(
  real: Machine,
  definitions: Definitions,
): { snapshot: Snapshot; omissions: string[] } {
  const recorder = new Recorder(real);
  const { machine } = recorder;
  const view = { catalogue: new Catalogue(machine, definitions), topology: new Topology(real.cpus()) };
  const knobs = (recorder.try(() => view.catalogue.names()) ?? [])
    .flatMap((name) => recorder.try(() => view.catalogue.variants(name)) ?? [])
    .filter((knob) => !knob.confidential);
  for (const pattern of [...DRIVER_FILES, LOCKDOWN_FILE, ALLOW_WRITES_FILE, SMT_FILE])
    recordFiles(recorder, '', pattern.split('/'));
  for (const knob of knobs) if (knob.route.kind !== 'msr') recordKnob(recorder, view, knob);
  for (const { address } of real.pciDevices()) recorder.try(() => recordDevice(machine, address));
  const snapshot: Snapshot = {
    format: SNAPSHOT_FORMAT,
    description: describeProcessor(real.identity()),
    kernelRelease: real.kernelRelease(),
    // Other kernel arguments may contain secrets.
    kernelArguments: real.kernelArguments().filter((word) => /^(pci|pcie_aspm)[=.]/.test(word)),
    flags: [...real.identity().flags],
    cpus: readCpus(recorder, view, knobs),
    pci: [...recorder.pci.keys()]
      .sort()
      .map((address) => ({ address, config: recorder.pci.get(address) ?? {} })),
    sysfs: recorder.sysfs,
  };
  return { snapshot, omissions: [...recorder.omissions.values()] };
}
