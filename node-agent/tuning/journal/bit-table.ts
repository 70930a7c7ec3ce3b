import type { Location } from '../../knobs/location.ts';

/** The value of some bits of a location. `value` is already shifted, and has no bit outside `mask`. */
export interface Bits {
  mask: bigint;
  value: bigint;
}

export interface KnobBits extends Bits {
  location: Location;
  knob: string;
}

export const overlay = (base: bigint, { mask, value }: Bits): bigint => (base & ~mask) | (value & mask);

/** Whether `value` has these bits. */
export const agrees = (value: bigint, bits: Bits): boolean => ((value ^ bits.value) & bits.mask) === 0n;

export const narrow = <T extends Bits>(bits: T, mask: bigint): T => ({
  ...bits,
  mask: bits.mask & mask,
  value: bits.value & mask,
});

export const disagree = (a: Bits, b: Bits): boolean => ((a.value ^ b.value) & a.mask & b.mask) !== 0n;

const NONE: readonly never[] = [];

/** Entries by location, in which each bit has at most one entry. */
export class BitTable<T extends KnobBits> {
  readonly #byLocation = new Map<string, readonly T[]>();

  constructor(entries: Iterable<T> = []) {
    for (const entry of entries) this.put(entry);
  }

  get isEmpty(): boolean {
    return this.#byLocation.size === 0;
  }

  copy(): BitTable<T> {
    const copy = new BitTable<T>();
    for (const [key, entries] of this.#byLocation) copy.#byLocation.set(key, entries);
    return copy;
  }

  all(): T[] {
    const entries: T[] = [];
    for (const list of this.#byLocation.values()) entries.push(...list);
    return entries;
  }

  at(location: Pick<Location, 'key'>): readonly T[] {
    return this.#byLocation.get(location.key) ?? NONE;
  }

  /** All the bits that are known of a location. */
  bitsAt(location: Location, only?: (entry: T) => boolean): Bits {
    let [mask, value] = [0n, 0n];
    for (const entry of this.at(location)) {
      if (only && !only(entry)) continue;
      mask |= entry.mask;
      value |= entry.value;
    }
    return { mask, value };
  }

  /** The value of these bits, if all of them are known. */
  valueAt(location: Location, mask: bigint): bigint | undefined {
    const known = this.bitsAt(location);
    return mask & ~known.mask ? undefined : known.value & mask;
  }

  /** Adds an entry, and removes its bits from the entries that overlap it. */
  put(entry: T): void {
    this.remove(entry.location, entry.mask);
    if (entry.mask !== 0n) this.#byLocation.set(entry.location.key, [...this.at(entry.location), entry]);
  }

  remove(location: Location, mask: bigint): void {
    const entries = this.at(location);
    if (!entries.some((entry) => entry.mask & mask)) return;
    const rest = entries.map((entry) => narrow(entry, ~mask)).filter((entry) => entry.mask !== 0n);
    if (rest.length > 0) this.#byLocation.set(location.key, rest);
    else this.#byLocation.delete(location.key);
  }
}
