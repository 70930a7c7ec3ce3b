// A LatencyScan with `tests`, on a real API server.
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { latencyScanSpec } from '../../crds/latency-scan.ts';
import { scan } from '../support/api.ts';
import { scratch } from '../support/cli.ts';
import { useFleet } from '../support/fleet.ts';
import { EXAMPLE_MACHINE } from '../support/simulated-node.ts';

const fleet = useFleet();
const tests = ['wakeup'];

test('the API server refuses what the operator would, and takes what it would', async () => {
  const mistakes: [object, string][] = [
    [{ tests: [] }, 'spec.tests'],
    [{ tests: ['noise', ' Noise'] }, 'must name each test once'],
    [{ tests: ['oslat'] }, 'must be one of'],
    [{ limits: { maxNoise: 20 } }, 'is for the noise test'],
    [{ tests: ['noise'], limits: { maxWakeup: 20 } }, 'is for the wakeup test'],
    [{ limits: { wakeupPercentile: { percent: 99, max: 20 } } }, 'is for the wakeup test'],
    [{ wakeup: {} }, 'is for the wakeup test'],
    [{ tests, limits: { maxSmiCount: 0 } }, 'is for the firmware test'],
    [{ tests, limits: { maxWakeup: '0us' } }, 'must be above 0'],
    [{ tests, limits: { wakeupPercentile: { percent: 100, max: 20 } } }, 'wakeupPercentile.percent'],
    [{ tests, limits: { wakeupPercentile: { percent: 99, max: '10M' } } }, 'is in minutes or more'],
    [{ limits: { maxLatency: '20m' } }, 'is in minutes or more'],
    [{ tests, wakeup: { interval: 49 } }, 'spec.wakeup.interval'],
    [{ tests, wakeup: { interval: '2s' } }, 'spec.wakeup.interval'],
    [{ tests, wakeup: { priority: 100 } }, 'spec.wakeup.priority'],
    [{ load: 'cpu' }, 'spec.load'],
  ];
  for (const [spec, message] of mistakes) {
    await expect(fleet.api.scans.create(scan('bad', spec))).rejects.toThrow(message);
    expect(latencyScanSpec.safeParse(scan('bad', spec).spec).success).toBe(false);
  }
  const limits = { maxLatency: '20ms', maxNoise: 5, wakeupPercentile: { percent: 99.99, max: '10µs' } };
  const valid = [
    { tests: ['Wakeup', 'noise', 'firmware'], load: 'All', cpus: 2, wakeup: { interval: 50 }, limits },
    { load: 'none', limits: { maxSmiCount: 0 } },
  ];
  for (const [index, spec] of valid.entries())
    latencyScanSpec.parse((await fleet.api.scans.create(scan(`good-${index}`, spec))).spec);
  const empties = [
    { tests: null },
    { load: null },
    { startWithin: null },
    { onFailure: null },
    { tests: ['wakeup'], limits: { wakeupPercentile: null } },
  ];
  for (const [index, spec] of empties.entries()) {
    const empty = await fleet.api.scans.create(scan(`empty-${index}`, spec));
    expect(latencyScanSpec.safeParse(empty.spec).success).toBe(false);
  }
});

test('an agent that ignores `tests` passes no node', async () => {
  await Promise.all([fleet.node('n1'), fleet.operator()]);
  await fleet.api.scans.create(scan('s', { tests: ['firmware', 'wakeup'] }));
  expect((await fleet.scanIs('s', 'Inconclusive')).status.worst[0].reason).toContain('lacks wakeup');
  expect(await fleet.api.runs.list()).toMatchObject([{ status: { result: { verdict: 'Passed' } } }]);
});

test("the built agent runs the tests, and the run's status keeps all that they found", async () => {
  const machine = join(scratch(), 'machine.json');
  copyFileSync(EXAMPLE_MACHINE, machine);
  await fleet.register('n1', 'boot-1');
  await Promise.all([fleet.program(['agent', '--node', 'n1', '--machine', machine]), fleet.operator()]);
  const limits = { maxNoise: '20ns', wakeupPercentile: { percent: 99.5, max: 10 } };
  await fleet.api.scans.create(scan('s', { tests: ['noise', 'wakeup'], cpus: 0, duration: '300ms', limits }));
  expect((await fleet.scanIs('s', 'Failed')).status.worst[0].reason).toContain('A busy task lost CPU 0');
  const [{ status }] = await fleet.api.runs.list();
  expect(status.result).toMatchObject({
    machine: { kernel: expect.any(String) },
    tests: [
      { name: 'noise', problems: expect.any(Array), culprits: expect.any(Array) },
      { name: 'wakeup', percentile: { percent: 99.5 } },
    ],
  });
});
