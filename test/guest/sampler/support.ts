import { expect } from '@jest/globals';
import { eventually } from '../../support/eventually.ts';
import type { Guest } from '../../testbeds/guest.ts';

/** No noise of the guest's comes near it. */
export const TSC = '--engine tsc --threshold 400ms';

export async function idsOf(guest: Guest, name: string) {
  const { stdout } = await guest.run(`grep -sl '^${name}' /proc/[0-9]*/comm`, { allowFailure: true });
  return stdout.match(/\d+/g) ?? [];
}

/** Where the threads of these processes are, each place once, as "CGROUP CPUS". */
export async function placesOf(guest: Guest, pids: string[]) {
  const { stdout } = await guest.run(`for pid in ${pids.join(' ')}; do
    sed -n "s|^Cpus_allowed_list:\\s*|$(cut -d: -f3 /proc/$pid/cgroup) |p" /proc/$pid/task/*/status; done | sort -u`);
  return stdout.split('\n').filter(Boolean);
}

export const expectNothingLeft = (guest: Guest) =>
  eventually(async () => expect(await idsOf(guest, 'quietnode-')).toEqual([]), 10_000);

/** Runs `body` beside a task that never sleeps, as DPDK's do, with the kernel's throttling off. */
export async function withPoller<T>(
  guest: Guest,
  { cpu = 3, priority = 50 },
  body: (pid: string) => Promise<T>,
) {
  await guest.run('echo -1 > /proc/sys/kernel/sched_rt_runtime_us');
  const poller = guest.start(
    `exec chrt ${priority > 0 ? '-f' : '-o'} ${priority} taskset -c ${cpu} sh -c 'echo $$; while :; do :; done'`,
  );
  try {
    await eventually(() => expect(poller.stdout).toContain('\n'), 30_000, 10);
    return await body(poller.stdout.trim());
  } finally {
    poller.kill('SIGKILL');
    await poller.exited;
  }
}
