import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { FILES } from '../../support/drivers/rig.ts';
import { makeNode, off, profile } from '../knobs/support.ts';
import { Clock } from './clock.ts';
import { add, apply, driverNode, LATENCIES, LATENCY, named, onRead } from './support.ts';

async function watched(node, ...profiles) {
  const clock = new Clock();
  const tuner = await node.start({ schedule: clock.schedule });
  const reports = [await tuner.apply(profiles)];
  tuner.watch(new AbortController().signal, (report) => reports.push(report));
  await clock.advance(1000);
  return { reports, check: () => clock.advance(60_000), last: () => reports.at(-1).profiles[0] };
}

describe('a file of an isolated CPU', () => {
  const IDLE = 'devices/system/cpu/cpu3/cpuidle/state2/disable';
  const standIn = () => driverNode({}, [3]);

  test.each([
    ['governor=performance', FILES.governor[3], 'powersave', standIn],
    ['frequency-max-mhz=2000', FILES.max[3], '1500000', standIn],
    ['idle-states-deep=disabled', IDLE, '0', standIn],
    ['idle-latency-limit-us=5', LATENCY(3), '99', () => makeNode({ isolated: [3], sysfs: LATENCIES })],
  ])('is checked for drift under %s', async (setting, path, text, make) => {
    const node = make();
    const { check, last } = await watched(node, named('p', [setting], { mode: 'Monitor' }));
    expect([last().phase, last().settings[0].uncheckedSince]).toEqual(['Applied', undefined]);
    node.machine.writeFile(path, text);
    await check();
    expect(last().phase).toBe('Drifted');
  });

  test('is repaired', async () => {
    const node = standIn();
    const { check } = await watched(node, named('p', ['governor=performance']));
    node.machine.writeFile(FILES.governor[3], 'powersave');
    await check();
    expect(node.machine.readFile(FILES.governor[3])).toBe('performance');
  });

  test('is not checked if its driver would read a register', async () => {
    const node = standIn();
    const { check } = await watched(node, named('p', ['governor=powersave', 'energy-perf-preference=power']));
    let reads = 0;
    onRead(node, FILES.epp[3], (text) => (reads++, text));
    await check();
    expect(reads).toBe(0);
  });
});

describe('the age of a reading', () => {
  const setTime = (now: string) =>
    jest.useFakeTimers({ now: new Date(now), doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
  afterEach(() => void jest.useRealTimers());
  const [MONDAY, FRIDAY] = ['2026-01-05T00:00:00Z', '2026-01-09T00:00:00Z'];
  const tuned = named('p', ['energy-perf-bias=1', 'prefetch-l2=disabled cpus=0-1']);
  const ages = ({ profiles }) => profiles[0].settings.map(({ uncheckedSince }) => uncheckedSince);

  test('is that of the oldest, outlasts a restart, and moves only with a read', async () => {
    const node = makeNode({ isolated: [3, 7] });
    const cycle = (cpu: number) => [false, true].forEach((online) => node.machine.setOnline(cpu, online));
    setTime(MONDAY);
    expect(ages(await apply(node, tuned))).toEqual([MONDAY, undefined]);
    setTime(FRIDAY);
    const journal = node.store.text;
    expect([ages(await apply(node, tuned)), node.store.text]).toEqual([[MONDAY, undefined], journal]);
    cycle(3);
    expect(ages(await apply(node, tuned))[0]).toBe(MONDAY);
    cycle(7);
    expect(ages(await apply(node, tuned))[0]).toBe(FRIDAY);
  });

  test('is absent where every CPU is read', async () => {
    expect(ages(await add(makeNode({ isolated: [3] }), tuned))).toEqual([undefined, undefined]);
  });
});

describe.each(['allocatable', 'reserved'])('an optional setting on %s CPUs', (cpus) => {
  const tuned = profile('p', [off('turbo'), off('prefetch-l2', { cpus, optional: true })]);
  const states = ({ phase, settings }) => [phase, ...settings.map(({ state }) => state)];
  function answer({ machine }, allocatable: (id: number) => boolean | undefined) {
    const snapshot = machine.snapshot();
    machine.load({
      ...snapshot,
      cpus: snapshot.cpus.map((cpu) => ({ ...cpu, allocatable: allocatable(cpu.id) })),
    });
  }

  test('waits for the kubelet, and keeps its bits if the answer is lost', async () => {
    const node = makeNode();
    const { check, last } = await watched(node, tuned);
    expect([last().reason, ...states(last())]).toEqual(['NoKubeletAnswer', 'Waiting', 'Applied', 'Waiting']);
    answer(node, (id) => id > 3);
    await check();
    expect(states(last())).toEqual(['Applied', 'Applied', 'Applied']);
    const registers = node.machine.msrs(0x1a4);
    answer(node, () => undefined);
    await check();
    expect([last().phase, node.machine.msrs(0x1a4)]).toEqual(['Waiting', registers]);
  });

  test('is skipped if the answer is that there are none', async () => {
    const node = makeNode();
    answer(node, () => cpus === 'reserved');
    expect(states((await apply(node, tuned)).profiles[0])).toEqual(['Applied', 'Applied', 'Skipped']);
  });

  test('does not fail a command, which may run where there is no kubelet', async () => {
    expect(states((await add(makeNode(), tuned)).profiles[0])).toEqual(['Applied', 'Applied', 'Waiting']);
  });
});
