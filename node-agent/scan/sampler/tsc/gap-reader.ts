// Takes the records from the samplers' rings, and gives each gap its cause. It holds only a few thousand at a time.
import type { TimedGap } from '../../result/gap-stats.ts';
import type { SampleMeter } from '../meter.ts';
import { Backlog } from '../native/backlog.ts';
import { FLAGS } from '../native/layout.ts';
import type { GapRecord } from '../native/ring.ts';
import type { WatchedCpu } from '../native/watched-cpu.ts';
import type { Session } from '../session.ts';
import {
  type CpuContext,
  explain,
  type GapEvidence,
  mainCause,
  type PendingGap,
  trustsBriefGaps,
} from './causes.ts';
import { settle } from './coincidence.ts';
import { ContextReader } from './context-reader.ts';

/** How long the other CPUs get to report a gap that one has reported. */
const SETTLE_NS = 1e8;
/** After this long the rest is left in the rings, so that the scan can report, notice pollers and stop. */
const LONGEST_READ_NS = 2.5e8;

/** The fields are named one by one, since a spread would take longer than all else that is done with a gap. */
function toEvidence(gap: GapRecord): GapEvidence {
  const { cpu, atNs, durationNs, waitedNs, absentNs, slackNs, smis, flags } = gap;
  return {
    cpu,
    atNs,
    durationNs,
    waitedNs,
    absentNs,
    slackNs,
    smis: smis < 0 ? undefined : smis,
    marked: (flags & FLAGS.marked) !== 0,
    preempted: (flags & FLAGS.preempted) !== 0,
    paused: (flags & FLAGS.paused) !== 0,
    inKernel: (flags & FLAGS.inKernel) !== 0,
  };
}

type Cpu = Pick<WatchedCpu, 'cpu' | 'ring'>;

/** The longest gap that found no room in its ring, and the longest of those that may have been a stall. */
export interface Dropped {
  maxNs: number;
  doubtfulNs: number;
}

export class GapReader {
  /** Whether the last `read` ran out of time. */
  isBehind = false;
  readonly #session: Session;
  readonly #watched: readonly Cpu[];
  readonly #contextReader: ContextReader;
  #waiting: PendingGap[] = [];
  #readUntilNs = -Infinity;

  /** `watched` may grow. */
  constructor(session: Session, watched: readonly Cpu[]) {
    this.#session = session;
    this.#watched = watched;
    this.#contextReader = new ContextReader(session);
  }

  #contexts(): (cpu: number) => CpuContext {
    const contexts: CpuContext[] = [];
    for (const watched of this.#watched)
      contexts[watched.cpu] = this.#contextReader.contextOf(watched, this.#readUntilNs);
    return (cpu) => contexts[cpu] as CpuContext;
  }

  /** The gaps whose cause is final; with `isLast`, all that are left. `noise` is shown every sample. */
  *read(isLast: boolean, noise?: Pick<SampleMeter, 'note' | 'examine'>): Generator<TimedGap> {
    const session = this.#session;
    const { plan, record, elapsedNs } = session;
    const backlog = new Backlog(this.#watched.map(({ ring }) => ring));
    this.#contextReader.noteRunning();
    if (!backlog.isEmpty) this.#contextReader.survey(this.#watched);
    const contextOf = this.#contexts();
    const running = this.#watched.filter(({ cpu }) => !record.taken.has(cpu)).length;
    const dueNs = isLast ? Infinity : session.elapsedNs + LONGEST_READ_NS;
    const lastNs = isLast ? Infinity : elapsedNs - SETTLE_NS;
    const take = (gap: GapRecord): void => {
      if (!(gap.flags & FLAGS.paused)) noise?.note(gap);
      if (gap.durationNs <= plan.thresholdNs || gap.flags & FLAGS.ownDelay) return;
      for (const part of explain(toEvidence(gap), contextOf(gap.cpu))) this.#waiting.push(part);
    };
    for (const untilNs of backlog.slices(lastNs, take)) {
      const { settled, waiting } = settle(this.#waiting, running, untilNs);
      [this.#waiting, this.#readUntilNs] = [waiting, untilNs];
      yield* settled;
      if (session.elapsedNs > dueNs) break;
    }
    this.isBehind = this.#readUntilNs < lastNs;
    noise?.examine((gap) => mainCause(toEvidence(gap), contextOf(gap.cpu)));
  }

  dropped(): Dropped {
    const contextOf = this.#contexts();
    let [maxNs, doubtfulNs] = [0, 0];
    for (const { cpu, ring } of this.#watched) {
      const [briefNs, otherNs] = [ring.get('droppedBriefMaxNs'), ring.get('droppedMaxNs')];
      maxNs = Math.max(maxNs, briefNs, otherNs);
      doubtfulNs = Math.max(doubtfulNs, otherNs, trustsBriefGaps(contextOf(cpu)) ? 0 : briefNs);
    }
    return { maxNs, doubtfulNs };
  }
}
