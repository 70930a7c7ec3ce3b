// hwlatdetect's samples: at most one for each window, holding its longest gaps.
import type { Gap } from '../../crds/scan-result.ts';
import { ORIGIN_OF_CAUSE } from '../../node-agent/scan/result/cause-origin.ts';

export interface Sample {
  seconds: number;
  /** Nine digits. */
  nanoseconds: string;
  innerUs: number;
  outerUs: number;
  cpu: number;
  count: number;
}

/** Rounds up, so that a gap over a limit never prints as within it. */
export const toMicroseconds = (ns: number): number => Math.ceil(ns / 1e3);

export const timeOf = ({ seconds, nanoseconds }: Sample): number => Number(`${seconds}.${nanoseconds}`);

function toSample(gap: Gap): Sample {
  return {
    seconds: Date.parse(`${gap.time.slice(0, 19)}Z`) / 1e3,
    nanoseconds: gap.time.slice(20, 29),
    innerUs: toMicroseconds(gap.innerNs ?? gap.durationNs),
    outerUs: toMicroseconds(gap.outerNs ?? 0),
    cpu: gap.cpu,
    count: gap.count ?? 1,
  };
}

/** The tracer's gaps are samples already. The tsc engine's are folded likewise, without those that the OS caused. */
export class SampleLog {
  readonly samples: Sample[] = [];
  readonly #windowSeconds: number;
  readonly #onSample: (sample: Sample) => void;
  #open: Sample | undefined;

  constructor(windowUs: number, onSample: (sample: Sample) => void) {
    this.#windowSeconds = windowUs / 1e6;
    this.#onSample = onSample;
  }

  add(gap: Gap): void {
    if (ORIGIN_OF_CAUSE[gap.cause] === 'os') return;
    const sample = toSample(gap);
    this.closeBefore(timeOf(sample));
    const open = this.#open;
    if (!open) this.#open = sample;
    else {
      open.count++;
      if (sample.innerUs > open.innerUs) Object.assign(open, { innerUs: sample.innerUs, cpu: sample.cpu });
    }
    if (gap.innerNs !== undefined) this.closeBefore(Infinity);
  }

  /** Ends the open sample if its window was over at `seconds` since 1970. */
  closeBefore(seconds: number): void {
    const open = this.#open;
    if (!open || seconds < timeOf(open) + this.#windowSeconds) return;
    this.#open = undefined;
    this.samples.push(open);
    this.#onSample(open);
  }
}
