// What the tsc engine does to the CPU that it watches, on a kernel with NUMA balancing and a machine with SMT.
import { afterEach, expect } from '@jest/globals';
import { eventually } from '../../support/eventually.ts';
import { sharedGuest } from '../../testbeds/shared-guest.ts';
import { scan, startScan, stopUnfinishedScans } from '../scan/support.ts';
import { expectNothingLeft, idsOf, TSC, withPoller } from './support.ts';

afterEach(stopUnfinishedScans);

const { test } = sharedGuest({
  kernel: '6.1',
  topology: '4,sockets=2,cores=1,threads=2',
  // numa=fake would put the two threads of a core on different nodes, and so part them.
  qemuArgs: [0, 1].flatMap((node) => [
    ...['-object', `memory-backend-ram,id=node${node},size=1G`],
    ...['-numa', `node,memdev=node${node},cpus=${2 * node}-${2 * node + 1}`],
  ]),
  kernelArgs: ['isolcpus=3'],
  setup: (guest) => guest.run('echo 1 > /proc/sys/kernel/numa_balancing'),
});

test('no shootdown and no page fault reaches a sampler, and Node keeps off its core', async (guest) => {
  const running = await startScan(guest, `--engine tsc --cpus 3 --duration 1h --threshold 1ms`);
  const [[scanner], [sampler]] = [await idsOf(guest, 'quietnode-scan'), await idsOf(guest, 'quietnode-tsc')];
  const counts = `awk '/TLB/ {print $5}' /proc/interrupts; cut -d' ' -f10,12 /proc/${sampler}/stat; grep total_numa_faults /proc/${sampler}/sched`;
  const before = (await guest.run(`sleep 0.5; ${counts}`)).stdout;
  expect(before).toMatch(/^\d+\n\d+ \d+\ntotal_numa_faults +: +0\n$/);
  expect((await guest.run(`sleep 5; ${counts}`)).stdout).toBe(before);
  const allowed = await guest.run(`grep -h Cpus_allowed_list /proc/${scanner}/task/*/status | sort -u`);
  expect(allowed.stdout).toBe('Cpus_allowed_list:\t0-1\n');
  expect((await running.stop()).warnings?.join()).not.toContain('sibling');
});

test('a scan process with only a sibling to run on warns, and is moved when a poller takes that', async (guest) => {
  const running = await startScan(guest, `${TSC} --cpus 0,2 --duration 1h`);
  const [scanner] = await idsOf(guest, 'quietnode-scan');
  const allowed = async () => (await guest.run(`grep Cpus_allowed_list /proc/${scanner}/status`)).stdout;
  expect(await allowed()).toMatch(/\t1\n/);
  await withPoller(guest, { cpu: 1 }, async () => {
    await eventually(async () => expect(await allowed()).toMatch(/\t0,2\n/));
    expect((await running.stop()).warnings?.join()).toContain('CPU 1, an SMT sibling');
    await expectNothingLeft(guest);
  });
});

test('a sampler joins the isolated partition that has its CPU', async (guest) => {
  const group = '/sys/fs/cgroup/quiet';
  await guest.run(
    `echo +cpuset > /sys/fs/cgroup/cgroup.subtree_control
     mkdir ${group}; echo 2 > ${group}/cpuset.cpus; echo isolated > ${group}/cpuset.cpus.partition`,
  );
  const { cpus } = await scan(guest, `${TSC} --cpus isolated --duration 1`);
  expect(cpus.map(({ cpu, observedNs }) => [cpu, observedNs > 0])).toEqual([
    [2, true],
    [3, true],
  ]);
  await guest.run(`rmdir ${group}`);
});
