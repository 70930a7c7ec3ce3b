// The hwlat tracer's settings, which all instances share. Every function here needs the tracer's lock.
import { join } from 'node:path';
import type { Tracefs } from './files.ts';
import type { SharedSettings } from './names.ts';

/** In microseconds. */
export type Timing = Pick<SharedSettings, 'width' | 'window'>;

/** What the tracer takes for a threshold after boot. */
const DEFAULT_THRESHOLD_US = 10;
/** The tracer's thread rereads the width, so this ends any later width at once, and the current one too, except on Linux 5.10. */
const CUT: Timing = { width: 1, window: 10_000 };

export async function readSharedSettings(tracefs: Tracefs): Promise<SharedSettings> {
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
export async function writeTiming(tracefs: Tracefs, timing: Timing): Promise<void> {
  const grows = timing.window > Number(await tracefs.read('hwlat_detector/width'));
  for (const name of grows ? (['window', 'width'] as const) : (['width', 'window'] as const))
    await tracefs.write(`hwlat_detector/${name}`, timing[name]);
}

/** Call it with the tracer deselected: the write would otherwise start its threads. */
export async function writeMode(tracefs: Tracefs, mode: string | undefined): Promise<void> {
  if (mode !== undefined) await tracefs.write('hwlat_detector/mode', mode);
}

/** Gives the CPU back at once, without waiting for the tracer's thread. */
export const cutWidth = (tracefs: Tracefs): Promise<void> => writeTiming(tracefs, CUT);

/** Waits for the tracer's thread to exit. Cut the width first. */
export const stopThread = (tracefs: Tracefs, folder: string): Promise<void> =>
  tracefs.write(join(folder, 'tracing_on'), 0, true);

/** Stops the tracer of the instance in `folder`, whose width has been cut, and restores `saved`. */
export async function restoreSharedSettings(
  tracefs: Tracefs,
  folder: string,
  saved: SharedSettings,
  remembered = DEFAULT_THRESHOLD_US,
): Promise<void> {
  if ((await tracefs.read(join(folder, 'current_tracer'))) === 'hwlat') {
    await stopThread(tracefs, folder);
    // On being deselected the tracer keeps the threshold, as the default of whoever comes next.
    await tracefs.write('tracing_thresh', remembered);
    await tracefs.write(join(folder, 'current_tracer'), 'nop');
  }
  await writeTiming(tracefs, saved);
  await writeMode(tracefs, saved.mode);
  await tracefs.write('tracing_thresh', saved.threshold);
}
