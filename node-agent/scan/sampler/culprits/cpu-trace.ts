// One CPU's events, fetched only when a sample is to be explained. Until then the kernel overwrites its oldest.
import type { Format, TraceEvent } from './events.ts';
import { PAGE_BYTES, parsePage, timeOfPage } from './pages.ts';

/** The kernel keeps about 350 pages for a CPU. */
const MOST_READS = 512;
/** A longer stretch of events loses its beginning. */
const MOST_PAGES = 64;

/** Fills the buffer with the next page. False if there is none yet. */
export type PageSource = (page: Buffer) => boolean;

export class CpuTrace {
  readonly #source: PageSource;
  readonly #formats: ReadonlyMap<number, Format>;
  #pages: Buffer[] = [];
  #spare: Buffer | undefined;
  #hasDropped = false;

  constructor(source: PageSource, formats: ReadonlyMap<number, Format>) {
    this.#source = source;
    this.#formats = formats;
  }

  #startOf(index: number): number {
    const page = this.#pages.at(index);
    return page ? timeOfPage(page) : NaN;
  }

  /** Keeps one whole page from before `startNs`, to show what was already running then. */
  #dropBefore(startNs: number): void {
    while (this.#pages.length > MOST_PAGES || this.#startOf(2) < startNs) {
      this.#spare = this.#pages.shift();
      this.#hasDropped = true;
    }
  }

  /** False if the kernel writes pages faster than this can read them. */
  #readPast(startNs: number, endNs: number): boolean {
    for (let reads = 0; reads < MOST_READS; reads++) {
      this.#dropBefore(startNs);
      if (this.#startOf(-1) > endNs) return true;
      this.#spare ??= Buffer.alloc(PAGE_BYTES);
      if (!this.#source(this.#spare)) return true;
      this.#pages.push(this.#spare);
      this.#spare = undefined;
    }
    return false;
  }

  /** The events of a stretch of time that is over, with some before and after. Ask in the order of time. */
  around(startNs: number, endNs: number): TraceEvent[] {
    const isWhole = this.#readPast(startNs, endNs);
    const events = this.#pages.flatMap((page, index) =>
      parsePage(page, this.#formats, this.#startOf(index + 1) || Infinity),
    );
    if (this.#hasDropped) events.unshift({ type: 'lost', atNs: this.#startOf(0) });
    if (!isWhole) events.push({ type: 'lost', atNs: Infinity });
    this.#dropBefore(endNs);
    return events;
  }
}
