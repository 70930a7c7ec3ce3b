// Whether the samplers were safe from page faults, each of which would be a gap of their own making.
import { join } from 'node:path';
import { getSystemErrorName } from 'node:util';
import { nameCpus } from '../../../hardware/cpu-sets.ts';
import { readIfPresent } from '../../../hardware/kernel-files.ts';
import type { Session } from '../session.ts';
import type { Total } from './ring.ts';
import type { WatchedCpu } from './watched-cpu.ts';

/** Names the samplers whose total `name` holds an errno, and that errno. */
function findRefusal(watched: readonly WatchedCpu[], name: Total): { who: string; code: string } | undefined {
  const refused = watched.filter(({ ring }) => ring.get(name) > 0);
  if (!refused[0]) return undefined;
  const who = `The sampler of ${nameCpus(refused.map(({ cpu }) => cpu))}`;
  return { who, code: getSystemErrorName(-refused[0].ring.get(name)) };
}

export function checkMemory({ host, record }: Session, watched: readonly WatchedCpu[]): void {
  const lock = findRefusal(watched, 'lockErrno');
  if (lock)
    record.doubts.add(
      `${lock.who} could not lock its memory (${lock.code}), so its own page faults may be among the samples. Run as root with CAP_IPC_LOCK, or raise the hard limit on locked memory (ulimit -Hl) to 512 KiB.`,
    );
  const policy = findRefusal(watched, 'policyErrno');
  if (policy && Number(readIfPresent(join(host.proc, 'sys/kernel/numa_balancing'))) > 0)
    record.warnings.add(
      `${policy.who} could not leave NUMA balancing (${policy.code}), whose page faults can add gaps. Give it CAP_SYS_NICE, or set kernel.numa_balancing=0.`,
    );
}
