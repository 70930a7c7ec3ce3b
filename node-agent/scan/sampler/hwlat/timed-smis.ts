// Counts the SMIs that the tracer timed. The tracer cannot see SMIs, so this matches the counter's rises to its widths.
export interface Range {
  fromNs: number;
  toNs: number;
}

/** How far the counter rose between two readings. */
export interface Rise extends Range {
  count: number;
}

export interface Width extends Range {
  /** How many gaps the tracer counted in it. */
  gaps: number;
}

const overlapNs = (a: Range, b: Range): number => Math.min(a.toNs, b.toNs) - Math.max(a.fromNs, b.fromNs);

/** Estimates from the share of the time that widths covered; if that is over half, at least one SMI for each gap. */
function timedIn(rise: Rise, widths: readonly Width[]): number {
  const touched = widths.filter((width) => overlapNs(rise, width) > 0);
  const watchedNs = touched.reduce((sum, width) => sum + overlapNs(rise, width), 0);
  const gaps = touched.reduce((sum, width) => sum + width.gaps, 0);
  const share = Math.min(1, watchedNs / Math.max(1, rise.toNs - rise.fromNs));
  return Math.max(rise.count * share, share > 0.5 ? Math.min(rise.count, gaps) : 0);
}

/** Only whole SMIs are counted, so a lone one that may have fallen just outside a width stays untimed. */
export class TimedSmis {
  #rises: Rise[] = [];
  #widths: Width[] = [];
  #credit = 0;

  addRise(rise: Rise): void {
    if (rise.count > 0) this.#rises.push(rise);
  }

  addWidth(width: Width): void {
    this.#widths.push(width);
  }

  /** Gives the SMIs that are newly known to be timed. Every width and rise up to `knownNs` must have been added. */
  settle(knownNs: number): number {
    for (const rise of this.#rises) if (rise.toNs <= knownNs) this.#credit += timedIn(rise, this.#widths);
    this.#rises = this.#rises.filter(({ toNs }) => toNs > knownNs);
    const neededFromNs = this.#rises[0]?.fromNs ?? knownNs;
    this.#widths = this.#widths.filter(({ toNs }) => toNs > neededFromNs);
    const timed = Math.floor(this.#credit);
    this.#credit -= timed;
    return timed;
  }
}
