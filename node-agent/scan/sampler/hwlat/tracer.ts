// Finding the hwlat tracer, and making sure that nobody else is using it.
import { join } from 'node:path';
import { codeOf, InputError, messageOf } from '../../../../common/errors.ts';
import type { MonitoredHost } from '../../pollers/monitor.ts';
import type { TracerState } from '../../protocol.ts';
import { instancesIn, type Tracefs } from '../tracefs/files.ts';
import { findHazard, findRisk, readConditions } from '../tracefs/hazards.ts';
import { findTracefs } from '../tracefs/mount.ts';
import { settingsInName } from '../tracefs/names.ts';

/** These tracers all act on tracing_thresh, which a scan has to change. */
const RIVALS = /^(hwlat|osnoise|timerlat|irqsoff|preempt(irqs)?off|wakeup.*|function_graph)$/;

/** Gives tracefs, or why this machine has no tracer to use. */
export async function findTracer(machine: MonitoredHost): Promise<Tracefs | string> {
  const tracefs = findTracefs(machine);
  if (typeof tracefs === 'string') return tracefs;
  try {
    const tracers = (await tracefs.read('available_tracers'))?.split(' ');
    return tracers?.includes('hwlat') ? tracefs : 'this kernel has no hwlat tracer';
  } catch (error) {
    return `tracefs refuses to be read (${codeOf(error) ?? messageOf(error)}), as under kernel lockdown`;
  }
}

/** Who else is using the tracer or its threshold. */
async function findRival(tracefs: Tracefs): Promise<string | undefined> {
  const others = instancesIn(tracefs).filter((name) => !settingsInName(name));
  for (const folder of ['', ...others.map((name) => join('instances', name))]) {
    const path = join(folder, 'current_tracer');
    const tracer = (await tracefs.read(path)) ?? '';
    if (RIVALS.test(tracer))
      return `someone else is using the ${tracer} tracer (see ${join(tracefs.host.sys, 'kernel/tracing', path)})`;
  }
  return undefined;
}

export async function requireNoRival(tracefs: Tracefs): Promise<void> {
  const rival = await findRival(tracefs);
  if (rival !== undefined)
    throw new InputError(
      `${rival}; wait for them, or write nop to that file if they are gone, or use the tsc engine`,
    );
}

export async function inspectTracer(machine: MonitoredHost): Promise<TracerState> {
  const tracefs = await findTracer(machine);
  if (typeof tracefs === 'string') return { state: 'unavailable', detail: tracefs };
  const isOurs = instancesIn(tracefs).some((name) => settingsInName(name));
  const usedBy = isOurs ? 'a scan holds the tracer, or was killed while it did' : await findRival(tracefs);
  if (usedBy !== undefined) return { state: 'in-use', detail: usedBy };
  const conditions = await readConditions(machine);
  const unsafe = findHazard(conditions, []) ?? findRisk(conditions);
  return unsafe === undefined
    ? { state: 'free', detail: 'the kernel tracer is available' }
    : { state: 'unavailable', detail: unsafe };
}
