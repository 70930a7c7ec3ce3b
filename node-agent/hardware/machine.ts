// All that the knob code asks of a machine, real or simulated. Whatever fails throws a KnobError.
import { attempt, KnobError, lockedDown } from './failure.ts';
import type { Cpu } from './topology.ts';

/** eax, ebx, ecx, edx */
export type CpuidResult = readonly [number, number, number, number];

export interface Identity {
  /** As CPUID spells it: GenuineIntel, AuthenticAMD. */
  vendor: string;
  family: number;
  model: number;
  /** As /proc/cpuinfo spells them. */
  flags: ReadonlySet<string>;
}

export interface PciDevice {
  /** 0000:3b:00.0 */
  address: string;
  /** 8086:159b */
  id: string;
}

/** Bits of an MSR that several CPUs share. Only a snapshot needs these, to copy a write to the other CPUs. */
export interface SharedBits {
  mask: bigint;
  cpus: readonly number[];
}

export interface Machine {
  readonly simulated: boolean;
  bootId(): string;
  /** Whether another kernel started this one, with no reset of the hardware between them. */
  wasKexeced(): boolean;
  identity(): Identity;
  /** As `uname -r` prints it. A snapshot may not say. */
  kernelRelease(): string | undefined;
  /** The words of the kernel's command line. */
  kernelArguments(): readonly string[];
  /** Every CPU that is present. Interrupts none of them. */
  cpus(): Cpu[];
  /** Undefined for a leaf that the processor lacks. */
  cpuid(cpu: number, leaf: number, subleaf: number): CpuidResult | undefined;
  readMsr(cpu: number, register: number): bigint;
  writeMsr(cpu: number, register: number, value: bigint, shared?: readonly SharedBits[]): void;
  pciDevices(): PciDevice[];
  /** Reads the aligned dword at `offset`. */
  readPci(address: string, offset: number): number;
  writePci(address: string, offset: number, bytes: Buffer): void;
  /** The trimmed text of a file below /sys, or undefined if there is none. */
  readFile(path: string): string | undefined;
  /** A driver's refusal has its errno as `code`. The reason is `Absent` only if the file cannot be read either. */
  writeFile(path: string, text: string): void;
  /** The names in a folder below /sys; none if it is absent. */
  listFolder(path: string): readonly string[];
  /** Picks up changes made by other programs. Called before each command or reconcile. */
  refresh(): void;
  /** Saves the writes so far. Only a snapshot file needs that. */
  flush(): void;
  /** Calls back when CPUs, PCI devices or drivers may have come or gone. */
  watch(signal: AbortSignal, onChange: () => void): void;
}

/** How the boot id of every snapshot starts. */
export const SIMULATED_BOOT = 'snapshot';

export const CPU_FOLDER = 'devices/system/cpu';
export const LOCKDOWN_FILE = 'kernel/security/lockdown';
export const ALLOW_WRITES_FILE = 'module/msr/parameters/allow_writes';
export const SMT_FILE = `${CPU_FOLDER}/smt/control`;

/** Why the kernel would refuse a register write. Asking first matters: even a failed MSR write taints the kernel. */
export function writeRefusal(machine: Machine, kind: 'msr' | 'pci'): KnobError | undefined {
  if (/\[(integrity|confidentiality)\]/.test(machine.readFile(LOCKDOWN_FILE) ?? '')) return lockedDown();
  // Only root may read allow_writes, so a failed read blocks nothing.
  if (kind === 'pci' || attempt(() => machine.readFile(ALLOW_WRITES_FILE)) !== 'off') return undefined;
  return new KnobError(
    'MsrWritesDisabled',
    'the msr driver refuses all writes',
    `boot with msr.allow_writes=on, or write "on" to /sys/${ALLOW_WRITES_FILE}`,
  );
}

export const isVirtual = (machine: Machine): boolean => machine.identity().flags.has('hypervisor');

export const hex = (value: number | bigint): string => `0x${value.toString(16)}`;

export function describeProcessor({ vendor, family, model }: Identity): string {
  return `${vendor} family ${hex(family)} model ${hex(model)}`;
}
