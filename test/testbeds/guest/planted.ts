// Disturbances of known kinds in the guest, from disturbances/planted.c.
import { join } from 'node:path';
import { buildDrivers, driversDir } from '../build-drivers.ts';
import type { GuestOptions } from '../guest.ts';
import { withStalls } from './noise-free.ts';

export type Kind =
  | 'task'
  | 'preemption-off'
  | 'interrupts-off'
  | 'device'
  | 'threaded-device'
  | 'softirq'
  | 'timer'
  | 'ipi'
  | 'nmi'
  | 'idle'
  | 'smi';

export interface Disturbance {
  kind: Kind;
  lengthNs: number;
  periodNs: number;
  cpu?: number;
  /** Gets a `timer` at the same moments. */
  secondCpu?: number;
}

/** Adds the device whose interrupts are planted. */
export const withDevice = (options: GuestOptions): GuestOptions => ({
  ...options,
  qemuArgs: [...(options.qemuArgs ?? []), '-device', 'edu'],
});

/** A shell command that runs `command` under the disturbance. `smi` takes the noise-free guest. */
export async function planted(
  { kind, lengthNs, periodNs, cpu = 0, secondCpu = -1 }: Disturbance,
  command: string,
) {
  if (kind === 'smi') return `${withStalls({ lengthNs, periodNs })} ${command}`;
  await buildDrivers();
  const parameters = `kind=${kind} length_us=${lengthNs / 1e3} period_us=${periodNs / 1e3} cpu=${cpu} second_cpu=${secondCpu}`;
  const module = join(driversDir('disturbances'), 'planted.ko');
  return `(insmod ${module} ${parameters} || exit 2; trap 'rmmod planted' EXIT; ${command})`;
}
