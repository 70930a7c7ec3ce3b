// What kind of machine this is. Nothing here tells two machines of a kind apart: no serial number, no UUID.
import { join } from 'node:path';
import { codeOf, messageOf } from '../../common/errors.ts';
import { clip } from '../../common/wording.ts';
import { readCpuinfo, readKernelRelease } from './cpuinfo.ts';
import type { HostPaths } from './host.ts';
import { readIfPresent } from './kernel-files.ts';
import { CPU_FOLDER } from './machine.ts';

type Field = 'vendor' | 'product' | 'biosVersion' | 'processor' | 'microcode' | 'kernel';

export interface IdentityReading {
  machine: Partial<Record<Field, string>>;
  /** One for each field whose read failed. A field that the machine does not have is only left out. */
  warnings: string[];
}

/** Firmware supplies most fields, at any length, and each goes into a run's status. */
const MAX_LENGTH = 128;

const tidy = (text: string): string => clip(text.replace(/[\s\p{Cc}]+/gu, ' ').trim(), MAX_LENGTH);

/** Interrupts no isolated CPU, and never throws. */
export function readMachineIdentity(host: HostPaths): IdentityReading {
  const dmi = (name: string) => () => readIfPresent(join(host.sys, 'class/dmi/id', name));
  let cpuinfo: Map<string, string> | undefined;
  const cpuField = (name: string): string | undefined => (cpuinfo ??= readCpuinfo(host)).get(name);
  const readers: Record<Field, () => string | undefined> = {
    vendor: dmi('sys_vendor'),
    product: dmi('product_name'),
    biosVersion: dmi('bios_version'),
    processor: () => cpuField('model name'),
    // The sysfs file comes second: it is missing in a VM, and only root reads it on older kernels.
    microcode: () =>
      cpuField('microcode') ?? readIfPresent(join(host.sys, CPU_FOLDER, 'cpu0/microcode/version')),
    kernel: () => readKernelRelease(host),
  };
  const reading: IdentityReading = { machine: {}, warnings: [] };
  for (const field of Object.keys(readers) as Field[]) {
    try {
      const value = tidy(readers[field]() ?? '');
      if (value !== '') reading.machine[field] = value;
    } catch (error) {
      reading.warnings.push(
        `machine.${field} could not be read (${codeOf(error) ?? messageOf(error)}); run as root, with the host's /sys and /proc.`,
      );
    }
  }
  return reading;
}
