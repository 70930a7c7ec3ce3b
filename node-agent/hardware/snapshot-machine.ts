// A snapshot that behaves as a machine.
import { coreTypeOf, identityOf, type Leaves, moduleOf } from './cpuid.ts';
import { gone, noSuchRegister, offline } from './failure.ts';
import {
  type CpuidResult,
  hex,
  type Identity,
  type Machine,
  type PciDevice,
  type SharedBits,
  SIMULATED_BOOT,
  writeRefusal,
} from './machine.ts';
import { type Hardware, SimulatedSysfs } from './snapshot-drivers/sysfs.ts';
import { leafName, type Snapshot, type SnapshotCpu } from './snapshot.ts';
import type { Cpu, Position } from './topology.ts';

function leavesIn(cpu: SnapshotCpu | undefined): Leaves {
  return (leaf, subleaf) => {
    const found = cpu?.cpuid[leafName(leaf, subleaf)];
    return found && [Number(found[0]), Number(found[1]), Number(found[2]), Number(found[3])];
  };
}

function positionOf(cpu: SnapshotCpu): Position | undefined {
  if (cpu.package === undefined || cpu.core === undefined) return undefined;
  return {
    package: cpu.package,
    die: cpu.die ?? 0,
    node: cpu.numaNode ?? cpu.package,
    module: cpu.module ?? moduleOf(leavesIn(cpu)) ?? cpu.core,
    core: cpu.core,
    type: cpu.coreType ?? coreTypeOf(leavesIn(cpu)),
  };
}

function indexFolders(paths: readonly string[]): Map<string, string[]> {
  const folders = new Map<string, string[]>();
  const add = (path: string): void => {
    const slash = path.lastIndexOf('/');
    const folder = path.slice(0, Math.max(slash, 0));
    if (!folders.has(folder)) {
      folders.set(folder, []);
      if (folder !== '') add(folder);
    }
    folders.get(folder)?.push(path.slice(slash + 1));
  };
  paths.forEach(add);
  for (const names of folders.values()) names.sort();
  return folders;
}

function storedFiles(files: Readonly<Record<string, string>>): Pick<Machine, 'readFile' | 'listFolder'> {
  let folders: Map<string, string[]> | undefined;
  return {
    readFile: (path) => (Object.hasOwn(files, path) ? files[path]?.trim() : undefined),
    listFolder: (path) => (folders ??= indexFolders(Object.keys(files))).get(path) ?? [],
  };
}

/** A machine in memory. It never changes the snapshot that it is given, so many machines can share one. */
export class SnapshotMachine implements Machine {
  readonly simulated = true;
  /** Whether anything was written since `load`. */
  protected changed = false;
  #snapshot: Snapshot;
  #cpus = new Map<number, SnapshotCpu>();
  #identity: Identity | undefined;
  #sysfs: SimulatedSysfs;
  readonly #epochs = new Map<number, number>();
  readonly #watchers = new Set<() => void>();

  constructor(snapshot: Snapshot) {
    this.#snapshot = snapshot;
    this.#sysfs = this.#open(snapshot);
  }

  /** Replaces the machine's state. A new `bootId` simulates a reboot. */
  load(snapshot: Snapshot): void {
    this.#sysfs = this.#open(snapshot);
  }

  #open(snapshot: Snapshot): SimulatedSysfs {
    this.#snapshot = { ...snapshot };
    this.#cpus = new Map(snapshot.cpus.toSorted((a, b) => a.id - b.id).map((cpu) => [cpu.id, cpu]));
    this.#identity = undefined;
    this.changed = false;
    const hardware: Hardware = {
      ...storedFiles(snapshot.sysfs ?? {}),
      identity: () => this.identity(),
      kernelRelease: () => this.kernelRelease(),
      cpus: () => this.#listCpus(),
      readMsr: (cpu, register) => this.#readMsr(cpu, register),
    };
    const sysfs = new SimulatedSysfs(hardware, snapshot.drivers);
    if (snapshot.sysfs) sysfs.replayEdits(snapshot.drivers?.shown ?? {});
    return sysfs;
  }

  /** The present state. */
  snapshot(): Snapshot {
    const { sysfs = {}, drivers } = this.#snapshot;
    return { ...this.#snapshot, cpus: [...this.#cpus.values()], ...this.#sysfs.save(sysfs, drivers) };
  }

  /** Caps a CPU's frequency as a cooling device does; undefined lifts the cap. */
  setCap(cpu: number, khz: number | undefined): void {
    this.#sysfs.setCap(cpu, khz);
    this.changed = true;
  }

  /** Makes each write to a file fail with this errno; undefined lets writes succeed again. */
  setRefusal(path: string, errno: string | undefined): void {
    this.#sysfs.setRefusal(path, errno);
    this.changed = true;
  }

  setOnline(id: number, online: boolean): void {
    const cpu = this.#cpus.get(id);
    if (!cpu || cpu.online === online) return;
    this.#cpus.set(id, { ...cpu, online });
    this.#epochs.set(id, (this.#epochs.get(id) ?? 1) + 1);
    this.#sysfs.hotplug(id);
    for (const watcher of this.#watchers) watcher();
  }

  bootId(): string {
    return SIMULATED_BOOT + (this.#snapshot.bootId ?? '');
  }

  wasKexeced(): boolean {
    return this.#snapshot.kexec ?? false;
  }

  identity(): Identity {
    const first = this.#snapshot.cpus.find((cpu) => '0x1' in cpu.cpuid);
    return (this.#identity ??= identityOf(leavesIn(first), this.#snapshot.flags));
  }

  kernelRelease(): string | undefined {
    return this.#snapshot.kernelRelease;
  }

  kernelArguments(): readonly string[] {
    return this.#snapshot.kernelArguments ?? [];
  }

  cpus(): Cpu[] {
    return this.#listCpus();
  }

  #listCpus(): Cpu[] {
    const hasKubelet = this.#snapshot.cpus.some((cpu) => cpu.allocatable !== undefined);
    return Array.from(this.#cpus.values(), (cpu) => ({
      id: cpu.id,
      online: cpu.online,
      isolated: cpu.isolated ?? false,
      allocatable: hasKubelet ? (cpu.allocatable ?? false) : undefined,
      epoch: cpu.online ? (this.#epochs.get(cpu.id) ?? 1) : 0,
      position: positionOf(cpu),
    }));
  }

  #online(id: number): SnapshotCpu {
    const cpu = this.#cpus.get(id);
    if (!cpu?.online) throw offline(id);
    return cpu;
  }

  cpuid(id: number, leaf: number, subleaf: number): CpuidResult | undefined {
    // A snapshot may list the leaves once for each kind of core.
    const own = this.#online(id);
    const cpu = [own, ...this.#snapshot.cpus].find(
      (one) => '0x1' in one.cpuid && one.coreType === own.coreType,
    );
    return leavesIn(cpu)(leaf, subleaf);
  }

  readMsr(cpu: number, register: number): bigint {
    return this.#readMsr(cpu, register);
  }

  #readMsr(cpu: number, register: number): bigint {
    const value = this.#online(cpu).msr[hex(register)];
    if (value === undefined) throw noSuchRegister(cpu);
    return BigInt(value);
  }

  writeMsr(id: number, register: number, value: bigint, shared: readonly SharedBits[] = []): void {
    const name = hex(register);
    if (!(name in this.#online(id).msr)) throw noSuchRegister(id);
    const barrier = writeRefusal(this, 'msr');
    if (barrier) throw barrier;
    for (const { mask, cpus } of [{ mask: -1n, cpus: [id] }, ...shared]) {
      for (const cpu of cpus.map((one) => this.#cpus.get(one))) {
        const old = cpu?.msr[name];
        if (!cpu || old === undefined) continue;
        this.#cpus.set(cpu.id, {
          ...cpu,
          msr: { ...cpu.msr, [name]: hex((BigInt(old) & ~mask) | (value & mask)) },
        });
      }
    }
    this.changed = true;
  }

  pciDevices(): PciDevice[] {
    return (this.#snapshot.pci ?? []).map(({ address, config }) => {
      const ids = Number(config['0x0'] ?? 0)
        .toString(16)
        .padStart(8, '0');
      return { address, id: `${ids.slice(4)}:${ids.slice(0, 4)}` };
    });
  }

  readPci(address: string, offset: number): number {
    const device = this.#snapshot.pci?.find((one) => one.address === address);
    if (!device) throw gone(`device ${address}`);
    return Number(device.config[hex(offset)] ?? 0);
  }

  writePci(address: string, offset: number, bytes: Buffer): void {
    const barrier = writeRefusal(this, 'pci');
    if (barrier) throw barrier;
    const dword = Buffer.alloc(4);
    dword.writeUInt32LE(this.readPci(address, offset & ~3));
    bytes.copy(dword, offset & 3);
    const written = { [hex(offset & ~3)]: hex(dword.readUInt32LE()) };
    this.#snapshot.pci = this.#snapshot.pci?.map((device) =>
      device.address === address ? { ...device, config: { ...device.config, ...written } } : device,
    );
    this.changed = true;
  }

  readFile(path: string): string | undefined {
    return this.#sysfs.readFile(path);
  }

  writeFile(path: string, text: string): void {
    this.#sysfs.writeFile(path, text);
    this.changed = true;
  }

  listFolder(path: string): readonly string[] {
    return this.#sysfs.list(path);
  }

  refresh(): void {
    // Nobody else can change a machine in memory.
  }

  flush(): void {
    // A machine in memory has no file to save to.
  }

  watch(signal: AbortSignal, onChange: () => void): void {
    this.#watchers.add(onChange);
    signal.addEventListener('abort', () => this.#watchers.delete(onChange), { once: true });
  }
}
