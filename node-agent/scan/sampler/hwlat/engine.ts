// The hwlat engine: the kernel's tracer, which watches with interrupts off.
import { formatDuration } from '../../../../common/duration.ts';
import { InputError, messageOf } from '../../../../common/errors.ts';
import type { HostPaths } from '../../../hardware/host.ts';
import { isOwnProcfs, threadsOf } from '../../../hardware/threads.ts';
import { setPriority } from '../../../hardware/scheduler.ts';
import type { ScanRequest } from '../../protocol.ts';
import type { MonitoredHost } from '../../pollers/monitor.ts';
import type { Claim, Engine } from '../engine.ts';
import type { Session } from '../session.ts';
import { findHazard, findRisk, readConditions, readKernelConditions } from '../tracefs/hazards.ts';
import { requireFreeTracer } from '../tracefs/instance.ts';
import { Rotation } from './rotation.ts';
import type { Tracefs } from '../tracefs/files.ts';
import { findTracer, inspectTracer, requireNoRival } from './tracer.ts';
import { doubtOfCoverage, planSlots, type Slots } from './slots.ts';

function noteLimits({ record, plan }: Session, slots: Slots): void {
  record.resolutionNs = record.truncationNs = 1000;
  record.isSequential = true;
  record.plan = { ...plan, ...slots };
  if (slots.windowNs < plan.windowNs - 1e3)
    record.warnings.add(
      `The width was cut to ${formatDuration(slots.widthNs)} and the window to ${formatDuration(slots.windowNs)}, so that every CPU has a turn and none has interrupts off for over 1 s.`,
    );
  if (plan.maxLatencyNs < 1000)
    record.doubts.add('The tracer cannot see gaps under 1 µs. Raise the limit, or use the tsc engine.');
}

function checkCoverage({ record }: Session): void {
  const observedNs = [...record.observedNs.values()].reduce((sum, ns) => sum + ns, 0);
  const doubt = doubtOfCoverage(record.plan, observedNs);
  if (doubt !== undefined) record.doubts.add(doubt);
}

/** At normal priority, the scan would lose a shared CPU to the next width, and under PREEMPT_RT its timers to a poller. */
function raiseOwnThreads(host: HostPaths): void {
  for (const thread of isOwnProcfs(host) ? threadsOf(host, 'self') : [0]) setPriority(thread, 1);
}

async function run(session: Session, tracefs: Tracefs): Promise<void> {
  const slots = planSlots(session.plan, session.record.observedNs.size);
  noteLimits(session, slots);
  raiseOwnThreads(session.host);
  const rotation = new Rotation(session, tracefs, slots);
  try {
    await rotation.open();
    await rotation.run();
    checkCoverage(session);
  } catch (error) {
    if (session.startNs !== 0 || error instanceof InputError) throw error;
    throw new InputError(`cannot set up the hwlat tracer (${messageOf(error)}); use the tsc engine`);
  } finally {
    await rotation.close();
  }
}

async function claim(job: ScanRequest & MonitoredHost, cpus: readonly number[]): Promise<Claim> {
  const tracefs = await findTracer(job);
  if (typeof tracefs === 'string') return tracefs;
  const conditions = await readConditions(job);
  const risk = findRisk(conditions);
  const unsafe = findHazard(conditions, cpus) ?? (job.plan.engine === 'auto' ? risk : undefined);
  if (unsafe !== undefined) return { unsafe };
  requireFreeTracer(tracefs);
  await requireNoRival(tracefs);
  return (session) => {
    if (risk !== undefined)
      session.record.warnings.add(`Start no real-time poller during such a scan: ${risk}.`);
    return run(session, tracefs);
  };
}

/** Ignores real-time pollers, which a drain may take away. */
async function check(job: ScanRequest & MonitoredHost): Promise<Claim> {
  const { host, plan } = job;
  const tracefs = await findTracer(job);
  if (typeof tracefs === 'string') return tracefs;
  const unsafe = plan.engine === 'auto' ? findRisk(readKernelConditions(host)) : undefined;
  if (unsafe !== undefined) return { unsafe };
  await requireNoRival(tracefs);
  return (session) => run(session, tracefs);
}

export const hwlat: Engine = {
  name: 'hwlat',
  claim,
  check,
  inspect: async (machine) => ({ tracer: await inspectTracer(machine) }),
};
