// What quietnode must do under the drivers' rules. After each case everything is taken off, and the machine must be
// like its twin.
import assert from 'node:assert/strict';
import { act, type OpenRig, readAll, type Shape } from './rig.ts';
import { compareWithTwin, Killed, Trial } from './trial.ts';

export interface Case {
  name: string;
  shape: Shape;
  run(trial: Trial): Promise<unknown>;
  /** The guest has no stand-in for it. */
  snapshotOnly?: boolean;
  /** The files whose owner's request was hidden by something that quietnode must not lift. */
  unknowable?: string[];
}

const INTEL = {};
const OLD_INTEL = { kernelRelease: '6.8' } as const;
const ACPI = { driver: 'acpi' } as const;
const AMD = { driver: 'amd' } as const;
const SHARED = { shared: true };

const when = (name: string, shape: Shape, run: Case['run'], rest: Partial<Case> = {}): Case => ({
  name,
  shape,
  run,
  snapshotOnly: shape.uncore !== undefined,
  ...rest,
});

/** The owner's actions, then one `set` after another. The result is checked against the twin. */
const restores = (name: string, shape: Shape, byHand: string[], ...settings: string[]) =>
  when(name, shape, async (t) => {
    t.byHand(...byHand);
    for (const setting of settings) await t.set(setting);
  });

// prettier-ignore
const LOST_DEFAULTS = [
  restores('a maximum that turbo=disabled hides', INTEL, ['max=3000000'], 'turbo=disabled', 'frequency-max-mhz=2000'),
  restores("a maximum that AMD's boost hides", AMD, ['max=3000000'], 'turbo=disabled', 'frequency-max-mhz=2000'),
  restores('a minimum that turbo=disabled hides', INTEL, ['min=3000000'], 'turbo=disabled', 'frequency-min-mhz=1000'),
  restores('a minimum that our maximum hides', INTEL, ['min=1600000'], 'frequency-max-mhz=1200', 'frequency-min-mhz=1000'),
  restores("a minimum that the owner's maximum hides", INTEL, ['min=1600000', 'max=1200000'], 'frequency-min-mhz=1000'),
  restores('a minimum under a table', ACPI, ['min=2000000'], 'frequency-max-mhz=1600', 'frequency-min-mhz=1200'),
  restores('a maximum below a thermal cap', INTEL, ['cap=1800000', 'max=1600000'], 'frequency-max-mhz=1500'),
  restores('no maximum, with turbo off by hand', INTEL, ['no_turbo=1'], 'frequency-max-mhz=2000'),
  restores('a maximum with turbo off by hand', INTEL, ['max=3000000', 'no_turbo=1', 'min_perf_pct=90'], 'frequency-max-mhz=2000'),
  restores('a maximum with turbo off by hand, before Linux 6.10', OLD_INTEL, ['max.1=3000000', 'no_turbo=1'], 'frequency-max-mhz=2000'),
  restores("a maximum with one policy's boost off by hand", AMD, ['max=3000000', 'boost.1=0'], 'frequency-max-mhz=2000'),
  restores('min_perf_pct, which turbo=disabled cuts', INTEL, ['min_perf_pct=100'], 'turbo=disabled'),
  restores("one policy's boost", ACPI, ['boost.1=0'], 'turbo=disabled'),
  restores("one policy's boost on AMD", AMD, ['boost.1=0'], 'turbo=disabled', 'frequency-max-mhz=2000'),
  restores("the preference that Intel's performance governor hides", INTEL, ['epp=power'], 'governor=performance', 'energy-perf-preference=performance'),
  restores("the preference behind the owner's performance governor", INTEL, ['epp=77', 'governor=performance'], 'governor=powersave', 'energy-perf-preference=power'),
  restores("the preference that AMD's performance governor wipes", AMD, ['epp=power'], 'governor=performance'),
  restores('the substates that L1 takes along', INTEL, ['l1_1=0'], 'pcie-aspm=disabled function=0'),
  restores("all that a change of the driver's mode drops", INTEL,
    ['max.1=3000000', 'min.2=1600000', 'epp=power', 'governor.3=performance', 'max_perf_pct=90', 'min_perf_pct=40'], 'pstate-driver-mode=passive'),
  restores('no_turbo, which a change of mode drops', INTEL, ['no_turbo=1'], 'pstate-driver-mode=passive'),
  restores('limits under the percentages of passive mode', INTEL, ['status=passive', 'min_perf_pct=50', 'max_perf_pct=80'], 'frequency-min-mhz=2000', 'frequency-max-mhz=2400'),
  restores('uncore clusters that differ', { uncore: 'tpmi' }, ['cluster_min.1=1000000'], 'uncore-max-ratio=18', 'uncore-min-ratio=18'),
  { ...restores('a link that the ASPM policy hides', INTEL, ['l1_1=0'], 'pcie-aspm-policy=performance', 'pcie-aspm=disabled function=0'), snapshotOnly: true },
  when('a cap that comes and goes while a maximum is set', INTEL, async (t) => {
    t.byHand('max=3000000');
    await t.set('frequency-max-mhz=2000');
    t.byHand('cap=1800000');
    assert.deepEqual((await t.reset()).owed, []);
    t.byHand('cap=0');
    t.reads({ max: 3000000 });
  }),
  when('a shared policy has one default, and setting a part of it is a spill', SHARED, async (t) => {
    await t.refused('Spill', 'frequency-min-mhz=1600 cpus=0');
    await t.refused('Spill', 'governor=performance cpus=1-3');
    await t.set('frequency-min-mhz=1600 cpus=0-1');
    await t.set('frequency-min-mhz=2000 cpus=0-1');
    await t.reset('cpus=0-1');
    t.reads({ min: 800000 });
  }),
  when('a shared policy keeps its default when the CPU that it was set through leaves', SHARED, async (t) => {
    await t.set('frequency-min-mhz=1600 cpus=2-3');
    t.byHand('offline=2');
    await t.set('frequency-min-mhz=2000 cpus=2-3');
    await t.reset();
    t.reads({ min: 800000 });
  }),
  when('the functions of a link have one default', INTEL, async (t) => {
    await t.set('pcie-aspm=disabled function=0');
    await t.set('pcie-aspm=disabled function=1');
    await t.reset('function=0');
    await t.reset('function=1');
    t.reads({ l1: 1, l1_1: 1, l1_2: 1 });
  }),
  when('resetting turbo alone leaves our maximum, and its default', INTEL, async (t) => {
    t.byHand('max=3000000');
    await t.set('turbo=disabled', 'frequency-max-mhz=2000');
    await t.reset('', 'turbo');
    t.reads({ max: 2000000, no_turbo: 0 });
  }),
  when('resetting the maximum alone, while our turbo=disabled hides its default', INTEL, async (t) => {
    t.byHand('max=3000000');
    await t.set('turbo=disabled', 'frequency-max-mhz=2000');
    assert.deepEqual((await t.reset('', 'frequency-max-mhz')).owed, []);
    t.reads({ max: 2400000, no_turbo: 1 });
    await t.set('frequency-max-mhz=1800');
  }),
  when('resetting the preference alone, while our governor pins it', AMD, async (t) => {
    await t.set('energy-perf-preference=power');
    await t.set('governor=performance', 'energy-perf-preference=performance');
    await t.reset('', 'energy-perf-preference');
    t.reads({ governor: 'performance' });
  }),
  when("a policy that is offline while AMD's boost comes back", AMD, async (t) => {
    await t.set('turbo=disabled');
    t.byHand('offline=3');
  }),
  when("a policy that is offline while AMD's boost goes back off", AMD, async (t) => {
    t.byHand('global_boost=0');
    await t.apply('turbo=enabled');
    t.byHand('offline=2');
  }),
  ...['max=2000000', 'min=1600000', 'min_perf_pct=50'].map((action) =>
    when(`${action} by hand while turbo=disabled is set`, INTEL, async (t) => {
      await t.set('turbo=disabled');
      t.byHand(action);
    })),
  when('a minimum by hand while our maximum is set', INTEL, async (t) => {
    await t.set('frequency-max-mhz=1200');
    t.byHand('min=1600000');
    await t.set('frequency-min-mhz=1000');
  }),
  when('min_perf_pct, which turbo=disabled left alone and a change of mode then drops', INTEL, async (t) => {
    t.byHand('min_perf_pct=50');
    await t.apply('turbo=disabled');
    await t.apply('pstate-driver-mode=passive', 'turbo=disabled');
    await t.set('frequency-max-mhz=1200');
  }),
  when('the preference of a CPU that was offline at a change of mode', INTEL, async (t) => {
    t.byHand('offline=3');
    await t.apply('pstate-driver-mode=passive');
    t.byHand('online=3');
    await t.apply('pstate-driver-mode=passive', 'energy-perf-preference=performance');
  }),
  when("a kill while looking behind the owner's boost, and a CPU that then leaves", AMD, async (t) => {
    t.byHand('global_boost=0');
    t.killAfter(4);
    await assert.rejects(t.tryApply({ a: ['frequency-max-mhz=1200'] }), Killed);
    t.byHand('offline=1');
  }),
  when('a kill while looking behind both our maximum and our turbo=disabled', { ...AMD, ...SHARED }, async (t) => {
    t.byHand('min=3000000');
    await t.tryApply({ a: ['frequency-max-mhz=1200'], b: ['turbo=disabled'] });
    t.killAfter(8);
    await assert.rejects(t.trySet('frequency-min-mhz=1200 cpus=2-3'), Killed);
    await t.reset();
    await t.tryApply({ a: ['frequency-min-mhz=800', 'pcie-aspm=disabled function=0'] });
  }),
  when('a CPU that comes online while turbo=disabled hides its maximum', INTEL, async (t) => {
    t.byHand('max.2=3000000', 'offline=3');
    await t.apply('turbo=disabled', 'frequency-max-mhz=2000');
    t.byHand('online=3');
    await t.check();
    t.reads({ max: 2000000 });
  }),
  when('a kill at any point of finding out a request', INTEL, async (t) => {
    t.byHand('max.0=3000000', 'min.0=1600000');
    for (let writes = 0, killed = true; killed; writes++) {
      t.killAfter(writes);
      killed = await t.set('frequency-max-mhz=1200 cpus=0', 'frequency-min-mhz=1000 cpus=0').then(
        () => false, (error) => (assert.ok(error instanceof Killed, error), true));
      await t.reset();
      t.reads({ max: '3000000 3600000 3600000 3600000', min: '1600000 800000 800000 800000' });
    }
  }),
];

// prettier-ignore
const VALID_SETTINGS = [
  ...['frequency-max-mhz=2000', 'turbo=disabled'].flatMap((first) => [INTEL, AMD].map((shape) =>
    when(`an edit from ${first} to a minimum above it, on ${shape === AMD ? 'AMD' : 'Intel'}`, shape, async (t) => {
      await t.apply(first);
      await t.apply('frequency-min-mhz=3000');
      t.reads({ min: 3000000, max: 3600000 });
    }))),
  when('an edit from the performance governor to a preference', AMD, async (t) => {
    await t.apply('governor=performance');
    await t.apply('energy-perf-preference=power');
    t.reads({ governor: 'powersave', epp: 'power' });
  }),
  when('turbo on, and a minimum that needs it', INTEL, async (t) => {
    t.byHand('no_turbo=1');
    await t.set('frequency-min-mhz=3000', 'turbo=enabled');
    t.reads({ min: 3000000 });
  }),
  when("both limits above the owner's maximum", INTEL, async (t) => {
    t.byHand('max=1200000');
    await t.set('frequency-min-mhz=2000', 'frequency-max-mhz=3000');
    t.reads({ min: 2000000, max: 3000000 });
  }),
  when('a preference that reads back as its name', INTEL, async (t) => {
    t.byHand('epp=power');
    await t.apply('energy-perf-preference=128');
    t.reads({ epp: 'balance_performance' });
    const { writes } = t;
    assert.equal((await t.check()).profiles[0].phase, 'Applied');
    assert.equal(t.writes, writes);
  }),
  ...[INTEL, AMD].flatMap((shape) => [false, true].map((reversed) =>
    when(`leaving the performance governor for a preference, on ${shape === AMD ? 'AMD' : 'Intel'}${reversed ? ', listed last' : ''}`, shape, async (t) => {
      const settings = ['governor=powersave', 'energy-perf-preference=power'];
      t.byHand('governor=performance');
      await t.apply(...(reversed ? settings.toReversed() : settings));
      t.reads({ governor: 'powersave', epp: 'power' });
    }))),
  when('a mode, and a governor that only it has', INTEL, async (t) => {
    await t.apply('governor=ondemand', 'frequency-max-mhz=2000', 'pstate-driver-mode=passive');
    t.reads({ governor: 'ondemand', max: 2000000, status: 'passive' });
  }),
  when('a change of mode keeps what else is set', INTEL, async (t) => {
    await t.set('frequency-max-mhz=2000', 'turbo=disabled');
    await t.set('pstate-driver-mode=passive');
    t.reads({ max: 2000000, no_turbo: 1 });
  }),
  when('a locked power limit', { locked: true }, async (t) => {
    await t.refused('LockedByFirmware', 'package-power-limit-watts=120');
    await t.refused('LockedByFirmware', 'turbo=disabled', 'package-power-limit-short-watts=120');
  }),
];

// prettier-ignore
const WITHOUT_EFFECT = [
  ...[['no_turbo=1', 'no_turbo=0'], ['cap=2400000', 'cap=0']].map(([before, after]) =>
    when(`a maximum that the file already reads, after ${before}`, INTEL, async (t) => {
      t.byHand(before);
      await t.set('frequency-max-mhz=2400');
      t.byHand(after);
      t.reads({ max: 2400000 });
    }, { unknowable: before.startsWith('cap') ? ['max'] : [] })),
  when('a minimum that the file already reads', INTEL, async (t) => {
    t.byHand('min=2000000');
    await t.set('frequency-max-mhz=1600');
    await t.set('frequency-min-mhz=1600');
    await t.reset('', 'frequency-max-mhz');
    t.reads({ min: 1600000, max: 3600000 });
  }),
  when('a preference that the file already reads, under the performance governor', INTEL, async (t) => {
    await t.set('governor=performance', 'energy-perf-preference=performance');
    await t.reset('', 'governor');
    t.reads({ governor: 'powersave', epp: 'performance' });
  }),
  ...['ENODEV', 'ENOENT', 'ENXIO'].map((errno) =>
    when(`a driver's ${errno}`, INTEL, async (t) => {
      t.byHand(`refuse=${errno}`);
      assert.match(await t.refused('WriteFailed', 'turbo=disabled', 'energy-perf-preference=power'), new RegExp(errno));
    })),
  ...[ACPI, AMD].map((shape) =>
    when(`turbo=enabled with one policy's boost off, on ${shape.driver}`, shape, async (t) => {
      t.byHand('boost.1=0');
      await t.set('turbo=enabled');
      t.reads({ boost: 1 });
    })),
  when("a minimum above nominal under AMD's performance governor", AMD, async (t) => {
    const advice = /nominal 2400 MHz.*governor to powersave and energy-perf-preference to performance/;
    assert.match(await t.refused('WriteIgnored', 'governor=performance', 'frequency-min-mhz=max'), advice);
    await t.set('governor=performance', 'frequency-min-mhz=2400');
    await t.refused('WriteIgnored', 'frequency-min-mhz=3000');
    await t.set('governor=powersave', 'energy-perf-preference=performance', 'frequency-min-mhz=3000');
  }),
  when('a power limit that is switched off', INTEL, async (t) => {
    t.byHand('power_enabled.1=0');
    assert.equal((await t.trySet('package-power-limit-watts=90')).applied, false);
    t.reads({ power: 150000000, power_enabled: '1 0' });
  }),
  when('a power limit above the one in MMIO', { mmio: true }, async (t) => {
    const { applied, settings } = await t.trySet('package-power-limit-watts=140');
    if (/mmio/i.test(JSON.stringify(settings))) return;
    assert.ok(applied);
    t.reads({ mmio_power: 140000000 });
  }),
  when('C6 off takes the deeper states along', INTEL, async (t) => {
    await t.set('idle-state-c6=disabled');
    t.reads({ c1e: 0, c6: 1, c8: 1, c10: 1 });
  }),
  when("the agent repairs a policy's boost and a limit that were changed by hand", ACPI, async (t) => {
    await t.apply('turbo=enabled', 'frequency-max-mhz=2000');
    for (const action of ['boost.1=0', 'max.2=3000000']) act(t.rig, action);
    await t.check();
    t.reads({ boost: 1, max: 2000000 });
  }),
  when('the agent sets a maximum again that was lifted behind a thermal cap', INTEL, async (t) => {
    await t.apply('frequency-max-mhz=2000');
    t.byHand('cap=1800000');
    act(t.rig, 'max=2147483647');
    await t.check();
    t.byHand('cap=0');
    assert.equal((await t.check()).profiles[0].phase, 'Applied');
    t.reads({ max: 2000000 });
  }),
  when('asking twice writes nothing, and nor does a restart', AMD, async (t) => {
    const settings = ['turbo=disabled', 'governor=performance', 'frequency-max-mhz=2400', 'frequency-min-mhz=800', 'pcie-aspm=disabled function=0'];
    await t.apply(...settings);
    const { writes } = t;
    await t.apply(...settings);
    t.restart();
    await t.check();
    assert.equal(t.writes, writes);
  }),
  when('a minimum above the maximum', INTEL, async (t) => {
    t.byHand('max=2000000');
    assert.equal((await t.trySet('frequency-min-mhz=3000')).applied, false);
    t.reads({ min: 800000, max: 2000000 });
  }),
  when("a failed change leaves the owner's hidden requests", INTEL, async (t) => {
    t.byHand('max=3000000', 'min_perf_pct=100', 'refuse=EIO');
    await t.refused('WriteFailed', 'turbo=disabled', 'frequency-max-mhz=2000', 'energy-perf-preference=power');
  }),
  when('ASPM off while the policy has it off', INTEL, async (t) => {
    t.byHand('aspm_policy=performance');
    assert.equal((await t.set('pcie-aspm=disabled function=0')).settings[0].reason, 'DefaultUnknown');
    t.byHand('aspm_policy=default');
    t.reads({ l1: 0 });
  }, { snapshotOnly: true, unknowable: ['l1', 'l1_1', 'l1_2'] }),
];

// prettier-ignore
const GUARDS = [
  when('a frequency that the hardware lacks', INTEL, async (t) => {
    assert.match(await t.refused('InvalidValue', 'frequency-max-mhz=9000'), /800 to 3600/);
    assert.match(await t.refused('InvalidValue', 'frequency-min-mhz=400'), /800 to 3600/);
  }),
  when('a frequency that the table lacks', ACPI, async (t) => {
    assert.match(await t.refused('InvalidValue', 'frequency-max-mhz=2100'), /2000, 2400/);
  }),
  when('a governor that the driver lacks', INTEL, async (t) => {
    assert.match(await t.refused('InvalidValue', 'governor=schedutil'), /performance, powersave/);
  }),
  ...(['die', 'tpmi'] as const).map((uncore) =>
    when(`an uncore minimum above its maximum (${uncore})`, { uncore }, async (t) => {
      t.byHand('die_min=1200000', 'die_max=1800000');
      for (const setting of ['uncore-min-ratio=20', 'uncore-max-ratio=10'])
        assert.equal((await t.trySet(setting)).applied, false, setting);
      assert.match(await t.refused('InvalidValue', 'uncore-max-ratio=100'), /8 to 2[25]/);
      t.reads({ die_min: 1200000, die_max: 1800000 });
    })),
];

/** The owner's request is hidden by something that quietnode must not lift. */
// prettier-ignore
const UNKNOWN_DEFAULTS = ([
  ['a maximum above a thermal cap', ['max=3000000', 'cap=1800000'], 'frequency-max-mhz=1500', 'max'],
  ['a minimum above a thermal cap', ['min=2000000', 'cap=1800000'], 'frequency-min-mhz=1000', 'min max'],
  ['no maximum, under a thermal cap', ['cap=1800000'], 'frequency-max-mhz=1500', 'max'],
  ['a maximum above a thermal cap, at a change of mode', ['max=3000000', 'cap=1800000'], 'pstate-driver-mode=passive', 'max'],
  ['the maximum of an offline CPU, at a change of mode', ['max=3000000', 'offline=3'], 'pstate-driver-mode=passive', 'max looser'],
] as [string, string[], string, string][]).map(([name, byHand, setting, files]) =>
  when(name, INTEL, async (t) => {
    t.byHand(...byHand);
    assert.equal((await t.set(setting)).settings[0].reason, 'DefaultUnknown');
  }, { unknowable: files.split(' ') }));

/** A dry run must end as the real one does. */
// prettier-ignore
const DRY_RUNS = ([
  ["a preference under the owner's performance governor", INTEL, ['governor=performance'], ['energy-perf-preference=power'], 'Failed'],
  ['a preference with the governor that allows it', AMD, ['governor=performance'], ['energy-perf-preference=power', 'governor=powersave'], 'Planned'],
  ['a minimum above what turbo=disabled leaves', INTEL, [], ['turbo=disabled', 'frequency-min-mhz=3000'], 'Failed'],
  ["a minimum above the owner's maximum", ACPI, ['max=2000000'], ['frequency-min-mhz=3000'], 'Failed'],
  ['a part of a shared policy', SHARED, [], ['frequency-min-mhz=1600 cpus=0'], 'Failed'],
] as [string, Shape, string[], string[], string][]).map(([name, shape, byHand, settings, phase]) =>
  when(name, shape, async (t) => {
    t.byHand(...byHand);
    const planned = await t.dryRun(...settings);
    const [real] = (await t.tryApply({ profile: settings })).profiles;
    assert.deepEqual([planned.phase, planned.reason], [phase, real.phase === 'Applied' ? planned.reason : real.reason]);
    assert.equal(real.phase, phase === 'Planned' ? 'Applied' : phase);
  }));

// prettier-ignore
const FIXED_CLOCK = Object.entries({ Intel: INTEL, 'Intel before Linux 6.10': OLD_INTEL, AMD }).flatMap(([name, shape]) => [
  when(`in a profile, which stays applied, on ${name}`, shape, async (t) => {
    await t.apply('frequency-min-mhz=max', 'frequency-max-mhz=max', 'turbo=disabled');
    const { writes } = t;
    t.restart();
    assert.deepEqual([(await t.check()).profiles[0].phase, t.writes], ['Applied', writes]);
    t.reads({ min: 2400000, max: 2400000 });
    await t.apply('frequency-min-mhz=max');
    t.reads({ min: 3600000, max: 3600000 });
  }),
  when(`in two commands, on ${name}`, shape, async (t) => {
    await t.set('turbo=disabled');
    await t.set('frequency-min-mhz=max');
    t.reads({ min: 2400000 });
    assert.equal((await t.dryRun('frequency-max-mhz=3000')).phase, 'Failed');
  }),
  when(`a command that fails once turbo is on leaves it off, on ${name}`, shape, async (t) => {
    t.byHand('max=3000000', shape === AMD ? 'global_boost=0' : 'no_turbo=1');
    await t.set('frequency-min-mhz=1200', 'idle-latency-limit-us=5');
    await t.refused('WriteIgnored', 'turbo=enabled', 'frequency-min-mhz=max', 'idle-latency-limit-us=2');
  }),
  when(`an edit that fails once turbo is on leaves the last good generation, on ${name}`, shape, async (t) => {
    t.byHand('max=3000000');
    await t.apply('turbo=disabled', 'frequency-min-mhz=max');
    const before = readAll(t.rig);
    const [report] = (await t.tryApply({ profile: ['frequency-min-mhz=max', 'idle-latency-limit-us=2'] })).profiles;
    assert.deepEqual([report.phase, report.generationInForce, readAll(t.rig)], ['Failed', 1, before]);
    assert.deepEqual([(await t.check()).profiles[0].generationInForce, readAll(t.rig)], [1, before]);
  }),
]);

const GROUPS = {
  'the highest frequency follows turbo': FIXED_CLOCK,
  'no default is lost': LOST_DEFAULTS,
  'a default that cannot be read is reported': UNKNOWN_DEFAULTS,
  'what is valid is applied': VALID_SETTINGS,
  'applied means in effect': WITHOUT_EFFECT,
  'what is not offered is refused': GUARDS,
  'a dry run predicts': DRY_RUNS,
};

export const CASES = Object.entries(GROUPS).flatMap(([group, cases]) =>
  cases.map((one) => ({ ...one, name: `${group}: ${one.name}` })),
);

export async function runCase(open: OpenRig, { shape, run, unknowable }: Case): Promise<void> {
  const trial = new Trial(open(shape));
  await run(trial);
  await compareWithTwin(trial, open, shape, unknowable);
}
