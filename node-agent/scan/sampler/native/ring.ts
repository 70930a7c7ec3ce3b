// Node's side of the memory shared with one CPU's sampler. The memory outlasts the sampler, so a new one can carry on.
import { closeSync, ftruncateSync } from 'node:fs';
import { codeOf, InputError, messageOf } from '../../../../common/errors.ts';
import { mapShared, syscall } from '../../../hardware/syscall.ts';
import type { Bucket } from '../../result/histogram.ts';
import { BUCKETS, CONTROL, GAP, OFFSETS, RING_BYTES, RING_GAPS, topOfBucket, TOTALS } from './layout.ts';

export type Control = Record<(typeof CONTROL)[number], number>;
export type Total = (typeof TOTALS)[number];
export type GapRecord = Record<'cpu' | (typeof GAP)[number], number>;

const MFD_CLOEXEC = 1;
const TAIL = OFFSETS.control + CONTROL.indexOf('tail');
const FIELD = Object.fromEntries(GAP.map((name, index) => [name, index])) as Omit<GapRecord, 'cpu'>;

function makeFile(): number {
  try {
    return syscall('memfd_create', 'quietnode-ring', MFD_CLOEXEC);
  } catch (error) {
    if (codeOf(error) !== 'EMFILE') throw error;
    throw new InputError(
      `cpus: ${messageOf(error)}, since each watched CPU takes up to two open files; raise the hard limit (ulimit -Hn), or watch fewer CPUs`,
    );
  }
}

const offsetOf = (index: number): number => OFFSETS.gaps + (index % RING_GAPS) * GAP.length;

export class Ring {
  readonly descriptor = makeFile();
  #cpu = 0;
  #tail = 0;
  readonly #unmap: () => void;
  #words: BigInt64Array;
  /** The same memory, for words that no longer change. A BigInt for each would cost more than all else in a flood. */
  #halves: Int32Array;

  constructor() {
    ftruncateSync(this.descriptor, RING_BYTES);
    const { memory, unmap } = mapShared(this.descriptor, RING_BYTES);
    [this.#words, this.#halves, this.#unmap] = [new BigInt64Array(memory), new Int32Array(memory), unmap];
  }

  set(fields: Partial<Control>): void {
    this.#cpu = fields.cpu ?? this.#cpu;
    CONTROL.forEach((name, index) => {
      const value = fields[name];
      if (value !== undefined) Atomics.store(this.#words, OFFSETS.control + index, BigInt(Math.round(value)));
    });
  }

  get(name: Total): number {
    return Number(Atomics.load(this.#words, OFFSETS.totals + TOTALS.indexOf(name)));
  }

  /** V8 allocates nothing for a small integer, unless it comes out of floating-point arithmetic. */
  #read(offset: number): number {
    const low = this.#halves[2 * offset] ?? 0;
    const high = this.#halves[2 * offset + 1] ?? 0;
    return high === low >> 31 ? low : high * 2 ** 32 + (low >>> 0);
  }

  #bucketsInUse(maxNs: number): number {
    let count = 0;
    while (count < BUCKETS && topOfBucket(count - 1) < maxNs) count++;
    return count;
  }

  /** The samples of `noise` or `wakeup`, shortest first. */
  histogram(): Bucket[] {
    const maxNs = this.get('maxNs');
    const buckets: Bucket[] = [];
    this.#words
      .subarray(OFFSETS.buckets, OFFSETS.buckets + this.#bucketsInUse(maxNs))
      .forEach((count, index) => {
        if (count === 0n) return;
        const upToNs = index === BUCKETS - 1 ? maxNs : Math.min(maxNs, topOfBucket(index));
        buckets.push({ upToNs, count: Number(count) });
      });
    return buckets;
  }

  /** The number of the next record to be taken. The total `head` is that of the next to be written. */
  get tail(): number {
    return this.#tail;
  }

  startOf(index: number): number {
    return this.#read(offsetOf(index) + FIELD.atNs);
  }

  /** Takes the records before `head`, up to the first that began after `untilNs`. */
  drain(head = this.get('head'), untilNs = Infinity): GapRecord[] {
    const gaps: GapRecord[] = [];
    while (this.#tail < head && this.startOf(this.#tail) <= untilNs)
      gaps.push(this.#gapAt(offsetOf(this.#tail++)));
    if (gaps.length > 0) Atomics.store(this.#words, TAIL, BigInt(this.#tail));
    return gaps;
  }

  #gapAt(offset: number): GapRecord {
    return {
      cpu: this.#cpu,
      atNs: this.#read(offset + FIELD.atNs),
      durationNs: this.#read(offset + FIELD.durationNs),
      waitedNs: this.#read(offset + FIELD.waitedNs),
      absentNs: this.#read(offset + FIELD.absentNs),
      slackNs: this.#read(offset + FIELD.slackNs),
      smis: this.#read(offset + FIELD.smis),
      flags: this.#read(offset + FIELD.flags),
    };
  }

  /** Gives back the memory and the descriptor. The totals and the histogram can still be read, from a copy. Call it once. */
  close(): void {
    this.#words = this.#words.slice(0, OFFSETS.buckets + this.#bucketsInUse(this.get('maxNs')));
    this.#halves = new Int32Array(this.#words.buffer);
    this.#unmap();
    closeSync(this.descriptor);
  }
}
