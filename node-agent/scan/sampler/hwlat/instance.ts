// A private tracefs instance with the hwlat tracer in it.
import { constants } from 'node:fs';
import { cpuMask, type Tracefs } from '../tracefs/files.ts';
import { requireSafeWait } from '../tracefs/hazards.ts';
import { Instance, readPipe } from '../tracefs/instance.ts';
import { type SharedSettings, tracerInstanceName } from '../tracefs/names.ts';
import {
  cutWidth,
  readSharedSettings,
  stopThread,
  type Timing,
  writeMode,
  writeTiming,
} from '../tracefs/shared-settings.ts';
import { optionsToClear, parseTraceLine, type TraceEvent } from './trace-text.ts';

export class HwlatInstance {
  readonly #tracefs: Tracefs;
  readonly #instance: Instance;
  readonly #buffer = Buffer.alloc(8192);
  #wanted: SharedSettings;
  #remembered: number | undefined;
  #pipe = -1;
  #partialLine = '';

  private constructor(instance: Instance, found: SharedSettings) {
    this.#tracefs = instance.tracefs;
    this.#instance = instance;
    this.#wanted = found;
  }

  /** From here on, `remove` must be called. */
  static async make(tracefs: Tracefs, stateDir: string): Promise<HwlatInstance> {
    const { instance, saved } = await Instance.forTracer(tracefs, stateDir);
    return new HwlatInstance(instance, saved);
  }

  /**
   * Resizing a buffer waits for a worker on every CPU, so the instance keeps its size. On Linux 5.10 and 6.1 the first
   * event to be enabled resizes the top level's, unless a tracer has been selected first.
   */
  async configure(threshold: number): Promise<void> {
    const tracefs = this.#tracefs;
    // Round-robin mode loses track of CPUs in a PID namespace and on some kernels; per-cpu with a mask of one does not.
    const mode = this.#wanted.mode === undefined ? undefined : 'per-cpu';
    this.#wanted = { ...this.#wanted, mode, threshold };
    await this.#instance.write('tracing_on', 0);
    await this.#instance.write('trace_clock', 'mono');
    await writeMode(tracefs, mode);
    await this.#instance.write('current_tracer', 'hwlat');
    this.#remembered = Number(await tracefs.read('tracing_thresh'));
    await tracefs.write('tracing_thresh', threshold);
    const inherited = (await this.#instance.read('trace_options')) ?? '';
    for (const option of optionsToClear(inherited))
      await this.#instance.write('trace_options', `no${option}`);
    await this.#instance.write('trace_options', 'context-info');
    // A width with no gap leaves no line, so the thread's going to sleep is the only proof that a CPU was watched.
    await this.#instance.write('events/sched/sched_switch/filter', 'prev_comm ~ "hwlatd*"');
    await this.#instance.write('events/sched/sched_switch/enable', 1);
    this.#pipe = this.#instance.open('trace_pipe', constants.O_RDONLY | constants.O_NONBLOCK);
  }

  /** Whether nobody else has changed the shared settings. Call it before `stop`, which changes them. */
  async isUntouched(): Promise<boolean> {
    return tracerInstanceName(await readSharedSettings(this.#tracefs)) === tracerInstanceName(this.#wanted);
  }

  async setTiming(timing: Timing): Promise<void> {
    this.#wanted = { ...this.#wanted, ...timing };
    await writeTiming(this.#tracefs, timing);
  }

  async start(cpu: number): Promise<void> {
    await this.#instance.write('tracing_cpumask', cpuMask([cpu]));
    await this.#instance.write('tracing_on', 1);
  }

  /**
   * Cuts short a width that is under way. The timing must be set again before the next start. If a poller may be starving
   * the tracer's thread on `starvedCpu`, and stopping could then hang, this leaves the tracer idling and throws.
   */
  async stop(starvedCpu?: number): Promise<void> {
    await cutWidth(this.#tracefs);
    if (starvedCpu !== undefined) await requireSafeWait(this.#tracefs, [starvedCpu]);
    await stopThread(this.#tracefs, this.#instance.folder);
  }

  /** The events since the last call. */
  read(): TraceEvent[] {
    let text = this.#partialLine;
    for (let chunk = this.#readChunk(); chunk !== ''; chunk = this.#readChunk()) text += chunk;
    const lines = text.split('\n');
    this.#partialLine = lines.pop() ?? '';
    return lines.flatMap((line) => parseTraceLine(line) ?? []);
  }

  #readChunk(): string {
    return this.#buffer.toString('latin1', 0, readPipe(this.#pipe, this.#buffer));
  }

  /** `cpus` are those that the tracer's thread may still be on. */
  remove(cpus: readonly number[]): Promise<void> {
    return this.#instance.remove({ cpus, threshold: this.#remembered });
  }
}
