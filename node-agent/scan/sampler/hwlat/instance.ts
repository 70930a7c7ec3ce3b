// Makes and removes a private tracefs instance with the hwlat tracer in it.
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../../../common/errors.ts';
import { instanceName, type SharedSettings } from './instance-name.ts';
import { optionsToClear, parseTraceLine, type TraceEvent } from './trace-text.ts';
import { cpuMask, type Tracefs } from './tracefs.ts';

/** In microseconds. */
export type Timing = Pick<SharedSettings, 'width' | 'window'>;

/** What the tracer takes for a threshold after boot. */
const DEFAULT_THRESHOLD_US = 10;
/** The tracer's thread keeps rereading the width, so this ends the current width at once, and any later one. */
const CUT: Timing = { width: 1, window: 10_000 };

const folderOf = (saved: SharedSettings): string => join('instances', instanceName(saved));

async function readSharedSettings(tracefs: Tracefs): Promise<SharedSettings> {
  const files = ['hwlat_detector/width', 'hwlat_detector/window', 'tracing_thresh', 'hwlat_detector/mode'];
  const [width, window, threshold, mode] = await Promise.all(files.map((file) => tracefs.read(file)));
  return {
    width: Number(width),
    window: Number(window),
    threshold: Number(threshold),
    mode: /\[(.*)\]/.exec(mode ?? '')?.[1],
  };
}

/** At every step the kernel refuses a width above the window, and Linux 5.10 one that equals it. */
async function writeTiming(tracefs: Tracefs, timing: Timing): Promise<void> {
  const grows = timing.window > Number(await tracefs.read('hwlat_detector/width'));
  for (const name of grows ? (['window', 'width'] as const) : (['width', 'window'] as const))
    await tracefs.write(`hwlat_detector/${name}`, timing[name]);
}

/** Call it with the tracer deselected: the write would otherwise start its threads. */
async function writeMode(tracefs: Tracefs, mode: string | undefined): Promise<void> {
  if (mode !== undefined) await tracefs.write('hwlat_detector/mode', mode);
}

/** Gives the CPU back at once, without waiting for the tracer's thread. */
export const cutWidth = (tracefs: Tracefs): Promise<void> => writeTiming(tracefs, CUT);

async function stopThread(tracefs: Tracefs, folder: string): Promise<void> {
  await cutWidth(tracefs);
  await tracefs.write(join(folder, 'tracing_on'), 0, true);
}

/** Stops the tracer and restores `saved`. It may be killed at any point and run again. */
export async function removeInstance(
  tracefs: Tracefs,
  saved: SharedSettings,
  remembered = DEFAULT_THRESHOLD_US,
): Promise<void> {
  const folder = folderOf(saved);
  if ((await tracefs.read(join(folder, 'current_tracer'))) === 'hwlat') {
    await stopThread(tracefs, folder);
    // On being deselected the tracer keeps the threshold, as the default of whoever comes next.
    await tracefs.write('tracing_thresh', remembered);
    await tracefs.write(join(folder, 'current_tracer'), 'nop');
  }
  await writeTiming(tracefs, saved);
  await writeMode(tracefs, saved.mode);
  await tracefs.write('tracing_thresh', saved.threshold);
  await tracefs.removeFolder(folder);
}

export class HwlatInstance {
  readonly #tracefs: Tracefs;
  readonly #folder: string;
  readonly #saved: SharedSettings;
  readonly #buffer = Buffer.alloc(8192);
  #wanted: SharedSettings;
  #remembered: number | undefined;
  #pipe: number | undefined;
  #partialLine = '';

  private constructor(tracefs: Tracefs, saved: SharedSettings) {
    this.#tracefs = tracefs;
    this.#wanted = this.#saved = saved;
    this.#folder = folderOf(saved);
  }

  /** From here on, `remove` must be called. */
  static async make(tracefs: Tracefs): Promise<HwlatInstance> {
    const saved = await readSharedSettings(tracefs);
    await tracefs.makeFolder(folderOf(saved));
    return new HwlatInstance(tracefs, saved);
  }

  #write(name: string, value: string | number): Promise<void> {
    return this.#tracefs.write(join(this.#folder, name), value);
  }

  /**
   * Resizing a buffer waits for a worker on every CPU, so the instance keeps its size. On Linux 5.10 and 6.1 the first
   * event to be enabled resizes the top level's, unless a tracer has been selected first.
   */
  async configure(threshold: number): Promise<void> {
    const tracefs = this.#tracefs;
    // Round-robin mode loses track of CPUs in a PID namespace and on some kernels; per-cpu with a mask of one does not.
    const mode = this.#saved.mode === undefined ? undefined : 'per-cpu';
    this.#wanted = { ...this.#saved, mode, threshold };
    await this.#write('tracing_on', 0);
    await this.#write('trace_clock', 'mono');
    await writeMode(tracefs, mode);
    await this.#write('current_tracer', 'hwlat');
    this.#remembered = Number(await tracefs.read('tracing_thresh'));
    await tracefs.write('tracing_thresh', threshold);
    const inherited = (await tracefs.read(join(this.#folder, 'trace_options'))) ?? '';
    for (const option of optionsToClear(inherited)) await this.#write('trace_options', `no${option}`);
    await this.#write('trace_options', 'context-info');
    // A width with no gap leaves no line, so the thread's going to sleep is the only proof that a CPU was watched.
    await this.#write('events/sched/sched_switch/filter', 'prev_comm ~ "hwlatd*"');
    await this.#write('events/sched/sched_switch/enable', 1);
    const pipe = join(tracefs.root, this.#folder, 'trace_pipe');
    this.#pipe = openSync(pipe, constants.O_RDONLY | constants.O_NONBLOCK);
  }

  /** Whether nobody else has changed the shared settings. Call it before `stop`, which changes them. */
  async isUntouched(): Promise<boolean> {
    return instanceName(await readSharedSettings(this.#tracefs)) === instanceName(this.#wanted);
  }

  async setTiming(timing: Timing): Promise<void> {
    this.#wanted = { ...this.#wanted, ...timing };
    await writeTiming(this.#tracefs, timing);
  }

  async start(cpu: number): Promise<void> {
    await this.#write('tracing_cpumask', cpuMask([cpu]));
    await this.#write('tracing_on', 1);
  }

  /** Cuts short a width that is under way. The timing must be set again before the next start. */
  stop(): Promise<void> {
    return stopThread(this.#tracefs, this.#folder);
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
    try {
      return this.#buffer.toString('latin1', 0, readSync(this.#pipe ?? -1, this.#buffer));
    } catch (error) {
      if (codeOf(error) === 'EAGAIN') return '';
      throw error;
    }
  }

  async remove(): Promise<void> {
    if (this.#pipe !== undefined) closeSync(this.#pipe);
    this.#pipe = undefined;
    await removeInstance(this.#tracefs, this.#saved, this.#remembered);
  }
}
