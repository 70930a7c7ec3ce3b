// The tsc engine: a native sampler spins on each selected CPU, and this gives each gap a cause. It serves `firmware`,
// `noise`, or both at once.
import { join } from 'node:path';
import { InputError } from '../../../../common/errors.ts';
import { canLeaveCpuset, realTimeBudget } from '../../../hardware/cgroup.ts';
import { nameCpus, readCpuSets } from '../../../hardware/cpu-sets.ts';
import { outsideCpuset, setPriority } from '../../../hardware/scheduler.ts';
import type { Engine, Run } from '../engine.ts';
import { SampleMeter } from '../meter.ts';
import { measureNsPerTick } from '../native/sampler.ts';
import { type Collector, Samplers } from '../native/samplers.ts';
import type { Program } from '../native/watched-cpu.ts';
import type { Session } from '../session.ts';
import { checkClock, checkDropped, checkEvidence } from './evidence-checks.ts';
import { GapReader } from './gap-reader.ts';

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

class TscEngine implements Collector {
  readonly #session: Session;
  readonly #samplers: Samplers;
  readonly #reader: GapReader;
  #noise: SampleMeter | undefined;
  #smisTimed = 0;
  /** SMIs of the reference CPU while the selected ones were being watched without a rest. */
  #smisElsewhere = 0;

  constructor(session: Session) {
    this.#session = session;
    this.#samplers = new Samplers(session, programOf(session));
    this.#reader = new GapReader(session, this.#samplers.watched);
  }

  get isBehind(): boolean {
    return this.#reader.isBehind;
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
    checkClock(session, samplers.watched);
    session.add(this.#reader.read(isLast, this.#noise));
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
      checkDropped(session, this.#reader.dropped());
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
  inspect({ host }) {
    const outside = outsideCpuset(readCpuSets(host).online);
    return {
      nsPerTick: measureNsPerTick(),
      realTime: setPriority(0, 1) && setPriority(0, 0),
      unreachable: outside.length > 0 && !canLeaveCpuset(host) ? nameCpus(outside) : undefined,
    };
  },
};
