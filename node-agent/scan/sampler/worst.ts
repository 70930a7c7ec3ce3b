/** Keeps the worst few of a flood, in bounded memory and at little cost for each of the others. */
export class Worst<T> {
  readonly #capacity: number;
  readonly #badnessOf: (item: T) => number;
  readonly #onLeftOut: (item: T) => void;
  #kept: T[] = [];
  #floor = -Infinity;

  constructor(
    capacity: number,
    badnessOf: (item: T) => number,
    onLeftOut: (item: T) => void = () => undefined,
  ) {
    this.#capacity = capacity;
    this.#badnessOf = badnessOf;
    this.#onLeftOut = onLeftOut;
  }

  add(item: T): void {
    if (this.#badnessOf(item) <= this.#floor) this.#onLeftOut(item);
    else if (this.#kept.push(item) >= 2 * this.#capacity) this.#trim();
  }

  #trim(): void {
    this.#kept.sort((a, b) => this.#badnessOf(b) - this.#badnessOf(a));
    for (const item of this.#kept.splice(this.#capacity)) {
      this.#floor = Math.max(this.#floor, this.#badnessOf(item));
      this.#onLeftOut(item);
    }
  }

  /** Gives those that were kept, worst first, and begins anew. */
  take(): T[] {
    this.#trim();
    this.#floor = -Infinity;
    return this.#kept.splice(0);
  }
}
