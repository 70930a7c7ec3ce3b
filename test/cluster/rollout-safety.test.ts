import { describe, expect, test } from '@jest/globals';
import { SCANNING_TAINT } from '../../crds/names.ts';
import { condition, profile, scan } from '../support/api.ts';
import { eventually } from '../support/eventually.ts';
import { useFleet } from '../support/fleet.ts';
import { DEFAULT, L2_OFF, registers } from '../support/simulated-node.ts';

const fleet = useFleet();
const create = (rollout = {}) =>
  fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }, { rollout }));
const editRollout = (rollout: object) => fleet.api.tunings.patch('p', { spec: { rollout } });
const setReady = (name: string, status: string) =>
  fleet.api.nodes.patchStatus(name, {
    conditions: [{ type: 'Ready', status, lastTransitionTime: new Date().toISOString() }],
  });

describe('a rollout, on simulated nodes,', () => {
  test('soaks, stops at a node that is not Ready, and can be paused', async () => {
    const [nodes] = await Promise.all([fleet.nodes(2), fleet.operator()]);
    await create({ soak: '1h' });
    await eventually(async () =>
      expect(condition(await fleet.api.tunings.get('p')).message).toContain('soaking n1'),
    );
    await setReady('n1', 'False');
    await editRollout({ soak: '0s' });
    expect(condition(await fleet.profileIs('p', 'NodeNotReady'), 'Stalled').message).toMatch(/^n1: /);
    await editRollout({ paused: true });
    await fleet.profileIs('p', 'NodeNotReady');
    await setReady('n1', 'True');
    await fleet.profileIs('p', 'Paused');
    expect(registers(nodes)).toEqual([L2_OFF, DEFAULT]);
    await editRollout({ paused: false, soak: '1s' });
    await fleet.profileIs('p', 'Applied');
  });

  test('changes no busy node, names its pods, and keeps a rejection through other edits', async () => {
    const [[busy, idle]] = await Promise.all([
      fleet.nodes(2),
      fleet.operator(),
      fleet.api.scans.create(scan('check', { suspend: true })),
    ]);
    await fleet.pod('web', 'n1');
    await create({ verifyWith: 'check' });
    await eventually(async () => {
      const stalled = await fleet.api.tunings.get('p');
      expect([condition(stalled, 'Stalled').message, stalled.status.nodes.ready]).toEqual([
        expect.stringContaining('default/web'),
        1,
      ]);
    });
    expect([busy.machine.writes, idle.prefetch]).toEqual([0, L2_OFF]);

    busy.verdict = 'Failed';
    await fleet.api.pods.delete('web');
    await fleet.event('n1', 'RolledBack');
    await eventually(async () => expect(await fleet.taintsOf('n1')).not.toContain(SCANNING_TAINT));
    const { writes } = busy.machine;
    await editRollout({ maxUnavailable: 2 });
    await fleet.profileIs('p', 'VerificationFailed');
    expect([busy.prefetch, busy.machine.writes]).toEqual([DEFAULT, writes]);
  });

  test('tunes and admits a newcomer while a dead node holds the only place', async () => {
    await Promise.all([fleet.node('dead', { agent: false }), fleet.operator()]);
    await Promise.all([create(), fleet.api.scans.create(scan('gate', { qualification: {} }))]);
    await Promise.all([fleet.scanIs('gate', 'AwaitingNodes'), fleet.profileIs('p', 'RollingOut')]);
    const newcomer = await fleet.node('new');
    await fleet.event('new', 'Qualified');
    expect(newcomer.scans.map(({ prefetch }) => prefetch)).toEqual([L2_OFF]);
  });

  test('says in kubectl get how many settings were skipped', async () => {
    await Promise.all([fleet.nodes(1), fleet.operator()]);
    const settings = [
      { knob: 'prefetch-l2', value: 'disabled' },
      { knob: 'idle-governor', value: 'menu', optional: true },
    ];
    await fleet.api.tunings.create(profile('p', {}, { settings }));
    expect(condition(await fleet.profileIs('p', 'Applied')).message).toContain('skipped 1 of 2 settings');
    const [head, row] = (await fleet.cluster.kubectl(['get', 'nodetunings'])).stdout
      .split('\n')
      .map((line) => line.split(/ +/));
    expect(row[head.indexOf('SKIPPED')]).toBe('1');
  });
});

test('a node that boots does not write a profile that was deleted while it was off', async () => {
  const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
  await create();
  await fleet.profileIs('p', 'Applied');
  await fleet.reboot(node);
  await fleet.api.tunings.delete('p');
  await eventually(async () => expect((await fleet.api.states.get('n1')).spec.profiles).toEqual([]));
  const { writes } = node.machine;
  await node.start();
  await eventually(async () => expect(await fleet.api.tunings.get('p')).toBeUndefined());
  expect(node.machine.writes).toBe(writes);
});

test('a restore from backup, with a new Node in the same boot, writes no register and outlasts a bad edit', async () => {
  const { api } = fleet;
  const [nodes, operator] = await Promise.all([fleet.nodes(3), fleet.operator()]);
  await create();
  await fleet.profileIs('p', 'Applied');
  const writes = nodes.map(({ machine }) => machine.writes);
  const backup = ({ metadata: { name, finalizers }, spec }: any) => ({
    metadata: { name, finalizers },
    spec,
  });
  const [saved, states] = [backup(await api.tunings.get('p')), (await api.states.list()).map(backup)];
  await Promise.all([operator.stop(), ...nodes.map((node) => node.stop())]);
  await api.tunings.patch('p', { metadata: { finalizers: null } });
  await Promise.all([api.tunings.delete('p'), ...nodes.map(({ name }) => api.states.delete(name))]);
  await api.nodes.delete('n1');
  await fleet.register('n1', nodes[0].bootId);

  await Promise.all([fleet.operator(), ...nodes.map((node) => node.start())]);
  for (const state of states) await api.states.create(state);
  await fleet.statesObserved();
  await api.tunings.create(saved);
  await fleet.profileIs('p', 'Applied');
  await eventually(async () => expect((await api.states.get('n1')).metadata.ownerReferences).toHaveLength(1));
  await api.tunings.patch('p', { spec: { settings: [{ knob: 'turbp', value: 'disabled' }] } });
  await fleet.profileIs('p', 'UnknownKnob');
  expect(nodes.map(({ machine }) => machine.writes)).toEqual(writes);
});
