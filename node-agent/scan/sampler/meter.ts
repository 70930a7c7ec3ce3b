// Gathers the samples of `noise` or `wakeup`. The samplers count them all, and the worst go to the culprit finder.
import type { Cause, Culprit } from '../../../crds/scan-result.ts';
import { nameTask } from '../../hardware/real-time-tasks.ts';
import { medianOf } from '../result/histogram.ts';
import {
  type CpuSamples,
  isTooOftenLate,
  limitOf,
  type Measurement,
  type SampleTest,
} from '../result/samples.ts';
import { CulpritFinder, type TimedSample } from './culprits/finder.ts';
import { printable } from './culprits/naming.ts';
import type { GapRecord } from './native/ring.ts';
import type { WatchedCpu } from './native/watched-cpu.ts';
import type { Meter, Session } from './session.ts';

export interface RingSample extends Pick<GapRecord, 'atNs' | 'durationNs' | 'smis'> {
  cpu: number;
  /** What the sampler's own evidence proves. */
  cause?: Cause;
}

const MOST_CULPRITS = 10;
const NOT_EXAMINED = 'The worst sample has yet to be examined.';

export class SampleMeter implements Meter {
  readonly #session: Session;
  readonly #watched: readonly WatchedCpu[];
  readonly #test: SampleTest;
  readonly #finder: CulpritFinder;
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
    const { host, stateDir, plan, record } = session;
    const cpus = [...record.observedNs.keys()];
    const times = { limitNs: limitOf(test, plan), durationNs: plan.durationNs };
    const finder = await CulpritFinder.start({ host, stateDir, cpus, test, ...times });
    return new SampleMeter(session, watched, test, finder);
  }

  /** Takes the samples over the threshold that were collected since the last call. */
  note(samples: readonly RingSample[]): void {
    const toTimedSample = ({ cpu, atNs, durationNs, smis, cause }: RingSample): TimedSample => {
      const startNs = this.#session.startNs + atNs;
      return { cpu, startNs, endNs: startNs + durationNs, smis: smis < 0 ? undefined : smis, cause };
    };
    this.#finder.note(samples.map(toTimedSample));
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

  #samplesOf(watched: WatchedCpu): CpuSamples {
    const { cpu, ring, starvation, hasGivenWayTo } = watched;
    return {
      cpu,
      maxNs: this.#maxOf(watched),
      histogram: [...ring.histogram(), ...(starvation ? [{ upToNs: starvation.durationNs, count: 1 }] : [])],
      late: ring.get('late'),
      pausedMaxNs: ring.get('pausedMaxNs'),
      isRealTime: ring.get('realTime') !== 0,
      gaveWayTo: hasGivenWayTo && nameTask(hasGivenWayTo),
    };
  }

  read(): Measurement {
    const pollers = this.#watched.flatMap(({ starvation }): Culprit[] => {
      if (!starvation) return [];
      const { task, durationNs } = starvation;
      return [{ cause: 'preemption', name: printable(task.name), count: 1, maxNs: durationNs }];
    });
    const cpus = this.#watched.map((watched) => this.#samplesOf(watched));
    const medianNs = medianOf(cpus.flatMap(({ histogram }) => histogram));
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
