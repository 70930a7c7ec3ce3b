// What the scan process does for each job.
import type { HostPaths } from '../../hardware/host.ts';
import type { Abilities, Job, Reply } from '../protocol.ts';
import { recoverCulprits } from './culprits/cleanup.ts';
import { ENGINES } from './engines.ts';
import { check, scan } from './scan.ts';
import type { CallerLink } from './session.ts';

async function inspect(host: HostPaths): Promise<Abilities> {
  const abilities: Partial<Abilities> = {};
  for (const engine of ENGINES) Object.assign(abilities, await engine.inspect(host));
  return abilities as Abilities;
}

export async function perform(job: Job, link: CallerLink): Promise<Reply> {
  switch (job.type) {
    case 'scan':
      return { type: 'finished', outcome: await scan(job, link) };
    case 'check':
      await check(job);
      return { type: 'checked' };
    case 'inspect':
      return { type: 'abilities', abilities: await inspect(job.host) };
    case 'recover':
      for (const engine of ENGINES) await engine.recover?.(job);
      await recoverCulprits(job);
      return { type: 'recovered' };
  }
}
