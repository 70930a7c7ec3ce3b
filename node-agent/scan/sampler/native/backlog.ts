// The records that wait in all the rings, to be taken in the order of time. Hundreds of CPUs can have a million waiting.
import type { GapRecord, Ring } from './ring.ts';

/** Roughly the most records in a slice. So few become garbage before the heap has to grow for them. */
const SLICE = 2048;
const LEAST_PER_RING = 4;

/** Records that come after the backlog was made are left for the next. */
export class Backlog {
  readonly #rings: { ring: Ring; head: number }[];

  constructor(rings: readonly Ring[]) {
    this.#rings = rings
      .map((ring) => ({ ring, head: ring.get('head') }))
      .filter(({ ring, head }) => head > ring.tail);
  }

  get isEmpty(): boolean {
    return this.#rings.length === 0;
  }

  /**
   * Hands `take` the records that began by `untilNs`, a slice at a time, and after each gives the moment before which
   * none is left. The last slice ends at `untilNs`, even if it is empty.
   */
  *slices(untilNs: number, take: (gap: GapRecord) => void): Generator<number> {
    const perRing = Math.max(LEAST_PER_RING, Math.ceil(SLICE / this.#rings.length));
    for (let endNs = -Infinity; endNs < untilNs;) {
      endNs = untilNs;
      for (const { ring, head } of this.#rings) {
        const last = ring.tail + perRing - 1;
        // A record may begin a little before the one ahead of it, and the first must go.
        if (last < head) endNs = Math.min(endNs, Math.max(ring.startOf(ring.tail), ring.startOf(last)));
      }
      for (const { ring, head } of this.#rings) for (const gap of ring.drain(head, endNs)) take(gap);
      yield endNs;
    }
  }
}
