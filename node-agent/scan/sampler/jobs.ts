// What the scan process does for each job.
import { type MonitoredHost, PollerMonitor } from '../pollers/monitor.ts';
import type { Abilities, Job, Reply, ScanPaths } from '../protocol.ts';
import { ENGINES } from './engines.ts';
import { evictOrphans } from './native/sampler.ts';
import { check, scan } from './scan.ts';
import type { CallerLink } from './session.ts';
import { Instance, removeMarkers } from './tracefs/instance.ts';
import { findTracefs } from './tracefs/mount.ts';

async function inspect(machine: MonitoredHost): Promise<Abilities> {
  const abilities: Partial<Abilities> = {};
  for (const engine of ENGINES) Object.assign(abilities, await engine.inspect(machine));
  return abilities as Abilities;
}

/** Undoes what a killed scan left behind. What cannot be removed now is no reason to refuse a scan: the next one tries again. */
async function recover(job: ScanPaths & MonitoredHost): Promise<void> {
  const tracefs = findTracefs(job);
  if (typeof tracefs === 'string') removeMarkers(job.stateDir);
  else await Instance.removeLeftovers(tracefs, job.stateDir).catch(() => undefined);
  await evictOrphans(job.host);
}

async function dispatch(job: Job & MonitoredHost, link: CallerLink): Promise<Reply> {
  switch (job.type) {
    case 'scan':
      return { type: 'finished', outcome: await scan(job, link) };
    case 'check':
      await check(job);
      return { type: 'checked' };
    case 'inspect':
      return { type: 'abilities', abilities: await inspect(job) };
    case 'recover':
      await recover(job);
      return { type: 'recovered' };
  }
}

export async function perform(job: Job, link: CallerLink): Promise<Reply> {
  const pollers = await PollerMonitor.start(
    job.host,
    job.type === 'scan' && !job.plan.allowBusy ? 'all' : 'real-time',
  );
  return dispatch({ ...job, pollers }, link).finally(() => pollers.stop());
}
