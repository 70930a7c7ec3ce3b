// The names behind the numbers in events. Reading these files interrupts no CPU.
import { join } from 'node:path';
import type { HostPaths } from '../../../hardware/host.ts';
import { readIfPresent } from '../../../hardware/kernel-files.ts';
import { CPU_FOLDER } from '../../../hardware/machine.ts';
import type { Lookup } from './naming.ts';

/** A lookup caches what it reads, so make a new one for each batch of samples. */
export function newLookup(host: HostPaths): Lookup {
  const known = new Map<string, string | undefined>();
  function read(path: string): string | undefined {
    if (!known.has(path)) known.set(path, readIfPresent(join(host.sys, path)));
    return known.get(path);
  }
  return {
    idleState(cpu, index) {
      const folder = `${CPU_FOLDER}/cpu${cpu}/cpuidle/state${index}`;
      const [name, latencyUs] = [read(`${folder}/name`), Number(read(`${folder}/latency`))];
      return name && latencyUs >= 0 ? { name, latencyNs: latencyUs * 1e3 } : undefined;
    },
    devices: (irq) => read(`kernel/irq/${irq}/actions`)?.split(',') ?? [],
  };
}

/** In a time namespace, this process's clock is not the one that stamps events. */
export function hasShiftedClock(host: HostPaths): boolean {
  return /^monotonic .*[1-9]/m.test(readIfPresent(join(host.proc, 'self/timens_offsets')) ?? '');
}
