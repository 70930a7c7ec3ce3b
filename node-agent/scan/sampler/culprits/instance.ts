// A private tracefs instance that records the watched CPUs' events. Once it is set up, nothing done to it interrupts
// a CPU or waits for one.
import { constants, writevSync } from 'node:fs';
import { currentCpu } from '../../../hardware/scheduler.ts';
import { cpuMask } from '../tracefs/files.ts';
import { type Instance, readPipe } from '../tracefs/instance.ts';
import type { Level } from './tracing-cost.ts';
import { CpuTrace } from './cpu-trace.ts';
import { EVENT_KINDS, type Format, parseFormat, SWITCH, type TraceEvent } from './events.ts';
import { setOptions } from './options.ts';
import { PAGE_BYTES } from './pages.ts';

/** An event that almost never happens, to attach the triggers of `#preload` to. */
const TRIGGER_EVENT = 'irq_vectors/error_apic_entry';
const MARKS = 128;

export class CulpritInstance {
  /** What the simplest event takes. 0 if that could not be measured. */
  eventNs = 0;
  readonly #instance: Instance;
  readonly #formats = new Map<number, Format>();
  readonly #traces = new Map<number, CpuTrace>();
  #details: string[] = [];
  #isDetailed = false;

  /** `remove` must be called, whatever becomes of `setUp`. */
  constructor(instance: Instance) {
    this.#instance = instance;
  }

  #follow(cpu: number): CpuTrace {
    const pipe = this.#instance.open(
      `per_cpu/cpu${cpu}/trace_pipe_raw`,
      constants.O_RDONLY | constants.O_NONBLOCK,
    );
    return new CpuTrace((page) => readPipe(pipe, page) === PAGE_BYTES, this.#formats);
  }

  /** One call writes many marks, so the least time between two marks is the cost of one event. */
  #measureEvent(): number {
    const marker = this.#instance.open('trace_marker_raw', constants.O_WRONLY);
    const cpu = currentCpu();
    writevSync(marker, Array<Buffer>(MARKS).fill(Buffer.alloc(4)));
    const times = this.#follow(cpu)
      .around(0, Infinity)
      .map(({ atNs }) => atNs);
    const steps = times.slice(1).map((atNs, index) => atNs - (times[index] ?? 0));
    return steps.length === 0 ? 0 : Math.max(0, Math.min(...steps));
  }

  async #prepareBuffer(): Promise<void> {
    // On Linux 5.10 and 6.1 the first event to be enabled would otherwise resize the top level's buffer, which waits
    // for a worker on every CPU.
    await this.#instance.write('current_tracer', 'nop');
    await this.#instance.write('trace_clock', 'mono');
    await setOptions(this.#instance.tracefs, this.#instance.folder);
  }

  /**
   * Enabling an event patches the kernel's code, which interrupts every CPU. An event that a trigger refers to is patched
   * in at once but stays silent, and enabling it later only sets a flag. This trigger fires 0 times.
   */
  async #preload(path: string): Promise<boolean> {
    const trigger = `enable_event:${path.replace('/', ':')}:0`;
    return this.#instance.write(`events/${TRIGGER_EVENT}/trigger`, trigger).then(
      () => true,
      () => false,
    );
  }

  async setUp(cpus: readonly number[]): Promise<void> {
    await this.#prepareBuffer();
    this.eventNs = this.#measureEvent();
    await this.#instance.write('tracing_cpumask', cpuMask(cpus));
    for (const kind of EVENT_KINDS) {
      const text = await this.#instance.read(`events/${kind.path}/format`);
      const format = parseFormat(kind, text ?? '');
      if (!format && kind === SWITCH) throw new Error(`this kernel has no event ${kind.path}`);
      if (!format) continue;
      this.#formats.set(format.id, format);
      if (!kind.isDetail) await this.#instance.write(`events/${kind.path}/enable`, 1);
      else if (await this.#preload(kind.path)) this.#details.push(kind.path);
    }
    for (const cpu of cpus) this.#traces.set(cpu, this.#follow(cpu));
  }

  async setLevel(level: Level): Promise<void> {
    await this.#instance.write('tracing_on', Number(level !== 'off'));
    if (this.#isDetailed === (level === 'detailed')) return;
    this.#isDetailed = level === 'detailed';
    for (const path of this.#isDetailed ? this.#details : this.#details.toReversed())
      await this.#instance.write(`events/${path}/enable`, Number(this.#isDetailed));
  }

  /** Undefined for a CPU that is not recorded. */
  around(cpu: number, startNs: number, endNs: number): TraceEvent[] | undefined {
    return this.#traces.get(cpu)?.around(startNs, endNs);
  }

  async remove(): Promise<void> {
    this.#traces.clear();
    await this.#instance.remove();
  }
}
