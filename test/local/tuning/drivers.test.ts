// The order of writes, what the journal holds on the way, and what the report says, under the drivers' rules.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { hex } from '../../../node-agent/hardware/machine.ts';
import { formatJournal, parseJournal } from '../../../node-agent/tuning/journal/format.ts';
import { ROOT } from '../../support/cli.ts';
import { act, CPU, FILES, type Shape } from '../../support/drivers/rig.ts';
import { rigOf, standInSnapshot } from '../../support/drivers/snapshot-rig.ts';
import { compareWithTwin, Killed, Trial } from '../../support/drivers/trial.ts';
import { makeNode, off, pcieDevice, profile, TURBO_OFF } from '../knobs/support.ts';
import { apply, driverNode, journalOf, named, set, shown, textsWritten } from './support.ts';

const AMD: Shape = { driver: 'amd' };
const ACPI: Shape = { driver: 'acpi' };
const LINKS: Shape = { uncore: 'die' };

/** `writes` gives what quietnode has written since it was last asked. Each write must have its default on disk. */
function start(shape: Shape = {}, files = {}) {
  const plain = standInSnapshot(shape);
  const open = () => rigOf({ ...plain, sysfs: { ...plain.sysfs, ...files } }, { saves: false });
  const t = new Trial(open());
  const { machine } = t.rig;
  const writeFile = machine.writeFile;
  const log: string[] = [];
  const journal = () => parseJournal(t.store.text);
  machine.writeFile = (path, text) => {
    if (journal().defaults.at({ key: path }).length === 0) throw new Error(`${path} has no default on disk`);
    log.push(
      `${path
        .split('/')
        .at(-1)
        .replace(/^scaling_|^energy_performance_|_freq.*/g, '')}=${text}`,
    );
    writeFile(path, text);
  };
  const writes = () =>
    log
      .splice(0)
      .filter((one, index, all) => one !== all[index - 1])
      .join(' ');
  const end = async (...unknowable: string[]) => {
    await compareWithTwin(t, open, shape, unknowable);
    expect(t.store.text).not.toContain('"knob"');
  };
  return { t, writes, journal, end };
}

describe('only what is needed is written, in order', () => {
  const NONE = 2147483647;
  // prettier-ignore
  test.each<[string, Shape, string[], string[], string, string]>([
    ['no limit', {}, [], ['frequency-max-mhz=2000 cpus=0'], 'max=2000000', `max=${NONE}`],
    ['a limit of the owner', {}, ['max=3000000'], ['frequency-max-mhz=2000 cpus=0'], `max=${NONE} max=2000000`, 'max=3000000'],
    ['a cap', {}, ['cap=1800000'], ['frequency-max-mhz=1500 cpus=0'], `max=${NONE} max=1500000`, 'max=1800000'],
    ['a minimum behind a maximum', {}, ['min=1600000', 'max=1200000'], ['frequency-min-mhz=1000 cpus=0'], `max=${NONE} min=1000000 max=1200000`, 'min=1600000'],
    ['turbo off with no limit', {}, [], ['turbo=disabled', 'frequency-max-mhz=2000 cpus=0'], 'no_turbo=1 max=2000000', `no_turbo=0 max=${NONE}`],
    ['turbo off over a limit', {}, ['max.0=3000000'], ['turbo=disabled', 'frequency-max-mhz=2000 cpus=0'], `no_turbo=1 no_turbo=0 max=${NONE} no_turbo=1 max=2000000`, 'no_turbo=0 max=3000000'],
    ["the owner's turbo off", {}, ['no_turbo=1'], ['frequency-max-mhz=2000 cpus=0'], 'no_turbo=0 no_turbo=1 max=2000000', `max=${NONE}`],
    ['min_perf_pct', {}, ['min_perf_pct=100'], ['turbo=disabled'], 'no_turbo=1', 'no_turbo=0 min_perf_pct=100'],
    ["Intel's preference", {}, [], ['governor=performance cpus=0'], 'governor=performance', 'governor=powersave'],
    ["AMD's preference", AMD, [], ['governor=performance cpus=0'], 'governor=performance', 'governor=powersave preference=balance_performance'],
    ['leaving performance', AMD, ['governor=performance'], ['governor=powersave cpus=0', 'energy-perf-preference=power cpus=0'], 'governor=powersave preference=power', 'preference=performance governor=performance'],
    ['a shared policy', { shared: true }, [], ['governor=performance cpus=0-1'], 'governor=performance', 'governor=powersave'],
    ['a boost of its own', ACPI, ['boost.0=0'], ['turbo=disabled'], 'boost=0', 'boost=1 boost=0'],
    ['a link', LINKS, [], ['pcie-aspm=disabled function=0'], 'l1_1_aspm=0 l1_2_aspm=0 l1_aspm=0', 'l1_aspm=1 l1_2_aspm=1 l1_1_aspm=1'],
    ['the idle governor', {}, [], ['idle-governor=ladder'], 'current_governor=ladder', 'current_governor=menu'],
  ])('%s', async (_, shape, byHand, settings, toSet, toReset) => {
    const { t, writes, end } = start(shape);
    t.byHand(...byHand);
    for (const setting of settings) await t.set(setting);
    expect(writes()).toBe(toSet);
    await t.reset();
    expect(writes()).toBe(toReset);
    await end(...(byHand[0]?.startsWith('cap') ? ['max'] : []));
  });

  test('a mode goes first, and the range of the uncore widens before it narrows', async () => {
    const { t, writes, end } = start(LINKS);
    await t.apply('uncore-min-ratio=10 packages=0', 'uncore-max-ratio=12 packages=0');
    writes();
    await t.apply('uncore-min-ratio=20 packages=0', 'uncore-max-ratio=22 packages=0', 'idle-governor=ladder');
    expect(writes()).toBe('current_governor=ladder max=2200000 min=2000000');
    await t.apply('uncore-max-ratio=12 packages=0');
    expect(writes()).toBe('current_governor=menu min=800000 max=1200000');
    await end();
  });

  test('a second reconcile writes nothing, and neither does a new generation with the same settings', async () => {
    const { t, writes, end } = start();
    const settings = ['turbo=disabled', 'frequency-max-mhz=2000', 'energy-perf-preference=128'];
    await t.apply(...settings, 'pstate-driver-mode=passive');
    writes();
    expect((await t.check()).profiles[0].phase).toBe('Applied');
    await t.apply(...settings, 'pstate-driver-mode=passive');
    expect(writes()).toBe('');
    t.byHand('epp.1=power');
    await t.check();
    await t.check();
    expect(writes()).toBe('preference=128');
    await end('epp');
  });
});

describe('the report', () => {
  test.each<[Shape, string[], string, RegExp | undefined]>([
    [
      {},
      ['cap=1800000'],
      'frequency-max-mhz=1500',
      /^a thermal or firmware cap hid any earlier maximum above 1800 MHz/,
    ],
    [{}, ['no_turbo=1'], 'frequency-max-mhz=1500', undefined],
    [
      {},
      ['min=3000000', 'cap=1800000'],
      'frequency-min-mhz=1000',
      /cap hid any earlier minimum above 1800 MHz/,
    ],
    [{}, ['offline=3'], 'pstate-driver-mode=passive', /offline CPUs/],
    [LINKS, ['aspm_policy=performance'], 'pcie-aspm=disabled function=0', /leaves them forbidden/],
    [{}, ['max=1800000'], 'frequency-max-mhz=1500', undefined],
    [{}, ['cap=1800000'], 'frequency-min-mhz=1000', undefined],
    [ACPI, ['global_boost=0'], 'frequency-max-mhz=2000', undefined],
  ])('says where a default could not be read: %j %j %s', async (shape, byHand, setting, message) => {
    const { t } = start(shape);
    t.byHand(...byHand);
    const [report] = (await t.apply(setting)).settings;
    expect([report.state, report.reason]).toEqual(['Applied', message && 'DefaultUnknown']);
    expect(report.message ?? 'none').toMatch(message ?? /^none$/);
    expect((await t.check()).profiles[0].settings[0]).toEqual(report);
  });

  test("leaves the owner's turbo off for a setting that spares the isolated CPUs, and keeps the limit that showed", async () => {
    const node = driverNode({}, [3]);
    node.machine.writeFile(FILES.no_turbo[0], '1');
    const texts = textsWritten(node);
    const [report] = (await set(node, 'frequency-max-mhz=1500 cpus=0')).settings;
    expect(report.message).toMatch(
      /^turbo being off hid any earlier maximum above 2400 MHz, so a reset leaves that/,
    );
    await node.hand.reset({});
    expect(texts).toEqual(['1500000', '2400000']);
  });

  test('has no doubt, and leaves no limit, where firmware has turbo off', async () => {
    const node = makeNode({ threads: 1, sysfs: standInSnapshot().sysfs, msr: { '0x1a0': hex(TURBO_OFF) } });
    node.machine.writeFile(FILES.no_turbo[0], '1');
    const texts = textsWritten(node);
    expect((await set(node, 'frequency-max-mhz=1500 cpus=0')).settings[0].reason).toBeUndefined();
    await node.hand.reset({});
    expect(texts).toEqual(['1500000', '2147483647']);
  });

  test('says what a write that fails under a cap leaves', async () => {
    const { t, end } = start();
    t.byHand('max=3000000', 'cap=1800000');
    expect(await t.refused('WriteIgnored', 'frequency-max-mhz=2000')).toMatch(
      /above 1800 MHz, so a reset leaves that/,
    );
    await end('max');
  });

  test.each([
    ['firmware_node/thermal_cooling/cur_state', '2', /^thermal throttling caps CPU 0/],
    ['cpufreq/bios_limit', '1800000', /^firmware caps CPU 0/],
  ])('refuses a maximum above a cap that %s shows, with no write', async (file, text, message) => {
    const { t, writes } = start({}, { [`${CPU}/cpu0/${file}`]: text, [FILES.max[0]]: '1800000' });
    t.byHand('cap=1800000');
    expect(await t.refused('WriteIgnored', 'frequency-max-mhz=2000')).toMatch(message);
    expect(writes()).toBe('');
  });

  test.each<[string[], string[], string, RegExp]>([
    [
      [],
      ['turbo=disabled', 'frequency-min-mhz=3000'],
      'WriteIgnored',
      /with turbo off, CPU 0 ends at 2400 MHz/,
    ],
    [[], ['turbo=enabled', 'frequency-max-mhz=9000'], 'InvalidValue', /ends at 3600 MHz/],
    [[], ['frequency-max-mhz=1200', 'frequency-min-mhz=1600'], 'WriteIgnored', /maximum of CPU 0, 1200 MHz/],
    [['max_perf_pct=50'], ['frequency-min-mhz=2000'], 'WriteIgnored', /max_perf_pct holds CPU 0 to 50%/],
    [['governor=performance'], ['energy-perf-preference=power'], 'WriteFailed', /set governor to powersave/],
    [
      ['status=passive'],
      ['pstate-driver-mode=active', 'governor=schedutil'],
      'InvalidValue',
      /only performance, powersave/,
    ],
    [
      [],
      ['pcie-aspm-policy=performance', 'pcie-aspm=enabled function=0'],
      'WriteIgnored',
      /keeps every link awake/,
    ],
  ])('foresees what would have no effect: %j %j', async (byHand, settings, reason, message) => {
    const { t, writes } = start();
    t.byHand(...byHand);
    expect(await t.dryRun(...settings)).toMatchObject({ phase: 'Failed', reason });
    expect(await t.refused(reason, ...settings)).toMatch(message);
    expect(writes()).toBe('');
  });

  test('shows drift where another setting takes the effect away, and does not fight it', async () => {
    const { t, writes, end } = start();
    const profiles = [profile('p', [{ knob: 'energy-perf-preference', value: 'power' }])];
    const agent = await makeNode(
      {},
      undefined,
      Object.assign(t.rig.machine, { state: () => undefined }) as any,
    ).start({ journalStore: t.store });
    await agent.apply(profiles);
    expect(await t.refused('HeldByAgent', 'governor=performance cpus=2')).toMatch(
      /override energy-perf-preference.* p;/,
    );
    await t.set('governor=powersave', 'turbo=disabled');
    t.byHand('governor=performance');
    writes();
    expect((await agent.apply(profiles)).profiles[0]).toMatchObject({
      phase: 'Drifted',
      reason: 'WriteFailed',
    });
    await t.set('frequency-max-mhz=2000 cpus=0');
    expect(writes()).toBe('max=2000000');
    t.byHand('governor=powersave');
    await end();
  });

  test('a limit in force that a new setting cuts, unforeseen, is not left Applied', async () => {
    const { t, end } = start();
    await t.apply('frequency-min-mhz=2000');
    const writeFile = t.rig.machine.writeFile;
    t.rig.machine.writeFile = (path, text) => (writeFile(path, text), t.rig.cap(text === '1' ? 1800000 : 0));
    const [report] = (await t.tryApply({ profile: ['frequency-min-mhz=2000', 'turbo=disabled'] })).profiles;
    expect(report).toMatchObject({ phase: 'Failed', reason: 'WriteIgnored', generationInForce: 1 });
    t.reads({ no_turbo: 0, min: 2000000 });
    await end();
  });
});

describe("where each policy's boost reads 0 although the CPUs boost, as from Linux 6.6 to 6.9", () => {
  const stale = Object.fromEntries(FILES.boost.map((path) => [path, '0']));

  test.each([ACPI, AMD])('a reset turns turbo on again, on %j', async (shape) => {
    const { t } = start(shape, stale);
    await t.set('turbo=disabled');
    await t.reset();
    t.reads({ global_boost: 1, boost: 1 });
  });

  test('unless the register says that it was off', async () => {
    const sysfs = { ...standInSnapshot(ACPI).sysfs, ...stale };
    const node = makeNode({ threads: 1, sysfs, msr: { '0x1a0': hex(TURBO_OFF) } });
    await set(node, 'turbo=enabled');
    await node.hand.reset({});
    expect(shown(node, 'boost')).toBe('0');
  });
});

describe('max follows turbo', () => {
  test('down in one profile, and up again when an edit lets turbo go', async () => {
    const { t, end } = start();
    await t.apply('frequency-min-mhz=max', 'turbo=disabled');
    t.reads({ min: 2400000 });
    await t.apply('frequency-min-mhz=max');
    t.reads({ min: 3600000 });
    await end();
  });

  test('a command that fails once turbo is on reports turbo as it has left it', async () => {
    const { t } = start();
    t.byHand('max=3000000', 'no_turbo=1');
    const { settings } = await t.trySet('turbo=enabled', 'frequency-min-mhz=max');
    expect(settings[0]).toMatchObject({ state: 'NotApplied', values: [{ actual: 'disabled' }] });
  });

  test('with no HWP before Linux 6.10, by the count of P-states', async () => {
    const files = { [`${CPU}/intel_pstate/num_pstates`]: '29', [`${CPU}/intel_pstate/turbo_pct`]: '42' };
    const plain = standInSnapshot({ kernelRelease: '6.8' });
    const kept = Object.entries(plain.sysfs).filter(([path]) => !path.endsWith('base_frequency'));
    const t = new Trial(rigOf({ ...plain, sysfs: { ...Object.fromEntries(kept), ...files } }));
    await t.apply('frequency-min-mhz=max', 'turbo=disabled');
    t.reads({ min: 2400000, ceiling: 3600000 });
  });

  test.each([0, 3])('where amd-pstate has no boost file and CPU %i is isolated', async (isolated) => {
    const files = Object.entries(standInSnapshot(AMD).sysfs).filter(([path]) => !path.endsWith('boost'));
    const sysfs = Object.fromEntries(files);
    const node = makeNode({ amd: true, family: 0x19, model: 0x11, threads: 1, isolated: [isolated], sysfs });
    const tuner = await node.start();
    const wanted = [named('p', ['frequency-min-mhz=max', 'turbo=disabled'])];
    await tuner.apply(wanted);
    node.machine.reads = [];
    expect([(await tuner.apply(wanted)).profiles[0].phase, shown(node, 'min')]).toEqual([
      'Applied',
      '2400000',
    ]);
    expect(node.machine.reads.filter(({ cpu }) => cpu === isolated)).toEqual([]);
    const [report] = (
      await tuner.apply([named('p', ['frequency-min-mhz=3000', 'turbo=disabled'], { generation: 2 })])
    ).profiles;
    expect(report.message).toMatch(/with turbo off, CPU \d ends at 2400 MHz/);
  });
});

describe('while another setting stands in the way of a default', () => {
  test("a change of mode keeps the owner's limits, and a governor returns to that mode's own", async () => {
    const { t, end } = start();
    t.byHand('max=3000000', 'max_perf_pct=90');
    await t.set('pstate-driver-mode=passive');
    t.reads({ max: 3000000, max_perf_pct: 90, governor: 'schedutil' });
    await t.set('governor=performance', 'frequency-max-mhz=2000');
    const { restored } = await t.reset('', 'governor', 'frequency-max-mhz');
    expect(restored.map(({ knob }) => knob)).toEqual(['frequency-max-mhz', 'governor']);
    t.reads({ max: 3000000, governor: 'schedutil' });
    expect((await t.reset('', 'governor')).restored).toEqual([]);
    t.byHand('offline=3');
    await end();
  });

  test('what is held is written again after each change of mode', async () => {
    const { t, end } = start();
    await t.set('governor=performance', 'frequency-max-mhz=2000', 'turbo=disabled');
    await t.set('pstate-driver-mode=passive');
    t.reads({ governor: 'performance', max: 2000000, no_turbo: 1 });
    await t.reset('', 'pstate-driver-mode');
    t.reads({ status: 'active', governor: 'performance', max: 2000000, no_turbo: 1 });
    await end();
  });

  test('a CPU that first comes online in our mode owes nothing to the other', async () => {
    const { t, end } = start();
    t.byHand('offline=3');
    await t.set('pstate-driver-mode=passive');
    t.byHand('online=3');
    await t.set('governor=performance cpus=3');
    await t.reset('', 'governor');
    t.reads({ governor: 'schedutil' });
    await end();
  });

  test('reset says which default must wait', async () => {
    const { t, end } = start(LINKS);
    t.byHand('die_min=2000000');
    await t.set('uncore-min-ratio=10', 'uncore-max-ratio=12');
    expect(await t.reset('', 'uncore-min-ratio')).toEqual({
      restored: [],
      kept: [],
      owed: [
        {
          knob: 'uncore-min-ratio',
          packages: '0-1',
          state: 'Waiting',
          message: expect.stringMatching(/^another setting/),
        },
      ],
    });
    t.reads({ die_min: 1000000 });
    await end();
  });

  test('a link follows our ASPM policy, and then its own default', async () => {
    const { t, end } = start(LINKS);
    await t.set('pcie-aspm-policy=performance');
    await t.set('pcie-aspm=disabled function=0');
    await t.set('pcie-aspm-policy=powersave');
    t.reads({ l1: 0 });
    await t.reset('function=1');
    t.reads({ l1: 1 });
    await end();
  });

  test("a governor's tunables are kept for when it returns", async () => {
    const path = `${CPU}/cpufreq/schedutil/rate_limit_us`;
    const { t, end } = start(ACPI, { [path]: '500' });
    await t.set('governor=performance');
    t.rig.write(path, '1000');
    await t.reset();
    expect(t.rig.machine.readFile(path)).toBe('500');
    await end();
  });
});

describe('a kill or a full disk at any point loses nothing', () => {
  test.each<[Shape, string[], string[]]>([
    [{}, ['max.0=3000000', 'min.0=2800000'], ['turbo=disabled', 'frequency-min-mhz=1000 cpus=0']],
    [AMD, ['epp=power'], ['energy-perf-preference=balance-power cpus=0', 'governor=performance cpus=0']],
  ])('%j %j %j', async (shape, byHand, [first, second]) => {
    for (let step = 0, isDone = false; !isDone; step++) {
      const { t, end } = start(shape);
      t.byHand(...byHand);
      await t.set(first);
      t.killAfter(step);
      isDone = await t.set(second).then(
        () => true,
        (error) => void expect(error).toBeInstanceOf(Killed),
      );
      await end();
    }
  });

  test('a full disk while a request is probed leaves it as it was', async () => {
    const node = makeNode({
      sysfs: {
        [`${CPU}/cpu0/cpufreq/scaling_max_freq`]: '3000000',
        [`${CPU}/cpu0/cpufreq/cpuinfo_max_freq`]: '3600000',
      },
    });
    node.machine.onWrite = () => void (node.store.isFull = true);
    await expect(node.hand.set([{ knob: 'frequency-max-mhz', value: 2000, cpus: 0 }])).rejects.toThrow(
      /disk is full/,
    );
    expect(node.hand.get('frequency-max-mhz', { cpus: 0 })[0].value).toBe(3000);
  });
});

describe('a journal of an earlier release', () => {
  const AMD_MMIO: Shape = { driver: 'amd', mmio: true };
  const WRITES_OF_27DF482 = ['global_boost=0', 'power=140000000', 'c6=1'];

  /** The agent at that commit wrote the journal, on this shape, for turbo and C6 disabled and a limit of 140 W. */
  function upgraded(commit: string, itsWrites: string[], shape = AMD_MMIO) {
    const started = start(shape);
    for (const action of itsWrites) expect(act(started.t.rig, action)).toBeUndefined();
    started.t.store.text = readFileSync(
      join(ROOT, `test/fixtures/release/amd-mmio/${commit}.journal`),
      'utf8',
    );
    return started;
  }

  test.each<Shape>([AMD_MMIO, { ...ACPI, mmio: true }])(
    'has the missing bits written, on %j',
    async (shape) => {
      const { t, writes, end } = upgraded('27df482', WRITES_OF_27DF482, shape);
      expect((await t.check()).profiles[0].phase).toBe('Applied');
      expect(writes()).toBe('disable=1 constraint_0_power_limit_uw=140000000');
      t.reads({ boost: 0, c8: 1, c10: 1, mmio_power: 140000000 });
      await end();
    },
  );

  test('is restored whole after a kill at any write of the upgrade', async () => {
    for (let step = 0, isDone = false; !isDone; step++) {
      const { t, end } = upgraded('27df482', WRITES_OF_27DF482);
      t.killAfter(step);
      isDone = await t.check().then(
        () => true,
        (error) => void expect(error).toBeInstanceOf(Killed),
      );
      await end();
    }
  });

  test.each(['before the upgrade', 'after the upgrade'])(
    'gives boost back to a policy that went offline %s, and missed the global switch',
    async (when) => {
      const { t, end } = upgraded('27df482', WRITES_OF_27DF482);
      if (when === 'after the upgrade') await t.check();
      t.byHand('offline=3');
      await t.check();
      await end();
    },
  );

  test("keeps each policy's own boost as its default where the global switch was not changed", async () => {
    const { t, end } = start(ACPI);
    await t.apply('turbo=enabled');
    const journal = parseJournal(t.store.text);
    for (const table of [journal.defaults, journal.holds])
      for (const { location } of table.all()) if (location.cpu !== undefined) table.remove(location, -1n);
    t.store.text = formatJournal(journal);
    t.byHand('boost.1=0');
    await t.check();
    t.reads({ boost: 1 });
    await end();
  });

  test('gets no default for a boost file that the kernel lacks', async () => {
    const node = makeNode({ sysfs: { [FILES.global_boost[0]]: '1' } });
    const wanted = named('p', ['turbo=disabled']);
    await apply(node, wanted);
    await apply(node, wanted);
    expect(journalOf(node).defaults.all()).toMatchObject([{ location: { key: FILES.global_boost[0] } }]);
  });

  test('with a revision opens, and causes no write', async () => {
    const itsWrites = [...WRITES_OF_27DF482, 'c8=1', 'c10=1', 'mmio_power=140000000'];
    const { t, writes, end } = upgraded('3a46e22', itsWrites);
    expect(t.store.text).toContain('"revision":2');
    expect([(await t.check()).profiles[0].phase, writes()]).toEqual(['Applied', '']);
    await end();
  });
});

test.each([
  ['Enforce', 'Applied', 90000000],
  ['Monitor', 'Drifted', 80000000],
])(
  'a limit in MMIO that is lowered later: %s is %s, and the lowered limit is the default',
  async (mode, phase, limit) => {
    const node = driverNode({ mmio: true });
    const wanted = named('p', ['package-power-limit-watts=90'], { mode });
    await apply(node, wanted);
    node.machine.writeFile(FILES.mmio_power[0], '80000000');
    expect((await apply(node, wanted)).profiles[0].phase).toBe(phase);
    expect(shown(node, 'mmio_power')).toBe(String(limit));
    await apply(node);
    expect(shown(node, 'mmio_power')).toBe('80000000');
  },
);

describe('registers', () => {
  const [PORT, CARD] = ['0000:3a:00.0', '0000:3b:00.0'];
  const withPort = (rest = {}) =>
    makeNode({
      pci: [pcieDevice(PORT, 0x70, { '0x18': hex(0x3b3b3a), '0x70': '0x420010' }), pcieDevice(CARD)],
      ...rest,
    });
  const aspmOff = (...devices: string[]) => off('pcie-aspm', { devices });
  const written = (node) => node.machine.writes.splice(0).map(({ device }) => device);

  test('a port leaves ASPM after its devices, and returns to it before them', async () => {
    const node = withPort();
    expect((await node.hand.set([aspmOff(PORT)])).settings[0]).toMatchObject({
      reason: 'InvalidTarget',
      message: expect.stringContaining(`add ${CARD}`),
    });
    await node.hand.set([aspmOff(PORT), aspmOff(CARD)]);
    expect(written(node)).toEqual([CARD, PORT]);
    expect((await node.hand.reset({ devices: [CARD] })).owed).toMatchObject([
      { devices: [CARD], state: 'Waiting' },
    ]);
    await node.hand.reset({});
    expect([written(node), node.machine.state()]).toEqual([[PORT, CARD], node.defaults]);
  });

  test.each([
    [['pci=noaer,pcie_bus_perf'], 512, 'InvalidValue'],
    [['pci=pcie_bus_perf'], 256, undefined],
    [['pci=pcie_bus_safe'], 4096, undefined],
  ])('with %j, reads of %i bytes', async (kernelArguments, value, reason) => {
    const node = makeNode({ pci: [pcieDevice(CARD, 0x70, { '0x78': '0x90830' })], kernelArguments });
    expect(
      (await node.hand.set([{ knob: 'pcie-max-read-request', value, devices: [CARD] }])).settings[0].reason,
    ).toBe(reason);
  });

  test('an uncore minimum stays at or below the maximum, as the whole plan leaves them', async () => {
    const agent = await makeNode().start();
    const ratio = (which, value) => ({ knob: `uncore-${which}-ratio`, value });
    const reasonOf = async (...settings) => (await agent.apply([profile('p', settings)])).profiles[0].reason;
    expect(await reasonOf(ratio('min', 26))).toBe('InvalidValue');
    expect(await reasonOf(ratio('min', 30), ratio('max', 30))).toBe('Applied');
    expect(await reasonOf(ratio('max', 10))).toBe('Applied');
    expect(await reasonOf(ratio('min', 25))).toBe('Applied');
  });
});
