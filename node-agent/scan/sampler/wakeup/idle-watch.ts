// Notices a poller of lower priority than the sampler, by its CPU never being idle. Such a poller does not starve the
// sampler, which would otherwise go on interrupting it to the end of the scan.
import type { HostPaths } from '../../../hardware/host.ts';
import { readIdleTicks } from '../../../hardware/real-time-tasks.ts';

/** The kernel counts idle time in hundredths of a second. */
const LEAST_SPAN_MS = 200;
/** Looking for pollers reads every thread, and an ordinary task may keep a CPU busy for hours. */
const LOOK_AGAIN_MS = 2000;

export class IdleWatch {
  readonly #host: HostPaths;
  #ticks = new Map<number, number>();
  #readAtMs = -Infinity;
  /** When each CPU that is busy now was last reported. */
  #reportedAtMs = new Map<number, number>();

  constructor(host: HostPaths) {
    this.#host = host;
  }

  /** Whether one of `cpus` has not been idle since the last reading. Reading interrupts no CPU. */
  findsBusy(cpus: readonly number[], nowMs: number): boolean {
    if (nowMs - this.#readAtMs < LEAST_SPAN_MS) return false;
    const [before, now] = [this.#ticks, readIdleTicks(this.#host)];
    [this.#ticks, this.#readAtMs] = [now, nowMs];
    const busy = cpus.filter((cpu) => now.get(cpu) === before.get(cpu));
    const isDue = busy.some((cpu) => nowMs - (this.#reportedAtMs.get(cpu) ?? -Infinity) >= LOOK_AGAIN_MS);
    if (isDue) this.#reportedAtMs = new Map(busy.map((cpu) => [cpu, nowMs]));
    return isDue;
  }
}
