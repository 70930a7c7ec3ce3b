// Finding the hwlat tracer, and making sure that nobody else is using it.
import { accessSync, constants, existsSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, InputError, messageOf } from '../../../../common/errors.ts';
import { trySyscall } from '../../../hardware/syscall.ts';
import type { HostPaths } from '../../../hardware/host.ts';
import { ScanBusyError } from '../../errors.ts';
import { lock } from '../../../hardware/scheduler.ts';
import type { ScanPaths, TracerState } from '../../protocol.ts';
import { readCpuSets } from '../../../hardware/cpu-sets.ts';
import { canRescue, findHazard, findRisk, readConditions } from './hazards.ts';
import { cutWidth, removeInstance } from './instance.ts';
import { markerPath, settingsInName } from './instance-name.ts';
import { instancesIn, openTracefs, type Tracefs } from './tracefs.ts';

const CLONE_NEWNS = 0x20000;
const MS_PRIVATE_RECURSIVE = 0x40000 | 0x4000;
/** These tracers all act on tracing_thresh, which a scan has to change. */
const RIVALS = /^(hwlat|osnoise|timerlat|irqsoff|preempt(irqs)?off|wakeup.*|function_graph)$/;

function isWritable(root: string): boolean {
  try {
    accessSync(join(root, 'instances'), constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Mounts tracefs in a namespace of this process's own, so that no one else sees it and nothing is left to unmount. */
function mountPrivately(root: string): boolean {
  return (
    trySyscall('unshare', CLONE_NEWNS) === 0 &&
    trySyscall('mount', 'none', '/', '', MS_PRIVATE_RECURSIVE, 0) === 0 &&
    trySyscall('mount', 'tracefs', root, 'tracefs', 0, 0) === 0
  );
}

const privateMounts = new Map<string, string>();

/** Only the main thread sees a private mount, so the other threads reach it through a descriptor. */
function reachTracefs(root: string): string | undefined {
  if (!isWritable(root) && mountPrivately(root) && isWritable(root))
    privateMounts.set(root, `/proc/self/fd/${openSync(root, 'r')}`);
  return privateMounts.get(root) ?? (isWritable(root) ? root : undefined);
}

/** Gives tracefs, or why it cannot be used. */
export function findTracefs(host: HostPaths): Tracefs | string {
  const mountPoint = join(host.sys, 'kernel/tracing');
  if (!existsSync(mountPoint)) return 'this kernel has no tracefs';
  const root = reachTracefs(mountPoint);
  if (root === undefined)
    return 'tracefs cannot be mounted and written: that takes root, a privileged container and no kernel lockdown';
  return openTracefs(host, root);
}

/** Gives tracefs, or why this machine has no tracer to use. */
export async function findTracer(host: HostPaths): Promise<Tracefs | string> {
  const tracefs = findTracefs(host);
  if (typeof tracefs === 'string') return tracefs;
  try {
    const tracers = (await tracefs.read('available_tracers'))?.split(' ');
    return tracers?.includes('hwlat') ? tracefs : 'this kernel has no hwlat tracer';
  } catch (error) {
    return `tracefs refuses to be read (${codeOf(error) ?? messageOf(error)}), as under kernel lockdown`;
  }
}

/** Tracefs is one file system wherever it is mounted, so this lock excludes scans of any container or state folder. */
function lockTracer({ root }: Tracefs): boolean {
  return lock(openSync(join(root, 'hwlat_detector'), 'r')) === 0;
}

/** Who else is using the tracer or its threshold. */
async function findRival(host: HostPaths, tracefs: Tracefs): Promise<string | undefined> {
  const others = instancesIn(tracefs).filter((name) => !settingsInName(name));
  for (const folder of ['', ...others.map((name) => join('instances', name))]) {
    const path = join(folder, 'current_tracer');
    const tracer = (await tracefs.read(path)) ?? '';
    if (RIVALS.test(tracer))
      return `someone else is using the ${tracer} tracer (see ${join(host.sys, 'kernel/tracing', path)})`;
  }
  return undefined;
}

/** If stopping the tracer on `cpus` would hang and no rescue is possible, this leaves it idling and throws. */
export async function requireSafeStop(
  host: HostPaths,
  tracefs: Tracefs,
  cpus: readonly number[],
): Promise<void> {
  if (canRescue(host)) return;
  await cutWidth(tracefs);
  const hazard = findHazard(await readConditions(host), cpus);
  if (hazard !== undefined)
    throw new InputError(`the tracer is left idling until a later scan, since ${hazard}`);
}

/** Call it under the lock, which proves that any quietnode instance belongs to a dead scan. */
async function removeLeftovers(tracefs: Tracefs, { host, stateDir }: ScanPaths): Promise<void> {
  for (const saved of instancesIn(tracefs).flatMap((name) => settingsInName(name) ?? [])) {
    await requireSafeStop(host, tracefs, readCpuSets(host).online);
    await removeInstance(tracefs, saved);
  }
  rmSync(markerPath(stateDir), { force: true });
}

export async function requireNoRival(host: HostPaths, tracefs: Tracefs): Promise<void> {
  const rival = await findRival(host, tracefs);
  if (rival !== undefined)
    throw new InputError(
      `${rival}; wait for them, or write nop to that file if they are gone, or use the tsc engine`,
    );
}

/** Takes the tracer until this process ends. Throws if it is in use. */
export async function takeTracer(tracefs: Tracefs, paths: ScanPaths): Promise<void> {
  if (!lockTracer(tracefs))
    throw new ScanBusyError('another scan is using the hwlat tracer; wait for it to end');
  await requireNoRival(paths.host, tracefs);
  await removeLeftovers(tracefs, paths);
}

export async function recoverTracer(paths: ScanPaths): Promise<void> {
  const tracefs = await findTracer(paths.host);
  if (typeof tracefs === 'string') rmSync(markerPath(paths.stateDir), { force: true });
  else if (lockTracer(tracefs))
    await removeLeftovers(tracefs, paths).catch((error: unknown) => {
      // A tracer that has to be left idling is no reason to refuse the tsc engine.
      if (!(error instanceof InputError)) throw error;
    });
}

export async function inspectTracer(host: HostPaths): Promise<TracerState> {
  const tracefs = await findTracer(host);
  if (typeof tracefs === 'string') return { state: 'unavailable', detail: tracefs };
  const isOurs = instancesIn(tracefs).some((name) => settingsInName(name));
  const usedBy = isOurs
    ? 'a scan holds the tracer, or was killed while it did'
    : await findRival(host, tracefs);
  if (usedBy !== undefined) return { state: 'in-use', detail: usedBy };
  const conditions = await readConditions(host);
  const unsafe = findHazard(conditions, []) ?? findRisk(conditions);
  return unsafe === undefined
    ? { state: 'free', detail: 'the kernel tracer is available' }
    : { state: 'unavailable', detail: unsafe };
}
