// Finds the period of stalls that recur, although only some of them fall in watched time.

interface Stall {
  atNs: number;
  durationNs: number;
  /** How many stalls this one stands for: the tracer times only the first of each width. */
  count?: number | undefined;
}

export interface SmiStep {
  atNs: number;
  total: number;
  /** The time since the reading before. */
  afterNs: number;
}

type Sampling = Record<'widthNs' | 'windowNs', number>;

const KEPT_PER_SIZE = 128;
const FEWEST_STALLS = 5;
const FEWEST_STEPS = 8;
/** How far, as a share of the period, a stall may be from where it is due. */
const TOLERANCE = 0.06;
/** How often stalls at random times may be taken to have a period. */
const CHANCE = 0.002;

/** The latest stalls, grouped by length. A source's stalls have a typical length, which sets them apart from noise. */
export class Recurrences {
  readonly #bySize = new Map<number, Stall[]>();

  add({ atNs, durationNs, count }: Stall): void {
    const size = Math.floor(Math.log2(durationNs));
    const stalls = this.#bySize.get(size) ?? [];
    const last = stalls.at(-1);
    if (last && overlap(last, atNs)) return;
    stalls.push({ atNs, durationNs, count });
    if (stalls.length > KEPT_PER_SIZE) stalls.shift();
    this.#bySize.set(size, stalls);
  }

  /** The period of the longest stalls that have one. */
  find(sampling: Sampling): number | undefined {
    for (const size of [...this.#bySize.keys()].sort((a, b) => b - a)) {
      const own = this.#bySize.get(size) ?? [];
      const withNext = [...own, ...(this.#bySize.get(size - 1) ?? [])];
      const period = periodOfStalls(withNext, sampling) ?? periodOfStalls(own, sampling);
      if (period !== undefined) return period;
    }
    return undefined;
  }
}

/** One stall is reported by every CPU that it stopped. */
function overlap(stall: Stall, atNs: number): boolean {
  return Math.abs(atNs - stall.atNs) < stall.durationNs;
}

function intervalsOf(stalls: readonly Stall[]): number[] {
  const intervals: number[] = [];
  let last: Stall | undefined;
  for (const stall of stalls.toSorted((a, b) => a.atNs - b.atNs)) {
    if (last && overlap(last, stall.atNs)) continue;
    if (last) intervals.push(stall.atNs - last.atNs);
    last = stall;
  }
  return intervals;
}

const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);

interface Fit {
  period: number;
  /** How many intervals are a whole number of periods. */
  matched: number;
  /** The largest error of a matched interval, as a share of the period. */
  error: number;
}

/** The period near `guess` that suits the intervals best. */
function fit(intervals: readonly number[], guess: number): Fit {
  let [matched, error, time, periods, period] = [0, 0, 0, 0, guess];
  // Shortest first: each match sharpens the period for the longer ones.
  for (const interval of intervals) {
    const multiple = Math.round(interval / period);
    const off = Math.abs(interval / period - multiple);
    if (multiple < 1 || off > TOLERANCE) continue;
    matched++;
    error = Math.max(error, off);
    time += interval;
    periods += multiple;
    period = time / periods;
  }
  return { period, matched, error };
}

/** Of guesses that match as many intervals, the first wins. */
function bestFit(intervals: readonly number[], guesses: readonly number[]): Fit | undefined {
  const best = guesses.map((guess) => fit(intervals, guess)).sort((a, b) => b.matched - a.matched)[0];
  return best && best.matched >= 0.8 * intervals.length ? best : undefined;
}

function periodOfStalls(stalls: readonly Stall[], sampling: Sampling): number | undefined {
  const intervals = intervalsOf(stalls).sort((a, b) => a - b);
  const total = sum(stalls.map(({ count }) => count ?? 1));
  const perWidth = total / stalls.length;
  let best = perWidth > 1 && total >= FEWEST_STALLS ? fitFirsts(intervals, sampling, perWidth) : undefined;
  if (perWidth <= 1.2 && intervals.length + 1 >= FEWEST_STALLS)
    best ??= bestFit(intervals, withHalves(repeated(intervals).reverse(), intervals));
  return best && Math.round(best.period);
}

/** The intervals that recur often. Only these are tried as periods, since a short interval divides anything by chance. */
function repeated(intervals: readonly number[]): number[] {
  return intervals.filter((guess) => {
    const alike = intervals.filter((other) => Math.abs(other / guess - 1) <= TOLERANCE).length;
    return alike >= Math.max(3, intervals.length / 4);
  });
}

/** A period near the width is seen mostly at every second recurrence. Only many intervals can tell that from chance. */
function withHalves(guesses: readonly number[], intervals: readonly number[]): readonly number[] {
  return intervals.length < 2 * FEWEST_STALLS ? guesses : [...guesses, ...guesses.map((guess) => guess / 2)];
}

/**
 * With several stalls in a width, their rate gives the period roughly, and the intervals between each width's first
 * are multiples of it. A few widths are enough only if they fit too well for chance.
 */
function fitFirsts(
  intervals: readonly number[],
  { widthNs, windowNs }: Sampling,
  perWidth: number,
): Fit | undefined {
  const roughly = widthNs / perWidth;
  const typical = intervals[(intervals.length - 1) >> 1] ?? 0;
  // Such a source is in every width. If whole widths lie between, the count is of shorter gaps beside a rare stall.
  if (typical > 2 * windowNs) return undefined;
  const guesses = [-4, -3, -2, -1, 0, 1, 2, 3, 4]
    .map((offset) => typical / (Math.round(typical / roughly) + offset))
    .filter((guess) => guess > 0.7 * roughly && guess < 1.4 * roughly)
    .sort((a, b) => Math.abs(a - roughly) - Math.abs(b - roughly));
  if (intervals.length + 1 >= 2 * FEWEST_STALLS) return bestFit(intervals, guesses);
  const byChance = ({ error, matched }: Fit): number => guesses.length * (2 * error) ** (matched - 1);
  return guesses
    .map((guess) => fit(intervals, guess))
    .find((found) => found.matched === intervals.length && byChance(found) < CHANCE);
}

/** The period of SMIs, if their count rises along a straight line. The counter is polled, so each rise is seen late. */
export function periodOfSmis(steps: readonly SmiStep[]): number | undefined {
  if (steps.length < FEWEST_STEPS) return undefined;
  const meanAt = sum(steps.map(({ atNs }) => atNs)) / steps.length;
  const meanTotal = sum(steps.map(({ total }) => total)) / steps.length;
  const points = steps.map(({ atNs, total }) => ({ x: total - meanTotal, y: atNs - meanAt }));
  const period = sum(points.map(({ x, y }) => x * y)) / sum(points.map(({ x }) => x * x));
  // A fast source is read up to one period late; a slow one up to one poll.
  const pollNs = Math.max(...steps.map(({ afterNs }) => afterNs));
  const slack = 0.7 * Math.min(period, pollNs) + TOLERANCE * period;
  const strays = points.filter(({ x, y }) => Math.abs(y - x * period) > slack).length;
  return strays <= points.length / 10 ? Math.round(period) : undefined;
}
