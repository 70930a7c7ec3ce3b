// A scan in a cpuset with no reserved CPU, as strict-cpu-reservation and OpenShift's workload partitioning give.
import { afterEach, expect } from '@jest/globals';
import { QUIETNODE } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';
import type { Guest } from '../../testbeds/guest.ts';
import { sharedGuest } from '../../testbeds/shared-guest.ts';
import { scan, startScan, stopUnfinishedScans } from '../scan/support.ts';
import { expectNothingLeft, idsOf, placesOf, TSC, withPoller } from './support.ts';

const POD = '/sys/fs/cgroup/pod';
const inPod = (cpus: string) => `echo ${cpus} > ${POD}/cpuset.cpus; echo $$ > ${POD}/cgroup.procs; exec`;

afterEach(stopUnfinishedScans);

const { test } = sharedGuest({
  kernelArgs: ['isolcpus=1', 'irqaffinity=0'],
  setup: (guest) => guest.run(`echo +cpuset +memory > /sys/fs/cgroup/cgroup.subtree_control; mkdir ${POD}`),
});

async function places(guest: Guest) {
  const [scanner] = await idsOf(guest, 'quietnode-scan');
  const caller = (await guest.run(`cut -d' ' -f4 /proc/${scanner}/stat`)).stdout.trim();
  const [load, anchor] = [await idsOf(guest, 'quietnode-load'), await idsOf(guest, 'quietnode-ancho')];
  return {
    caller: await placesOf(guest, [caller]),
    scanner: await placesOf(guest, [scanner]),
    load: await placesOf(guest, load),
    anchor: await placesOf(guest, anchor),
  };
}

test('all of its own work leaves the cpuset, for no isolated CPU, and dies with the cgroup', async (guest) => {
  await guest.run(`echo 200M > ${POD}/memory.max`);
  const running = await startScan(guest, `${TSC} --cpus 2-3 --load memory --duration 1h`, inPod('2-3'));
  expect(await places(guest)).toEqual({
    caller: ['/ 0'],
    scanner: ['/ 0'],
    load: ['/ 0'],
    anchor: ['/pod 2-3'],
  });
  const [worker] = await idsOf(guest, 'quietnode-load');
  const kib = Number((await guest.run(`awk '/VmRSS/ {print $2}' /proc/${worker}/status`)).stdout);
  expect(kib / 1024).toBeLessThan(84);
  await guest.run(`echo 1 > ${POD}/cgroup.kill; echo max > ${POD}/memory.max`);
  await running.process.exited;
  await expectNothingLeft(guest);
});

test('it stays in a cpuset that has a spare CPU, until that is taken away', async (guest) => {
  const running = await startScan(
    guest,
    `--tests wakeup --wakeup-interval 100ms --max-wakeup 50s --cpus 2-3 --duration 1h`,
    inPod('0,2-3'),
  );
  expect(await places(guest)).toEqual({ caller: ['/pod 0'], scanner: ['/pod 0'], load: [], anchor: [] });
  await guest.run(`echo 2-3 > ${POD}/cpuset.cpus`);
  await eventually(async () =>
    expect(await places(guest)).toMatchObject({ caller: ['/ 0'], scanner: ['/ 0'] }),
  );
  await running.stop();
  await expectNothingLeft(guest);
});

test('where it cannot leave, it says so, and a load is refused', async (guest) => {
  const asNobody = `${inPod('2-3')} setpriv --reuid 65534 --regid 65534 --clear-groups`;
  const { warnings } = await scan(guest, `${TSC} --cpus 2-3 --duration 1`, asNobody);
  expect(warnings?.join()).toContain('own work could not leave CPUs 2-3');
  const refused = await guest.run(`${asNobody} node ${QUIETNODE} scan --cpus 2-3 --load cpu`, {
    allowFailure: true,
  });
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining('no CPU is left') });
});

test('beside a poller that can stop RCU, nothing is moved between cgroups', async (guest) => {
  // The test's own move must come before the poller.
  const wait = `sh -c 'touch /run/moved; until [ -e /run/polling ]; do sleep 0.1; done; exec "$@"' -`;
  const starting = startScan(guest, `${TSC} --cpus 2-3 --duration 1h`, `${inPod('2-3')} ${wait}`);
  await guest.run('until [ -e /run/moved ]; do sleep 0.1; done');
  await withPoller(guest, { cpu: 1 }, async () => {
    await guest.run('touch /run/polling');
    const running = await starting;
    expect(await places(guest)).toMatchObject({ caller: ['/pod 2-3'], scanner: ['/pod 2-3'] });
    expect((await running.stop()).warnings?.join()).toContain('could make a move between cgroups hang');
  });
});
