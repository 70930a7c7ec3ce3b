// Node's side of the memory shared with one CPU's sampler. The memory outlasts the sampler, so a new one can carry on.
import { ftruncateSync } from 'node:fs';
import { mapShared, syscall } from '../../../hardware/syscall.ts';
import type { Bucket } from '../../result/histogram.ts';
import { BUCKETS, CONTROL, GAP, OFFSETS, RING_BYTES, RING_GAPS, topOfBucket, TOTALS } from './layout.ts';

export type Control = Record<(typeof CONTROL)[number], number>;
export type Total = (typeof TOTALS)[number];
export type GapRecord = Record<(typeof GAP)[number], number>;

const MFD_CLOEXEC = 1;

export class Ring {
  readonly descriptor = syscall('memfd_create', 'quietnode-ring', MFD_CLOEXEC);
  readonly #words: BigInt64Array;

  constructor() {
    ftruncateSync(this.descriptor, RING_BYTES);
    this.#words = new BigInt64Array(mapShared(this.descriptor, RING_BYTES).memory);
  }

  set(fields: Partial<Control>): void {
    CONTROL.forEach((name, index) => {
      const value = fields[name];
      if (value !== undefined) Atomics.store(this.#words, OFFSETS.control + index, BigInt(Math.round(value)));
    });
  }

  get(name: Total): number {
    return this.#load(OFFSETS.totals + TOTALS.indexOf(name));
  }

  #load(offset: number): number {
    return Number(Atomics.load(this.#words, offset));
  }

  /** The samples of `noise` or `wakeup`, shortest first. */
  histogram(): Bucket[] {
    const maxNs = this.get('maxNs');
    const buckets: Bucket[] = [];
    for (let index = 0; index < BUCKETS && topOfBucket(index - 1) < maxNs; index++) {
      const count = this.#load(OFFSETS.buckets + index);
      const upToNs = index === BUCKETS - 1 ? maxNs : Math.min(maxNs, topOfBucket(index));
      if (count > 0) buckets.push({ upToNs, count });
    }
    return buckets;
  }

  /** Takes the gaps that have been recorded since the last call. */
  drain(): GapRecord[] {
    const [tail, head] = [this.#load(OFFSETS.control + CONTROL.indexOf('tail')), this.get('head')];
    const gaps = Array.from({ length: head - tail }, (_, index) => this.#gapAt((tail + index) % RING_GAPS));
    this.set({ tail: head });
    return gaps;
  }

  #gapAt(slot: number): GapRecord {
    const first = OFFSETS.gaps + slot * GAP.length;
    return Object.fromEntries(GAP.map((name, index) => [name, this.#load(first + index)])) as GapRecord;
  }
}
