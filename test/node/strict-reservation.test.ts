// The chart's agent under a kubelet with strict-cpu-reservation, which gives a pod no reserved CPU.
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { idsOf, placesOf } from '../guest/sampler/support.ts';
import { podsOf } from '../support/chart-pods.ts';
import { eventually } from '../support/eventually.ts';
import { installChart } from '../testbeds/helm.ts';
import { buildImage } from '../testbeds/image.ts';
import { type TestNode, withNode } from '../testbeds/kubelet.ts';

const KUBELET = {
  cpuManagerPolicy: 'static',
  cpuManagerPolicyOptions: { 'strict-cpu-reservation': 'true' },
  reservedSystemCPUs: '0',
};
// The guest's own noise is that of a busy host's scheduler, hence the limit.
const SCAN = {
  apiVersion: 'quietnode.dev/v1alpha1',
  kind: 'LatencyScan',
  metadata: { name: 'long' },
  spec: {
    nodeSelector: { matchLabels: { pool: 'test' } },
    tests: ['wakeup'],
    wakeup: { interval: '100ms' },
    cpus: 'allocatable',
    load: 'cpu',
    duration: '1h',
    limits: { maxWakeup: '50s' },
  },
};

const soon = <T>(check: () => Promise<T>) => eventually(check, 240_000, 1000);
let image: Awaited<ReturnType<typeof buildImage>>;

beforeAll(async () => void (image = await buildImage()), 600_000);
afterAll(() => image?.remove());

async function scanAndReturn({ cluster, guest, join }: TestNode) {
  const placesOfAll = async (name: string) => placesOf(guest, await idsOf(guest, name));
  const agentPod = async () => (await podsOf(cluster, 'agent'))[0];
  await installChart(cluster, { operator: { replicas: 1 } });
  await join({ labels: { pool: 'test' }, config: KUBELET });
  await soon(async () => expect((await agentPod()).status.containerStatuses[0].ready).toBe(true));
  const { stdout } = await guest.run("grep -lsz '^--dev-root=/host/dev' /proc/[0-9]*/cmdline");
  const agent = stdout.match(/\d+/g)!;
  const home = await placesOf(guest, agent);
  expect(home).toEqual([expect.stringMatching(/^\/kubepods\/\S+ 1-3$/)]);

  async function startScan() {
    await cluster.apply(SCAN);
    await soon(async () => expect(await placesOfAll('quietnode-tsc')).toEqual(['/ 1', '/ 2', '/ 3']));
    for (const name of ['quietnode-scan', 'quietnode-load']) expect(await placesOfAll(name)).toEqual(['/ 0']);
    expect([await placesOf(guest, agent), await placesOfAll('quietnode-ancho')]).toEqual([['/ 0'], home]);
  }

  await startScan();
  await cluster.kubectl(['delete', '--timeout=4m', 'latencyscan', 'long']);
  await soon(async () =>
    expect([await placesOf(guest, agent), await idsOf(guest, 'quietnode-')]).toEqual([home, []]),
  );

  // An agent that hangs outside its cgroup ends with its container all the same.
  await startScan();
  const [scanner] = await idsOf(guest, 'quietnode-scan');
  await guest.run(`kill -STOP ${agent}; echo 1 > /sys/fs/cgroup${home[0].split(' ')[0]}/cgroup.kill`);
  await soon(() => guest.run(`[ ! -e /proc/${agent} ] && ! grep -s '^State:.[^Z]' /proc/${scanner}/status`));
  await soon(async () => expect((await agentPod()).status.containerStatuses[0].restartCount).toBe(1));
}

test(
  "a scan's own work and the agent move to the reserved CPU, and the agent comes back",
  () => withNode({ images: [image.archive] }, scanAndReturn),
  900_000,
);
