// Files that come and go, cannot be read, show a write late, or belong to a driver that is not known.
import { afterAll, describe, expect, test } from '@jest/globals';
import { KnobError } from '../../../node-agent/hardware/failure.ts';
import { removeScratch } from '../../support/cli.ts';
import { FILES, FUNCTIONS } from '../../support/drivers/rig.ts';
import { makeNode, withKnobs, writeFault } from '../knobs/support.ts';
import {
  apply,
  driverNode,
  heldBits,
  journalOf,
  LATENCIES,
  LATENCY,
  LOCKED_DOWN,
  named,
  onRead,
  set,
  shown,
  textsWritten,
} from './support.ts';

afterAll(removeScratch);

const unreadable = () => {
  throw new KnobError('ReadFailed', 'it cannot be read', 'none');
};

describe("a ceiling of a user's own definition", () => {
  const [LIMIT, TOP] = ['class/fan/limit', 'class/fan/top'];
  const FAN = withKnobs({
    fan: {
      device: 'SYSFS',
      path: LIMIT,
      range: '0-900',
      no_limit: 'top, 999',
      register_index: undefined,
      bit_mask: undefined,
    },
  });

  test.each<[string, string, (node) => void, string[]]>([
    [
      'is lifted if it showed none',
      '500',
      (node) => onRead(node, LIMIT, (text) => String(Math.min(+text, 400))),
      ['999'],
    ],
    ["gets back the owner's limit", '300', () => undefined, ['300']],
    ['gets the old number if no driver clamps the lift', '500', () => undefined, ['999', '500']],
    [
      'or if the lift is refused',
      '500',
      ({ machine }) => {
        machine.onWrite = () => {
          if (machine.writes.length < 4) throw writeFault();
        };
      },
      ['999', '999', '500'],
    ],
  ])('%s', async (_, limit, then, written) => {
    const node = makeNode({ sysfs: { [LIMIT]: limit, [TOP]: '500' } }, FAN);
    await set(node, 'fan=100');
    then(node);
    const texts = textsWritten(node);
    expect((await node.hand.reset({})).owed).toEqual([]);
    expect([texts, journalOf(node).defaults.isEmpty]).toEqual([written, true]);
  });

  test('is written once where the lift is the old number', async () => {
    const node = makeNode({ sysfs: { [LIMIT]: '999', [TOP]: '999' } }, FAN);
    await set(node, 'fan=100');
    const texts = textsWritten(node);
    await node.hand.reset({});
    expect(texts).toEqual(['999']);
  });

  test("stays owed if the owner's limit does not show", async () => {
    const node = makeNode({ sysfs: { [LIMIT]: '300', [TOP]: '500' } }, FAN);
    await set(node, 'fan=100');
    node.machine.onWrite = () => 'ignore';
    expect((await node.hand.reset({})).owed).toMatchObject([{ knob: 'fan', state: 'Failed' }]);
  });
});

describe('a request that the kernel takes in late', () => {
  /** Each write shows only after `reads` more reads. Gives how often the file is read while one is on its way. */
  function delay(node, path: string, reads: number) {
    const count = { stale: 0 };
    let [before, left] = ['', 0];
    node.machine.simulated = false;
    node.machine.onWrite = (access) => {
      if (access.path === path) [before, left] = [node.machine.state().sysfs[path], reads];
    };
    onRead(node, path, (text) => (left-- > 0 ? (count.stale++, before) : text));
    return count;
  }

  test.each([
    ['max', 'frequency-max-mhz=2000 cpus=0', '3000000'],
    ['min', 'frequency-min-mhz=1000 cpus=0', '1600000'],
  ] as const)(
    "is waited for, so that the owner's %s is not taken for a cap",
    async (name, setting, limit) => {
      const node = driverNode();
      node.machine.writeFile(FILES[name][0], limit);
      delay(node, FILES[name][0], 2);
      expect((await set(node, setting)).applied).toBe(true);
      expect((await node.hand.reset({})).owed).toEqual([]);
      expect(node.machine.readFile(FILES[name][0])).toBe(limit);
    },
  );

  test.each(['max', 'min'] as const)(
    'is waited for when the %s is lifted, and for no longer',
    async (name) => {
      const node = driverNode();
      await set(node, `frequency-${name}-mhz=2000 cpus=0`);
      const count = delay(node, FILES[name][0], 2);
      let reads = 0;
      onRead(node, FILES[name][0], (text) => (count.stale === 2 && reads++, text));
      await node.hand.reset({});
      expect(count.stale).toBe(2);
      expect(reads).toBeLessThan(4);
      expect(shown(node, name)).toBe(name === 'max' ? '3600000' : '800000');
    },
  );

  test('counts as restored under a cap that hides it', async () => {
    const node = driverNode();
    node.machine.writeFile(FILES.max[0], '3000000');
    await set(node, 'frequency-max-mhz=2000 cpus=0');
    node.machine.setCap(0, 1_500_000);
    expect((await node.hand.reset({})).owed).toEqual([]);
    node.machine.setCap(0, undefined);
    expect(node.machine.readFile(FILES.max[0])).toBe('3000000');
  });
});

test('a governor, which is no request, stays owed while its write does not show', async () => {
  const node = driverNode({ driver: 'acpi' });
  await set(node, 'governor=performance cpus=0');
  node.machine.onWrite = () => 'ignore';
  expect((await node.hand.reset({})).owed).toMatchObject([{ knob: 'governor', cpus: '0', state: 'Failed' }]);
});

describe('a file that cannot be read', () => {
  const limited = named('p', ['idle-latency-limit-us=2 cpus=0-1']);

  test('after its write fails the setting, and nothing is left changed', async () => {
    const node = makeNode({ sysfs: LATENCIES });
    let faults = 1;
    onRead(node, LATENCY(0), (text) => (text === '2' && faults-- > 0 ? unreadable() : text));
    expect((await apply(node, limited)).profiles[0]).toMatchObject({ phase: 'Failed', reason: 'ReadFailed' });
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('later on is reported, and keeps its hold and its default', async () => {
    const node = makeNode({ sysfs: LATENCIES });
    const tuner = await node.start();
    await tuner.apply([limited]);
    let isBroken = true;
    onRead(node, LATENCY(1), (text) => (isBroken ? unreadable() : text));
    const { profiles, owed } = await tuner.apply([limited]);
    expect([profiles[0].reason, owed, heldBits(node).length]).toEqual(['ReadFailed', [], 2]);
    isBroken = false;
    await tuner.apply([]);
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('once a change of mode has made it anew is not written, having no default', async () => {
    const node = driverNode();
    onRead(node, FILES.c6[0], (text) => (node.machine.writes.length > 0 ? unreadable() : text));
    const { applied, settings } = await set(
      node,
      'pstate-driver-mode=passive',
      'idle-state-c6=disabled cpus=0',
    );
    expect([applied, settings[1].reason, shown(node, 'status')]).toEqual([false, 'ReadFailed', 'active']);
    expect(node.machine.writes.map(({ path }) => path)).not.toContain(FILES.c6[0]);
  });
});

describe('a file that is absent as it is written', () => {
  const POWER = 'package-power-limit-watts=90 packages=1';
  const ASPM = 'pcie-aspm=disabled function=0';
  const cycle = (machine, cpu) => [false, true].forEach((online) => machine.setOnline(cpu, online));
  const unplug = (machine) => {
    const list = machine.listFolder.bind(machine);
    machine.listFolder = (path) => (path.includes(FUNCTIONS[0]) ? [] : list(path));
  };

  test.each<[string, string, (machine) => unknown, boolean]>([
    [
      'is excused if its CPU has gone and come back',
      'idle-latency-limit-us=2 cpus=1',
      (m) => cycle(m, 1),
      true,
    ],
    ['or a CPU of its package has left', POWER, (machine) => machine.setOnline(2, false), true],
    ['but not one of another package', POWER, (machine) => machine.setOnline(1, false), false],
    ['nor if none has', POWER, () => undefined, false],
    ['a file of no CPU never is', 'idle-governor=ladder', (machine) => machine.setOnline(1, false), false],
    ["a device's is if the device has gone", ASPM, unplug, true],
    ['and not while that is there', ASPM, (machine) => machine.setOnline(1, false), false],
  ])('%s', async (_, setting, meanwhile, isExcused) => {
    const node = driverNode({ uncore: 'die' });
    node.machine.onWrite = () => {
      if (node.machine.writes.length === 1) meanwhile(node.machine);
      throw new KnobError('Absent', 'gone');
    };
    const { applied, settings } = await set(node, setting);
    expect(applied).toBe(isExcused);
    if (!isExcused)
      expect(settings[0]).toMatchObject({
        reason: 'ReadFailed',
        message: expect.stringMatching(/does not answer/),
      });
  });
});

describe('a file that several CPUs or devices share', () => {
  test('is written once, and not for some of them alone', async () => {
    const node = driverNode({ shared: true });
    expect((await set(node, 'governor=performance cpus=0')).settings[0]).toMatchObject({
      reason: 'Spill',
      message: expect.stringMatching(/whole cpufreq policy.*CPU 1/),
    });
    node.machine.writeFile(FILES.max[0], '3000000');
    const texts = textsWritten(node);
    await set(node, 'frequency-max-mhz=2000 cpus=0-1');
    await node.hand.reset({});
    expect(texts.filter((text) => text === '2147483647')).toHaveLength(1);
    expect(journalOf(node).defaults.isEmpty).toBe(true);
  });

  test('is restored through a CPU that is online', async () => {
    const node = driverNode({ shared: true });
    await set(node, 'governor=performance cpus=0-1');
    node.machine.setOnline(0, false);
    expect((await node.hand.reset({})).owed).toEqual([]);
    node.machine.setOnline(0, true);
    expect(shown(node, 'governor')).toBe('powersave');
  });

  test('stays as it is while a profile holds it through another CPU', async () => {
    const node = driverNode({ shared: true });
    await apply(node, named('p', ['governor=performance cpus=0-1']));
    node.machine.setOnline(0, false);
    node.machine.writes = [];
    const { owed } = await apply(node, named('p', ['governor=performance cpus=1'], { generation: 2 }));
    expect([owed, node.machine.writes]).toEqual([[], []]);
  });

  test("a package's waits while none of its CPUs is online", async () => {
    const node = driverNode();
    await set(node, 'package-power-limit-watts=90');
    for (const cpu of [2, 3]) node.machine.setOnline(cpu, false);
    const { restored, owed } = await node.hand.reset({});
    expect([restored, owed]).toMatchObject([[{ packages: '0' }], [{ state: 'Waiting', packages: '1' }]]);
  });
});

describe('under lockdown', () => {
  test('files are written, and a register is refused before any', async () => {
    const node = makeNode({ sysfs: { ...LATENCIES, ...LOCKED_DOWN } });
    const refused = await set(node, 'idle-latency-limit-us=2', 'energy-perf-bias=1');
    expect([refused.settings[1].reason, node.machine.writes]).toEqual(['KernelLockdown', []]);
    expect((await set(node, 'idle-latency-limit-us=2')).applied).toBe(true);
  });

  test('that began after a write, its default is owed, and no write is tried', async () => {
    const node = makeNode();
    await set(node, 'energy-perf-bias=1');
    const [[path, text]] = Object.entries(LOCKED_DOWN);
    onRead(node, path, () => text);
    node.machine.writes = [];
    const { owed } = await node.hand.reset({});
    expect([owed, node.machine.writes]).toMatchObject([
      [{ state: 'Failed', message: expect.stringMatching(/lock/) }],
      [],
    ]);
  });
});
