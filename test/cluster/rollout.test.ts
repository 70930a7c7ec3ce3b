import { describe, expect, test } from '@jest/globals';
import { condition, profile, scan, secondAfter, settingsOf } from '../support/api.ts';
import { quietnode } from '../support/cli.ts';
import { eventually } from '../support/eventually.ts';
import { useFleet } from '../support/fleet.ts';
import { DEFAULT, L1_OFF, L2_OFF, registers } from '../support/simulated-node.ts';
import { watchUnavailability } from '../support/unavailability.ts';

const fleet = useFleet();
const edit = (name: string, knobs: Record<string, unknown>) =>
  fleet.api.tunings.patch(name, { spec: { settings: settingsOf(knobs) } });

describe('a profile, on simulated nodes', () => {
  test('tunes the selected nodes, and restores one that is unlabelled and all when it is deleted', async () => {
    const [nodes, other] = await Promise.all([
      fleet.nodes(2),
      fleet.node('other', { labels: {} }),
      fleet.operator(),
    ]);
    await fleet.api.tunings.create(profile('p', { 'prefetch-l2': false }));
    const { status } = await fleet.profileIs('p', 'Applied');
    expect(registers([...nodes, other])).toEqual([L2_OFF, L2_OFF, DEFAULT]);
    expect(status.nodes).toMatchObject({ selected: 2, ready: 2 });
    expect(status.conditions.map(({ type }) => type)).toEqual(['Ready']);
    expect(await fleet.event('p', 'Applied')).toBe('Applied to 2 nodes.');

    const state = await fleet.api.states.get('n1');
    expect(state.metadata.ownerReferences).toMatchObject([{ kind: 'Node', name: 'n1' }]);
    expect(state.status.profiles[0].settings[0].values).toEqual([
      { cpus: '0-7', default: 'enabled', wanted: 'disabled', actual: 'disabled' },
    ]);

    await fleet.api.nodes.patch('n1', { metadata: { labels: { pool: null } } });
    await eventually(() => expect(registers(nodes)).toEqual([DEFAULT, L2_OFF]));
    await fleet.cluster.kubectl(['delete', 'nodetuning', 'p']);
    expect(registers(nodes)).toEqual([DEFAULT, DEFAULT]);
  });

  test('merges with others by priority, and the newer of two equals names the older', async () => {
    const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
    await fleet.api.tunings.create(profile('older', { 'prefetch-l2': 'disabled' }));
    await secondAfter(await fleet.profileIs('older', 'Applied'));
    await fleet.api.tunings.create(
      profile('a-newer', { 'prefetch-l2': 'enabled', 'prefetch-l1': 'disabled' }),
    );
    const conflicted = await fleet.profileIs('a-newer', 'Conflict');
    expect(condition(conflicted, 'Stalled').message).toContain('older');
    expect(node.prefetch).toBe(L2_OFF);

    await fleet.api.tunings.patch('a-newer', { spec: { priority: 5 } });
    await fleet.profileIs('a-newer', 'Applied');
    expect(node.prefetch).toBe(L1_OFF);
    await fleet.cluster.kubectl(['delete', 'nodetuning', 'a-newer']);
    expect(node.prefetch).toBe(L2_OFF);
  });

  test("in DryRun gives every node's plan, even past a dead one, and writes nothing", async () => {
    const [nodes] = await Promise.all([
      fleet.nodes(3),
      fleet.node('dead', { agent: false }),
      fleet.operator(),
    ]);
    await fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }, { mode: 'dryrun' }));
    await eventually(async () => expect((await fleet.api.tunings.get('p')).status.nodes.ready).toBe(3));
    await fleet.api.nodes.delete('dead');
    await fleet.profileIs('p', 'Planned');
    expect((await fleet.api.states.get('n3')).status.profiles[0].settings[0]).toMatchObject({
      state: 'Planned',
      values: [{ wanted: 'disabled', actual: 'enabled' }],
    });
    expect(nodes.map((node) => node.machine.writes)).toEqual([0, 0, 0]);

    const rollout = await watchUnavailability(fleet.api, 'p');
    await fleet.api.tunings.patch('p', { spec: { mode: 'Enforce' } });
    await fleet.profileIs('p', 'Applied');
    await rollout.stop();
    expect(rollout).toMatchObject({ peak: 1, changes: 3 });
    expect(registers(nodes)).toEqual([L2_OFF, L2_OFF, L2_OFF]);
  });

  test('in Monitor reports drift and leaves it, which keeps no new node waiting; Enforce repairs it', async () => {
    const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
    await fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }, { mode: 'Monitor' }));
    await fleet.profileIs('p', 'Applied');
    node.machine.writeMsr(0, 0x1a4, BigInt(DEFAULT));
    expect((await fleet.profileIs('p', 'Drifted')).status.failures).toMatchObject([{ node: 'n1' }]);
    const late = await fleet.node('late');
    await eventually(() => expect(registers([node, late])).toEqual([DEFAULT, L2_OFF]));
    await fleet.api.tunings.patch('p', { spec: { mode: 'Enforce' } });
    await fleet.profileIs('p', 'Applied');
    expect(node.prefetch).toBe(L2_OFF);
  });
});

describe('maxUnavailable', () => {
  test.each([
    [1, 1],
    ['25%', 2],
  ])('of %s holds, and is used', async (maxUnavailable, peak) => {
    const [nodes] = await Promise.all([fleet.nodes(9), fleet.operator()]);
    const rollout = await watchUnavailability(fleet.api, 'p');
    await fleet.api.tunings.create(
      profile('p', { 'prefetch-l2': 'disabled' }, { rollout: { maxUnavailable } }),
    );
    await fleet.profileIs('p', 'Applied');
    await edit('p', { 'prefetch-l1': 'disabled' });
    await fleet.profileIs('p', 'Applied');
    await rollout.stop();
    expect(rollout).toMatchObject({ peak, changes: 18 });
    expect(new Set(registers(nodes))).toEqual(new Set([L1_OFF]));
  });

  test('stops a bad profile, which moves again when it is reverted or corrected', async () => {
    const [nodes] = await Promise.all([fleet.nodes(5), fleet.operator()]);
    await fleet.api.tunings.create(
      profile('p', { 'prefetch-l2': 'disabled' }, { rollout: { maxUnavailable: 2 } }),
    );
    await fleet.profileIs('p', 'Applied');
    const writes = nodes.map((node) => node.machine.writes);

    await edit('p', { 'prefetch-l1': 'disabled', turbp: 'disabled' });
    const { status } = await fleet.profileIs('p', 'UnknownKnob');
    expect(status.nodes).toMatchObject({ failed: 2, pending: 3, changing: 0 });
    expect(status.failures[0].message).toMatch(/turbp.*turbo/);
    expect(await fleet.event('p', 'UnknownKnob')).toContain('n1 (and 1 more)');

    await edit('p', { 'prefetch-l2': 'disabled' });
    await fleet.profileIs('p', 'Applied');
    expect(nodes.map((node) => node.machine.writes)).toEqual(writes);

    await edit('p', { turbp: 'disabled' });
    await fleet.profileIs('p', 'UnknownKnob');
    await edit('p', { 'prefetch-l1': 'disabled' });
    await fleet.profileIs('p', 'Applied');
    expect(new Set(registers(nodes))).toEqual(new Set([L1_OFF]));
  });

  test('names a silent agent, and a deleted node frees its place', async () => {
    const [nodes] = await Promise.all([fleet.nodes(2), fleet.node('a-dead', { agent: false })]);
    await fleet.operator(['--agent-timeout', '1s']);
    await fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }));
    expect(condition(await fleet.profileIs('p', 'AgentSilent'), 'Stalled').message).toContain('a-dead');
    expect(registers(nodes)).toEqual([DEFAULT, DEFAULT]);
    await fleet.api.nodes.delete('a-dead');
    await fleet.profileIs('p', 'Applied');
    await eventually(async () => expect(await fleet.api.states.get('a-dead')).toBeUndefined());
  });

  test('is no setting: changing it touches no node', async () => {
    await Promise.all([fleet.nodes(2), fleet.operator()]);
    await fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }));
    await fleet.profileIs('p', 'Applied');
    const before = await fleet.api.states.list();
    await fleet.api.tunings.patch('p', { spec: { rollout: { maxUnavailable: 2 } } });
    await fleet.profileIs('p', 'Applied');
    expect(await fleet.api.states.list()).toEqual(before);
  });
});

describe('verifyWith', () => {
  const verified = (knobs, maxUnavailable = 1) =>
    profile('p', knobs, { rollout: { maxUnavailable, verifyWith: 'check' } });

  test('waits for its scan to exist, and then scans each node under its new settings', async () => {
    const [nodes] = await Promise.all([fleet.nodes(3), fleet.operator()]);
    await fleet.api.tunings.create(verified({ 'prefetch-l2': 'disabled' }));
    await fleet.profileIs('p', 'ScanNotFound');
    expect(registers(nodes)).toEqual([DEFAULT, DEFAULT, DEFAULT]);
    const rollout = await watchUnavailability(fleet.api, 'p');
    await fleet.api.scans.create(scan('check', { suspend: true }));
    await fleet.profileIs('p', 'Applied');
    await rollout.stop();
    expect(rollout.peak).toBe(1);
    expect(nodes.map((node) => node.scans.map(({ prefetch }) => prefetch))).toEqual([
      [L2_OFF],
      [L2_OFF],
      [L2_OFF],
    ]);
    await fleet.event('n2', 'Verified');
  });

  test.each(['Failed', 'Inconclusive'] as const)(
    'rolls back a node that is %s, stops, and says why and how to try again',
    async (verdict) => {
      const [nodes] = await Promise.all([
        fleet.nodes(3),
        fleet.operator(),
        fleet.api.scans.create(scan('check', { suspend: true })),
      ]);
      await fleet.api.tunings.create(verified({ 'prefetch-l2': 'disabled' }));
      await fleet.profileIs('p', 'Applied');
      // A node that is still cleared from the last change would go first.
      await eventually(async () => expect(await fleet.taintsOf('n3')).toEqual([]));
      nodes[1].verdict = verdict;
      await edit('p', { 'prefetch-l1': 'disabled' });
      const { message } = condition(await fleet.profileIs('p', 'VerificationFailed'), 'Stalled');
      expect(message).toMatch(new RegExp(`^n2: rolled back.*${verdict}`));
      await fleet.event('n2', 'RolledBack');
      await fleet.profileReconciled('p');
      expect(registers(nodes)).toEqual([L1_OFF, L2_OFF, L2_OFF]);

      nodes[1].verdict = 'Passed';
      await fleet.cluster.kubectl(/kubectl (.*)$/.exec(message)![1].split(' '));
      await fleet.profileIs('p', 'Applied');
      expect(registers(nodes)).toEqual([L1_OFF, L1_OFF, L1_OFF]);
      await eventually(async () => expect(await fleet.api.runs.list()).toHaveLength(3));
    },
  );

  test.each([
    ['a dry run', { mode: 'DryRun', settings: settingsOf({ 'prefetch-l1': 'disabled' }) }, 'Planned'],
    ['settings that could not be applied', { settings: settingsOf({ turbp: 'disabled' }) }, 'UnknownKnob'],
  ])('rolls back past %s, to the last good settings', async (_, spec, reason) => {
    const [[node]] = await Promise.all([
      fleet.nodes(1),
      fleet.operator(),
      fleet.api.scans.create(scan('check', { suspend: true })),
    ]);
    await fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }));
    await fleet.profileIs('p', 'Applied');
    await fleet.api.tunings.patch('p', { spec });
    await fleet.profileIs('p', reason);
    expect(node.prefetch).toBe(L2_OFF);
    node.verdict = 'Failed';
    await fleet.api.tunings.patch('p', {
      spec: { mode: 'Enforce', ...verified({ 'prefetch-l1': 'disabled' }).spec },
    });
    await fleet.profileIs('p', 'VerificationFailed');
    await eventually(() => expect([node.scans[0].prefetch, node.prefetch]).toEqual([L1_OFF, L2_OFF]));
  });

  test('leaves no unproven settings in force under a dry run', async () => {
    const [[node]] = await Promise.all([
      fleet.nodes(1),
      fleet.operator(),
      fleet.api.scans.create(scan('check', { suspend: true })),
    ]);
    node.scanMs = 600_000;
    await fleet.api.tunings.create(verified({ 'prefetch-l2': 'disabled' }));
    await eventually(() => expect(node.isScanning).toBe(true));
    await fleet.api.tunings.patch('p', { spec: { mode: 'DryRun' } });
    await fleet.profileIs('p', 'Planned');
    expect(node.prefetch).toBe(DEFAULT);
  });

  test('a first rollout that fails goes back to the defaults, stops with places left, and moves when corrected', async () => {
    const [nodes] = await Promise.all([fleet.nodes(4), fleet.operator()]);
    await fleet.api.scans.create(scan('check', { suspend: true, maxConcurrentNodes: 2 }));
    nodes[0].verdict = () => (nodes[0].prefetch === L2_OFF ? 'Failed' : 'Passed');
    // n2 passes only after n1 has failed, or n3 would rightly be changed.
    nodes[0].scanMs = nodes[1].scanMs = 600_000;
    await fleet.api.tunings.create(verified({ 'prefetch-l2': 'disabled' }, 2));
    await eventually(() => expect([nodes[0].isScanning, nodes[1].isScanning]).toEqual([true, true]));
    nodes[0].scanMs = nodes[1].scanMs = 20;
    nodes[0].endScan();
    await fleet.event('n1', 'RolledBack');
    nodes[1].endScan();
    await fleet.event('n2', 'Verified');
    await fleet.profileReconciled('p');
    expect(registers(nodes)).toEqual([DEFAULT, L2_OFF, DEFAULT, DEFAULT]);
    await edit('p', { 'prefetch-l1': 'disabled' });
    await fleet.profileIs('p', 'Applied');
    expect(new Set(registers(nodes))).toEqual(new Set([L1_OFF]));
  });
});

describe('deleting a profile', () => {
  test('waits for a node whose agent is down and names it; the agent reverts on its return', async () => {
    const [nodes] = await Promise.all([fleet.nodes(2), fleet.operator()]);
    await fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }));
    await fleet.profileIs('p', 'Applied');
    await nodes[1].stop();
    await fleet.api.tunings.delete('p');
    await eventually(async () =>
      expect(condition(await fleet.api.tunings.get('p')).message).toContain('Waiting for n2 to restore'),
    );
    expect(registers(nodes)).toEqual([DEFAULT, L2_OFF]);
    await nodes[1].start();
    await eventually(async () => expect(await fleet.api.tunings.get('p')).toBeUndefined());
    expect(nodes[1].prefetch).toBe(DEFAULT);
  });

  test('gives up on a dead node by the command in its status; uninstall names the node until then', async () => {
    const [[node]] = await Promise.all([fleet.nodes(1), fleet.operator()]);
    await fleet.api.tunings.create(profile('p', { 'prefetch-l2': 'disabled' }));
    await fleet.profileIs('p', 'Applied');
    await node.stop();
    const uninstall = () =>
      quietnode(['uninstall', '--yes', '--timeout', '2s'], { env: { KUBECONFIG: fleet.cluster.kubeconfig } });
    const stuck = uninstall();
    expect(stuck).toMatchObject({ code: 1, stdout: expect.stringContaining('Waiting for n1') });
    await fleet.cluster.kubectl(/kubectl (.*)$/m.exec(stuck.stdout)![1].split(' '));
    expect(uninstall().code).toBe(0);
    await node.start();
    await eventually(() => expect(node.prefetch).toBe(DEFAULT));
  });
});
