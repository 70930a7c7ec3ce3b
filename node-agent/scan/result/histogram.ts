import type { ScanResult } from '../../../crds/scan-result.ts';

/** The least of 1, 2, 5, 10, 20... that is not below `ns`. */
export function bucketOf(ns: number): number {
  for (let decade = 1; ; decade *= 10) {
    if (ns <= decade) return decade;
    if (ns <= 2 * decade) return 2 * decade;
    if (ns <= 5 * decade) return 5 * decade;
  }
}

export interface Bucket {
  upToNs: number;
  count: number;
}

/** Saturates: a month of clock reads on a large machine is more than a number can count exactly. */
const addCounts = (a: number, b: number): number => Math.min(Number.MAX_SAFE_INTEGER, a + b);

export const countOf = (buckets: readonly Pick<Bucket, 'count'>[]): number =>
  buckets.reduce((sum, { count }) => addCounts(sum, count), 0);

/** Adds up histograms, in the buckets that `topOf` gives. */
export class HistogramSum {
  readonly #counts = new Map<number, number>();
  readonly #topOf: (ns: number) => number;

  constructor(topOf = (ns: number): number => ns) {
    this.#topOf = topOf;
  }

  add(buckets: readonly Bucket[]): this {
    for (const { upToNs, count } of buckets) {
      const top = this.#topOf(upToNs);
      this.#counts.set(top, addCounts(this.#counts.get(top) ?? 0, count));
    }
    return this;
  }

  /** Shortest first. */
  get buckets(): Bucket[] {
    return [...this.#counts].sort(([a], [b]) => a - b).map(([upToNs, count]) => ({ upToNs, count }));
  }
}

/** Merges buckets, in any order, into steps of 1, 2, 5, 10. */
export const coarsen = (buckets: readonly Bucket[]): Bucket[] =>
  new HistogramSum(bucketOf).add(buckets).buckets;

export function medianOf(buckets: readonly Bucket[]): number | undefined {
  const half = countOf(buckets) / 2;
  let seen = 0;
  return new HistogramSum().add(buckets).buckets.find(({ count }) => (seen += count) >= half)?.upToNs;
}

const STEPS_PER_OCTAVE = 16;

/** Lengths in steps of 4.4%, in fixed memory. */
export class Percentiles {
  readonly #counts = new Float64Array(64 * STEPS_PER_OCTAVE);
  #total = 0;
  #max = 0;

  add(ns: number): void {
    const step = Math.ceil(Math.log2(Math.max(1, ns)) * STEPS_PER_OCTAVE);
    this.#counts[step] = (this.#counts[step] ?? 0) + 1;
    this.#total++;
    this.#max = Math.max(this.#max, ns);
  }

  /** Rounds up, but never past the longest length. */
  #at(share: number): number {
    let seen = 0;
    const step = this.#counts.findIndex((count) => (seen += count) >= share * this.#total);
    return Math.min(this.#max, Math.ceil(2 ** (step / STEPS_PER_OCTAVE)));
  }

  summary(): ScanResult['percentiles'] {
    if (this.#total === 0) return undefined;
    return { p50Ns: this.#at(0.5), p90Ns: this.#at(0.9), p99Ns: this.#at(0.99), p999Ns: this.#at(0.999) };
  }
}
