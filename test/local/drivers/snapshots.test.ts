// Snapshots beyond the rules that the guest can check: editing, saving and taking them, and real machines' files.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { SnapshotMachine } from '../../../node-agent/hardware/snapshot-machine.ts';
import { parseSnapshot, type Snapshot } from '../../../node-agent/hardware/snapshot.ts';
import { takeSnapshot } from '../../../node-agent/knobs/take-snapshot.ts';
import { act, CPU, FILES, readAll, type Shape } from '../../support/drivers/rig.ts';
import { rigOf, saved, standInSnapshot } from '../../support/drivers/snapshot-rig.ts';
import { DEFINITIONS, Trial } from '../../support/drivers/trial.ts';
import { hasReferenceData, REFERENCE_DATA } from '../../support/reference-data.ts';

function after(snapshot: Snapshot, ...actions: string[]) {
  const rig = rigOf(snapshot);
  for (const action of actions) expect(act(rig, action)).toBeUndefined();
  return saved(rig.machine as SnapshotMachine);
}

/** Changes the JSON as `act` would write. */
function edited(snapshot: Snapshot, ...actions: string[]) {
  const sysfs = { ...snapshot.sysfs };
  for (const action of actions) act({ write: (path, text) => void (sysfs[path] = text) } as any, action);
  return { ...snapshot, sysfs };
}

const filesOf = (snapshot: Snapshot) => readAll(rigOf(snapshot));

describe('an edit of the JSON is a write', () => {
  test.each<[Shape, string[], string[], string[]]>([
    [{}, ['max=3000000', 'no_turbo=1'], ['no_turbo=0'], []],
    [{}, ['min_perf_pct=100'], ['no_turbo=1'], ['no_turbo=0']],
    [{}, ['cap=1800000'], ['max.1=1500000'], ['cap=0']],
    [{}, ['epp=power'], ['governor=performance'], ['governor=powersave']],
    [{}, ['governor=performance'], ['governor=powersave', 'epp=77'], []],
    [{ shared: true }, ['min=1000000'], ['min.1=1600000'], []],
    [{ driver: 'acpi' }, ['global_boost=0'], ['global_boost=1', 'max=2900000'], []],
    [{ uncore: 'tpmi' }, ['c6=1'], ['die_max.0=1800000'], []],
    [{}, ['l1=0'], ['l1.1=1'], []],
    // These have never been saved, so only the files tell.
    [{}, [], ['no_turbo=1'], ['no_turbo=0']],
    [{}, [], ['min=1600000', 'max=1200000'], ['max=3600000']],
    [{ shared: true }, [], ['min.1=1600000', 'governor.2=performance'], []],
    [{ driver: 'amd' }, [], ['global_boost=0'], ['global_boost=1']],
    [{}, [], ['l1.1=0'], []],
    [{}, [], ['governor=performance'], ['governor=powersave']],
  ])('%j after %j: %j', (shape, before, edits, later) => {
    const start = after(standInSnapshot(shape), ...before);
    const [byEdit, byWrite] = [edited(start, ...edits), after(start, ...edits)];
    expect(filesOf(byEdit)).toEqual(filesOf(byWrite));
    expect(filesOf(after(byEdit, ...later))).toEqual(filesOf(after(byWrite, ...later)));
  });

  test('the ASPM policy is edited by moving its brackets', () => {
    const start = after(standInSnapshot(), 'c6=1');
    expect(filesOf(edited(start, 'aspm_policy=default [performance] powersave powersupersave')).l1).toBe('0');
  });

  test('one that the driver would refuse stands', () => {
    expect(filesOf(edited(after(standInSnapshot(), 'governor=performance'), 'epp=power')).epp).toBe('power');
  });

  test('a cap can be put on and lifted', () => {
    const capped = after({ ...standInSnapshot(), drivers: { caps: { 1: 1800000 } } });
    expect(filesOf(capped).max).toBe('3600000 1800000 3600000 3600000');
    expect(filesOf({ ...capped, drivers: { ...capped.drivers, caps: {} } }).max).toBe('3600000');
  });

  test.each([
    [{ caps: { 0: '1.8GHz' } }, /drivers\.caps/],
    [{ refusals: { file: 'busy' } }, /must be an errno/],
  ])('%j is refused', (drivers, message) => {
    expect(() => parseSnapshot({ ...standInSnapshot(), drivers })).toThrow(message);
  });
});

test('a snapshot without hardware limits gets back what it read when a request is lifted', () => {
  const { sysfs, ...rest } = standInSnapshot();
  const old = {
    ...rest,
    sysfs: Object.fromEntries(Object.entries(sysfs).filter(([path]) => !path.includes('cpuinfo'))),
  };
  expect(filesOf(after(old, 'min=500000', 'max=4000000'))).toMatchObject({ min: '500000', max: '4000000' });
  expect(after(old, 'min=1600000', 'max=1200000', 'min=0', 'max=2147483647').sysfs).toEqual(old.sysfs);
});

test('turbo that firmware has switched off stays off', () => {
  const off = after(standInSnapshot(), 'no_turbo=1');
  const cpus = off.cpus.map((cpu) => ({ ...cpu, msr: { '0x1a0': '0x4000000000' } }));
  expect(act(rigOf({ ...off, cpus }), 'no_turbo=0')).toBe('EPERM');
});

test.each<Shape>([{ shared: true, mmio: true, uncore: 'tpmi' }, { driver: 'amd' }, { driver: 'acpi' }])(
  'taking a snapshot of %j leaves out no file',
  (shape) => {
    const whole = { ...standInSnapshot(shape), kernelArguments: ['pci=pcie_bus_perf', 'token=secret'] };
    whole.cpus[3].allocatable = true;
    const { snapshot, omissions } = takeSnapshot(new SnapshotMachine(whole), DEFINITIONS);
    expect([snapshot.sysfs, snapshot.kernelArguments, omissions]).toEqual([
      whole.sysfs,
      ['pci=pcie_bus_perf'],
      [],
    ]);
    expect(snapshot.cpus.map((cpu) => cpu.allocatable)).toEqual([false, false, false, true]);
  },
);

test('a snapshot that is back where it began keeps nothing of the way there, unless its files hide it', () => {
  const start = standInSnapshot({ uncore: 'tpmi' });
  const there = ['no_turbo=1', 'max=2000000', 'governor=performance', 'l1=0', 'cap=1000000'];
  const back = ['no_turbo=0', 'max=2147483647', 'governor=powersave', 'l1_1=1', 'l1_2=1', 'cap=0'];
  expect(after(start, ...there, ...back)).toEqual(start);
  const taken = after(start, 'no_turbo=1', 'governor=performance').sysfs;
  const off = { ...start, sysfs: { ...taken, [`${CPU}/intel_pstate/num_pstates`]: '29' } };
  for (const hidden of [
    ['max=3000000'],
    ['governor=powersave', 'epp=77', 'governor=performance'],
    ['die_min=800000'],
  ]) {
    const { sysfs, drivers } = after(off, ...hidden);
    expect([sysfs, drivers?.memory]).toEqual([off.sysfs, expect.anything()]);
  }
});

(hasReferenceData ? describe : describe.skip)("real machines' files", () => {
  const folder = join(REFERENCE_DATA, 'machines/pepc');
  const names = hasReferenceData
    ? readdirSync(folder).flatMap((file) => /(.*)\.json\.xz$/.exec(file)?.[1] ?? [])
    : [];
  const load = (name: string) =>
    parseSnapshot(
      JSON.parse(
        execFileSync('xz', ['-dc', join(folder, `${name}.json.xz`)], { maxBuffer: 1 << 26 }).toString(),
      ),
    );
  const first = (snapshot: Snapshot, file: string) => snapshot.sysfs[`${CPU}/cpu0/cpufreq/${file}`]?.trim();

  test.each(names)('%s opens unchanged, and comes back after turbo off and no requests', (name) => {
    const snapshot = load(name);
    const machine = new SnapshotMachine(snapshot);
    expect(machine.snapshot().sysfs).toBe(snapshot.sysfs);
    const [path, off, on] = machine.readFile(FILES.no_turbo[0])
      ? [FILES.no_turbo[0], '1', '0']
      : [FILES.global_boost[0], '0', '1'];
    machine.writeFile(path, off);
    for (const [limit, none] of [
      ['min', '0'],
      ['max', '2147483647'],
    ])
      for (const text of ['1700000', none])
        machine.writeFile(`${CPU}/cpu1/cpufreq/scaling_${limit}_freq`, text);
    machine.writeFile(path, on);
    const { sysfs } = machine.snapshot();
    expect(Object.keys(snapshot.sysfs).filter((file) => sysfs[file] !== snapshot.sysfs[file])).toEqual([]);
  });

  test.each([
    ['bdwde0', 'no_turbo=1', 'scaling_max_freq', '2100000'],
    ['hswep0', 'no_turbo=1', 'cpuinfo_max_freq', '2600000'],
    ['turin0', 'global_boost=0', 'scaling_max_freq', '3200000'],
    ['genoa0', 'max=3000000', 'scaling_max_freq', '2300000'],
    ['adl0', 'epp=102', 'energy_performance_preference', 'balance_performance'],
    ['adl0', 'epp=128', 'energy_performance_preference', '128'],
  ])('%s after %s has a %s of %s', (name, action, file, text) => {
    expect(first(after(load(name), action), file)).toBe(text);
  });

  test.each(['adl0', 'bdwde0', 'icxd0'])(
    'what `snapshot` keeps of %s gives the same answers, and a reset leaves no trace',
    async (name) => {
      const whole = load(name);
      const taken = takeSnapshot(new SnapshotMachine(whole), DEFINITIONS).snapshot;
      const [one, other] = [whole, taken].map((snapshot) => new Trial(rigOf(snapshot, { saves: false })));
      const settings = [
        'turbo=disabled',
        'frequency-min-mhz=max',
        'governor=performance',
        'energy-perf-preference=power',
        'uncore-max-ratio=15',
        'idle-states-deep=disabled',
        'pstate-driver-mode=passive',
      ];
      for (const setting of settings) expect(await other.trySet(setting)).toEqual(await one.trySet(setting));
      expect(other.writes).toBeGreaterThan(whole.cpus.length);
      await other.reset();
      expect(saved(other.rig.machine as SnapshotMachine)).toEqual(taken);
    },
  );

  test("a driver that is off has no policies, and amd-pstate's passive mode no preference", () => {
    const off = after(load('bdwde0'), 'status=off');
    expect(new SnapshotMachine(off).listFolder(`${CPU}/cpu0/cpufreq`)).toEqual([]);
    expect(filesOf(after(off, 'status=passive'))).toEqual(filesOf(load('bdwde0')));

    const turin = load('turin0');
    const machine = new SnapshotMachine({
      ...turin,
      sysfs: { ...turin.sysfs, [`${CPU}/amd_pstate/status`]: 'active' },
    });
    const read = () =>
      ['scaling_driver', 'energy_performance_preference'].map((file) => first(machine.snapshot(), file));
    machine.writeFile(`${CPU}/amd_pstate/status`, 'passive');
    expect(read()).toEqual(['amd-pstate', undefined]);
    machine.writeFile(`${CPU}/amd_pstate/status`, 'active');
    expect(read()).toEqual(['amd-pstate-epp', 'performance']);
  });
});
