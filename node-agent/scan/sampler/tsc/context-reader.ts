// Evidence that is too expensive to read after each gap, and so is read once for a batch of gaps.
import { join } from 'node:path';
import type { HostPaths } from '../../../hardware/host.ts';
import { readIfPresent } from '../../../hardware/kernel-files.ts';
import type { CpuContext } from './causes.ts';
import { countThrottles } from '../../../hardware/cgroup.ts';
import { type Interrupts, readInterrupts } from '../../../hardware/interrupts.ts';
import type { WatchedCpu } from '../native/watched-cpu.ts';

/** A kernel that times its interrupts shows it by a column of /proc/stat that otherwise stays 0. */
function meaningOfUncharged(host: HostPaths, virtual: boolean): CpuContext['uncharged'] {
  const timesInterrupts = Number(readIfPresent(join(host.proc, 'stat'))?.split(/\s+/, 7)[6]) > 0;
  if (virtual) return timesInterrupts ? 'either' : 'steal';
  return timesInterrupts ? 'interrupt' : 'nothing';
}

interface Reading {
  interrupts: Map<number, Interrupts>;
  throttles: number;
  marksAfter: Map<number, number>;
}

export class ContextReader {
  readonly #host: HostPaths;
  readonly #fixed: Pick<CpuContext, 'thresholdNs' | 'uncharged'>;
  readonly #eager = new Set<number>();
  #last: Reading;
  #throttledAtNs = -Infinity;

  constructor(host: HostPaths, thresholdNs: number, virtual: boolean) {
    this.#host = host;
    this.#fixed = { thresholdNs, uncharged: meaningOfUncharged(host, virtual) };
    this.#last = this.#read([]);
  }

  #read(watched: readonly WatchedCpu[]): Reading {
    const interrupts = readInterrupts(this.#host);
    const marksAfter = new Map(watched.map(({ cpu, ring }) => [cpu, ring.get('marks')]));
    return { interrupts, throttles: countThrottles(this.#host), marksAfter };
  }

  /** For each CPU, what has happened on it since the last call. */
  survey(
    watched: readonly WatchedCpu[],
    elapsedNs: () => number,
  ): Omit<CpuContext, 'smiCounterWorks' | 'scanRanAtNs'>[] {
    const marksBefore = watched.map(({ ring }) => ring.get('marks'));
    const [last, now] = [this.#last, this.#read(watched)];
    this.#last = now;
    // Read the clock last, since this thread may itself have been throttled while it read the files.
    if (now.throttles > last.throttles) this.#throttledAtNs = elapsedNs();
    return watched.map(({ cpu, ring }, index) => {
      const rise = (kind: keyof Interrupts): number =>
        (now.interrupts.get(cpu)?.[kind] ?? 0) - (last.interrupts.get(cpu)?.[kind] ?? 0);
      const marks = (marksBefore[index] ?? 0) - (last.marksAfter.get(cpu) ?? 0);
      // A marker that has fired without an interrupt is no longer trusted to explain gaps.
      if (marks > rise('all') + 2) this.#eager.add(cpu);
      const working = this.#eager.has(cpu) ? 'eager' : 'sound';
      return {
        ...this.#fixed,
        marker: ring.get('markerWorks') ? working : 'blind',
        throttledAtNs: this.#throttledAtNs,
        sawNmi: rise('nmi') > 0,
      };
    });
  }
}
