// Values that would read back and have no effect, and fields that the processor takes from elsewhere.
import { describe, expect, test } from '@jest/globals';
import { takeSnapshot } from '../../../node-agent/knobs/take-snapshot.ts';
import { CPU } from '../../support/drivers/rig.ts';
import { standInSnapshot } from '../../support/drivers/snapshot-rig.ts';
import { BUILT_IN, makeNode, withKnobs } from '../knobs/support.ts';
import { apply, named, set } from './support.ts';

const first = async (node, ...settings: string[]) => (await set(node, ...settings)).settings[0];

describe('the energy bias', () => {
  const BIOS = { '0x1fc': '0x4002c005b', '0xa01': '0x38' };
  const files = [0, 1, 2, 3, 4, 5, 6, 7].map((cpu) => [`${CPU}/cpu${cpu}/power/energy_perf_bias`, '6']);

  describe.each([
    ['the register', {}],
    ['sysfs', Object.fromEntries(files)],
  ])('that the BIOS has, through %s', (_, sysfs) => {
    test("is refused, also where the OS's value is the wanted one, and reads as the BIOS's", async () => {
      const node = makeNode({ msr: BIOS, sysfs });
      for (const value of ['performance', 'normal'])
        expect(await first(node, `energy-perf-bias=${value}`)).toMatchObject({
          state: 'Failed',
          reason: 'Unsupported',
          message: expect.stringMatching(/^the BIOS controls the energy bias, at 7,.*BIOS setup/),
        });
      expect((await first(node, 'energy-perf-bias=0 optional')).state).toBe('Skipped');
      expect([node.machine.writes, node.hand.get('energy-perf-bias', { cpus: 5 })[0].value]).toEqual([[], 7]);
    });

    test("is applied at the BIOS's own value", async () => {
      const report = await first(makeNode({ msr: BIOS, sysfs }), 'energy-perf-bias=7');
      expect(report).toMatchObject({ state: 'Applied', values: [{ default: '7', actual: '7' }] });
    });
  });

  test("is refused under another name, and where the BIOS's value cannot be read", async () => {
    const node = makeNode({ msr: { '0x1fc': BIOS['0x1fc'] } }, withKnobs({ Mine: {} }));
    expect((await first(node, 'Mine=0')).message).toMatch(/^the BIOS controls the energy bias, and/);
  });

  test("is the OS's on a processor that is no Xeon", async () => {
    expect((await first(makeNode({ model: 0x97, msr: BIOS }), 'energy-perf-bias=0')).state).toBe('Applied');
  });

  test("is asked of a housekeeping CPU, and a snapshot keeps the BIOS's value", async () => {
    const node = makeNode({ msr: BIOS, isolated: [0, 4, 5, 6, 7] });
    await apply(node, named('p', ['energy-perf-bias=0 optional']));
    expect([...new Set(node.machine.reads.map(({ cpu }) => cpu))]).toEqual([1]);
    expect(takeSnapshot(node.machine, BUILT_IN).snapshot.cpus[0].msr).toMatchObject(BIOS);
  });
});

describe('a power limit', () => {
  const [ON, LONG_OFF, SHORT_OFF, LOCKED] = [
    '0x85a0000084b0',
    '0x85a0000004b0',
    '0x5a0000084b0',
    '0x800085a0000084b0',
  ];
  const zones = Object.entries(standInSnapshot().sysfs).filter(([path]) => path.includes('powercap'));

  // prettier-ignore
  test.each([
    [LONG_OFF, undefined, 'watts', 'Unsupported'],
    [LONG_OFF, undefined, 'short-watts', undefined],
    [SHORT_OFF, undefined, 'watts', undefined],
    [SHORT_OFF, undefined, 'short-watts', 'Unsupported'],
    [LONG_OFF, '0', 'watts', 'Unsupported'],
    [LONG_OFF, '0', 'short-watts', undefined],
    [SHORT_OFF, '1', 'short-watts', 'Unsupported'],
    [ON, '0', 'watts', 'Unsupported'],
    [LOCKED, '0', 'watts', 'LockedByFirmware'],
    [undefined, '0', 'watts', 'LockedByFirmware'],
    [undefined, '1', 'watts', undefined],
    ['0x0', '1', 'watts', undefined],
  ])("with package 1's register at %s and its file `enabled` at %s: %s is %s", async (register, enabled, knob, reason) => {
    const node = makeNode({
      each: (id) => (id < 4 ? {} : { msr: { '0x606': '0xa0e03', ...(register && { '0x610': register }) } }),
      sysfs: enabled && { ...Object.fromEntries(zones), 'class/powercap/intel-rapl:1/enabled': enabled },
    });
    const report = await first(node, `package-power-limit-${knob}=90`);
    expect([report.reason, node.machine.writes.length]).toEqual([reason, reason ? 0 : 2]);
    await node.hand.reset({});
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('that is switched off later is no longer Applied', async () => {
    const node = makeNode();
    const wanted = named('p', ['package-power-limit-watts=90']);
    await apply(node, wanted);
    node.machine.poke(4, 0x610, node.machine.msrs(0x610)[4] & ~0x8000n);
    expect((await apply(node, wanted)).profiles[0].message).toMatch(/limit of package 1 is switched off/);
  });
});

describe('a CPU that follows its package', () => {
  const following = () =>
    makeNode({
      flags: ['hwp', 'hwp_epp'],
      msr: { '0x770': '0x1', '0x771': '0x5101824', '0x772': '0xc0001e0a', '0x774': '0x40080001008' },
    });

  test.each([
    ['energy-perf-preference', 'power'],
    ['hwp-min-perf', 12],
    ['hwp-max-perf', 20],
  ])('reports as its default what get showed: %s', async (knob, value) => {
    const node = following();
    const shown = String(node.hand.get(knob, {})[0].value);
    const [planned] = (await node.hand.set([{ knob, value }], 'DryRun')).settings;
    expect(planned.values).toMatchObject([{ default: shown, actual: shown }]);
    expect((await first(node, `${knob}=${value}`)).values).toMatchObject([
      { default: shown, actual: String(value) },
    ]);
  });

  test("has its limits checked against the package's, not its own unused ones", async () => {
    expect((await first(following(), 'hwp-min-perf=20')).state).toBe('Applied');
    expect((await first(following(), 'hwp-max-perf=9')).message).toMatch(/minimum, 10, would be above/);
  });
});

test('a preference does not go to the register that amd-pstate rewrites in passive mode', async () => {
  const sysfs = { [`${CPU}/cpu0/cpufreq/scaling_driver`]: 'amd-pstate' };
  const node = makeNode({ amd: true, msr: { '0xc00102b1': '0x1' }, sysfs });
  expect((await first(node, 'energy-perf-preference=power')).message).toMatch(
    /\(amd-pstate\) owns the register/,
  );
});

test.each([
  ['0x800080ff', 'WriteIgnored'],
  ['0x8000ffff', undefined],
])(
  "amd-pstate's performance governor with the request %s: a minimum above nominal is %s",
  async (request, reason) => {
    const { sysfs } = standInSnapshot({ driver: 'amd' });
    for (const path in sysfs) if (path.endsWith('scaling_governor')) sysfs[path] = 'performance';
    const msr = { '0xc00102b0': '0xff804010', '0xc00102b3': request };
    const node = makeNode({ amd: true, threads: 1, msr, sysfs });
    expect((await first(node, 'frequency-min-mhz=3000')).reason).toBe(reason);
  },
);
