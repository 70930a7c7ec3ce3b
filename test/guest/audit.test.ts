// The audit, and isolated partitions, on a real kernel.
import { expect } from '@jest/globals';
import { QUIETNODE } from '../support/cli.ts';
import type { Guest } from '../testbeds/guest.ts';
import { sharedGuest } from '../testbeds/shared-guest.ts';

const shared = sharedGuest({
  kernelArgs: ['isolcpus=managed_irq,domain,3', 'nohz_full=3', 'irqaffinity=0-2', 'tsc=reliable'],
});
const quietnode = `taskset -c 0 node ${QUIETNODE}`;

async function problems(guest: Guest, flags = '') {
  const { stdout } = await guest.run(`${quietnode} audit -o json ${flags}`, { allowFailure: true });
  const found = JSON.parse(stdout).filter(({ status }) => status !== 'ok');
  return Object.fromEntries(
    found.map(({ check, status, cpus, message }) => [check, `${status} ${cpus}: ${message}`]),
  );
}

const interruptsOfCpu3 = async (guest: Guest) =>
  (await guest.run("awk '/^ *(RES|CAL|TLB):/ {print $5}' /proc/interrupts")).stdout;

shared.test(
  'a well-isolated CPU has no problem and is not interrupted; each planted fault is found',
  async (guest) => {
    await guest.run('echo -1 > /proc/sys/kernel/sched_rt_runtime_us');
    const before = await interruptsOfCpu3(guest);
    expect(await problems(guest)).toEqual({});
    expect(await interruptsOfCpu3(guest)).toBe(before);

    await guest.run(`set -e; echo f > /sys/devices/virtual/workqueue/cpumask
    echo 0-3 > /proc/sys/kernel/watchdog_cpumask; echo 950000 > /proc/sys/kernel/sched_rt_runtime_us
    echo f > /proc/irq/default_smp_affinity`);
    // Two runnable tasks bring the tick back.
    const spinners = [1, 2].map(() => guest.start("exec taskset -c 3 sh -c 'while :; do :; done'"));
    try {
      expect(await problems(guest)).toEqual({
        tick: expect.stringMatching(/^problem 3: Despite nohz_full/),
        irqs: expect.stringMatching(/^problem 3/),
        workqueues: expect.stringMatching(/^problem 3/),
        watchdogs: expect.stringMatching(/^problem 3/),
        'rt-throttling': expect.stringMatching(/^problem 3/),
      });
    } finally {
      for (const spinner of spinners) spinner.kill('SIGKILL');
    }
  },
);

shared.test('an isolated partition counts as isolated', async (guest) => {
  await guest.run(`set -e; cd /sys/fs/cgroup; echo +cpuset > cgroup.subtree_control; mkdir apart
    echo 2 > apart/cpuset.cpus; echo isolated > apart/cpuset.cpus.partition`);
  const { stdout } = await guest.run(`${quietnode} get idle-latency-limit-us --cpus isolated -o json`);
  expect(JSON.parse(stdout).map(({ cpu }) => cpu)).toEqual([2, 3]);
  expect((await problems(guest))['rcu-callbacks']).toMatch(/^problem 2:/);
});
