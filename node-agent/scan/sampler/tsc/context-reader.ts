// Evidence that is too expensive to read after each gap, and so is read once for a batch of gaps.
import { join } from 'node:path';
import type { HostPaths } from '../../../hardware/host.ts';
import { readIfPresent } from '../../../hardware/kernel-files.ts';
import type { CpuContext } from './causes.ts';
import { countThrottles } from '../../../hardware/cgroup.ts';
import { type Interrupts, readInterrupts } from '../../../hardware/interrupts.ts';
import type { WatchedCpu } from '../native/watched-cpu.ts';
import type { Session } from '../session.ts';

/** /proc/interrupts grows with the square of the CPUs, to many megabytes. Reading it gets this share of the time. */
const MOST_SHARE = 0.05;
const RUNS_KEPT = 8;

/** A kernel that times its interrupts shows it by a column of /proc/stat that otherwise stays 0. */
function meaningOfUncharged(host: HostPaths, virtual: boolean): CpuContext['uncharged'] {
  const timesInterrupts = Number(readIfPresent(join(host.proc, 'stat'))?.split(/\s+/, 7)[6]) > 0;
  if (virtual) return timesInterrupts ? 'either' : 'steal';
  return timesInterrupts ? 'interrupt' : 'nothing';
}

/** Unlike the clock, this leaves out the time for which the scan's own samplers keep it waiting. */
function cpuTimeNs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) * 1e3;
}

type Cpu = Pick<WatchedCpu, 'cpu' | 'ring'>;

export class ContextReader {
  readonly #session: Session;
  readonly #uncharged: CpuContext['uncharged'];
  readonly #eager = new Set<number>();
  /** When each CPU's count of NMIs was last seen to have risen. */
  readonly #nmiAtNs = new Map<number, number>();
  #interrupts: Map<number, Interrupts>;
  #marksAfter = new Map<number, number>();
  #interruptsDueNs = -Infinity;
  #throttles: number;
  #throttledAtNs = -Infinity;
  #scanRanAtNs: number[] = [];

  constructor(session: Session) {
    const { host, processor } = session;
    this.#session = session;
    this.#uncharged = meaningOfUncharged(host, processor.virtual);
    this.#interrupts = readInterrupts(host);
    this.#throttles = countThrottles(host);
  }

  #surveyInterrupts(watched: readonly Cpu[]): void {
    const readMarks = (): Map<number, number> =>
      new Map(watched.map(({ cpu, ring }) => [cpu, ring.get('marks')]));
    const [marksBefore, usedNs] = [readMarks(), cpuTimeNs()];
    const [last, now] = [this.#interrupts, readInterrupts(this.#session.host)];
    const [marksAfter, { elapsedNs }] = [readMarks(), this.#session];
    for (const [cpu, marks] of marksBefore) {
      const rise = (kind: keyof Interrupts): number =>
        (now.get(cpu)?.[kind] ?? 0) - (last.get(cpu)?.[kind] ?? 0);
      // A marker that has fired without an interrupt is no longer trusted to explain gaps.
      if (marks - (this.#marksAfter.get(cpu) ?? 0) > rise('all') + 2) this.#eager.add(cpu);
      if (rise('nmi') > 0) this.#nmiAtNs.set(cpu, elapsedNs);
    }
    [this.#interrupts, this.#marksAfter] = [now, marksAfter];
    this.#interruptsDueNs = elapsedNs + (cpuTimeNs() - usedNs) / MOST_SHARE;
  }

  /** Call it whenever the scan's process wakes. */
  noteRunning(): void {
    this.#scanRanAtNs = [...this.#scanRanAtNs, this.#session.elapsedNs].slice(-RUNS_KEPT);
  }

  /** Call it after the gaps that are to be explained have been recorded. */
  survey(watched: readonly Cpu[]): void {
    const session = this.#session;
    if (session.elapsedNs >= this.#interruptsDueNs) this.#surveyInterrupts(watched);
    const [last, now] = [this.#throttles, countThrottles(session.host)];
    this.#throttles = now;
    // Read the clock last, since this thread may itself have been throttled while it read the files.
    if (now > last) this.#throttledAtNs = session.elapsedNs;
  }

  /** What is known of a CPU, for its gaps from `sinceNs` on. */
  contextOf({ cpu, ring }: Cpu, sinceNs: number): CpuContext {
    const working = this.#eager.has(cpu) ? 'eager' : 'sound';
    return {
      thresholdNs: this.#session.plan.thresholdNs,
      marker: ring.get('markerWorks') ? working : 'blind',
      uncharged: this.#uncharged,
      throttledAtNs: this.#throttledAtNs,
      sawNmi: (this.#nmiAtNs.get(cpu) ?? -Infinity) > sinceNs,
      smiCounterWorks: this.#session.smis.count !== null,
      scanRanAtNs: this.#scanRanAtNs,
    };
  }
}
