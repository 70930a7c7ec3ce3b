// kubectl on one side, a real kernel on the other, and rdmsr and setpci as the judges.
import { afterAll, beforeAll, expect } from '@jest/globals';
import { condition, profile, scan } from '../support/api.ts';
import { QUIETNODE } from '../support/cli.ts';
import { eventually } from '../support/eventually.ts';
import { type Program, sample, startProgram } from '../support/programs.ts';
import { type Cluster, startCluster } from '../testbeds/cluster.ts';
import { type Guest, HOST_ADDRESS } from '../testbeds/guest.ts';
import { sharedGuest } from '../testbeds/shared-guest.ts';

let cluster: Cluster;
let operator: Program;

beforeAll(async () => {
  cluster = await startCluster();
  operator = await startProgram(['operator'], cluster.kubeconfig);
  await cluster.apply({
    apiVersion: 'v1',
    kind: 'Node',
    metadata: { name: 'guest', labels: { pool: 'test' } },
  });
});

afterAll(async () => {
  await operator?.stop();
  await cluster?.stop();
});

// QEMU's devices ignore writes to the bits of our own PCI knobs, so this one sets bits that stick.
const PCI_KNOB = `//#description
Whether the port reports non-fatal and fatal errors.
//#device
PCI
//#capability
0x10
//#register_index
0x08
//#bit_mask
0x6
//#processor_groups
any
`;

const shared = sharedGuest(() => ({ forwards: [cluster.port], exposes: [9471] }));

async function startAgent(guest: Guest) {
  await guest.writeFile('/run/definitions/knobs/pcie-error-reporting.txt', PCI_KNOB);
  const kubeconfig = cluster.writeKubeconfig({ server: `https://${HOST_ADDRESS}:${cluster.port}` });
  const agent = guest.start(
    `KUBECONFIG=${kubeconfig} exec ${process.execPath} ${QUIETNODE} agent --node guest --listen 0.0.0.0:9471 --definitions /run/definitions`,
  );
  const get = (path: string) =>
    fetch(`http://127.0.0.1:${guest.hostPort(9471)}${path}`, { signal: AbortSignal.timeout(10_000) });
  await eventually(
    async () =>
      expect({ ready: (await get('/readyz')).ok, log: agent.stdout + agent.stderr }).toMatchObject({
        ready: true,
      }),
    90_000,
    500,
  );
  return { agent, metric: async (name: string) => sample(await (await get('/metrics')).text(), name) };
}

async function readRegisters(guest: Guest) {
  const words = async (command: string) =>
    (await guest.run(command)).stdout
      .trim()
      .split(/\s+/)
      .map((word) => BigInt(`0x${word}`));
  return {
    msr: await words('rdmsr -a 0x1a0'),
    pci: await words('setpci -s 00:1c.0 CAP_EXP+4.l CAP_EXP+8.w CAP_EXP+a.w CAP_EXP+10.w'),
  };
}

shared.test(
  'kubectl apply changes real registers and runs a real scan; kubectl delete puts them back',
  async (guest) => {
    const { kubectl, apply, get } = cluster;
    // Neighbours that are set show a careless write better than zeroes do.
    await guest.run('wrmsr -a 0x1a0 0x8400850089 && setpci -s 00:1c.0 CAP_EXP+8.w=9:f');
    const before = await readRegisters(guest);
    expect([before.msr, before.pci[1] & 0xfn]).toEqual([Array(4).fill(0x8400850089n), 9n]);
    const { agent, metric } = await startAgent(guest);

    await apply(profile('typo', { turbo: 'disabled', 'prefetch-l22': 'disabled' }));
    await kubectl(['wait', '--for=condition=Stalled', '--timeout=60s', 'nodetuning/typo']);
    expect(condition(await get('nodetuning', 'typo')).message).toMatch(/prefetch-l22.*prefetch-l2\b/);
    expect(await readRegisters(guest)).toEqual(before);
    expect(await metric('quietnode_register_writes_total')).toBe(0);
    await kubectl(['delete', 'nodetuning', 'typo']);

    const settings = [
      { knob: 'turbo', value: false },
      { knob: 'pcie-error-reporting', value: 3, devices: ['0000:00:1c.0'] },
    ];
    await apply(profile('quiet', {}, { settings }));
    await kubectl(['wait', '--for=condition=Ready', '--timeout=60s', 'nodetuning/quiet']);
    const tuned = {
      msr: before.msr.map((value) => value | (1n << 38n)),
      pci: before.pci.with(1, before.pci[1] | 0x6n),
    };
    expect(await readRegisters(guest)).toEqual(tuned);

    await apply(
      scan('look', {
        engine: 'tsc',
        cpus: '2-3',
        duration: '3s',
        threshold: '20ms',
        limits: { maxLatency: '100ms' },
      }),
    );
    await kubectl(['wait', '--for=condition=Complete', '--timeout=90s', 'latencyscan/look']);
    const { result } = (await get('latencyscanruns')).items[0].status;
    expect(result).toMatchObject({ engine: 'tsc', smiCount: 0, cpus: [{ cpu: 2 }, { cpu: 3 }] });
    for (const { observedNs } of result.cpus) expect(observedNs).toBeGreaterThan(0.5e9);
    expect((await get('latencyscan', 'look')).status.verdict).toBe(result.verdict);

    const smis = await metric('quietnode_smi_total');
    await guest.raiseSmis(7);
    expect(await metric('quietnode_smi_total')).toBe(smis! + 7);

    agent.kill('SIGTERM');
    expect(await agent.exited).toBe(0);
    expect(await readRegisters(guest)).toEqual(tuned);
    await startAgent(guest);
    await kubectl(['delete', '--timeout=60s', 'nodetuning', 'quiet']);
    expect(await readRegisters(guest)).toEqual(before);
  },
  300_000,
);
