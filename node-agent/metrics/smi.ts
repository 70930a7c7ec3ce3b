import { Counter, Gauge, type Registry } from 'prom-client';
import type { HostPaths } from '../hardware/host.ts';
import { type Processor, readCpuSets, readProcessor, spareCpus } from '../hardware/cpu-sets.ts';
import { isMeaningful, openSmiCounter, risenBy, type SmiCounter } from '../hardware/smi-counter.ts';

/** The node's SMI count. It never falls, though the CPU or the source that it is read from may change. */
class SmiTotal {
  readonly #host: HostPaths;
  #processor: Processor | undefined;
  #open: { cpu: number; counter: SmiCounter; reading: number } | undefined;
  #total: number | undefined;
  #closed = false;

  constructor(host: HostPaths) {
    this.#host = host;
  }

  /** Undefined while it cannot be read. */
  read(): number | undefined {
    try {
      return this.#closed ? undefined : this.#update();
    } catch {
      return undefined;
    }
  }

  #update(): number | undefined {
    const processor = (this.#processor ??= readProcessor(this.#host));
    const cpu = spareCpus(readCpuSets(this.#host), [])[0] ?? 0;
    const reading = this.#open?.cpu === cpu ? this.#open.counter.read() : undefined;
    if (this.#open && reading !== undefined) {
      this.#total = (this.#total ?? 0) + risenBy(this.#open.reading, reading);
      this.#open.reading = reading;
    } else if (!this.#reopen(processor, cpu)) return undefined;
    if (isMeaningful(this.#total ?? 0, processor)) return this.#total;
    // No count was exported yet, so reopen: the msr module may have been loaded since, and counts from boot.
    this.#total = undefined;
    return this.#reopen(processor, cpu) && this.#open?.reading ? this.#open.reading : undefined;
  }

  #reopen(processor: Processor, cpu: number): boolean {
    this.#release();
    const counter = openSmiCounter(this.#host, processor, cpu);
    const reading = counter?.read();
    if (!counter || reading === undefined) {
      counter?.close();
      return false;
    }
    this.#open = { cpu, counter, reading };
    // Only the first counter's reading seeds the total. Adding a later counter's would show as a burst of SMIs.
    this.#total ??= reading;
    return true;
  }

  #release(): void {
    this.#open?.counter.close();
    this.#open = undefined;
  }

  close(): void {
    this.#closed = true;
    this.#release();
  }
}

export function registerSmiMetrics(registry: Registry, host: HostPaths): { close(): void } {
  const total = new SmiTotal(host);
  new Counter({
    name: 'quietnode_smi_total',
    help: 'System management interrupts on this node, read on one housekeeping CPU.',
    registers: [registry],
    collect() {
      const count = total.read();
      this.remove();
      if (count !== undefined) this.inc(count);
    },
  });
  new Gauge({
    name: 'quietnode_smi_counter_available',
    help: '1 if SMIs can be counted on this node, else 0.',
    registers: [registry],
    collect() {
      this.set(Number(total.read() !== undefined));
    },
  });
  return { close: () => total.close() };
}
