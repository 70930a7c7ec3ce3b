// Values that follow the machine, and writes that must take effect.
import { afterAll, describe, expect, test } from '@jest/globals';
import { checkDefinitions } from '../../../node-agent/knobs/definitions/check.ts';
import { readAll } from '../../../node-agent/knobs/read.ts';
import { removeScratch } from '../../support/cli.ts';
import { CPU, madeUp, UNCORE } from './made-up-machines.ts';
import { BUILT_IN, definitionsFolder, makeNode, off, on, profile, TestMachine } from './support.ts';

afterAll(removeScratch);

const open = (name: string, shape = {}) => makeNode({}, BUILT_IN, new TestMachine(madeUp(name, shape)));
const set = async (node, knob, value, rest = {}) =>
  (await node.hand.set([{ knob, value, ...rest }])).settings[0];
const listed = (node, knob) => node.hand.list().find(({ name }) => name === knob);

async function expectReset(node) {
  await node.hand.reset({});
  expect(node.machine.state()).toEqual(node.defaults);
}

describe('what a machine offers', () => {
  test.each([
    ['xeon', 'governor', ' Performance', `${CPU}/cpu3/cpufreq/scaling_governor`, 'performance'],
    ['xeon', 'idle-governor', 'teo', `${CPU}/cpuidle/current_governor`, 'teo'],
    ['xeon', 'pstate-driver-mode', 'passive', `${CPU}/intel_pstate/status`, 'passive'],
    ['epycWithPstate', 'pstate-driver-mode', 'guided', `${CPU}/amd_pstate/status`, 'guided'],
    [
      'xeon',
      'pcie-aspm-policy',
      'performance',
      'module/pcie_aspm/parameters/policy',
      'default [performance] powersave powersupersave',
    ],
    ['xeon', 'uncore-elc-low-threshold-percent', 0, `${UNCORE}/uncore01/elc_low_threshold_percent`, '0'],
    ['xeon', 'uncore-elc-high-threshold-percent', 80, `${UNCORE}/uncore01/elc_high_threshold_percent`, '80'],
    ['xeon', 'uncore-elc-high-threshold', false, `${UNCORE}/uncore01/elc_high_threshold_enable`, '0'],
    ['xeon', 'uncore-elc-floor-ratio', 20, `${UNCORE}/uncore01/elc_floor_freq_khz`, '2000000'],
    ['xeon', 'uncore-min-ratio', 'max', `${UNCORE}/uncore00/min_freq_khz`, '2200000'],
    ['xeon', 'uncore-min-ratio', 'MAX', `${UNCORE}/uncore01/min_freq_khz`, '2500000'],
    ['xeon', 'uncore-min-ratio', 22, `${UNCORE}/uncore00/min_freq_khz`, '2200000'],
    ['xeon', 'frequency-max-mhz', 800, `${CPU}/cpu0/cpufreq/scaling_max_freq`, '800000'],
    ['epyc', 'frequency-max-mhz', 'min', `${CPU}/cpu0/cpufreq/scaling_max_freq`, '1500000'],
    ['epyc', 'frequency-min-mhz', 2300, `${CPU}/cpu0/cpufreq/scaling_min_freq`, '2300000'],
  ])('%s: %s=%s', async (machine, knob, value, path, text) => {
    const node = open(machine);
    expect([(await set(node, knob, value)).state, node.machine.readFile(path)]).toEqual(['Applied', text]);
    await expectReset(node);
  });

  test.each([
    ['xeon', 'governor', 'schedutil', 'performance, powersave'],
    ['epyc', 'governor', 7, 'powersave, performance, schedutil'],
    ['xeon', 'idle-governor', 'haltpoll', 'ladder, menu, teo'],
    ['xeon', 'pstate-driver-mode', 'off', 'active, passive'],
    ['xeon', 'pcie-aspm-policy', 'fast', 'default, performance, powersave, powersupersave'],
    ['xeon', 'frequency-max-mhz', 9000, 'min, max, 800 to 3600'],
    ['xeon', 'frequency-max-mhz', 90000, 'min, max, 800 to 3600'],
    ['xeon', 'frequency-min-mhz', 799, 'min, max, 800 to 3600'],
    ['epyc', 'frequency-max-mhz', 2000, 'min, max, 1500, 2300, 3200'],
    ['xeon', 'uncore-max-ratio', 23, 'min, max, 8 to 22'],
    [
      'epycWithPstate',
      'energy-perf-preference',
      128,
      'performance, balance-performance, balance-power, power',
    ],
  ])('%s: %s=%s is refused, with the offer that is listed', async (machine, knob, value, offer) => {
    const node = open(machine);
    expect(await set(node, knob, value)).toMatchObject({
      reason: 'InvalidValue',
      message: expect.stringContaining(offer),
    });
    expect([listed(node, knob).accepts.split(';')[0], node.machine.writes]).toEqual([offer, []]);
  });

  test('offers that differ are each listed', () => {
    expect(listed(open('xeon'), 'uncore-max-ratio')).toMatchObject({
      values: ['min', 'max'],
      accepts: 'min, max, 8 to 22; elsewhere min, max, 8 to 25',
    });
  });

  test('a governor that only the kernel knows can be set', async () => {
    const node = open('xeon', {
      cpufreq: {
        scaling_driver: 'acpi-cpufreq',
        scaling_governor: 'powersave',
        scaling_available_governors: 'powersave scx_own',
      },
    });
    expect(listed(node, 'governor').values).toEqual(['powersave', 'scx_own']);
    expect((await set(node, 'governor', 'scx_own')).state).toBe('Applied');
  });

  test('an optional setting is skipped for a value of other machines, but not for a slip', async () => {
    const states = [];
    for (const [knob, value] of [
      ['governor', 'schedutil'],
      ['uncore-max-ratio', 30],
      ['governor', 'performence'],
    ])
      states.push((await set(open('xeon'), knob, value, { optional: true })).state);
    expect(states).toEqual(['Skipped', 'Skipped', 'Failed']);
    expect((await set(makeNode(), 'uncore-min-ratio', 'max', { optional: true })).state).toBe('Skipped');
  });

  test('a frequency above the base is taken together with the turbo that allows it', async () => {
    const node = open('xeon');
    await set(node, 'turbo', 'disabled');
    const { applied } = await node.hand.set([{ knob: 'frequency-min-mhz', value: 3000 }, on('turbo')]);
    expect([applied, node.hand.get('frequency-min-mhz', {})[0].value]).toEqual([true, 3000]);
  });

  test("the hardware's limits can be read, and not set", async () => {
    const node = open('xeon');
    const limits = {
      'frequency-base-mhz': 2400,
      'frequency-hardware-min-mhz': 800,
      'frequency-hardware-max-mhz': 3600,
      'uncore-hardware-min-ratio': 8,
      'uncore-hardware-max-ratio': 22,
    };
    for (const [knob, value] of Object.entries(limits))
      expect([node.hand.get(knob, {})[0].value, (await set(node, knob, value)).reason]).toEqual([
        value,
        'ReadOnly',
      ]);
  });

  test('reading everything gives each knob that is listed, but for registers that fault', () => {
    const { hand } = open('xeon');
    const usable = hand
      .list()
      .flatMap(({ name, problem }) => (problem?.message.includes('faults') ? [] : name));
    expect([...new Set(readAll(hand.view(), { cpus: 1 }).map(({ knob }) => knob))]).toEqual(usable);
    expect(() => readAll(hand.view(), { cpus: 9 })).toThrow(/no CPU 9/);
  });
});

describe('idle states', () => {
  const disabled = ({ machine }) =>
    machine
      .listFolder(`${CPU}/cpu1/cpuidle`)
      .map((state) => `${CPU}/cpu1/cpuidle/${state}`)
      .filter((folder) => machine.readFile(`${folder}/disable`) === '1')
      .map((folder) => machine.readFile(`${folder}/name`))
      .join(' ');

  test.each([
    ['client', 'idle-state-c6', 'C6 C7s C8 C10'],
    ['xeon', 'idle-state-c6', 'C6 C6P'],
    ['acpiClient', 'idle-state-c6', 'C2_ACPI C3_ACPI'],
    ['epyc', 'idle-state-c6', 'C2'],
    ['client', 'idle-state-c6-only', 'C6'],
    ['client', 'idle-state-C7S', 'C7s'],
    ['xeon', 'idle-state-c1', 'C1'],
    ['xeon', 'idle-state-poll', 'POLL'],
    ['acpiClient', 'idle-state-C2_ACPI', 'C2_ACPI'],
    ['client', 'idle-states-deep', 'C3 C6 C7s C8 C10'],
    ['atomWithoutTurbo', 'idle-states-deep', 'C1E'],
  ])('%s: %s=disabled turns off %s', async (machine, knob, names) => {
    const node = open(machine);
    await node.hand.set([off(knob, { cpus: 1 })]);
    expect(disabled(node)).toBe(names);
    await node.hand.reset({ knobs: [knob] });
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('enabling C6 leaves a deeper state that the owner has disabled', async () => {
    const node = open('client');
    node.machine.writeFile(`${CPU}/cpu1/cpuidle/state6/disable`, '1');
    expect([(await node.hand.set([on('idle-state-c6')])).applied, disabled(node)]).toEqual([true, 'C10']);
  });

  test('any name is listed, and named when another is asked for', async () => {
    const node = open('xeon', { states: { 'haltpoll idle': 1, 'C6-SKX': 10 } });
    const names = node.hand.list().flatMap(({ name }) => (name.startsWith('idle-state') ? name : []));
    expect(names).toEqual([
      'idle-state-c6',
      'idle-state-c6-skx',
      'idle-state-haltpoll-idle',
      'idle-state-poll',
    ]);
    expect(await set(node, 'idle-state-c8', 'off')).toMatchObject({
      reason: 'Unsupported',
      message: expect.stringContaining('idle-state-haltpoll-idle'),
    });
  });
});

describe('requests in registers', () => {
  const FOLLOWS = 1n << 42n;
  const HWP = {
    flags: ['hwp', 'hwp_epp'],
    msr: { '0x770': '0x1', '0x771': '0x5101824', '0x772': '0x40001e0a' },
  };
  const CPPC = { amd: true, msr: { '0xc00102b0': '0xa6804010', '0xc00102b1': '0x1' } };

  test.each([
    ['energy-perf-preference', 'power', 0xff002408n, 60n, [128, 0x40, 255]],
    ['hwp-min-perf', 20, 0x80002414n, 63n, [8, 10, 20]],
    ['hwp-max-perf', 20, 0x80001408n, 62n, [36, 30, 20]],
  ])(
    "%s counts also on a CPU that follows its package's request",
    async (knob, value, request, valid, fields) => {
      const node = makeNode(HWP);
      node.machine.poke(1, 0x774, 0x80002408n | FOLLOWS);
      const before = node.machine.state();
      const read = (cpus) => Number(node.hand.get(knob, { cpus })[0].raw);
      const [own, followed] = [read(0), read(1)];
      expect((await set(node, knob, value)).values).toMatchObject(
        ['0,2-7', '1'].map((cpus) => ({ cpus, wanted: String(value) })),
      );
      expect(node.machine.msrs(0x774).slice(0, 2)).toEqual([request, request | FOLLOWS | (1n << valid)]);
      expect([own, followed, read(1)]).toEqual(fields);
      await expectReset({ ...node, defaults: before });
    },
  );

  test('routine checks do not ask an isolated CPU whether it follows', async () => {
    const node = makeNode({ ...HWP, isolated: [3] });
    const tuner = await node.start();
    const profiles = [profile('p', [{ knob: 'hwp-min-perf', value: 'max' }])];
    await tuner.apply(profiles);
    node.machine.reads = [];
    await tuner.apply(profiles);
    expect([node.machine.msrs(0x774)[3], node.machine.reads.filter(({ cpu }) => cpu === 3)]).toEqual([
      0x80002424n,
      [],
    ]);
  });

  test("AMD's limits lie the other way round", async () => {
    const node = makeNode(CPPC);
    await node.hand.set([
      { knob: 'hwp-min-perf', value: 'min' },
      { knob: 'hwp-max-perf', value: 'max' },
    ]);
    expect(node.machine.msrs(0xc00102b3)[0]).toBe(0x800010a6n);
    expect((await set(node, 'hwp-max-perf', 200)).message).toContain('16 to 166');
  });

  test.each(['energy-perf-preference', 'hwp-min-perf', 'hwp-max-perf'])(
    '%s is refused while the feature is off',
    async (knob) => {
      for (const [feature, shape] of Object.entries({
        HWP: { ...HWP, msr: { '0x770': '0x0' } },
        CPPC: { ...CPPC, msr: { '0xc00102b1': '0x0' } },
      })) {
        const node = makeNode(shape);
        const { reason, message } = await set(node, knob, 20);
        expect([reason, message, node.machine.writes]).toEqual([
          'Unsupported',
          expect.stringContaining(`${feature} is switched off`),
          [],
        ]);
      }
    },
  );

  test.each(['xeon', 'epycWithPstate'])(
    "the register of %s's P-state driver is left to it",
    async (machine) => {
      const node = open(machine);
      const { message } = await set(node, 'hwp-min-perf', 20);
      expect(message).toMatch(/pstate.* owns the register/);
      expect([
        listed(node, 'hwp-min-perf').problem.message,
        node.hand.get('hwp-min-perf', {}).length,
      ]).toEqual([message, 4]);
    },
  );
});

describe('two dies in a package', () => {
  function twoDies(model: number) {
    const node = makeNode({ model, each: (id) => ({ die: (id >> 1) % 2 }) });
    if (model === 0x55)
      node.machine.sharing = node.machine.sharing.map(([register, mask]) => [register, mask, 'core']);
    return node;
  }

  test.each([
    ['c1e-promotion', 'disabled', 0x1fc, 0x2c0059n],
    ['cstate-prewake', 'disabled', 0x1fc, 0x402c005bn],
    ['package-power-limit-watts', 100, 0x610, 0x85a000008320n],
  ])('on Cascade Lake AP, %s is set on each', async (knob, value, register, expected) => {
    const node = twoDies(0x55);
    await set(node, knob, value);
    expect(new Set(node.machine.msrs(register))).toEqual(new Set([expected]));
    await expectReset(node);
  });

  test('each keeps its own default, and can be set alone', async () => {
    const node = twoDies(0x55);
    node.machine.poke(2, 0x1fc, 0x2c0059n);
    const before = node.machine.state();
    expect(node.hand.catalogue.widestScope({ register: 0x1fc, mask: 2n })).toBe('die');
    expect((await set(node, 'c1e-promotion', 'disabled', { cpus: '0-1' })).state).toBe('Applied');
    await set(node, 'c1e-promotion', 'disabled');
    await expectReset({ ...node, defaults: before });
  });

  test('on other processors, and with one die, the scope stays the package', () => {
    const nodes = [twoDies(0x55), twoDies(0x8f), makeNode({ model: 0x55 })];
    expect(nodes.map((node) => listed(node, 'c1e-promotion').scope)).toEqual(['die', 'package', 'package']);
  });
});

const FILE = { device: 'SYSFS', path: 'a/b', register_index: undefined, bit_mask: undefined };

test.each([
  [{ machine_limits: 'top = 0x771 & 0xff' }, /machine_limits/],
  [{ machine_limits: 'max = 0x771' }, /0x771 & 0xff/],
  [{ enable_field: '0x770' }, /0x770, 0x1, HWP/],
  [{ package_request: '0x772, 0x100, 0x2' }, /above the field/],
  [{ machine_choices: 'list' }, /means nothing for the device MSR/],
  [{ ...FILE, machine_choices: '../list' }, /plain path/],
  [{ ...FILE, where: 'latency > slow' }, /write it like/],
  [{ ...FILE, where_also: 'off: name = C8' }, /one of the names in values/],
  [{ ...FILE, name: 'state-{name}' }, /a text in where/],
])('a definition with %j does not load', (keys, message) => {
  expect(checkDefinitions(definitionsFolder({ k: keys }))).toMatchObject({
    knobs: [],
    problems: [{ severity: 'error', message: expect.stringMatching(message) }],
  });
});
