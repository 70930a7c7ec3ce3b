import type { HostPaths } from '../../hardware/host.ts';
import type { Processor } from '../../hardware/cpu-sets.ts';
import type { SmiStep } from '../result/period.ts';
import {
  isMeaningful,
  openSmiCounter,
  openUntested,
  risenBy,
  type SmiCounter,
} from '../../hardware/smi-counter.ts';

const STEPS_KEPT = 256;

interface Watched {
  counter: SmiCounter;
  reading: number;
  risen: number;
}

/** Counts the SMIs of one scan. An SMI stops every CPU, so the node's count is the highest, never the sum. */
export class SmiWatch {
  /** The latest moments at which the reference CPU's count was seen to rise. */
  readonly steps: SmiStep[] = [];
  readonly #cpus = new Map<number, Watched>();
  readonly #host: HostPaths;
  readonly #processor: Processor;
  readonly #reference: number;
  #polledAtNs = 0;
  #mostCounted = 0;
  #timed = 0;
  #isFinished = false;

  /** `reference` is the CPU that may be interrupted for a reading at any time. */
  constructor(host: HostPaths, processor: Processor, reference: number) {
    this.#host = host;
    this.#processor = processor;
    this.#reference = reference;
  }

  open(cpus: readonly number[]): void {
    for (const cpu of [this.#reference, ...cpus]) {
      if (this.#cpus.has(cpu)) continue;
      const counter = openSmiCounter(this.#host, this.#processor, cpu);
      const reading = counter?.read();
      if (counter && reading !== undefined) this.#cpus.set(cpu, { counter, reading, risen: 0 });
    }
  }

  /** A counter for a sampler to read on its own CPU. Reading it from this process would interrupt that CPU. */
  openFor(cpu: number): SmiCounter | undefined {
    this.open([]);
    const source = this.#cpus.get(this.#reference)?.counter.source;
    return source && openUntested(this.#host, this.#processor, cpu, source);
  }

  /** Records how many SMIs a sampler has counted. */
  noteCounted(count: number): void {
    this.#mostCounted = Math.max(this.#mostCounted, count);
  }

  /** Adds SMIs that fell in watched time. Add each once, however many CPUs it stopped. */
  addTimed(count: number): void {
    this.#timed += count;
  }

  get timed(): number {
    return Math.min(this.#timed, this.count ?? 0);
  }

  /** Reads one CPU's counter, and gives its rise since the last reading. */
  poll(cpu: number): number {
    const watched = this.#cpus.get(cpu);
    const reading = this.#isFinished ? undefined : watched?.counter.read();
    if (!watched || reading === undefined) return 0;
    const rise = risenBy(watched.reading, reading);
    watched.reading = reading;
    watched.risen += rise;
    return rise;
  }

  pollReference(atNs: number): number {
    const rise = this.poll(this.#reference);
    const total = this.#cpus.get(this.#reference)?.risen ?? 0;
    if (total > (this.steps.at(-1)?.total ?? 0))
      this.steps.push({ atNs, total, afterNs: atNs - this.#polledAtNs });
    this.#polledAtNs = atNs;
    if (this.steps.length > STEPS_KEPT) this.steps.shift();
    return rise;
  }

  /** Takes the last readings, and closes the counters. If none lasted to the end, the count is unknown. Call it once. */
  finish(): void {
    for (const cpu of this.#cpus.keys()) this.poll(cpu);
    const counters = [...this.#cpus.values()].map(({ counter }) => counter);
    if (!counters.some((counter) => counter.read() !== undefined)) this.#cpus.clear();
    for (const counter of counters) counter.close();
    this.#isFinished = true;
  }

  get count(): number | null {
    const all = [...this.#cpus.values()];
    const most = Math.max(this.#mostCounted, ...all.map(({ risen }) => risen));
    return most > 0 || all.some(({ reading }) => isMeaningful(reading, this.#processor)) ? most : null;
  }

  get byCpu(): [number, number][] {
    return [...this.#cpus]
      .flatMap(([cpu, { risen }]): [number, number][] => (risen > 0 ? [[cpu, risen]] : []))
      .sort(([a], [b]) => a - b);
  }
}
