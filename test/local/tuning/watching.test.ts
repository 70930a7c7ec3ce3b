import { beforeEach, describe, expect, jest, test } from '@jest/globals';
import { Registry } from 'prom-client';
import { KnobError } from '../../../node-agent/hardware/failure.ts';
import { registerTuningMetrics } from '../../../node-agent/metrics/tuning.ts';
import { formatJournal, parseJournal } from '../../../node-agent/tuning/journal/format.ts';
import { makeNode, off, profile, TURBO_OFF, writeFault } from '../knobs/support.ts';
import { Clock } from './clock.ts';

const MINUTE = 60_000;
const epb = (rest = {}) => ({ knob: 'energy-perf-bias', value: 0, ...rest });
const advance = (ms: number) => clock.advance(ms);

let clock: Clock;
beforeEach(() => void (clock = new Clock()));

async function watched(node, profiles, options = {}) {
  const tuner = await node.start({ schedule: clock.schedule, ...options });
  const reports = [await tuner.apply(profiles)];
  tuner.watch(new AbortController().signal, (report) => reports.push(report));
  await advance(1000);
  return { tuner, reports, last: () => reports.at(-1).profiles[0] };
}

describe('hotplug', () => {
  test('a CPU that was offline gets its own default captured, and its settings', async () => {
    const node = makeNode({ offline: [3], each: (id) => (id === 3 ? { msr: { '0x1b0': '0x9' } } : {}) });
    const { tuner, last } = await watched(node, [profile('p', [epb()])]);
    expect(last()).toMatchObject({
      phase: 'Applied',
      settings: [{ state: 'Waiting', message: 'waits for CPU 3 to come online' }],
    });
    node.machine.setOnline(3, true);
    await advance(1000);
    expect(last().settings[0]).toMatchObject({
      state: 'Applied',
      values: [{ cpus: '0-2,4-7' }, { cpus: '3', default: '9', actual: 'performance' }],
    });
    await tuner.apply([]);
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('an isolated CPU that is cycled quickly is set again, even if the agent was away', async () => {
    const node = makeNode({ isolated: [3] });
    const cycle = () => {
      node.machine.setOnline(3, false);
      node.machine.setOnline(3, true);
      node.machine.poke(3, 0x1b0, 6n);
    };
    const { tuner } = await watched(node, [profile('p', [epb()])]);
    cycle();
    await advance(1000);
    expect(node.machine.msrs(0x1b0)[3]).toBe(0n);
    await tuner.close();
    cycle();
    await node.hand.set([off('c1e')]);
    await (await node.start()).resume();
    expect(node.machine.msrs(0x1b0)[3]).toBe(0n);
  });

  test('a sibling that comes online late shows our value, which is not taken for its default', async () => {
    const node = makeNode({ offline: [3] });
    const { tuner, last } = await watched(node, [profile('p', [off('prefetch-l2')])]);
    node.machine.setOnline(2, false);
    node.machine.setOnline(3, true);
    await advance(1000);
    expect(last().settings[0].values).toEqual([
      { cpus: '0-7', default: 'enabled', wanted: 'disabled', actual: 'disabled' },
    ]);
    expect((await tuner.apply([])).owed).toEqual([]);
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('a revert owed to an offline CPU is paid when it returns, by a restarted agent too', async () => {
    const node = makeNode();
    const tuner = await node.start();
    await tuner.apply([profile('p', [epb()])]);
    node.machine.setOnline(5, false);
    expect((await tuner.apply([profile('p', [epb()])])).owed).toEqual([]);
    const { reports } = await watched(node, []);
    expect(reports[0].owed).toMatchObject([{ knob: 'energy-perf-bias', cpus: '5', state: 'Waiting' }]);
    node.machine.setOnline(5, true);
    await advance(1000);
    expect(reports.at(-1).owed).toEqual([]);
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('a package with every CPU offline waits, and fails nothing', async () => {
    const node = makeNode({ offline: [4, 5, 6, 7] });
    const { last } = await watched(node, [
      profile('p', [{ knob: 'uncore-min-ratio', value: 20, packages: 1 }]),
    ]);
    expect(last()).toMatchObject({
      phase: 'Applied',
      settings: [{ state: 'Waiting', message: 'waits for package 1 to come online' }],
    });
    node.machine.setOnline(6, true);
    await advance(1000);
    expect(node.machine.writes).toEqual([{ cpu: 6, register: 0x620 }]);
  });

  test('a CPU whose return would spill onto its sibling is left alone, and the profile says so', async () => {
    const node = makeNode({ offline: [3] });
    const { last } = await watched(node, [profile('p', [off('prefetch-l2', { cpus: 3 }), epb()])]);
    node.machine.setOnline(3, true);
    await advance(1000);
    expect(last()).toMatchObject({
      phase: 'Failed',
      reason: 'Spill',
      settings: [{ state: 'Failed' }, { state: 'Applied' }],
    });
    expect(node.machine.msrs(0x1a4)[2]).toBe(0x20n);
  });

  test('with SMT off, nothing waits for the siblings', async () => {
    const node = makeNode({ offline: [1, 3, 5, 7], sysfs: { 'devices/system/cpu/smt/control': 'off' } });
    expect((await watched(node, [profile('p', [epb()])])).last().settings[0].state).toBe('Applied');
  });
});

describe('drift', () => {
  test('Enforce counts and repairs it, and the metrics show that', async () => {
    const node = makeNode();
    const { tuner, reports } = await watched(node, [profile('p', [epb(), off('turbo')])]);
    node.machine.poke(1, 0x1b0, 7n);
    await advance(3 * MINUTE);
    expect([node.machine.msrs(0x1b0)[1], reports.length]).toEqual([0n, 1]);
    const registry = new Registry();
    registerTuningMetrics(registry, tuner);
    await registry.metrics();
    expect((await registry.metrics()).split('\n')).toEqual(
      expect.arrayContaining([
        'quietnode_tuning_drift_total{knob="energy-perf-bias"} 1',
        'quietnode_tuning_drift_total{knob="turbo"} 0',
        'quietnode_tuning_drifted_settings 0',
        'quietnode_tuning_profiles{phase="Applied"} 1',
        'quietnode_tuning_profiles{phase="Failed"} 0',
        'quietnode_register_writes_total 17',
      ]),
    );
  });

  test('Monitor reports it once and leaves it, across a restart, until a new generation', async () => {
    const node = makeNode();
    const monitored = profile('p', [epb()], { mode: 'Monitor' });
    const { tuner, reports, last } = await watched(node, [monitored]);
    node.machine.poke(1, 0x1b0, 7n);
    await advance(5 * MINUTE);
    expect(last()).toMatchObject({
      phase: 'Drifted',
      settings: [{ state: 'Drifted', values: [{ cpus: '0,2-7' }, { cpus: '1', actual: '7' }] }],
    });
    expect([
      reports.length,
      tuner.stats().drift.get('energy-perf-bias'),
      tuner.stats().driftedSettings,
    ]).toEqual([2, 1, 1]);
    await tuner.close();
    const restarted = await node.start();
    await restarted.resume();
    expect((await restarted.apply([monitored])).profiles[0].phase).toBe('Drifted');
    expect((await restarted.apply([{ ...monitored, generation: 2 }])).profiles[0].phase).toBe('Applied');
    expect(node.machine.msrs(0x1b0)[1]).toBe(0n);
  });

  test('against a rival the agent backs off, says so, and repairs once it has gone', async () => {
    const node = makeNode();
    const { last } = await watched(node, [profile('p', [epb()])]);
    node.machine.writes = [];
    for (let minute = 0; minute < 60; minute++) {
      node.machine.poke(1, 0x1b0, 7n);
      await advance(MINUTE);
    }
    expect(last()).toMatchObject({ phase: 'Drifted', reason: 'RivalWriter' });
    expect(node.machine.writes).toHaveLength(6);
    await advance(33 * MINUTE);
    expect([last().phase, node.machine.msrs(0x1b0)[1]]).toEqual(['Applied', 0n]);
  });

  test.each([
    [false, 7n],
    [true, 0n],
  ])('with checkIsolatedCpus %s', async (checkIsolatedCpus, found) => {
    const node = makeNode({ isolated: [0, 1, 6, 7] });
    node.machine.onWrite = ({ register }) => (register === 0xe2 ? 'ignore' : undefined);
    await watched(
      node,
      [profile('p', [epb(), off('c1e'), off('turbo')]), profile('refused', [off('c1-demotion')])],
      { checkIsolatedCpus },
    );
    node.machine.poke(7, 0x1b0, 7n);
    node.machine.reads = [];
    await advance(10 * MINUTE);
    expect(node.machine.msrs(0x1b0)[7]).toBe(found);
    expect(new Set(node.machine.reads.map(({ cpu }) => cpu)).size).toBe(checkIsolatedCpus ? 8 : 4);
  });
});

describe('checks', () => {
  test('with nothing changed read each register once, and plan nothing', async () => {
    const node = makeNode();
    await watched(node, [profile('p', [epb()])]);
    const lock = jest.spyOn(node.store, 'lock');
    node.machine.reads = [];
    await advance(MINUTE);
    expect([lock.mock.calls.length, node.machine.reads.length]).toEqual([0, 8]);
    for (const id of [5, 6]) node.machine.setOnline(id, false);
    await advance(1000);
    expect(lock).toHaveBeenCalledTimes(1);
  });

  test('see a new set of isolated CPUs, of which no event tells, and a reset by force', async () => {
    const node = makeNode({ isolated: [3] });
    await watched(node, [profile('p', [epb({ cpus: 'isolated' })])]);
    const snapshot = node.machine.snapshot();
    node.machine.load({
      ...snapshot,
      cpus: snapshot.cpus.map((cpu) => ({ ...cpu, isolated: cpu.id === 2 })),
    });
    await advance(MINUTE);
    expect(node.machine.msrs(0x1b0).slice(2, 4)).toEqual([0n, 6n]);
    await node.hand.reset({ force: true });
    await advance(MINUTE);
    expect(node.machine.msrs(0x1b0)[2]).toBe(0n);
  });

  test('begin with a look for CPUs that came since the last reconcile', async () => {
    const node = makeNode({ offline: [3] });
    const tuner = await node.start({ schedule: clock.schedule });
    await tuner.apply([profile('p', [epb()])]);
    node.machine.setOnline(3, true);
    const stop = new AbortController();
    tuner.watch(stop.signal, () => {});
    await advance(1000);
    node.machine.setOnline(4, false);
    stop.abort();
    tuner.watch(stop.signal, () => {});
    expect([node.machine.msrs(0x1b0)[3], clock.timers.size]).toEqual([0n, 0]);
  });

  test('log writes, drift and their own errors, and go on', async () => {
    const node = makeNode();
    const log = { info: jest.fn(), warn: jest.fn(), error: jest.fn() };
    await watched(node, [profile('p', [epb()])], { log, driftIntervalMs: 2000 });
    const bug = new Error('a bug');
    jest.spyOn(node.machine, 'refresh').mockImplementationOnce(() => {
      throw bug;
    });
    node.machine.poke(1, 0x1b0, 7n);
    await advance(4000);
    expect([log.info, log.warn, log.error].map(({ mock }) => mock.calls)).toEqual([
      [
        [{ writes: 8 }, 'wrote knobs'],
        [{ writes: 1 }, 'wrote knobs'],
      ],
      [[{ knob: 'energy-perf-bias', repaired: true }, 'drift']],
      [[{ err: bug }, 'tuning check failed']],
    ]);
  });

  test('take neither rare drift nor hotplug for a rival, and repair on a full disk', async () => {
    const node = makeNode();
    const { reports } = await watched(node, [profile('p', [epb()])]);
    for (let round = 0; round < 5; round++) {
      node.machine.setOnline(1, false);
      node.machine.setOnline(1, true);
      node.machine.poke(1, 0x1b0, 7n);
      await advance(1000);
    }
    node.store.isFull = true;
    for (let round = 0; round < 6; round++) {
      node.machine.poke(1, 0x1b0, 7n);
      await advance(7 * MINUTE);
    }
    expect([reports.length, node.machine.msrs(0x1b0)[1]]).toEqual([1, 0n]);
  });
});

describe('retries', () => {
  const failUntilTold = (node) => {
    node.machine.onWrite = ({ register }) => {
      if (register === 0x1b0) throw writeFault();
    };
    return () => (node.machine.onWrite = () => {});
  };

  test('a failed write is tried again, ever more rarely, without flicking the other knobs', async () => {
    const node = makeNode();
    const heal = failUntilTold(node);
    const { last } = await watched(node, [profile('p', [off('turbo'), epb()])]);
    node.machine.writes = [];
    await advance(20 * MINUTE);
    expect(node.machine.writes).toEqual(Array(4).fill({ cpu: 0, register: 0x1b0 }));
    heal();
    await advance(20 * MINUTE);
    expect([last().phase, node.machine.msrs(0x1a0)[7] & TURBO_OFF]).toEqual(['Applied', TURBO_OFF]);
  });

  test('so is a failed restore', async () => {
    const node = makeNode();
    const { tuner, reports } = await watched(node, [profile('p', [off('turbo'), epb()])]);
    const heal = failUntilTold(node);
    expect((await tuner.apply([])).owed).toMatchObject([
      { knob: 'energy-perf-bias', cpus: '0-7', state: 'Failed' },
    ]);
    heal();
    await advance(2 * MINUTE);
    expect([reports.at(-1).owed, node.machine.state()]).toEqual([[], node.defaults]);
  });

  test('a full disk stops all writes until there is room', async () => {
    const node = makeNode();
    node.store.isFull = true;
    const { last } = await watched(node, [profile('p', [epb()])]);
    await advance(2 * MINUTE);
    expect([last().reason, node.machine.writes]).toEqual(['JournalUnwritable', []]);
    node.store.isFull = false;
    await advance(MINUTE);
    expect(last().phase).toBe('Applied');
  });

  test.each([
    ['a failed write', writeFault(), 3],
    ['a lock', new KnobError('LockedByFirmware', 'locked', 'none'), 1],
  ])('%s is tried on an isolated CPU only a few times, and when it comes online', async (_, error, tries) => {
    const node = makeNode({ isolated: [3] });
    node.machine.onWrite = () => {
      throw error;
    };
    await watched(node, [profile('p', [epb({ cpus: 3 })])]);
    await advance(40 * MINUTE);
    expect(node.machine.writes).toHaveLength(tries);
    node.machine.setOnline(3, false);
    node.machine.setOnline(3, true);
    await advance(1000);
    expect(node.machine.writes).toHaveLength(tries + 1);
  });

  test('an isolated CPU is tuned once MSR writes are allowed, and not read till then', async () => {
    const ALLOW = 'module/msr/parameters/allow_writes';
    const node = makeNode({ isolated: [3], sysfs: { [ALLOW]: 'off' } });
    const { last } = await watched(node, [profile('p', [epb({ cpus: 3 })])]);
    node.machine.reads = [];
    await advance(3 * MINUTE);
    expect([last().reason, node.machine.reads]).toEqual(['MsrWritesDisabled', []]);
    node.machine.writeFile(ALLOW, 'on');
    await advance(4 * MINUTE);
    expect(last().phase).toBe('Applied');
  });

  test('a restore that keeps failing is tried ever more rarely, and at once when asked', async () => {
    const node = makeNode();
    const { tuner } = await watched(node, [profile('p', [epb({ cpus: 0 })])]);
    failUntilTold(node);
    const other = [profile('other', [off('c1e')])];
    await tuner.apply(other);
    node.machine.writes = [];
    for (let minute = 0; minute < 8; minute++) {
      // A journal that has changed makes each check a whole reconcile.
      node.store.text = formatJournal({ ...parseJournal(node.store.text), cpus: [] });
      await advance(MINUTE);
    }
    expect(node.machine.writes).toHaveLength(3);
    await tuner.apply(other);
    expect(node.machine.writes).toHaveLength(4);
  });

  test('a repair that fails is reported as drift, and leaves the other settings', async () => {
    const node = makeNode();
    const { last } = await watched(node, [profile('p', [epb(), off('turbo')])]);
    const heal = failUntilTold(node);
    node.machine.poke(1, 0x1b0, 7n);
    node.machine.writes = [];
    await advance(5 * MINUTE);
    expect(last()).toMatchObject({
      phase: 'Drifted',
      reason: 'WriteFailed',
      settings: [{}, { state: 'Applied' }],
    });
    expect(node.machine.writes).toHaveLength(3);
    heal();
    await advance(5 * MINUTE);
    expect(last().phase).toBe('Applied');
  });

  test('closing reverts nothing, and leaves no timer', async () => {
    const node = makeNode();
    await (await watched(node, [profile('p', [epb()])])).tuner.close();
    expect([clock.timers.size, node.machine.msrs(0x1b0)[0]]).toEqual([0, 0n]);
  });
});
