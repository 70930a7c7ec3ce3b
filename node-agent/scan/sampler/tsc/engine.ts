// The tsc engine: a native sampler spins on each selected CPU, and this gives each gap a cause. It serves `firmware`,
// `noise`, or both at once.
import { join } from 'node:path';
import { InputError } from '../../../../common/errors.ts';
import { realTimeBudget } from '../../../hardware/cgroup.ts';
import { nameCpus, readCpuSets } from '../../../hardware/cpu-sets.ts';
import { outsideCpuset, setPriority } from '../../../hardware/scheduler.ts';
import type { Engine, Run } from '../engine.ts';
import { type RingSample, SampleMeter } from '../meter.ts';
import { FLAGS } from '../native/layout.ts';
import type { GapRecord } from '../native/ring.ts';
import { evictOrphans, measureNsPerTick } from '../native/sampler.ts';
import { type Collector, Samplers } from '../native/samplers.ts';
import type { Program } from '../native/watched-cpu.ts';
import type { Session } from '../session.ts';
import { type CpuContext, type GapEvidence, explain, mainCause, type PendingGap } from './causes.ts';
import { settle } from './coincidence.ts';
import { checkClock, checkEvidence } from './evidence-checks.ts';
import { ContextReader } from './context-reader.ts';

/** How long the other CPUs get to report a gap that one has reported. */
const SETTLE_NS = 1e8;
const RUNS_KEPT = 8;

function calibrate(): number {
  const nsPerTick = measureNsPerTick();
  if (!(nsPerTick > 0.01 && nsPerTick < 100))
    throw new InputError('the time-stamp counter cannot be calibrated; use the hwlat engine');
  return nsPerTick;
}

function programOf({ host, plan, record }: Session): Program {
  const nsPerTick = calibrate();
  const countsNoise = record.tests.includes('noise');
  return {
    args: ['watch', join(host.proc, 'thread-self/schedstat')],
    settings: {
      nsPerTick: nsPerTick * 2 ** 32,
      ticksPerNs: 2 ** 32 / nsPerTick,
      ...realTimeBudget(host),
      countsNoise: Number(countsNoise),
      notableNs: Math.min(plan.thresholdNs, countsNoise ? plan.maxNoiseNs : Infinity),
      lateNs: plan.maxNoiseNs,
    },
  };
}

function toEvidence(cpu: number, { smis, flags, ...times }: GapRecord): GapEvidence {
  const has = (flag: number): boolean => (flags & flag) !== 0;
  return {
    cpu,
    ...times,
    smis: smis < 0 ? undefined : smis,
    marked: has(FLAGS.marked),
    preempted: has(FLAGS.preempted),
    paused: has(FLAGS.paused),
    inKernel: has(FLAGS.inKernel),
  };
}

function toRingSample(cpu: number, gap: GapRecord, context: CpuContext): RingSample {
  return { ...gap, cpu, cause: mainCause(toEvidence(cpu, gap), context) };
}

class TscEngine implements Collector {
  readonly #session: Session;
  readonly #samplers: Samplers;
  readonly #contextReader: ContextReader;
  #noise: SampleMeter | undefined;
  #waiting: PendingGap[] = [];
  #ranAtNs: number[] = [];
  #smisTimed = 0;
  /** SMIs of the reference CPU while the selected ones were being watched without a rest. */
  #smisElsewhere = 0;

  constructor(session: Session) {
    const { host, plan, processor } = session;
    this.#session = session;
    this.#samplers = new Samplers(session, programOf(session));
    this.#contextReader = new ContextReader(host, plan.thresholdNs, processor.virtual);
  }

  #explainGaps(): void {
    const session = this.#session;
    const { watched } = this.#samplers;
    this.#ranAtNs = [...this.#ranAtNs, session.elapsedNs].slice(-RUNS_KEPT);
    const drained = watched.map(({ cpu, ring }) => ({ cpu, gaps: ring.drain() }));
    const hasGaps = drained.some(({ gaps }) => gaps.length > 0);
    const contexts = hasGaps ? this.#contextReader.survey(watched, () => session.elapsedNs) : [];
    const smiCounterWorks = session.smis.count !== null;
    const found = contexts.flatMap((surveyed, index) => {
      const { cpu = 0, gaps = [] } = drained[index] ?? {};
      const context = { ...surveyed, smiCounterWorks, scanRanAtNs: this.#ranAtNs };
      return gaps.map((gap) => ({ cpu, gap, context }));
    });
    this.#noise?.note(
      found
        .filter(({ gap }) => !(gap.flags & FLAGS.paused))
        .map(({ cpu, gap, context }) => toRingSample(cpu, gap, context)),
    );
    this.#waiting = this.#waiting.concat(
      found
        .filter(({ gap }) => gap.durationNs > session.plan.thresholdNs && !(gap.flags & FLAGS.ownDelay))
        .flatMap(({ cpu, gap, context }) => explain(toEvidence(cpu, gap), context)),
    );
  }

  /** An SMI stops every CPU, so it is timed if any sampler timed it. One that no sampler counted stalled no watched CPU. */
  #countSmis(): void {
    const { smis, elapsedNs, plan } = this.#session;
    const rise = smis.pollReference(elapsedNs);
    if (plan.widthNs === plan.windowNs) this.#smisElsewhere += rise;
    const counted = Math.max(...this.#samplers.each('smis'));
    const timed = counted > 0 ? Math.max(...this.#samplers.each('smisTimed')) : this.#smisElsewhere;
    smis.noteCounted(counted);
    smis.addTimed(timed - this.#smisTimed);
    this.#smisTimed = timed;
  }

  collect(isLast: boolean): void {
    const [session, samplers] = [this.#session, this.#samplers];
    const { record } = session;
    const settleBeforeNs = isLast ? Infinity : session.elapsedNs - SETTLE_NS;
    checkClock(session, samplers.watched);
    this.#explainGaps();
    const running = samplers.watched.filter(({ cpu }) => !record.taken.has(cpu));
    const { settled, waiting } = settle(this.#waiting, running.length, settleBeforeNs);
    this.#waiting = waiting;
    session.add(settled);
    record.resolutionNs = samplers.total('quietNs') / Math.max(1, samplers.total('intervals'));
    record.untimedGaps = samplers.total('dropped');
    this.#countSmis();
  }

  async run(): Promise<void> {
    const session = this.#session;
    const { watched } = this.#samplers;
    if (session.record.tests.includes('noise'))
      session.meter = this.#noise = await SampleMeter.start(session, watched, 'noise');
    try {
      await this.#samplers.run(this);
    } finally {
      await this.#noise?.finish();
      checkEvidence(session, watched);
    }
  }
}

export const runTsc: Run = (session) => new TscEngine(session).run();

export const tsc: Engine = {
  name: 'tsc',
  claim: () => runTsc,
  check() {
    calibrate();
    return runTsc;
  },
  inspect(host) {
    const outside = outsideCpuset(readCpuSets(host).online);
    return {
      nsPerTick: measureNsPerTick(),
      realTime: setPriority(0, 1) && setPriority(0, 0),
      unreachable: outside.length > 0 ? nameCpus(outside) : undefined,
    };
  },
  recover: ({ host }) => evictOrphans(host),
};
