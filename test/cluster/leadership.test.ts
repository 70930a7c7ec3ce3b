import { expect, test } from '@jest/globals';
import { profile, scan } from '../support/api.ts';
import { eventually } from '../support/eventually.ts';
import { useFleet } from '../support/fleet.ts';
import type { Program } from '../support/programs.ts';
import { DEFAULT, L2_OFF, registers } from '../support/simulated-node.ts';
import { watchUnavailability } from '../support/unavailability.ts';

const fleet = useFleet();
const SHORT_LEASE = ['--lease-duration', '3s'];
const leads = (operator: Program, value: number) =>
  eventually(async () => expect(await operator.metric('quietnode_operator_leader')).toBe(value));

async function leader(args = SHORT_LEASE) {
  const proxy = await fleet.proxy();
  const operator = await fleet.operator(args, proxy.kubeconfig);
  await leads(operator, 1);
  return { proxy, operator };
}

test('when the leader is killed mid-rollout, the standby finishes it within the limit', async () => {
  const [nodes, { operator: first }, standby] = await Promise.all([fleet.nodes(6), leader(), fleet.proxy()]);
  await fleet.operator(SHORT_LEASE, standby.kubeconfig);
  for (const node of nodes) node.scanMs = 200;
  await fleet.api.scans.create(scan('check', { suspend: true }));
  const rollout = await watchUnavailability(fleet.api, 'p');
  await fleet.api.tunings.create(
    profile('p', { 'prefetch-l2': 'disabled' }, { rollout: { verifyWith: 'check' } }),
  );
  await eventually(() => expect(nodes[1].scans).toHaveLength(1), 30_000, 5);
  await first.stop('SIGKILL');
  expect(standby.writesSince(0)).toEqual([]);
  expect(nodes[5].prefetch).toBe(DEFAULT);

  await fleet.profileIs('p', 'Applied');
  await rollout.stop();
  expect(rollout).toMatchObject({ peak: 1, changes: 6 });
  expect(new Set(registers(nodes))).toEqual(new Set([L2_OFF]));
  expect(nodes.map((node) => node.scans.length)).toEqual([1, 1, 1, 1, 1, 1]);
});

test('a leader that was frozen past its Lease writes nothing when it wakes to a backlog', async () => {
  const [, { operator: frozen, proxy }] = await Promise.all([fleet.nodes(2), leader()]);
  const second = await fleet.operator(SHORT_LEASE);
  frozen.child.kill('SIGSTOP');
  await fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }));
  await leads(second, 1);
  const woken = performance.now();
  frozen.child.kill('SIGCONT');
  await leads(frozen, 0);
  await fleet.profileIs('p', 'Applied');
  expect(proxy.writesSince(woken)).toEqual([]);
});

test('a leader that cannot renew stops before a rival may start, and leads again once it can', async () => {
  const [[node], { operator, proxy }] = await Promise.all([fleet.nodes(1), leader()]);
  proxy.fault = ({ url }) => (url.includes('/leases') ? 'stall' : undefined);
  await leads(operator, 0);
  const lost = performance.now();
  await fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }));
  await proxy.moreCalls('/leases', 2);
  expect(proxy.writesSince(lost)).toEqual([]);
  proxy.heal();
  await fleet.profileIs('p', 'Applied');
  expect(node.prefetch).toBe(L2_OFF);
});

test('a leader whose Lease names another holder steps down', async () => {
  const { operator } = await leader();
  await fleet.api.leases.patch('quietnode-operator', {
    spec: { holderIdentity: 'another', leaseDurationSeconds: 600 },
  });
  await leads(operator, 0);
  expect((await fleet.api.leases.get('quietnode-operator')).spec.holderIdentity).toBe('another');
});

test('on SIGTERM the leader hands the Lease back and exits 0, having logged only JSON', async () => {
  const { operator } = await leader([]);
  expect(await operator.stop()).toBe(0);
  expect((await fleet.api.leases.get('quietnode-operator')).spec.holderIdentity).toBe('');
  const lines = operator.stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines.at(-1)).toMatchObject({ level: 'info', component: 'operator', msg: 'stopped' });
  expect(operator.stderr).toBe('');
});
