// The real machine's code on a made-up /sys, as on a distribution that has no msr driver. The guest tests do the rest.
import { readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { attempt } from '../../../node-agent/hardware/failure.ts';
import { LinuxMachine } from '../../../node-agent/hardware/linux-machine.ts';
import { openTuner } from '../../../node-agent/tuning/tuner.ts';
import { removeScratch } from '../../support/cli.ts';
import { off, profile, writeTree } from './support.ts';

afterAll(removeScratch);

const CPU = 'sys/devices/system/cpu';

/** An Alder Lake: one P-core with two threads, two E-cores in one module, and an offline CPU. */
function makeHost() {
  const topology = [
    [0, 0],
    [0, 0],
    [8, 8],
    [9, 8],
  ].flatMap(([core_id, cluster_id], cpu) =>
    Object.entries({ core_id, cluster_id, physical_package_id: 0 }).map(([file, id]) => [
      `${CPU}/cpu${cpu}/topology/${file}`,
      `${id}\n`,
    ]),
  );
  const root = writeTree({
    ...Object.fromEntries(topology),
    'proc/cpuinfo':
      'processor\t: 0\nvendor_id\t: GenuineIntel\ncpu family\t: 6\nmodel\t\t: 151\nmodel name\t: Made up\nflags\t\t: fpu epb\n',
    'proc/sys/kernel/random/boot_id': 'first\n',
    [`${CPU}/present`]: '0-4\n',
    [`${CPU}/online`]: '0-3\n',
    [`${CPU}/isolated`]: '3\n',
    [`${CPU}/nohz_full`]: '(null)\n',
    [`${CPU}/intel_pstate/no_turbo`]: '0\n',
    'sys/devices/cpu_atom/cpus': '2-3\n',
  });
  const host = {
    dev: join(root, 'dev'),
    sys: join(root, 'sys'),
    proc: join(root, 'proc'),
    modules: join(root, 'modules'),
  };
  return {
    root,
    host,
    open: () =>
      openTuner({
        host,
        definitions: [],
        stateDir: join(root, 'state'),
        machine: undefined,
        manager: 'agent',
      }),
  };
}

test('reads the topology, core types and isolation from sysfs', () => {
  expect(new LinuxMachine(makeHost().host).cpus()).toMatchObject([
    { id: 0, online: true, isolated: false, position: { core: 0, type: 'performance' } },
    { id: 1, position: { core: 0 } },
    { id: 2, position: { core: 8, module: 8, type: 'efficiency' } },
    { id: 3, isolated: true, position: { core: 9, module: 8 } },
    { id: 4, online: false, position: undefined },
  ]);
});

test("a driver's refusal keeps its errno, and only a file that has left is absent", () => {
  const { root, host } = makeHost();
  symlinkSync('/dev/full', join(root, CPU, 'refuses'));
  const write = (file: string) =>
    attempt(() => new LinuxMachine(host).writeFile(`devices/system/cpu/${file}`, '1'));
  expect(write('refuses')).toMatchObject({ reason: 'WriteFailed', code: 'ENOSPC' });
  expect(write('cpu4/cpufreq/boost')).toMatchObject({ reason: 'Absent' });
});

test('with no msr driver, wanting nothing succeeds, sysfs knobs work, and the others say why not', async () => {
  const { root, open } = makeHost();
  const noTurbo = () => readFileSync(join(root, CPU, 'intel_pstate/no_turbo'), 'utf8');
  const tuner = await open();
  expect(await tuner.apply([])).toEqual({ profiles: [], owed: [], virtualMachine: false, simulated: false });
  const { profiles } = await tuner.apply([
    profile('a', [off('turbo')]),
    profile('b', [off('prefetch-l2', { optional: true })]),
  ]);
  expect(profiles).toMatchObject([
    { phase: 'Applied' },
    { phase: 'Failed', reason: 'NoMsrDriver', message: expect.stringMatching(/modprobe msr/) },
  ]);
  expect(noTurbo()).toBe('1\n');
  await tuner.apply([]);
  expect(noTurbo()).toBe('0\n');
});

test('a default whose driver has gone stays owed', async () => {
  const { root, open } = makeHost();
  const tuner = await open();
  await tuner.apply([profile('a', [off('turbo')])]);
  rmSync(join(root, CPU, 'intel_pstate'), { recursive: true });
  expect((await tuner.apply([])).owed).toMatchObject([{ knob: 'turbo', state: 'Waiting' }]);
});
