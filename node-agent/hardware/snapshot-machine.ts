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
  writeBarrier,
} from './machine.ts';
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

/** A machine in memory. It never changes the snapshot that it is given, so many machines can share one. */
export class SnapshotMachine implements Machine {
  readonly simulated = true;
  /** Whether anything was written since `load`. */
  protected changed = false;
  #snapshot: Snapshot;
  #cpus = new Map<number, SnapshotCpu>();
  #folders: Map<string, string[]> | undefined;
  #identity: Identity | undefined;
  #ownsFiles = false;
  readonly #epochs = new Map<number, number>();
  readonly #watchers = new Set<() => void>();

  constructor(snapshot: Snapshot) {
    this.#snapshot = snapshot;
    this.load(snapshot);
  }

  /** Becomes another snapshot. With a new `bootId`, that is a reboot. */
  load(snapshot: Snapshot): void {
    this.#snapshot = { ...snapshot };
    this.#cpus = new Map(snapshot.cpus.toSorted((a, b) => a.id - b.id).map((cpu) => [cpu.id, cpu]));
    this.#folders = this.#identity = undefined;
    this.changed = this.#ownsFiles = false;
  }

  /** The present state. */
  snapshot(): Snapshot {
    this.#ownsFiles = false;
    return { ...this.#snapshot, cpus: [...this.#cpus.values()] };
  }

  setOnline(id: number, online: boolean): void {
    const cpu = this.#cpus.get(id);
    if (!cpu || cpu.online === online) return;
    this.#cpus.set(id, { ...cpu, online });
    this.#epochs.set(id, (this.#epochs.get(id) ?? 1) + 1);
    for (const watcher of this.#watchers) watcher();
  }

  bootId(): string {
    return SIMULATED_BOOT + (this.#snapshot.bootId ?? '');
  }

  identity(): Identity {
    const first = this.#snapshot.cpus.find((cpu) => '0x1' in cpu.cpuid);
    return (this.#identity ??= identityOf(leavesIn(first), this.#snapshot.flags));
  }

  cpus(): Cpu[] {
    return Array.from(this.#cpus.values(), (cpu) => ({
      id: cpu.id,
      online: cpu.online,
      isolated: cpu.isolated ?? false,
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
    const value = this.#online(cpu).msr[hex(register)];
    if (value === undefined) throw noSuchRegister(cpu);
    return BigInt(value);
  }

  writeMsr(id: number, register: number, value: bigint, shared: readonly SharedBits[] = []): void {
    const name = hex(register);
    if (!(name in this.#online(id).msr)) throw noSuchRegister(id);
    const barrier = writeBarrier(this, 'msr');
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
    const barrier = writeBarrier(this, 'pci');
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
    const files = this.#snapshot.sysfs;
    return files && Object.hasOwn(files, path) ? files[path]?.trim() : undefined;
  }

  writeFile(path: string, text: string): void {
    if (this.readFile(path) === undefined) throw gone(path);
    const files = this.#ownsFiles ? (this.#snapshot.sysfs ?? {}) : { ...this.#snapshot.sysfs };
    files[path] = text;
    this.#snapshot.sysfs = files;
    this.changed = this.#ownsFiles = true;
  }

  listFolder(path: string): readonly string[] {
    if (!this.#folders) {
      const folders = new Map<string, Set<string>>();
      for (const parts of Object.keys(this.#snapshot.sysfs ?? {}).map((file) => file.split('/'))) {
        parts.forEach((name, depth) => {
          const folder = parts.slice(0, depth).join('/');
          folders.set(folder, (folders.get(folder) ?? new Set<string>()).add(name));
        });
      }
      this.#folders = new Map(Array.from(folders, ([folder, names]) => [folder, [...names].sort()]));
    }
    return this.#folders.get(path) ?? [];
  }

  refresh(): void {
    // Nobody else can change a machine in memory.
  }

  flush(): void {
    // It has nowhere to be saved.
  }

  watch(signal: AbortSignal, onChange: () => void): void {
    this.#watchers.add(onChange);
    signal.addEventListener('abort', () => this.#watchers.delete(onChange), { once: true });
  }
}
