// A guest whose clock counts instructions, so that the host's load does not show, with SMIs of known length.
import type { GuestOptions } from '../guest.ts';

/** QEMU counts SMIs in MSR 0x34 for either, but only Intel's processors are known to have that counter. */
const MODELS = { intel: 'Skylake-Server', amd: 'EPYC-Milan' };
export type Vendor = keyof typeof MODELS;

/**
 * One CPU, since several would take turns on one clock and see each other as stalls. The clock races while the guest
 * is idle, so do in one command whatever must keep time. A slower processor makes a second of scanning cheaper.
 */
export function noiseFree(vendor: Vendor = 'intel', nsPerInstruction: 1 | 2 | 4 | 8 | 16 = 2): GuestOptions {
  return {
    cpu: `${MODELS[vendor]},hypervisor=off`,
    topology: '1',
    accelerator: 'tcg',
    qemuArgs: ['-icount', `shift=${Math.log2(nsPerInstruction)},sleep=off`, '-global', 'hpet.msi=on'],
    kernelArgs: ['hpet=disable', 'tsc_early_khz=1000000', 'quietnode.noise_free'],
  };
}

export interface Stalls {
  lengthNs: number;
  /** Several are taken in turn. */
  periodNs: number | number[];
  /** From the start of the command to the first stall. One period by default. */
  firstNs?: number;
}

/** Goes before a command, which then runs under these stalls. */
export const withStalls = ({ lengthNs, periodNs, firstNs = [periodNs].flat()[0] }: Stalls) =>
  `with-stalls ${lengthNs} ${[periodNs].join()} ${firstNs}`;
