// `cpus: allocatable` and `reserved` beside a real kubelet with the static CPU manager, judged by rdmsr and ftrace.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { profile } from '../support/api.ts';
import { QUIETNODE } from '../support/cli.ts';
import { eventually } from '../support/eventually.ts';
import { startProgram } from '../support/programs.ts';
import { PAUSE_IMAGE } from '../testbeds/build-images.ts';
import { type Guest, HOST_ADDRESS } from '../testbeds/guest.ts';
import { NODE_NAME, type TestNode, withNode } from '../testbeds/kubelet.ts';

// QEMU keeps only a few registers, so two spare bits stand in for a per-CPU knob.
const KNOB =
  '//#description\nTwo bits.\n//#device\nMSR\n//#register_index\n0x1a0\n//#bit_mask\n(3ULL << 40)\n//#processor_groups\nany\n';
const SETTINGS = [
  { knob: 'per-cpu', value: 1, cpus: 'allocatable' },
  { knob: 'per-cpu', value: 2, cpus: 'reserved' },
];
const TRACE = '/sys/kernel/tracing/instances/judge';
const ONE_CPU = { cpu: 1, memory: '64Mi' };

const soon = <T>(check: () => Promise<T>) => eventually(check, 240_000, 500);
const quietnode = `${process.execPath} ${QUIETNODE}`;

async function fields(guest: Guest) {
  const { stdout } = await guest.run('for cpu in 0 1 2 3; do rdmsr -p $cpu -f 41:40 0x1a0; done');
  return stdout.trim().split('\n').map(Number);
}

/** Each access to the register since the last call, as "CPU read" or "CPU write". A read interrupts that CPU. */
async function accesses(guest: Guest) {
  const { stdout } = await guest.run(`cat ${TRACE}/trace; echo > ${TRACE}/trace`);
  return [
    ...new Set(
      [...stdout.matchAll(/\[00(\d)\].* (read|write)_msr:/g)].map(([, cpu, how]) => `${cpu} ${how}`),
    ),
  ];
}

function startAgent({ cluster, guest }: TestNode) {
  const kubeconfig = cluster.writeKubeconfig({ server: `https://${HOST_ADDRESS}:${cluster.port}` });
  const flags = `--node ${NODE_NAME} --listen 127.0.0.1:9471 --definitions /run/definitions --drift-interval 500ms`;
  return guest.start(`KUBECONFIG=${kubeconfig} exec ${quietnode} agent ${flags}`);
}

/** Waits for drift checks to have run, and gives all that they touched. */
async function idleAccesses(guest: Guest) {
  const seen = new Set<string>();
  const note = async () => (await accesses(guest)).forEach((access) => seen.add(access));
  await soon(async () => expect((await note(), seen)).toContain('1 read'));
  await sleep(3000);
  await note();
  return [...seen];
}

async function runExclusivePod({ cluster, guest }: TestNode) {
  const containers = [{ name: 'poller', image: PAUSE_IMAGE, resources: { limits: ONE_CPU } }];
  const spec = { nodeName: NODE_NAME, hostNetwork: true, automountServiceAccountToken: false, containers };
  // A pod bound to a node that does not exist is collected as garbage.
  await soon(() => cluster.get('node', NODE_NAME));
  await cluster.apply({ apiVersion: 'v1', kind: 'Pod', metadata: { name: 'poller' }, spec });
  await soon(async () =>
    expect((await guest.run('cat /var/lib/kubelet/cpu_manager_state')).stdout).toContain('"poller"'),
  );
}

async function followTheKubelet(node: TestNode) {
  const { cluster, guest } = node;
  const join = (reservedSystemCPUs: string) =>
    node.join({ labels: { pool: 'test' }, config: { cpuManagerPolicy: 'static', reservedSystemCPUs } });
  await guest.writeFile('/run/definitions/knobs/per-cpu.txt', KNOB);
  let kubelet = await join('1');
  await runExclusivePod(node);

  // The CPU that the pod holds is allocatable too.
  const agent = startAgent(node);
  await cluster.apply(profile('split', {}, { settings: SETTINGS, rollout: { soak: '0s' } }));
  await cluster.kubectl(['wait', '--for=condition=Ready', '--timeout=4m', 'nodetuning/split']);
  expect(await fields(guest)).toEqual([1, 2, 1, 1]);

  await guest.run(`set -e; mkdir ${TRACE}; cd ${TRACE}/events/msr
    for event in read_msr write_msr; do echo 'msr == 0x1a0' > $event/filter; echo 1 > $event/enable; done`);
  expect(await idleAccesses(guest)).toEqual(['1 read']);

  kubelet.kill('SIGKILL');
  agent.kill('SIGKILL');
  await Promise.all([kubelet.exited, agent.exited]);
  await accesses(guest);
  const restarted = startAgent(node);
  expect(await idleAccesses(guest)).toEqual(['1 read']);
  expect(restarted.stdout + restarted.stderr).toContain("keeping the kubelet's last answer");

  // While it starts, a kubelet says that it has no allocatable CPU.
  kubelet = await join('1');
  await soon(() => guest.run('grep -q "Starting kubelet main sync loop" /var/log/kubelet.log'));
  expect(await idleAccesses(guest)).toEqual(['1 read']);

  await cluster.kubectl(['delete', 'pod', 'poller', '--force', '--grace-period=0']);
  kubelet.kill('SIGKILL');
  await kubelet.exited;
  await guest.run('rm /var/lib/kubelet/cpu_manager_state');
  await join('0-1');
  await soon(async () => expect(await fields(guest)).toEqual([2, 2, 1, 1]));

  // With a state folder of its own, the command has to ask for itself.
  const scan = `${quietnode} scan --cpus allocatable --engine tsc --duration 1 --state-dir /run/other -o json`;
  const { stdout } = await guest.run(scan, { allowFailure: true, timeoutMs: 240_000 });
  expect(JSON.parse(stdout).cpus.map(({ cpu }) => cpu)).toEqual([2, 3]);

  await cluster.kubectl(['delete', '--timeout=4m', 'nodetuning', 'split']);
  expect(await fields(guest)).toEqual([0, 0, 0, 0]);
}

test("profiles and scans follow the kubelet's CPU sets, also while it is down", async () => {
  await withNode({ images: [], crds: true }, async (node) => {
    const operator = await startProgram(['operator'], node.cluster.kubeconfig);
    await followTheKubelet(node).finally(() => operator.stop());
  });
}, 900_000);
