// Keeps what tracing costs out of a test's figures and its verdict, and decides how much is traced.

/** `basic` puts one event into an undisturbed wake-up and none into a tick. */
export type Level = 'off' | 'basic' | 'detailed';

export interface CostSettings {
  limitNs: number;
  durationNs: number;
  /** What the simplest event took, with warm caches, on the scan's own CPU. */
  eventNs: number;
}

export interface TracedSample {
  cpu: number;
  lengthNs: number;
  /** How many events were recorded during the sample. */
  events: number;
  isNamed: boolean;
}

/** A real event costs between these multiples of the simplest, whatever the CPU's speed and the state of its caches. */
const [LEAST_FACTOR, MOST_FACTOR] = [0.5, 4];
/** In a long sample most events are inside another task's time, and add nothing to it. */
const MOST_SHARE = 0.25;
/** Less than half, so that the median is that of samples with no detail in them. */
const DETAILED_SHARE = 0.4;

export class TracingCost {
  readonly #settings: CostSettings;
  readonly #worst = new Map<number, { rawNs: number; netNs: number }>();
  #hasFailed = false;
  #isMarginal = false;
  #hasPaused = false;
  #wantsDetail = false;
  #detailedUntilNs: number | undefined;

  constructor(settings: CostSettings) {
    this.#settings = settings;
  }

  /** Gives the sample's length less the cost of its events, but never within the limit if the sample was over it. */
  charge({ cpu, lengthNs, events, isNamed }: TracedSample): number {
    const { limitNs, eventNs } = this.#settings;
    const costNs = (factor: number): number => Math.min(MOST_SHARE * lengthNs, factor * events * eventNs);
    const isOver = lengthNs > limitNs;
    const netNs = Math.max(isOver ? limitNs + 1 : 0, Math.ceil(lengthNs - costNs(LEAST_FACTOR)));
    this.#isMarginal ||= isOver;
    this.#hasFailed ||= lengthNs - costNs(MOST_FACTOR) > limitNs;
    this.#wantsDetail ||= isOver && !isNamed;
    this.noteLength(cpu, lengthNs, netNs);
    return netNs;
  }

  /** For a sample whose events were not looked at. */
  noteLength(cpu: number, rawNs: number, netNs = rawNs): void {
    const worst = this.#worst.get(cpu) ?? { rawNs, netNs };
    this.#worst.set(cpu, { rawNs: Math.max(worst.rawNs, rawNs), netNs: Math.max(worst.netNs, netNs) });
  }

  /** A maximum that is not among the samples seen here stays as it is. */
  withoutCost(cpu: number, maxNs: number): number {
    const worst = this.#worst.get(cpu);
    return worst && maxNs <= Math.ceil(worst.rawNs) + 1 ? Math.min(maxNs, worst.netNs) : maxNs;
  }

  /** An undisturbed wake-up includes one event, unless recording had stopped. */
  withoutEvent(ns: number): number {
    return this.#hasPaused ? ns : Math.ceil(ns - Math.min(MOST_SHARE * ns, this.#settings.eventNs));
  }

  /** Samples were over the limit, but each by so little that it may have been the tracing. */
  get isUndecided(): boolean {
    return this.#isMarginal && !this.#hasFailed;
  }

  /** While `isUndecided`, tracing is off, so that the next sample over the limit cannot be due to it. */
  levelAt(nowNs: number): Level {
    this.#hasPaused ||= this.isUndecided;
    if (!this.#hasFailed) return this.#isMarginal ? 'off' : 'basic';
    if (this.#wantsDetail) this.#detailedUntilNs ??= nowNs + DETAILED_SHARE * this.#settings.durationNs;
    return nowNs < (this.#detailedUntilNs ?? -Infinity) ? 'detailed' : 'basic';
  }
}
