// The machine that this program runs on, through /dev/cpu and /sys.
import { closeSync, constants, existsSync, openSync, readdirSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf } from '../../common/errors.ts';
import { type HostPaths, readBootId, wasKexeced } from './host.ts';
import { attempt, gone, KnobError, lockedDown, noSuchRegister, offline } from './failure.ts';
import { readIfPresent } from './kernel-files.ts';
import { loadDriver } from './kernel-modules.ts';
import { readCpus, readIdentity } from './linux-cpus.ts';
import {
  CPU_FOLDER,
  type CpuidResult,
  type Identity,
  type Machine,
  type PciDevice,
  writeRefusal,
} from './machine.ts';
import { refusal } from './refusal.ts';
import type { Cpu } from './topology.ts';
import { watchUevents } from './uevents.ts';

const POLL_MS = 500;
const ABSENT = new Set<string | undefined>(['ENOENT', 'ENOTDIR', 'ENODEV', 'ENXIO']);
/** The errors of files that exist but are inactive: cpufreq's for an offline CPU, and intel_pstate's while it is off. */
const INACTIVE = new Set<string | undefined>(['EBUSY', 'EAGAIN']);
const DENIED = new Set<string | undefined>(['EACCES', 'EPERM', 'EROFS']);
const page = Buffer.alloc(4096);

const denied = (path: string): KnobError =>
  new KnobError(
    'PermissionDenied',
    `no permission to use ${path}`,
    'run as root, in a privileged container if in one',
  );

/** Opens per access: the kernel replaces a CPU's files at each hotplug, and hundreds of CPUs would use up descriptors. */
function withFile<T>(path: string, flags: number, use: (descriptor: number) => T): T {
  let descriptor: number;
  try {
    descriptor = openSync(path, flags);
  } catch (error) {
    throw DENIED.has(codeOf(error)) ? denied(path) : error;
  }
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

export class LinuxMachine implements Machine {
  readonly simulated = false;
  readonly #host: HostPaths;
  readonly #leaves = new Map<string, CpuidResult>();
  /** Why a driver would not load. `refresh` clears this, so loading is tried once per command or reconcile. */
  readonly #unloadable = new Map<string, string>();
  #identity: Identity | undefined;
  #cpus: Cpu[] = [];

  constructor(host: HostPaths) {
    this.#host = host;
  }

  bootId(): string {
    return readBootId(this.#host);
  }

  wasKexeced(): boolean {
    return wasKexeced(this.#host);
  }

  identity(): Identity {
    return (this.#identity ??= readIdentity(this.#host));
  }

  kernelRelease(): string | undefined {
    return readIfPresent(join(this.#host.proc, 'sys/kernel/osrelease'))?.trim();
  }

  kernelArguments(): string[] {
    return readIfPresent(join(this.#host.proc, 'cmdline'))?.match(/\S+/g) ?? [];
  }

  cpus(): Cpu[] {
    return (this.#cpus = readCpus(this, this.#host, this.#cpus));
  }

  cpuid(cpu: number, leaf: number, subleaf: number): CpuidResult | undefined {
    // Past the last leaf of its range, Intel answers with another leaf's data.
    const first = (leaf & 0xffff0000) >>> 0;
    if (leaf !== first && leaf > (this.cpuid(cpu, first, 0)?.[0] ?? 0)) return undefined;
    const key = `${cpu} ${leaf} ${subleaf}`;
    if (!this.#leaves.has(key)) {
      this.#withDevice('cpuid', cpu, constants.O_RDONLY, (descriptor) =>
        readSync(descriptor, page, 0, 16, subleaf * 2 ** 32 + leaf),
      );
      this.#leaves.set(key, [
        page.readUInt32LE(0),
        page.readUInt32LE(4),
        page.readUInt32LE(8),
        page.readUInt32LE(12),
      ]);
    }
    return this.#leaves.get(key);
  }

  readMsr(cpu: number, register: number): bigint {
    const length = this.#withDevice('msr', cpu, constants.O_RDONLY, (descriptor) =>
      readSync(descriptor, page, 0, 8, register),
    );
    if (length !== 8) throw noSuchRegister(cpu);
    return page.readBigUInt64LE();
  }

  writeMsr(cpu: number, register: number, value: bigint): void {
    const bytes = Buffer.alloc(8);
    bytes.writeBigUInt64LE(value);
    // The position must be a Number: writeSync ignores a BigInt, and would write MSR 0.
    this.#withDevice('msr', cpu, constants.O_WRONLY, (descriptor) =>
      writeSync(descriptor, bytes, 0, 8, register),
    );
  }

  #withDevice<T>(driver: 'msr' | 'cpuid', cpu: number, flags: number, use: (descriptor: number) => T): T {
    const path = join(this.#host.dev, `cpu/${cpu}/${driver}`);
    for (let tries = 1; ; tries++) {
      try {
        return withFile(path, flags, use);
      } catch (error) {
        if (!ABSENT.has(codeOf(error))) throw this.#accessFailure(error, cpu, flags === constants.O_WRONLY);
      }
      // This read blocks until a hotplug in progress ends.
      if (this.readFile(`${CPU_FOLDER}/cpu${cpu}/online`) === '0') throw offline(cpu);
      if (tries === 3) throw this.#missingDriver(driver, path);
      if (!this.#hasDriver(driver) && !this.#unloadable.has(driver))
        this.#unloadable.set(driver, loadDriver(this.#host, driver) ?? 'it loaded to no effect');
    }
  }

  #hasDriver(driver: string): boolean {
    return existsSync(join(this.#host.sys, 'class', driver));
  }

  #missingDriver(driver: 'msr' | 'cpuid', path: string): KnobError {
    const reason = driver === 'msr' ? 'NoMsrDriver' : 'NoCpuidDriver';
    return this.#hasDriver(driver)
      ? new KnobError(
          reason,
          `the ${driver} driver is loaded, but ${path} is missing`,
          "mount the host's /dev, and name it with --dev-root",
        )
      : new KnobError(
          reason,
          `the ${driver} driver is not loaded, and ${this.#unloadable.get(driver) ?? 'cannot be'}`,
          `run "modprobe ${driver}" on the host, or use a kernel built with CONFIG_X86_${driver.toUpperCase()}`,
        );
  }

  #accessFailure(error: unknown, cpu: number, writing: boolean): KnobError {
    if (error instanceof KnobError) return error;
    if (!writing)
      return codeOf(error) === 'EIO'
        ? noSuchRegister(cpu)
        : new KnobError('ReadFailed', `cannot read CPU ${cpu}: ${messageOf(error)}`);
    if (codeOf(error) === 'EPERM') return writeRefusal(this, 'msr') ?? lockedDown();
    return new KnobError(
      'WriteFailed',
      `CPU ${cpu} refused the write (${codeOf(error) ?? messageOf(error)}): the value is reserved or the field is locked`,
      'try another value, or look for a lock in the BIOS setup',
    );
  }

  pciDevices(): PciDevice[] {
    return this.listFolder('bus/pci/devices').map((address) => {
      const part = (name: string): string =>
        this.readFile(`bus/pci/devices/${address}/${name}`)?.slice(2) ?? 'ffff';
      return { address, id: `${part('vendor')}:${part('device')}` };
    });
  }

  readPci(address: string, offset: number): number {
    const length = this.#withConfig(address, constants.O_RDONLY, (descriptor) =>
      readSync(descriptor, page, 0, 4, offset),
    );
    const value = page.readUInt32LE();
    // A device that has dropped off the bus reads as all ones, with no error.
    if (length === 4 && value === 0xffffffff && (offset === 0 || this.readPci(address, 0) === value))
      throw gone(`device ${address}`);
    if (length === 4) return value;
    // The kernel shows only the first 64 bytes to those without CAP_SYS_ADMIN.
    if (offset < 256) throw denied(`the config space of ${address}`);
    throw new KnobError(
      'Unsupported',
      `device ${address} has no extended config space`,
      'remove the setting or mark it optional',
    );
  }

  writePci(address: string, offset: number, bytes: Buffer): void {
    this.#withConfig(address, constants.O_WRONLY, (descriptor) =>
      writeSync(descriptor, bytes, 0, bytes.length, offset),
    );
  }

  #withConfig(address: string, flags: number, use: (descriptor: number) => number): number {
    try {
      return withFile(join(this.#host.sys, 'bus/pci/devices', address, 'config'), flags, use);
    } catch (error) {
      if (error instanceof KnobError) throw error;
      if (ABSENT.has(codeOf(error))) throw gone(`device ${address}`);
      if (codeOf(error) === 'EPERM') throw lockedDown();
      const reason = flags === constants.O_WRONLY ? 'WriteFailed' : 'ReadFailed';
      throw new KnobError(
        reason,
        `cannot reach device ${address}: ${messageOf(error)}`,
        'see the kernel log',
      );
    }
  }

  readFile(path: string): string | undefined {
    const full = join(this.#host.sys, path);
    try {
      return withFile(full, constants.O_RDONLY, (descriptor) =>
        page.toString('utf8', 0, readSync(descriptor, page)).trim(),
      );
    } catch (error) {
      if (ABSENT.has(codeOf(error)) || INACTIVE.has(codeOf(error))) return undefined;
      throw error instanceof KnobError
        ? error
        : new KnobError('ReadFailed', `cannot read ${full}: ${messageOf(error)}`);
    }
  }

  writeFile(path: string, text: string): void {
    const full = join(this.#host.sys, path);
    try {
      withFile(full, constants.O_WRONLY | constants.O_TRUNC, (descriptor) =>
        writeSync(descriptor, `${text}\n`),
      );
    } catch (error) {
      if (error instanceof KnobError) throw error;
      // A driver may refuse a write with ENODEV or ENXIO, so the file counts as absent only if a read fails too.
      if (attempt(() => this.readFile(path)) === undefined) throw gone(full);
      throw refusal(full, text, codeOf(error) ?? messageOf(error));
    }
  }

  listFolder(path: string): string[] {
    try {
      return readdirSync(join(this.#host.sys, path)).sort();
    } catch (error) {
      if (ABSENT.has(codeOf(error))) return [];
      throw new KnobError('ReadFailed', `cannot list ${join(this.#host.sys, path)}: ${messageOf(error)}`);
    }
  }

  refresh(): void {
    this.#unloadable.clear();
  }

  flush(): void {
    // Each write has already reached the hardware.
  }

  watch(signal: AbortSignal, onChange: () => void): void {
    watchUevents(signal, onChange, () => {
      const epochs = (): string =>
        this.cpus()
          .map((cpu) => cpu.epoch)
          .join();
      let last = epochs();
      const timer = setInterval(() => {
        const now = epochs();
        if (now !== last) onChange();
        last = now;
      }, POLL_MS);
      signal.addEventListener('abort', () => clearInterval(timer), { once: true });
    });
  }
}
