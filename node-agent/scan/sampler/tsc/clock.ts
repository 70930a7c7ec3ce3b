// Whether lengths measured by the time-stamp counter can be believed.
import { join } from 'node:path';
import type { HostPaths } from '../../../hardware/host.ts';
import { readIfPresent } from '../../../hardware/kernel-files.ts';
import type { Processor } from '../../../hardware/cpu-sets.ts';

/** Hypervisors often hide the invariant flag, so in a virtual machine only the measured rate is checked. */
export function distrustOfTsc(host: HostPaths, processor: Processor): string | undefined {
  if (processor.invariantTsc || processor.virtual) return undefined;
  const source = readIfPresent(join(host.sys, 'devices/system/clocksource/clocksource0/current_clocksource'));
  return source === 'tsc' ? undefined : 'the time-stamp counter is not invariant';
}

export interface ClockReadings {
  cpu: number;
  backwards: number;
  /** The same stretch of time by the counter and by the kernel's clock. */
  byTscNs: number;
  byClockNs: number;
}

export function faultOfTsc({ cpu, backwards, byTscNs, byClockNs }: ClockReadings): string | undefined {
  if (backwards > 0) return `the time-stamp counter of CPU ${cpu} ran backwards`;
  if (Math.abs(byTscNs - byClockNs) <= 0.01 * byClockNs + 1e6) return undefined;
  return `the time-stamp counter of CPU ${cpu} did not keep pace with the kernel's clock`;
}
