import { afterAll, describe, expect, test } from '@jest/globals';
import { tuningReport } from '../../../crds/tuning-report.ts';
import { removeScratch } from '../../support/cli.ts';
import { makeNode, off, on, profile, TURBO_OFF, withKnobs, writeFault } from '../knobs/support.ts';

afterAll(removeScratch);

const LATER = { createdAt: '2026-02-01T00:00:00Z' };
const epb = (value, rest = {}) => ({ knob: 'energy-perf-bias', value, ...rest });
const phases = ({ profiles }) => profiles.map(({ phase }) => phase);

async function applyTo(node, ...profiles) {
  const report = await (await node.start()).apply(profiles);
  expect(tuningReport.parse(report)).toEqual(report);
  return report;
}

describe('one profile', () => {
  test("writes only the knobs' bits, once per register and scope, and restores them", async () => {
    const node = makeNode();
    const { profiles } = await applyTo(
      node,
      profile('p', [
        off('prefetch-l1'),
        off('prefetch-l2'),
        on('prefetch-l1-ip'),
        { knob: 'uncore-min-ratio', value: 20 },
        epb(6),
      ]),
    );
    expect(node.machine.writes).toEqual([
      ...[0, 2, 4, 6].map((cpu) => ({ cpu, register: 0x1a4 })),
      ...[0, 4].map((cpu) => ({ cpu, register: 0x620 })),
    ]);
    expect(new Set(node.machine.msrs(0x1a4))).toEqual(new Set([0x25n]));
    expect(profiles[0].settings[0]).toEqual({
      knob: 'prefetch-l1',
      state: 'Applied',
      values: [{ cpus: '0-7', default: 'enabled', wanted: 'disabled', actual: 'disabled' }],
    });
    expect(profiles[0].settings[3].values).toEqual([
      { packages: '0-1', default: '8', wanted: '20', actual: '20' },
    ]);
    await applyTo(node);
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('a restore leaves what others have changed beside our bits', async () => {
    const node = makeNode();
    await applyTo(node, profile('p', [off('prefetch-l2')]));
    node.machine.poke(0, 0x1a4, 0x9n);
    await applyTo(node);
    expect(node.machine.msrs(0x1a4)[0]).toBe(0x8n);
  });

  test('applying again, or restarting, writes nothing, reads no isolated CPU and reports the same', async () => {
    const node = makeNode({ isolated: [2, 3, 4] });
    const profiles = [
      profile('p', [off('turbo'), off('prefetch-l2'), off('c1e')]),
      profile('dry', [epb(0)], { mode: 'DryRun' }),
      profile('typo', [off('trubo'), off('c1-demotion')]),
    ];
    const first = await applyTo(node, ...profiles);
    const journal = node.store.text;
    node.machine.writes = [];
    node.machine.reads = [];
    await (await node.start()).resume();
    expect(await applyTo(node, ...profiles)).toEqual(first);
    expect(node.machine.writes).toEqual([]);
    expect(new Set(node.machine.reads.map(({ cpu }) => cpu))).toEqual(new Set([0, 1, 5, 6, 7]));
    expect(node.store.text).toBe(journal);
  });

  test.each([
    [{}, off('prefetch-l22', { optional: true }), 'UnknownKnob', /did you mean "prefetch-l2"/],
    [{}, epb(16), 'InvalidValue', /0 to 15/],
    [{}, { knob: 'smi-count', value: 0 }, 'ReadOnly', /read-only/],
    [{}, epb(0, { cpus: '6-9' }), 'NoSuchTarget', /no CPUs 8-9/],
    [{}, epb(0, { cpus: 'isolated' }), 'NoSuchTarget', /isolcpus/],
    [{}, epb(0, { packages: 2 }), 'NoSuchTarget', /no package 2/],
    [{}, epb(0, { cpus: 'some' }), 'InvalidTarget', /names no CPUs/],
    [{}, off('prefetch-l2', { cpus: '2,4-5' }), 'Spill', /whole core.* CPU 3;/],
    [{}, off('c1e', { cpus: '0-1' }), 'Spill', /whole package.* CPUs 2-3;/],
    [{}, on('turbo', { packages: 1 }), 'Contradiction', /settings\[0\]/],
    [{}, off('prefetch-l1-region'), 'Unsupported', /not defined for this processor/],
    [{ each: () => ({ msr: { '0x1a0': '0x0' } }) }, off('c1e'), 'Unsupported', /faults/],
    [
      { msr: { '0xe2': '0x8002' } },
      { knob: 'package-cstate-limit', value: 'pc0' },
      'LockedByFirmware',
      /BIOS/,
    ],
    [{ sysfs: { 'kernel/security/lockdown': 'none [integrity]' } }, epb(0), 'KernelLockdown', /Secure Boot/],
    [
      { sysfs: { 'module/msr/parameters/allow_writes': 'off' } },
      epb(0),
      'MsrWritesDisabled',
      /allow_writes=on/,
    ],
  ])('checks all before it writes: %j %j', async (shape, setting, reason, message) => {
    const node = makeNode(shape);
    const { profiles } = await applyTo(node, profile('p', [off('turbo'), setting]));
    expect(profiles[0]).toMatchObject({ phase: 'Failed', reason, message: expect.stringMatching(message) });
    expect(profiles[0].settings.map(({ state }) => state).sort()).toEqual(['Failed', 'NotApplied']);
    expect(node.machine.writes).toEqual([]);
    expect((await applyTo(node)).owed).toEqual([]);
  });

  test('a die is a scope of its own', async () => {
    const node = makeNode({ each: (id) => ({ die: (id >> 1) & 1 }) });
    node.machine.sharing = [[0x620, -1n, 'core']];
    const uncore = (cpus) => [{ knob: 'uncore-max-ratio', value: 20, cpus }];
    expect((await node.hand.set(uncore('2'))).settings[0].message).toMatch(/whole die.* CPU 3;/);
    await node.hand.set(uncore('2-3'));
    expect(node.hand.get('uncore-max-ratio', { packages: 0 })).toMatchObject([
      { package: 0, die: 0, value: 25 },
      { package: 0, die: 1, value: 20 },
    ]);
  });

  test('a locked field that already has the value is no failure', async () => {
    expect(
      phases(
        await applyTo(
          makeNode({ msr: { '0xe2': '0x8002' } }),
          profile('p', [{ knob: 'package-cstate-limit', value: 'pc6' }]),
        ),
      ),
    ).toEqual(['Applied']);
  });

  test('an optional setting is skipped, and says so', async () => {
    const { profiles } = await applyTo(
      makeNode(),
      profile('p', [off('prefetch-l1-region', { optional: true }), off('turbo')]),
    );
    expect(profiles[0]).toMatchObject({
      phase: 'Applied',
      message: '1 setting applied, 1 skipped',
      settings: [{ state: 'Skipped', reason: 'Unsupported' }, { state: 'Applied' }],
    });
  });

  test.each([
    [
      'WriteFailed',
      () => {
        throw writeFault();
      },
    ],
    ['WriteIgnored', () => 'ignore'],
  ])('%s midway undoes the rest, spares other profiles, and is not written again', async (reason, fail) => {
    const node = makeNode();
    node.machine.onWrite = ({ cpu, register }) =>
      cpu === 6 && register === 0x1a4 ? (fail() as 'ignore') : undefined;
    const profiles = [
      profile('bad', [off('turbo'), on('prefetch-l1'), off('prefetch-l2')]),
      profile('good', [epb(0)]),
    ];
    const report = await applyTo(node, ...profiles);
    expect(report.profiles).toMatchObject([
      { phase: 'Failed', reason, message: expect.stringMatching(/^prefetch-l2/) },
      { phase: 'Applied' },
    ]);
    expect(node.machine.state().msrs).toEqual(node.defaults.msrs.map((msr) => ({ ...msr, '0x1b0': '0x0' })));
    node.machine.writes = [];
    expect(await applyTo(node, ...profiles)).toEqual(report);
    expect(node.machine.writes).toEqual([]);
  });

  test('says when the node is a VM', async () => {
    const report = await applyTo(makeNode({ flags: ['hypervisor'] }), profile('p', [off('turbo')]));
    expect(report).toMatchObject({
      virtualMachine: true,
      simulated: true,
      profiles: [{ message: expect.stringMatching(/virtual machine/) }],
    });
  });

  test('a dry run gives the plan, foresees a lock, and writes nothing', async () => {
    const node = makeNode({ msr: { '0xe2': '0x8002' } });
    const dry = { mode: 'DryRun' };
    const report = await applyTo(
      node,
      profile('a', [off('turbo')], dry),
      profile('b', [{ knob: 'package-cstate-limit', value: 'pc0' }], dry),
    );
    expect(report.profiles).toMatchObject([
      {
        phase: 'Planned',
        settings: [
          {
            state: 'Planned',
            values: [{ packages: '0-1', default: 'enabled', wanted: 'disabled', actual: 'enabled' }],
          },
        ],
      },
      { phase: 'Failed', reason: 'LockedByFirmware' },
    ]);
    expect(node.machine.writes).toEqual([]);
  });

  test('the report stays small on 1,024 CPUs that all differ', async () => {
    const node = makeNode({
      cores: 256,
      each: (id) => ({ msr: { '0x774': `0x${(id % 256).toString(16)}000000` } }),
    });
    const report = await applyTo(node, profile('p', [{ knob: 'energy-perf-preference', value: 7 }]));
    expect(report.profiles[0].settings[0]).toMatchObject({ state: 'Applied', omittedValues: 248 });
    expect(JSON.stringify(report).length).toBeLessThan(1500);
  });
});

describe('generations', () => {
  const good = profile('p', [off('turbo'), epb(0)]);

  test('a new one restores what it drops, and keeps the first default', async () => {
    const node = makeNode();
    await applyTo(node, good);
    const { profiles } = await applyTo(node, profile('p', [epb(4)], { generation: 2 }));
    expect(profiles[0].settings[0].values).toMatchObject([
      { default: 'normal', actual: 'balance-performance' },
    ]);
    expect(node.machine.msrs(0x1a0)[0] & TURBO_OFF).toBe(0n);
  });

  test.each([
    ['a typo', { settings: [off('trubo')] }, 'Failed'],
    ['an ignored write', { settings: [epb(4), off('c1e')] }, 'Failed'],
    ['a dry run', { settings: [epb(4)], mode: 'DryRun' }, 'Planned'],
  ])(
    '%s leaves the last good one in force, also after a reboot, until a rollback',
    async (_, change, phase) => {
      const node = makeNode();
      const fresh = node.machine.snapshot();
      node.machine.onWrite = ({ register }) => (register === 0x1fc ? 'ignore' : undefined);
      await applyTo(node, good);
      const tuned = node.machine.state();
      expect((await applyTo(node, { ...good, generation: 2, ...change })).profiles[0]).toMatchObject({
        generation: 2,
        phase,
        generationInForce: 1,
      });
      expect(node.machine.state()).toEqual(tuned);
      node.machine.load({ ...fresh, bootId: 'next' });
      await (await node.start()).resume();
      expect(node.machine.state()).toEqual(tuned);
      node.machine.writes = [];
      expect((await applyTo(node, good)).profiles[0]).toMatchObject({ generation: 1, phase: 'Applied' });
      expect(node.machine.writes).toEqual([]);
    },
  );

  test.each(['a write', 'the last save'])(
    'if %s fails halfway, the values of before stay, defaults or not',
    async (what) => {
      const node = makeNode();
      await node.hand.set([{ knob: 'uncore-min-ratio', value: 12 }]);
      await applyTo(node, good);
      const before = node.machine.state();
      node.machine.writes = [];
      node.machine.onWrite = ({ cpu, register }) => {
        if (cpu !== 6 || register !== 0x1a4) return;
        if (what === 'a write') throw writeFault();
        node.store.isFull = true;
      };
      const settings = [on('turbo'), epb(4), { knob: 'uncore-min-ratio', value: 20 }, off('prefetch-l2')];
      expect(phases(await applyTo(node, profile('p', settings, { generation: 2 })))).toEqual(['Failed']);
      expect(node.machine.writes).toContainEqual({ cpu: 4, register: 0x620 });
      expect(node.machine.state()).toEqual(before);
      node.store.isFull = false;
      await applyTo(node);
      await node.hand.reset({});
      expect(node.machine.state()).toEqual(node.defaults);
    },
  );

  test('a profile that was deleted and made again inherits nothing', async () => {
    const node = makeNode();
    await applyTo(node, good);
    await applyTo(node, profile('p', [off('trubo')], { uid: 'other' }));
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('an agent that has lost a definition keeps the bits, and can still restore them', async () => {
    const node = makeNode({}, withKnobs({ Mine: {} }));
    const mine = profile('p', [{ knob: 'mine', value: 1 }]);
    await applyTo(node, mine);
    const tuner = await node.start({ loadedDefinitions: undefined });
    expect((await tuner.apply([mine])).profiles[0].reason).toBe('UnknownKnob');
    expect(node.machine.msrs(0x1b0)[0]).toBe(1n);
    await tuner.apply([]);
    expect(node.machine.state()).toEqual(node.defaults);
  });
});

describe('several profiles', () => {
  test('the higher priority wins its bits, and they pass to the lower when it goes', async () => {
    const node = makeNode();
    const low = profile('low', [epb(4), off('turbo')]);
    const report = await applyTo(
      node,
      low,
      profile('high', [epb(0, { cpus: '2-3' })], { priority: 1, ...LATER }),
    );
    expect(report.profiles[0]).toMatchObject({
      phase: 'Applied',
      settings: [{ state: 'Overridden', message: expect.stringMatching(/^high/) }, { state: 'Applied' }],
    });
    expect(node.machine.msrs(0x1b0)).toEqual([4n, 4n, 0n, 0n, 4n, 4n, 4n, 4n]);
    node.machine.writes = [];
    await applyTo(node, low);
    expect([node.machine.writes.length, new Set(node.machine.msrs(0x1b0))]).toEqual([2, new Set([4n])]);
  });

  test('knobs of different names merge bit by bit', async () => {
    const node = makeNode({}, withKnobs({ top: { bit_mask: '0xc' } }));
    await applyTo(
      node,
      profile('low', [epb(1)]),
      profile('high', [{ knob: 'top', value: 2 }], { priority: 5 }),
    );
    expect(node.machine.msrs(0x1b0)[0]).toBe(0b1001n);
    await applyTo(node, profile('high', [{ knob: 'top', value: 2 }], { priority: 5 }));
    expect(node.machine.msrs(0x1b0)[0]).toBe(0b1010n);
  });

  test('at equal priority the newer conflicts, names the older, and is not applied at all', async () => {
    const node = makeNode();
    const newer = profile('a-newer', [off('turbo'), epb(4)], LATER);
    await applyTo(node, newer);
    const report = await applyTo(node, newer, profile('older', [epb(0, { cpus: 7 })]));
    expect(report.profiles).toMatchObject([
      { phase: 'Conflict', message: expect.stringMatching(/older profile older/) },
      { phase: 'Applied' },
    ]);
    expect([node.machine.msrs(0x1a0)[0] & TURBO_OFF, node.machine.msrs(0x1b0).slice(6)]).toEqual([
      0n,
      [6n, 0n],
    ]);
    expect(phases(await applyTo(node, newer))).toEqual(['Applied']);
  });

  test('equal priorities that agree, or an older one that failed, are no conflict', async () => {
    const profiles = [
      profile('broken', [on('turbo'), off('trubo')]),
      profile('a', [off('turbo')], LATER),
      profile('b', [off('turbo')], LATER),
    ];
    expect(phases(await applyTo(makeNode(), ...profiles))).toEqual(['Failed', 'Applied', 'Applied']);
  });

  test('the same bits cannot be held through both the driver and the register', async () => {
    const node = makeNode(
      { sysfs: { 'devices/system/cpu/cpu0/power/energy_perf_bias': '6' } },
      withKnobs({ raw: {} }),
    );
    await node.hand.set([epb(0, { cpus: 0 })]);
    expect((await node.hand.set([{ knob: 'raw', value: 1 }])).settings[0].reason).toBe('OtherRoute');
  });
});

describe('the agent and the command line', () => {
  test('the agent leaves what was set by hand, and the hand cannot take what the agent holds', async () => {
    const node = makeNode();
    await node.hand.set([epb(1)]);
    await applyTo(node, profile('fleet', [off('turbo')]));
    expect((await node.hand.set([on('turbo')])).settings[0]).toMatchObject({
      state: 'Failed',
      reason: 'HeldByAgent',
      message: expect.stringMatching(/fleet/),
    });
    expect(await node.hand.set([off('turbo')])).toMatchObject({
      applied: true,
      settings: [{ state: 'Overridden', reason: 'HeldByAgent' }],
    });
    await applyTo(node);
    expect([node.machine.msrs(0x1b0)[0], node.machine.msrs(0x1a0)[0] & TURBO_OFF]).toEqual([1n, 0n]);
  });

  test('a profile takes over bits that were set by hand, with their first default', async () => {
    const node = makeNode();
    await node.hand.set([epb(1)]);
    await applyTo(node, profile('fleet', [epb(2)]));
    expect(await node.hand.reset({})).toMatchObject({
      restored: [],
      kept: [{ knob: 'energy-perf-bias', cpus: '0-7', reason: 'HeldByAgent' }],
    });
    await node.hand.reset({ force: true });
    await (await node.start()).resume();
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('add replaces by name, keeps the others, and does not redo what was reset', async () => {
    const node = makeNode();
    const add = async (...profiles) => (await node.start({ manager: 'cli' })).add(profiles);
    await add(profile('a', [epb(0)]), profile('b', [off('turbo')]));
    await node.hand.reset({ cpus: 7, knobs: ['energy-perf-bias'] });
    expect((await add(profile('b', [off('prefetch-l2')], { uid: 'new', ...LATER }))).profiles).toMatchObject([
      { name: 'b', uid: 'new', phase: 'Applied' },
    ]);
    expect([node.machine.msrs(0x1b0).slice(6), node.machine.msrs(0x1a0)[0] & TURBO_OFF]).toEqual([
      [0n, 6n],
      0n,
    ]);
    const journal = node.store.text;
    expect(phases(await add(profile('a', [epb(4)], { mode: 'DryRun' })))).toEqual(['Planned']);
    expect(node.store.text).toBe(journal);
    expect(phases(await add(profile('c', [epb(4)], LATER)))).toEqual(['Conflict']);
    await node.hand.reset({});
    expect(node.machine.state()).toEqual(node.defaults);
    expect(phases(await add(profile('c', [epb(4)], LATER)))).toEqual(['Applied']);
  });

  test('reset takes a CPU, a package or everything, and goes on past errors', async () => {
    const node = makeNode();
    await node.hand.set([epb(0), off('c1e')]);
    expect(await node.hand.reset({ cpus: 1 })).toMatchObject({
      restored: [{ knob: 'energy-perf-bias', cpus: '1' }],
      kept: [{ knob: 'c1e', reason: 'Spill' }],
    });
    await node.hand.reset({ packages: 1 });
    expect([node.machine.msrs(0x1b0), node.machine.msrs(0x1fc).slice(3, 5)]).toEqual([
      [0n, 6n, 0n, 0n, 6n, 6n, 6n, 6n],
      [0x2c0059n, 0x2c005bn],
    ]);
    node.machine.onWrite = ({ cpu }) => (cpu === 2 ? 'ignore' : undefined);
    expect((await node.hand.reset({})).owed).toMatchObject([
      { knob: 'energy-perf-bias', cpus: '2', state: 'Failed' },
    ]);
    expect(node.machine.msrs(0x1b0).slice(0, 4)).toEqual([6n, 6n, 0n, 6n]);
    node.machine.onWrite = () => {};
    await node.hand.reset({});
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('a per-CPU definition of bits that siblings share does not capture our own value', async () => {
    const node = makeNode({}, withKnobs({ old: { register_index: '0x1a4', bit_mask: '0x3' } }));
    await node.hand.set([{ knob: 'old', value: 1, cpus: 0 }]);
    await node.hand.set([{ knob: 'old', value: 3, cpus: 1 }]);
    await node.hand.reset({ cpus: 0 });
    await node.hand.reset({ cpus: 1 });
    expect(node.machine.state()).toEqual(node.defaults);
  });
});
