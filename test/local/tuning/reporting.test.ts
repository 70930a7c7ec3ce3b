// What reports and results say, word for word where people or programs rely on it.
import { describe, expect, test } from '@jest/globals';
import { KnobError } from '../../../node-agent/hardware/failure.ts';
import { makeNode, off, on, pcieDevice, profile, writeFault } from '../knobs/support.ts';
import { add, apply } from './support.ts';

const LATER = { createdAt: '2026-02-01T00:00:00Z' };
const epb = (value, rest = {}) => ({ knob: 'energy-perf-bias', value, ...rest });
const devices = (count: number) =>
  Array.from({ length: count }, (_, bus) => pcieDevice(`0000:${(0x40 + bus).toString(16)}:00.0`));
const reads = { knob: 'pcie-max-read-request', value: 4096, devices: ['8086:159b'] };

describe('a profile', () => {
  test('counts its settings by state', async () => {
    const settings = [
      off('turbo', { packages: 0 }),
      off('c1e'),
      epb(4, { cpus: 1 }),
      epb(4, { cpus: '6-7' }),
      off('prefetch-l1-region', { optional: true }),
    ];
    const { profiles } = await apply(
      makeNode({ offline: [7] }),
      profile('low', settings),
      profile('high', [epb(0, { cpus: 1 })], { priority: 1 }),
    );
    expect(profiles[0]).toMatchObject({
      reason: 'Applied',
      message: '1 setting applied, 2 waiting, 1 overridden, 1 skipped',
    });
    expect(profiles[0].settings.slice(2).map(({ reason, message }) => [reason, message])).toEqual([
      ['Overridden', 'high has a higher priority, and sets some or all of these bits otherwise'],
      ['Offline', 'waits for CPU 7 to come online'],
      [
        'Unsupported',
        expect.stringMatching(/^it is not defined for this processor \(.*\), only for amd-zen5, [^;]*$/),
      ],
    ]);
  });

  test('with nothing to do says so, and an optional setting skips CPUs that are not there', async () => {
    const { profiles } = await apply(
      makeNode(),
      profile('p', [epb(0, { cpus: 'isolated', optional: true })]),
    );
    expect(profiles[0]).toMatchObject({
      message: '0 settings applied, 1 skipped',
      settings: [{ reason: 'NoSuchTarget' }],
    });
  });

  test('names its first failure, counts the rest, and says what stays in force', async () => {
    const node = makeNode();
    await apply(node, profile('p', [epb(0)]));
    const bad = [epb(16), epb(17), epb(18)];
    const messageOf = async (rest) => (await apply(node, profile('p', bad, rest))).profiles[0].message;
    expect(await messageOf({ generation: 2 })).toMatch(
      /^energy-perf-bias: "16".* \(and 2 more settings\)\. Generation 1 stays in force$/,
    );
    expect(await messageOf({})).toMatch(/\. The earlier version stays in force$/);
    expect((await apply(node, profile('q', [epb(16)]))).profiles[0].message).toMatch(/0 to 15$/);
  });

  test('of the command line says whom it displaces, and that nothing will watch an offline CPU', async () => {
    const node = makeNode({ offline: [7] });
    await add(
      node,
      profile('older', [off('c1e')]),
      profile('newer', [epb(4)], LATER),
      profile('other', [off('prefetch-l2')], LATER),
    );
    const { profiles } = await add(node, profile('older', [epb(0)], { generation: 2 }));
    expect(profiles).toMatchObject([
      {
        message:
          '0 settings applied, 1 waiting, and the newer profile newer is undone, since it conflicts with this one',
        settings: [{ message: 'waits for CPU 7 to come online; run the command again then' }],
      },
    ]);
  });

  test('of the command line leaves the drift of the others, and brings none back that failed', async () => {
    const node = makeNode();
    await add(node, profile('a', [epb(0)]), profile('bad', [off('trubo')]));
    node.machine.poke(1, 0x1b0, 7n);
    await add(node, profile('b', [off('turbo')]));
    expect([node.machine.msrs(0x1b0)[1], node.store.text.includes('trubo')]).toEqual([7n, false]);
  });

  test('that is a dry run sees the profiles applied with it, and fails whole', async () => {
    const dry = { mode: 'DryRun', ...LATER };
    const { profiles } = await add(
      makeNode({ msr: { '0xe2': '0x8002' } }),
      profile('real', [epb(0)]),
      profile('clash', [epb(4)], dry),
      profile('locked', [{ knob: 'package-cstate-limit', value: 'pc0' }, off('turbo')], dry),
    );
    expect(profiles.map(({ reason, settings }) => [reason, ...settings.map(({ state }) => state)])).toEqual([
      ['Applied', 'Applied'],
      ['Conflict', 'NotApplied'],
      ['LockedByFirmware', 'Failed', 'NotApplied'],
    ]);
  });

  test('of the same age as another goes by name, and wins or loses whatever the order', async () => {
    const [a, b] = [profile('a', [epb(0)]), profile('b', [epb(4)])];
    for (const order of [
      [a, b],
      [b, a],
    ])
      expect(
        (await apply(makeNode(), ...order)).profiles.find(({ phase }) => phase === 'Conflict').name,
      ).toBe('b');
  });

  test('fails with the journal, setting by setting', async () => {
    const node = makeNode();
    node.store.isFull = true;
    expect(await apply(node, profile('p', [epb(0)]))).toMatchObject({
      profiles: [
        {
          name: 'p',
          phase: 'Failed',
          settings: [{ knob: 'energy-perf-bias', state: 'NotApplied', values: [] }],
        },
      ],
      owed: [{ knob: '*', state: 'Failed' }],
    });
    expect(node.machine.reads.filter(({ cpu }) => cpu !== 0)).toEqual([]);
  });

  test.each([
    [[], /CPU 0 took the write and ignored it: firmware/],
    [['hypervisor'], /ignored it: this is a virtual machine/],
  ])('says who may have dropped a write: %j', async (flags, message) => {
    const node = makeNode({ flags });
    node.machine.onWrite = () => 'ignore';
    expect((await node.hand.set([off('turbo')])).settings[0].message).toMatch(message);
  });

  test('blames only the knob of a register whose bits did not take', async () => {
    const node = makeNode();
    const write = node.machine.writeMsr.bind(node.machine);
    node.machine.writeMsr = (cpu, register, value) => write(cpu, register, value & ~1n);
    const { applied, settings } = await node.hand.set([off('prefetch-l1'), off('prefetch-l2')]);
    expect([applied, ...settings.map(({ state }) => state)]).toEqual([false, 'NotApplied', 'Failed']);
  });

  test.each([
    [{ knob: 'pcie-max-read-request', value: 128 }, 'InvalidTarget', /name them in devices/],
    [epb(16, { cpus: 7 }), 'InvalidValue', /0 to 15/],
    [epb(16, { cpus: 99, optional: true }), 'InvalidValue', /0 to 15/],
  ])('is refused with no target to ask: %j', async (setting, reason, message) => {
    const { settings } = await makeNode({ offline: [7], pci: devices(1) }).hand.set([setting]);
    expect(settings).toMatchObject([{ reason, message: expect.stringMatching(message) }]);
  });
});

describe('a file', () => {
  const PATH = 'devices/system/cpu/cpu1/power/pm_qos_resume_latency_us';
  const setting = { knob: 'idle-latency-limit-us', value: 2, cpus: 1 };

  test('that is refused gets a second turn', async () => {
    const node = makeNode({ sysfs: { [PATH]: '0' } });
    node.machine.onWrite = () => {
      if (node.machine.writes.length === 1) throw writeFault();
    };
    expect([(await node.hand.set([setting])).applied, node.machine.readFile(PATH)]).toEqual([true, '2']);
  });

  test('that shows a write late is waited for, and one that never does fails', async () => {
    const node = makeNode({ sysfs: { [PATH]: '0' } });
    Object.assign(node.machine, { simulated: false });
    const read = node.machine.readFile.bind(node.machine);
    let stale = 2;
    node.machine.readFile = (path) => (path === PATH && read(path) === '2' && stale-- > 0 ? '0' : read(path));
    expect((await node.hand.set([setting])).applied).toBe(true);
    Object.assign(node.machine, { simulated: true, onWrite: () => 'ignore' });
    expect((await node.hand.set([{ ...setting, value: 3 }])).settings[0].message).toMatch(
      /took "3" and still reads "2"/,
    );
  });

  test.each([
    [false, 'Failed'],
    [true, 'Applied'],
  ])('that is absent is excused only if its CPU has left: %s', async (leaves, state) => {
    const node = makeNode({ sysfs: { [PATH]: '0' } });
    node.machine.onWrite = () => {
      node.machine.setOnline(leaves ? 1 : 2, false);
      throw new KnobError('Absent', 'gone');
    };
    expect((await node.hand.set([setting])).settings[0].state).toBe(state);
  });

  test('of an isolated package is not read by a second reconcile', async () => {
    const limit = (id) => `class/powercap/intel-rapl:${id}/constraint_0_power_limit_uw`;
    const zone = (id) => ({
      [`class/powercap/intel-rapl:${id}/name`]: `package-${id}`,
      [limit(id)]: '150000000',
    });
    const node = makeNode({ isolated: [4], sysfs: { ...zone(0), ...zone(1) } });
    const limited = profile('p', [{ knob: 'package-power-limit-watts', value: 100 }]);
    await apply(node, limited);
    const [read, seen] = [node.machine.readFile.bind(node.machine), new Set()];
    node.machine.readFile = (path) => (seen.add(path), read(path));
    await apply(node, limited);
    expect([seen.has(limit(0)), seen.has(limit(1))]).toEqual([true, false]);
  });
});

describe('rows', () => {
  test.each([
    [16, '0000:4f:00.0'],
    [18, 'and 2 more'],
  ])('name at most 16 of %i devices', async (count, last) => {
    const [row] = (await makeNode({ pci: devices(count) }).hand.set([reads])).settings[0].values;
    expect([row.devices[0], row.devices.at(-1)]).toEqual(['0000:40:00.0', last]);
  });

  test('keep those that are not as wanted, where some must go', async () => {
    const node = makeNode({ cores: 4, each: (id) => ({ msr: { '0x1b0': `0x${id.toString(16)}` } }) });
    const monitored = profile('p', [epb(0)], { mode: 'Monitor' });
    await apply(node, monitored);
    node.machine.poke(15, 0x1b0, 1n);
    const [report] = (await apply(node, monitored)).profiles[0].settings;
    expect(report).toMatchObject({
      reason: 'Drifted',
      message: expect.stringMatching(/Monitor does not repair/),
      omittedValues: 8,
    });
    expect([report.values.length, report.values[0].cpus]).toEqual([8, '15']);
  });

  test('of a profile that failed give no default', async () => {
    const { settings } = await makeNode().hand.set([epb(0), off('trubo')]);
    expect(settings[0].values).toStrictEqual([{ cpus: '0-7', wanted: 'performance', actual: 'normal' }]);
  });

  test('of pending restores put the failed before the waiting', async () => {
    const node = makeNode({ pci: devices(1) });
    await node.hand.set([epb(0, { cpus: 7 }), off('turbo', { packages: 0 }), reads]);
    node.machine.load({ ...node.machine.snapshot(), pci: [] });
    node.machine.setOnline(7, false);
    node.machine.onWrite = ({ cpu }) => (cpu === 1 ? 'ignore' : undefined);
    const waiting = {
      state: 'Waiting',
      message: 'offline or absent; its default is restored when it returns',
    };
    expect(await node.hand.reset({})).toEqual({
      restored: [{ knob: 'turbo', cpus: '0,2-3' }],
      kept: [],
      owed: [
        { knob: 'turbo', cpus: '1', state: 'Failed', message: expect.stringMatching(/ignored/) },
        { knob: 'energy-perf-bias', cpus: '7', ...waiting },
        { knob: 'pcie-max-read-request', devices: ['0000:40:00.0'], ...waiting },
      ],
    });
  });
});

describe('reset', () => {
  test('takes only the knobs and devices that it is given', async () => {
    const node = makeNode({ pci: devices(2) });
    await node.hand.set([epb(0), off('turbo'), reads]);
    await expect(node.hand.reset({ knobs: ['trubo'] })).rejects.toThrow(/^trubo: unknown knob/);
    expect((await node.hand.reset({ knobs: ['TURBO'] })).restored).toEqual([{ knob: 'turbo', cpus: '0-7' }]);
    expect((await node.hand.reset({ devices: ['41:00.0'] })).restored).toEqual([
      { knob: reads.knob, devices: ['0000:41:00.0'] },
    ]);
    expect((await node.hand.reset({ knobs: [] })).restored).toHaveLength(2);
  });

  test('says who shares or holds what it leaves, and an offline sharer is no obstacle', async () => {
    const node = makeNode();
    await apply(node, profile('fleet', [epb(0)]));
    await node.hand.set([off('prefetch-l2')]);
    expect((await node.hand.reset({ cpus: 2 })).kept.map(({ message }) => message)).toEqual([
      expect.stringMatching(/NodeTuning fleet; .*--force/),
      expect.stringMatching(/^CPU 3 would change too/),
    ]);
    node.machine.setOnline(3, false);
    expect((await node.hand.reset({ cpus: 2 })).restored).toMatchObject([{ knob: 'prefetch-l2' }]);
  });

  test('forgets a profile only once it is meant and holds nothing', async () => {
    const node = makeNode();
    await apply(node, profile('fleet', [off('trubo')]));
    await add(
      node,
      profile('two', [epb(0), off('turbo')]),
      profile('one', [off('c1e')]),
      profile('none', [off('trubo')]),
    );
    const names = () => JSON.parse(node.store.text).profiles.map(({ wanted }) => wanted.name);
    await node.hand.reset({ knobs: ['turbo', 'c1e'] });
    expect(names()).toEqual(['fleet', 'two', 'none']);
    await node.hand.reset({});
    expect(names()).toEqual(['fleet']);
    await node.hand.reset({ force: true });
    expect(names()).toEqual([]);
  });

  test('set says that the agent already holds its value', async () => {
    const node = makeNode();
    await apply(node, profile('fleet', [on('turbo')]));
    expect((await node.hand.set([on('turbo')])).settings[0].message).toMatch(
      /already holds this value for the NodeTuning fleet/,
    );
  });
});
