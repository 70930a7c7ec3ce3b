// Which bits stay held, and whose they are.
import { afterAll, describe, expect, test } from '@jest/globals';
import { removeScratch } from '../../support/cli.ts';
import { FILES } from '../../support/drivers/rig.ts';
import { makeNode, TURBO_OFF, withKnobs, writeFault } from '../knobs/support.ts';
import { apply, driverNode, heldBits, LATENCIES, LATENCY, named, set, shown } from './support.ts';

afterAll(removeScratch);

const NEXT = { generation: 2 };

describe('while a CPU is offline', () => {
  const both = named('p', ['energy-perf-bias=1 cpus=2-3', 'idle-latency-limit-us=2 cpus=3']);

  test.each<[string, any[], string[], string[]]>([
    ['its holds stay', [both], ['energy-perf-bias@2', 'energy-perf-bias@3', 'idle-latency-limit-us@3'], []],
    [
      'but not for a knob that an edit drops',
      [named('p', ['energy-perf-bias=1 cpus=2-3'], NEXT)],
      ['energy-perf-bias@2', 'energy-perf-bias@3'],
      ['idle-latency-limit-us'],
    ],
    [
      'nor on a CPU that an edit drops',
      [named('p', ['energy-perf-bias=1 cpus=3', 'idle-latency-limit-us=2 cpus=3'], NEXT)],
      ['energy-perf-bias@3', 'idle-latency-limit-us@3'],
      [],
    ],
    [
      'nor for another profile',
      [named('q', ['energy-perf-bias=1 cpus=3'])],
      [],
      ['energy-perf-bias', 'idle-latency-limit-us'],
    ],
  ])('%s', async (_, next, held, owed) => {
    const node = makeNode({ sysfs: LATENCIES });
    await apply(node, both);
    node.machine.setOnline(3, false);
    const report = await apply(node, ...next);
    expect([heldBits(node), report.owed.map(({ knob }) => knob)]).toEqual([held, owed]);
  });

  test.each([
    ['0-1', ['package-power-limit-watts@0', 'package-power-limit-watts@1']],
    ['1', ['package-power-limit-watts@1']],
  ])("a package's file stays held, with packages %s", async (packages, held) => {
    const node = driverNode();
    await apply(node, named('p', ['package-power-limit-watts=90']));
    for (const cpu of [2, 3]) node.machine.setOnline(cpu, false);
    const { owed } = await apply(
      node,
      named('p', [`package-power-limit-watts=90 packages=${packages}`], NEXT),
    );
    expect([heldBits(node), owed]).toEqual([held, []]);
  });

  test.each([
    ['', [{ state: 'Applied' }]],
    ['cpus=0-3', [{ state: 'Waiting', message: 'waits for CPUs 1,3 to come online' }]],
  ])('with SMT off, a setting for "%s" waits only for siblings that it names', async (cpus, settings) => {
    const node = makeNode({
      packages: 1,
      offline: [1, 3],
      sysfs: { 'devices/system/cpu/smt/control': 'off' },
    });
    expect(
      (await apply(node, named('p', [`energy-perf-bias=1 ${cpus}`]))).profiles[0].settings,
    ).toMatchObject(settings);
  });

  test('with SMT off, one that was seen online is still expected back', async () => {
    const node = makeNode({
      packages: 1,
      offline: [1, 3],
      sysfs: { 'devices/system/cpu/smt/control': 'off' },
    });
    const all = named('p', ['energy-perf-bias=1']);
    await apply(node, all);
    node.machine.setOnline(2, false);
    expect((await apply(node, all)).profiles[0].settings[0].message).toBe('waits for CPU 2 to come online');
  });
});

test('a setting in force that can no longer be looked up keeps its own bits, and no others', async () => {
  const node = makeNode({ offline: [1] });
  const tuned = named('p', ['prefetch-l2=disabled cpus=0', 'energy-perf-bias=1 cpus=isolated optional']);
  const cpus = node.machine.cpus.bind(node.machine);
  let isolated = 2;
  node.machine.cpus = () => cpus().map((cpu) => ({ ...cpu, isolated: cpu.id === isolated }));
  await apply(node, tuned);
  node.machine.setOnline(1, true);
  isolated = 3;
  expect((await apply(node, tuned)).profiles[0].settings[0].reason).toBe('Spill');
  expect(heldBits(node)).toEqual(['energy-perf-bias@3', 'prefetch-l2@0']);
});

describe('bits that only overlap those that are held', () => {
  const HALVES = withKnobs({ low: { bit_mask: '0x3' }, whole: {} });

  test('are written, though the held ones agree', async () => {
    const node = makeNode({}, HALVES);
    await apply(node, named('p', ['low=0']));
    await apply(node, named('p', ['whole=0'], { ...NEXT, mode: 'Monitor' }));
    expect(node.machine.msrs(0x1b0)[0]).toBe(0n);
  });

  test("are set by hand beside the agent's, and reset without them", async () => {
    const node = makeNode({}, HALVES);
    await apply(node, named('fleet', ['low=1']));
    expect((await set(node, 'whole=9')).settings).toMatchObject([
      { reason: 'HeldByAgent', message: expect.stringMatching(/fleet/) },
    ]);
    expect(node.machine.msrs(0x1b0)[0]).toBe(9n);
    await node.hand.reset({});
    expect(node.machine.msrs(0x1b0)[0]).toBe(5n);
  });
});

describe('a write that fails', () => {
  test('on a CPU that joins a profile in force leaves no hold, and stops no other CPU', async () => {
    const node = makeNode({ offline: [5, 7] });
    const all = named('p', ['energy-perf-bias=1 cpus=4-7']);
    await apply(node, all);
    for (const cpu of [5, 7]) node.machine.setOnline(cpu, true);
    node.machine.onWrite = ({ cpu }) => (cpu === 5 ? 'ignore' : undefined);
    await apply(node, all);
    expect(heldBits(node)).toEqual([4, 6, 7].map((cpu) => `energy-perf-bias@${cpu}`));
  });

  test('and carried a repair too is blamed on the new profile', async () => {
    const node = makeNode({ packages: 1, cores: 1 });
    const old = named('old', ['prefetch-l2=disabled']);
    await apply(node, old);
    node.machine.poke(0, 0x1a4, 0x20n);
    const write = node.machine.writeMsr.bind(node.machine);
    node.machine.writeMsr = (cpu, register, value) => write(cpu, register, value & ~1n);
    const { profiles } = await apply(
      node,
      old,
      named('new', ['prefetch-l1=disabled', 'prefetch-l1-ip=disabled']),
    );
    expect(profiles.map(({ phase }) => phase)).toEqual(['Drifted', 'Failed']);
    expect(profiles[1].settings.filter(({ state }) => state === 'Failed')).toHaveLength(1);
    expect(node.machine.msrs(0x1a4)).toEqual([0x20n, 0x20n]);
  });

  test("leaves no default of a driver's file behind once it is undone", async () => {
    const node = driverNode();
    node.machine.onWrite = ({ path }) => {
      if (path === LATENCY(0)) throw writeFault();
    };
    expect((await set(node, 'governor=performance', 'idle-latency-limit-us=2 cpus=0')).applied).toBe(false);
    expect([shown(node, 'governor'), node.store.text]).toEqual([
      'powersave',
      expect.not.stringContaining('governor'),
    ]);
  });

  test('for a mode ends the writes', async () => {
    const node = driverNode();
    node.machine.onWrite = ({ path }) => (path === FILES.status[0] ? 'ignore' : undefined);
    expect((await set(node, 'idle-latency-limit-us=2', 'pstate-driver-mode=passive')).applied).toBe(false);
    expect(node.machine.writes.map(({ path }) => path)).not.toContain(LATENCY(0));
  });
});

describe('a default that is borrowed from a neighbour', () => {
  /** Here the hardware shares the bit across a package, or not at all. */
  async function borrowing(isShared: boolean) {
    const node = makeNode({ packages: 1, threads: 1, offline: [1] });
    node.machine.sharing = isShared ? [[0x1a0, TURBO_OFF, 'package']] : [];
    await set(node, 'turbo=disabled');
    node.machine.setOnline(1, true);
    if (!isShared) node.machine.poke(1, 0x1a0, 0x850089n | TURBO_OFF);
    await set(node, 'turbo=disabled');
    node.machine.writes = [];
    return node;
  }

  test('is not written, since the CPU may have had that value of its own', async () => {
    const node = await borrowing(false);
    await node.hand.reset({});
    expect(node.machine.writes).toEqual([{ cpu: 0, register: 0x1a0 }]);
  });

  test('is owed like any other once that CPU has been written', async () => {
    const node = await borrowing(false);
    await set(node, 'turbo=enabled');
    await set(node, 'turbo=disabled');
    await node.hand.reset({});
    expect(node.machine.msrs(0x1a0)).toEqual([0x850089n, 0x850089n]);
  });
});
