// The options of the culprits' tracefs instance, which begins with those of the top level.
import { join } from 'node:path';
import { instancesIn, type Tracefs } from '../tracefs/files.ts';

/** The opposite options would lose the newest events, or make each event far more expensive. */
const OPTIONS = ['overwrite', 'markers', 'nostacktrace', 'nouserstacktrace'];
/**
 * The kernel's cache of task names is a third of what tracing costs a wake-up, and the events carry their own names. But
 * this option turns the cache off for every instance's enabled events, so it is set only if there are none.
 */
const NO_NAME_CACHE = 'norecord-cmd';

async function isAnyEventEnabled(tracefs: Tracefs): Promise<boolean> {
  const instances = instancesIn(tracefs).map((name) => join('instances', name));
  for (const folder of ['.', ...instances]) if (await tracefs.read(join(folder, 'set_event'))) return true;
  return false;
}

/** Call it before the instance's own events are enabled. */
export async function setOptions(tracefs: Tracefs, folder: string): Promise<void> {
  const options = (await isAnyEventEnabled(tracefs)) ? OPTIONS : [...OPTIONS, NO_NAME_CACHE];
  // A kernel that lacks an option refuses it.
  for (const option of options)
    await tracefs.write(join(folder, 'trace_options'), option).catch(() => undefined);
}
