import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { Client } from '../../kube/client.ts';
import { condition, profile, scan, settingsOf, transportTo } from '../support/api.ts';
import { scratch } from '../support/cli.ts';
import { eventually } from '../support/eventually.ts';
import type { FaultProxy } from '../support/fault-proxy.ts';
import { useFleet } from '../support/fleet.ts';
import { rotatingToken } from '../support/rotating-token.ts';
import { DEFAULT, EXAMPLE_MACHINE, L1_OFF, L2_OFF, registers } from '../support/simulated-node.ts';
import { watchUnavailability } from '../support/unavailability.ts';

const fleet = useFleet();
const IMPATIENT = ['--api-timeout', '500ms'];
const edit = (knobs: Record<string, unknown>) =>
  fleet.api.tunings.patch('p', { spec: { settings: settingsOf(knobs) } });

async function applied(spec = {}) {
  await fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }, spec));
  await fleet.profileIs('p', 'Applied');
}

/** The built agent, on a copy of the example snapshot, with real scans. */
async function builtAgent(kubeconfig?: string) {
  const machine = join(scratch(), 'machine.json');
  copyFileSync(EXAMPLE_MACHINE, machine);
  await fleet.register('n1', 'boot-1');
  return {
    machine,
    start: () => fleet.program(['agent', '--node', 'n1', '--machine', machine, ...IMPATIENT], kubeconfig),
    prefetch: () => Number(JSON.parse(readFileSync(machine, 'utf8')).cpus[0].msr['0x1a4']),
  };
}

describe('both programs recover by themselves when the API server', () => {
  const spoilers: [string, (proxy: FaultProxy) => void][] = [
    ['stalls', (proxy) => (proxy.fault = ({ url }) => (url.includes('/leases') ? undefined : 'stall'))],
    ['answers 429', (proxy) => (proxy.fault = () => 429)],
    ['answers 500', (proxy) => (proxy.fault = () => 500)],
    [
      'cuts every watch',
      (proxy) => ((proxy.fault = ({ isWatch }) => (isWatch ? 'reset' : undefined)), proxy.cutWatches()),
    ],
    [
      'answers watches with 410',
      (proxy) => ((proxy.fault = ({ isWatch }) => (isWatch ? 'gone' : undefined)), proxy.cutWatches()),
    ],
    ['lets its watches go silent', (proxy) => proxy.silenceWatches()],
    [
      'takes writes but loses its answers',
      (proxy) => (proxy.fault = ({ method }) => (method === 'GET' ? undefined : 'lose-answer')),
    ],
  ];

  test.each(spoilers)('%s', async (_, spoil) => {
    const proxy = await fleet.proxy();
    const [nodes] = await Promise.all([
      fleet.nodes(3, { proxy }),
      fleet.operator(IMPATIENT, proxy.kubeconfig),
    ]);
    await applied();
    const rollout = await watchUnavailability(fleet.api, 'p');
    spoil(proxy);
    const calls = proxy.seen.length;
    await edit({ 'prefetch-l1': 'disabled' });
    // The length of the fault.
    await sleep(1500);
    // Eleven watches with no backoff would make thousands of calls.
    expect(proxy.seen.length - calls).toBeLessThan(250);
    expect(registers(nodes)).not.toContain(DEFAULT);
    proxy.heal();
    await fleet.profileIs('p', 'Applied', 60_000);
    await rollout.stop();
    expect(registers(nodes)).toEqual([L1_OFF, L1_OFF, L1_OFF]);
    expect(rollout.peak).toBe(1);
  });

  test('restarts, and a result from the outage is not lost', async () => {
    const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator(IMPATIENT)]);
    await applied();
    Object.assign(node, { scanMs: 600_000, verdict: 'Failed' });
    await fleet.api.scans.create(scan('s'));
    await eventually(() => expect(node.isScanning).toBe(true));
    await fleet.cluster.stopApiServer();
    node.endScan();
    await eventually(() => expect(node.isScanning).toBe(false));
    await fleet.cluster.startApiServer();
    await fleet.scanIs('s', 'Failed', 60_000);
    await edit({ 'prefetch-l1': 'disabled' });
    await fleet.profileIs('p', 'Applied');
    expect([node.prefetch, node.scans.length]).toEqual([L1_OFF, 1]);
  });

  test('is down while a scan fails, and the agent restarts before it is back', async () => {
    const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator(IMPATIENT)]);
    Object.assign(node, { scanMs: 600_000, verdict: 'Failed' });
    await fleet.api.scans.create(scan('s'));
    await eventually(() => expect(node.isScanning).toBe(true));
    await fleet.cluster.stopApiServer();
    node.endScan();
    await eventually(() => expect(node.failures.size).toBe(1));
    await node.powerCycle();
    Object.assign(node, { scanMs: 20, verdict: 'Passed' });
    await node.start();
    await fleet.cluster.startApiServer();
    await fleet.scanIs('s', 'Failed', 60_000);
    await eventually(() => expect([node.failures.size, node.scans.length]).toEqual([0, 1]));
  });

  test('stops taking their token, and the file holds a new one', async () => {
    const token = await rotatingToken(fleet.cluster);
    const kubeconfig = fleet.cluster.writeKubeconfig({ tokenFile: token.file });
    const node = await builtAgent(kubeconfig);
    const programs = await Promise.all([fleet.operator(IMPATIENT, kubeconfig), node.start()]);
    await applied();
    await token.revoke();
    for (const program of programs) {
      await eventually(
        async () =>
          expect(
            await program.metric('quietnode_api_requests_total{method="GET",code="401"}'),
          ).toBeGreaterThan(0),
        60_000,
        200,
      );
    }
    await token.issue();
    await edit({ 'prefetch-l1': 'disabled' });
    await fleet.profileIs('p', 'Applied');
    expect(node.prefetch()).toBe(L1_OFF);
  });
});

describe('an unsynced cache is not an empty one', () => {
  test.each(['nodetunings', 'latencyscans'])(
    'the operator reverts and untaints nothing while it cannot list %s',
    async (plural) => {
      const first = await fleet.operator();
      await fleet.api.scans.create(scan('q', { qualification: {} }));
      await fleet.scanIs('q', 'AwaitingNodes');
      const node = await fleet.node('n1', { agent: false });
      node.verdict = 'Failed';
      await node.start();
      await applied();
      await fleet.scanIs('q', 'Failed');
      await first.stop();

      const proxy = await fleet.proxy();
      proxy.fault = ({ url }) => (url.includes(`/${plural}?`) ? 500 : undefined);
      await fleet.operator([], proxy.kubeconfig);
      await eventually(() => expect(proxy.seen.filter(({ url }) => url.includes('/nodes?'))).not.toEqual([]));
      await proxy.moreCalls(`/${plural}?`, 3);
      expect(proxy.writesSince(0)).toEqual([]);
      expect([node.prefetch, await fleet.taintsOf('n1')]).toEqual([L2_OFF, ['quietnode.dev/unqualified']]);
    },
  );

  test('an agent that cannot list reverts nothing, and after a reboot tunes its node regardless', async () => {
    const proxy = await fleet.proxy();
    const [[node]] = await Promise.all([fleet.nodes(1, { proxy }), fleet.operator()]);
    await applied();
    proxy.fault = () => 500;
    await node.powerCycle();
    expect(node.prefetch).toBe(DEFAULT);
    await node.start();
    await eventually(() => expect(node.prefetch).toBe(L2_OFF));
    await proxy.moreCalls('/nodetuningstates?', 2);
    expect([node.prefetch, node.isReady()]).toEqual([L2_OFF, false]);
  });
});

describe('the built agent', () => {
  test('stops without reverting, and restarts without a write or the loss of its verdict', async () => {
    const node = await builtAgent();
    const [first] = await Promise.all([node.start(), fleet.operator()]);
    await applied();
    await fleet.api.scans.create(scan('s', { engine: 'tsc', cpus: 0, duration: '500ms' }));
    await fleet.cluster.kubectl(['wait', '--for=condition=Complete', 'latencyscan/s']);
    const [run] = await fleet.api.runs.list();
    expect(run.status.result.cpus[0].observedNs).toBeGreaterThan(0);
    expect(await first.metric('quietnode_register_writes_total')).toBeGreaterThan(0);
    const [machine, state] = [readFileSync(node.machine, 'utf8'), await fleet.api.states.get('n1')];
    expect(await first.stop()).toBe(0);

    const second = await node.start();
    await second.ready();
    await eventually(async () => {
      expect(await second.metric('quietnode_reconciles_total{controller="tuning"')).toBeGreaterThan(0);
      expect(await second.metric(`quietnode_scan_last_verdict{verdict="${run.status.result.verdict}"}`)).toBe(
        1,
      );
    });
    expect(await second.metric('quietnode_register_writes_total')).toBe(0);
    expect(readFileSync(node.machine, 'utf8')).toBe(machine);
    expect([await fleet.api.runs.list(), await fleet.api.states.get('n1')]).toEqual([[run], state]);
  });

  test.each([
    ['SIGTERM', /stopped/],
    ['SIGKILL', /agent restarted/],
  ] as const)('never passes a scan that %s cuts short, and begins it again', async (signal, reason) => {
    const node = await builtAgent();
    const [agent] = await Promise.all([node.start(), fleet.operator()]);
    await fleet.api.scans.create(
      scan('s', { engine: 'tsc', cpus: 0, duration: '10m', width: '50ms', limits: { maxLatency: '3600s' } }),
    );
    await eventually(async () => expect(await agent.metric('quietnode_scan_running')).toBe(1));
    await agent.stop(signal);
    for (const attempt of [2, 3]) {
      const next = await node.start();
      await eventually(async () => {
        expect(await fleet.api.runs.list()).toMatchObject([{ status: { phase: 'Running', attempt } }]);
        expect(await next.metric('quietnode_scan_running')).toBe(1);
      });
      await next.stop(signal);
    }
    if (signal === 'SIGKILL') await node.start();
    expect((await fleet.scanIs('s', 'Inconclusive')).status.worst[0].reason).toMatch(reason);
  });
});

test('a scan begins again when a profile is applied in its middle', async () => {
  const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
  node.scanMs = 600_000;
  await fleet.api.scans.create(scan('s'));
  await eventually(() => expect(node.isScanning).toBe(true));
  node.scanMs = 20;
  await applied();
  await fleet.scanIs('s', 'Passed');
  expect(node.scans).toMatchObject([
    { prefetch: DEFAULT, aborted: true },
    { prefetch: L2_OFF, aborted: false },
  ]);
});

test('the built agent tells a probe why it cannot run a scan', async () => {
  const node = await builtAgent();
  const [, operator] = await Promise.all([node.start(), fleet.operator()]);
  await applied();
  await operator.stop();
  const probe = { since: 1, at: new Date().toISOString(), parameters: { cpus: 999 } };
  await fleet.api.states.patch('n1', { spec: { probe } });
  await eventually(async () =>
    expect((await fleet.api.states.get('n1')).status.scanProblem).toMatch(/CPU 999: absent or offline/),
  );
});

describe('nothing stale is believed', () => {
  test('of a node that comes back under the same name with no agent', async () => {
    const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
    await applied();
    await node.powerCycle();
    await fleet.api.nodes.delete('n1');
    await fleet.register('n1', 'boot-1');
    await fleet.profileIs('p', 'RollingOut');
    await node.start();
    await fleet.profileIs('p', 'Applied');
    expect(node.prefetch).toBe(L2_OFF);
  });

  test('of a profile recreated under the same name while the operator was down', async () => {
    const [[node], operator] = await Promise.all([fleet.nodes(1), fleet.operator()]);
    await applied();
    await operator.stop();
    await fleet.api.tunings.patch('p', { metadata: { finalizers: null } });
    await fleet.api.tunings.delete('p');
    await fleet.api.tunings.create(profile('p', { 'prefetch-l1': 'disabled' }));
    await fleet.operator();
    await fleet.profileIs('p', 'Applied');
    expect(node.prefetch).toBe(L1_OFF);
  });
});

test('a malformed object says what is wrong with it, and harms no other', async () => {
  const [nodes] = await Promise.all([fleet.nodes(2), fleet.operator()]);
  await applied();
  await fleet.api.tunings.create(profile('object', { turbo: { on: true } }));
  await fleet.api.tunings.create(profile('huge', { turbo: 2 ** 64 }));
  await fleet.api.scans.create(scan('cron', { schedule: '0 25 * * 0' }));
  await fleet.api.scans.create(scan('zone', { schedule: '0 3 * * 0', timeZone: 'Mars/Olympus' }));
  await fleet.api.nodes.patch('n1', {
    metadata: { annotations: { 'quietnode.dev/qualification': '{"version":' } },
  });
  await fleet.api.tunings.patch('p', { spec: { settings: [{ knob: 'turbo', value: false, cpus: '5-2' }] } });

  const message = async (found: Promise<any>) => condition(await found, 'Stalled').message;
  expect(await message(fleet.profileIs('object', 'InvalidSpec'))).toContain('spec.settings[0].value');
  expect(await message(fleet.profileIs('huge', 'InvalidSpec'))).toContain('quote it');
  expect(await message(fleet.profileIs('p', 'InvalidSpec'))).toContain('write 2-5');
  expect(await message(fleet.scanIs('cron', 'InvalidSpec'))).toContain('0 3 * * 0');
  expect(await message(fleet.scanIs('zone', 'InvalidSpec'))).toContain('Europe/Berlin');

  await fleet.api.tunings.create(profile('good', { 'prefetch-l1': 'disabled' }));
  await fleet.api.scans.create(scan('good'));
  await Promise.all([fleet.profileIs('good', 'Applied'), fleet.scanIs('good', 'Passed')]);
  expect(registers(nodes)).toEqual([L1_OFF | L2_OFF, L1_OFF | L2_OFF]);

  // A state mangled by hand is put right, and an invalid profile can still be deleted.
  const { spec } = await fleet.api.states.get('n2');
  spec.profiles[0].settings[0].value = ['mangled'];
  await fleet.api.states.patch('n2', { spec });
  await eventually(async () =>
    expect((await fleet.api.states.get('n2')).spec.profiles[0].settings[0].value).toBe('disabled'),
  );
  await fleet.cluster.kubectl(['delete', 'nodetuning', 'p']);
  expect(registers(nodes)).toEqual([L1_OFF, L1_OFF]);
});

test('a second wave of calls uses the connections of the first', async () => {
  const proxy = await fleet.proxy();
  const transport = transportTo(fleet.cluster, proxy.url);
  const client = new Client(transport, { signal: new AbortController().signal });
  const wave = () =>
    Promise.all(Array.from({ length: 100 }, () => client.call({ method: 'GET', path: '/version' })));
  try {
    await wave();
    const opened = proxy.handshakes;
    expect(opened).toBeGreaterThanOrEqual(100);
    await wave();
    expect(proxy.handshakes).toBe(opened);
  } finally {
    transport.close();
  }
});
