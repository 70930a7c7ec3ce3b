// Gathers the samples of `noise` or `wakeup`. The samplers count them all, and the worst go to the culprit finder.
import type { Cause, Culprit } from '../../../crds/scan-result.ts';
import { namePoller } from '../pollers/poller.ts';
import { type Bucket, coarsen, HistogramSum, medianOf } from '../result/histogram.ts';
import {
  type CpuSamples,
  isTooOftenLate,
  limitOf,
  type Measurement,
  type SampleTest,
} from '../result/samples.ts';
import { CulpritFinder, MOST_EXAMINED, type TimedSample } from './culprits/finder.ts';
import { printable } from './culprits/naming.ts';
import { findOwnTasks } from './culprits/own-work.ts';
import type { GapRecord } from './native/ring.ts';
import type { WatchedCpu } from './native/watched-cpu.ts';
import type { Meter, Session } from './session.ts';
import { Worst } from './worst.ts';

const MOST_CULPRITS = 10;
const NOT_EXAMINED = 'The worst sample has yet to be examined.';

export class SampleMeter implements Meter {
  readonly #session: Session;
  readonly #watched: readonly WatchedCpu[];
  readonly #test: SampleTest;
  readonly #finder: CulpritFinder;
  readonly #worst = new Worst<GapRecord>(
    MOST_EXAMINED,
    ({ durationNs }) => durationNs,
    (sample) => this.#setAside(sample),
  );
  /** By CPU. The cost of tracing is never taken off a CPU's maximum so far that it falls below this sample. */
  readonly #longestLeftOut = new Map<number, GapRecord>();
  #isFinished = false;

  private constructor(
    session: Session,
    watched: readonly WatchedCpu[],
    test: SampleTest,
    finder: CulpritFinder,
  ) {
    this.#session = session;
    this.#watched = watched;
    this.#test = test;
    this.#finder = finder;
  }

  /** Call it before the samplers start, since turning the kernel's events on interrupts every CPU. */
  static async start(
    session: Session,
    watched: readonly WatchedCpu[],
    test: SampleTest,
  ): Promise<SampleMeter> {
    const { host, stateDir, pollers, plan, record } = session;
    const cpus = [...record.observedNs.keys()];
    const times = { limitNs: limitOf(test, plan), durationNs: plan.durationNs };
    const own = findOwnTasks(host, cpus);
    const finder = await CulpritFinder.start({ host, stateDir, pollers, cpus, test, own, ...times });
    return new SampleMeter(session, watched, test, finder);
  }

  /** Takes a sample over the threshold. Only the worst are kept for `examine`. */
  note(sample: GapRecord): void {
    this.#worst.add(sample);
  }

  #setAside(sample: GapRecord): void {
    if (sample.durationNs > (this.#longestLeftOut.get(sample.cpu)?.durationNs ?? 0))
      this.#longestLeftOut.set(sample.cpu, sample);
  }

  /** Looks into the samples noted since the last call. `causeOf` gives what the sampler's own evidence proves. */
  examine(causeOf?: (sample: GapRecord) => Cause | undefined): void {
    const toTimedSample = (sample: GapRecord): TimedSample => {
      const { cpu, atNs, durationNs, smis } = sample;
      const startNs = this.#session.startNs + atNs;
      const cause = causeOf?.(sample);
      return { cpu, startNs, endNs: startNs + durationNs, smis: smis < 0 ? undefined : smis, cause };
    };
    this.#finder.note([...this.#worst.take(), ...this.#longestLeftOut.values()].map(toTimedSample));
    this.#longestLeftOut.clear();
  }

  #maxOf({ cpu, ring, starvation }: WatchedCpu): number {
    return Math.max(this.#finder.withoutCost(cpu, ring.get('maxNs')), starvation?.durationNs ?? 0);
  }

  get maxNs(): number {
    return Math.max(0, ...this.#watched.map((watched) => this.#maxOf(watched)));
  }

  /** A sampler's maximum runs ahead of the samples that the finder has seen, and may yet be put down to tracing. */
  get #tracingDoubt(): string | undefined {
    if (this.#watched.some(({ starvation }) => starvation)) return undefined;
    const isExamined =
      this.#isFinished || this.#finder.hasExcess || this.#watched.some(({ ring }) => ring.get('dropped') > 0);
    return isExamined ? this.#finder.doubt : NOT_EXAMINED;
  }

  get isOverLimit(): boolean {
    const { plan } = this.#session;
    if (this.maxNs > limitOf(this.#test, plan) && this.#tracingDoubt === undefined) return true;
    return (
      this.#test === 'wakeup' && this.#watched.some(({ ring }) => isTooOftenLate(ring.get('late'), plan))
    );
  }

  #samplesOf(watched: WatchedCpu, histogram: readonly Bucket[]): CpuSamples {
    const { cpu, ring, hasGivenWayTo } = watched;
    return {
      cpu,
      maxNs: this.#maxOf(watched),
      histogram: coarsen(histogram),
      late: ring.get('late'),
      pausedMaxNs: ring.get('pausedMaxNs'),
      isRealTime: ring.get('realTime') !== 0,
      gaveWayTo: hasGivenWayTo && namePoller(hasGivenWayTo),
    };
  }

  read(): Measurement {
    const pollers = this.#watched.flatMap(({ starvation }): Culprit[] => {
      if (!starvation) return [];
      const { task, durationNs } = starvation;
      return [{ cause: 'preemption', name: printable(task.name), count: 1, maxNs: durationNs }];
    });
    // Each CPU has thousands of fine buckets, so only their sum is kept.
    const all = new HistogramSum();
    const cpus = this.#watched.map((watched) => {
      const { ring, starvation } = watched;
      const histogram = [
        ...ring.histogram(),
        ...(starvation ? [{ upToNs: starvation.durationNs, count: 1 }] : []),
      ];
      all.add(histogram);
      return this.#samplesOf(watched, histogram);
    });
    const medianNs = medianOf(all.buckets);
    return {
      test: this.#test,
      tracingDoubt: this.#tracingDoubt,
      cpus,
      medianNs: medianNs && this.#finder.medianWithoutCost(medianNs),
      culprits: [...pollers.sort((a, b) => b.maxNs - a.maxNs), ...this.#finder.culprits()].slice(
        0,
        MOST_CULPRITS,
      ),
    };
  }

  /** Call it once the samplers have ended. */
  async finish(): Promise<void> {
    this.#session.end();
    this.#isFinished = true;
    const { warnings } = await this.#finder.finish();
    for (const warning of warnings) this.#session.record.warnings.add(warning);
  }
}
