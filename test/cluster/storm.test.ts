// Every fault at once, in an order that the seed fixes. QUIETNODE_SEED tries another.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { profile, scan, settingsOf } from '../support/api.ts';
import { eventually } from '../support/eventually.ts';
import type { Fault } from '../support/fault-proxy.ts';
import { useFleet } from '../support/fleet.ts';
import { rotatingToken } from '../support/rotating-token.ts';
import { DEFAULT, L1_OFF, registers, type SimulatedNode } from '../support/simulated-node.ts';
import { watchUnavailability } from '../support/unavailability.ts';

const fleet = useFleet();
const SEED = Number(process.env.QUIETNODE_SEED ?? 20261221);
const LIMIT = 2;
const FAULTS: Fault[] = ['stall', 'reset', 'lose-answer', 'gone', 429, 500];
const EDITS = [
  { 'prefetch-l2': 'disabled' },
  { 'prefetch-l1': 'disabled' },
  { 'prefetch-l2': 'disabled', turbo: 'disabled' },
  { turbp: 'disabled' },
];

test(`a storm of faults (seed ${SEED}) converges, and never passes the rollout limit`, async () => {
  const dice = fc.sample(fc.noBias(fc.nat(999_999)), { seed: SEED, numRuns: 1000 });
  const pick = <T>(choices: T[]) => choices[dice.pop()! % choices.length];
  const { api, cluster } = fleet;
  const proxy = await fleet.proxy();
  const token = await rotatingToken(cluster);
  const kubeconfig = cluster.writeKubeconfig({ server: proxy.url, tokenFile: token.file });
  const startOperator = () =>
    fleet.program(['operator', '--api-timeout', '500ms', '--lease-duration', '2s'], kubeconfig);
  const operators = await Promise.all([startOperator(), startOperator()]);
  const nodes = await fleet.nodes(10, { proxy });
  await api.scans.create(scan('check', { suspend: true, maxConcurrentNodes: LIMIT }));
  await api.scans.create(scan('q', { qualification: { afterReboot: true }, maxConcurrentNodes: 3 }));
  const rollout = await watchUnavailability(api, 'p');
  await api.tunings.create(
    profile('p', EDITS[0], { rollout: { maxUnavailable: LIMIT, verifyWith: 'check' } }),
  );

  const edit = () => api.tunings.patch('p', { spec: { settings: settingsOf(pick(EDITS)) } });
  const label = (node: SimulatedNode, pool: string) =>
    api.nodes.patch(node.name, { metadata: { labels: { pool } } });
  const blows: ((node: SimulatedNode) => Promise<unknown>)[] = [
    edit,
    edit,
    (node) =>
      node
        .stop()
        .then(() => sleep(200))
        .then(() => node.start()),
    (node) => fleet.reboot(node).then(() => node.start()),
    async (node) => {
      rollout.excuse(node.name);
      await label(node, 'other');
      await sleep(200);
      await label(node, 'test');
    },
    async (node) => {
      rollout.excuse(node.name);
      await api.nodes.delete(node.name);
      await fleet.register(node.name, node.bootId);
    },
    async (node) => (node.verdict = pick(['Passed', 'Passed', 'Failed'] as const)),
    async () => {
      await api.scans.delete('check');
      await api.scans.create(scan('check', { suspend: true, maxConcurrentNodes: LIMIT }));
    },
    () => token.revoke().then(token.issue),
    async (node) => {
      const name = `malformed-${dice.length}`;
      await api.tunings.create(profile(name, { turbo: { on: node.name } }));
      await api.scans.create(scan(name, { schedule: '0 25 * * 0' }));
    },
    async () => {
      const [fault, share] = [pick(FAULTS), pick([1, 2, 3])];
      proxy.fault = ({ isWatch }) =>
        proxy.seen.length % share === 0 && (fault !== 'gone' || isWatch) ? fault : undefined;
      proxy.cutWatches();
      await sleep(400);
      proxy.heal();
    },
  ];

  for (let step = 1; step <= 80; step++) {
    await pick(blows)(pick(nodes));
    await sleep(pick([0, 100, 300, 600]));
    if (step === 40) await cluster.stopApiServer().then(cluster.startApiServer);
    if (step % 16 !== 0) continue;
    const leading = await Promise.all(
      operators.map((operator) => operator.metric('quietnode_operator_leader')),
    );
    const index = Math.max(0, leading.indexOf(1));
    await operators[index].stop('SIGKILL');
    operators[index] = await startOperator();
  }

  // Calm: the hardware is fixed, the profile corrected, and each node that did not qualify is tried again.
  // The malformed profiles go, since a gated node waits for each that selects it.
  for (const { metadata } of await api.tunings.list())
    if (metadata.name !== 'p') await api.tunings.delete(metadata.name);
  for (const node of nodes) node.verdict = 'Passed';
  await api.tunings.patch('p', {
    spec: { priority: 1, settings: settingsOf({ 'prefetch-l1': 'disabled' }) },
  });
  await fleet.profileIs('p', 'Applied', 90_000);
  expect(new Set(registers(nodes))).toEqual(new Set([L1_OFF]));
  await eventually(async () =>
    expect((await Promise.all(nodes.map(({ name }) => fleet.taintsOf(name)))).flat()).toEqual([]),
  );
  await rollout.stop();
  expect(rollout.peak).toBe(LIMIT);
  // The checker saw more than the first wave. How many more depends on timing, which no seed fixes.
  expect(rollout.changes).toBeGreaterThan(LIMIT);

  await eventually(async () => {
    const since = performance.now();
    await sleep(2000);
    expect(proxy.writesSince(since)).toEqual([]);
  }, 10_000);
  await cluster.kubectl(['delete', 'nodetuning/p', 'latencyscan/q']);
  expect(new Set(registers(nodes))).toEqual(new Set([DEFAULT]));
}, 300_000);
