// Everything that a result says of the gaps, in memory that does not grow with their number.
import type { Cause, CauseTotal, Gap, ScanResult } from '../../../crds/scan-result.ts';
import { ORIGIN_OF_CAUSE } from './cause-origin.ts';
import { bucketOf, Percentiles } from './histogram.ts';
import { Recurrences } from './period.ts';

/** A gap as an engine reports it: `atNs` counts from the scan's start, and lengths are whole. */
export interface TimedGap extends Omit<Gap, 'time'> {
  atNs: number;
}

// Each kind has its own list, so that long preemptions cannot push out the stall that failed the node.
const WORST_KEPT = { platform: 30, unclear: 20, os: 10 };
/** One SMI stops every CPU, and must not fill a list by itself. */
const CPUS_PER_MOMENT = 4;
const TIMELINE_SLOTS = 60;

type Totals = Omit<CauseTotal, 'cause' | 'histogram'> & { buckets: Map<number, number> };

export class GapStats {
  count = 0;
  readonly percentiles = new Percentiles();
  readonly maxByCpu = new Map<number, number>();
  /** Longest first. */
  readonly worst: Record<keyof typeof WORST_KEPT, TimedGap[]> = { platform: [], unclear: [], os: [] };
  readonly timeline: NonNullable<ScanResult['timeline']>;
  readonly #causes = new Map<Cause, Totals>();
  readonly #recurring = { platform: new Recurrences(), withUnclear: new Recurrences() };

  constructor(durationNs: number) {
    const slots = (): number[] => new Array<number>(TIMELINE_SLOTS).fill(0);
    const slotNs = Math.ceil(durationNs / TIMELINE_SLOTS);
    this.timeline = { slotNs, maxLatencyNs: slots(), maxOsGapNs: slots() };
  }

  add(gap: TimedGap): void {
    const { cpu, cause, durationNs, atNs } = gap;
    const origin = ORIGIN_OF_CAUSE[cause];
    this.count++;
    this.percentiles.add(durationNs);
    this.#addToCause(cause, durationNs);
    keepIfWorst(this.worst[origin], gap, WORST_KEPT[origin]);
    const slots = origin === 'os' ? this.timeline.maxOsGapNs : this.timeline.maxLatencyNs;
    const slot = Math.max(0, Math.min(TIMELINE_SLOTS - 1, Math.floor(atNs / this.timeline.slotNs)));
    slots[slot] = Math.max(slots[slot] ?? 0, durationNs);
    if (origin === 'os') return;
    this.maxByCpu.set(cpu, Math.max(this.maxByCpu.get(cpu) ?? 0, durationNs));
    this.#recurring.withUnclear.add(gap);
    if (origin === 'platform') this.#recurring.platform.add(gap);
  }

  #addToCause(cause: Cause, durationNs: number): void {
    const totals: Totals = this.#causes.get(cause) ?? { count: 0, totalNs: 0, maxNs: 0, buckets: new Map() };
    const bucket = bucketOf(durationNs);
    totals.count++;
    totals.totalNs = Math.min(Number.MAX_SAFE_INTEGER, totals.totalNs + durationNs);
    totals.maxNs = Math.max(totals.maxNs, durationNs);
    totals.buckets.set(bucket, (totals.buckets.get(bucket) ?? 0) + 1);
    this.#causes.set(cause, totals);
  }

  /** Once an SMI is seen, unclear gaps are left out, or the period of slow ticks could be reported as the SMI's. */
  get recurrences(): Recurrences {
    return this.#causes.has('smi') ? this.#recurring.platform : this.#recurring.withUnclear;
  }

  get maxLatencyNs(): number {
    return Math.max(this.worst.platform[0]?.durationNs ?? 0, this.worst.unclear[0]?.durationNs ?? 0);
  }

  get causes(): CauseTotal[] {
    return [...this.#causes]
      .map(([cause, { buckets, ...totals }]) => ({
        cause,
        ...totals,
        histogram: [...buckets].sort(([a], [b]) => a - b).map(([upToNs, count]) => ({ upToNs, count })),
      }))
      .sort((a, b) => b.maxNs - a.maxNs);
  }
}

function keepIfWorst(worst: TimedGap[], gap: TimedGap, capacity: number): void {
  if (gap.durationNs <= (worst[capacity - 1]?.durationNs ?? 0)) return;
  const sameMoment = worst.filter(({ atNs }) => Math.abs(atNs - gap.atNs) < gap.durationNs / 2);
  const least = sameMoment[CPUS_PER_MOMENT - 1];
  if (least && least.durationNs >= gap.durationNs) return;
  if (least) worst.splice(worst.indexOf(least), 1);
  worst.splice(worst.findLastIndex((kept) => kept.durationNs >= gap.durationNs) + 1, 0, gap);
  worst.length = Math.min(worst.length, capacity);
}

export function toGap({ atNs, cpu, ...rest }: TimedGap, startWallNs: bigint): Gap {
  const ns = startWallNs + BigInt(Math.round(atNs));
  const seconds = new Date(Number(ns / 1_000_000n)).toISOString().slice(0, 19);
  return { cpu, time: `${seconds}.${String(ns % 1_000_000_000n).padStart(9, '0')}Z`, ...rest };
}
