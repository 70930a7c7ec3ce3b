// Where tasks are hidden, as in a container, a CPU that never idles is the only sign of a poller.
import { setTimeout as sleep } from 'node:timers/promises';
import type { HostPaths } from '../../hardware/host.ts';
import { readIdleTicks, seesAllTasks } from '../../hardware/threads.ts';

const LOOKS = 10;
const LOOK_EVERY_MS = 200;

/** Those of `ticks` whose CPUs have not idled since. */
export function stillBusy(host: HostPaths, ticks: ReadonlyMap<number, number>): Map<number, number> {
  const now = ticks.size > 0 ? readIdleTicks(host) : undefined;
  return new Map([...ticks].filter(([cpu, idle]) => now?.get(cpu) === idle));
}

/** The idle time of each CPU, of `cpus` or of all, that a hidden task may occupy. */
export async function findBusyCpus(host: HostPaths, cpus?: readonly number[]): Promise<Map<number, number>> {
  if (seesAllTasks(host)) return new Map();
  let busy = new Map([...readIdleTicks(host)].filter(([cpu]) => cpus?.includes(cpu) ?? true));
  for (let look = 0; look < LOOKS && busy.size > 0; look++) {
    await sleep(LOOK_EVERY_MS);
    busy = stillBusy(host, busy);
  }
  return busy;
}
