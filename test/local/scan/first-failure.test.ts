// A scan's caller hears of the first failure at once, and can ask beforehand whether the scan would be refused.
import { existsSync } from 'node:fs';
import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { scanParameters, toScanPlan } from '../../../crds/scan-parameters.ts';
import { checkScan, runScan } from '../../../node-agent/scan/run.ts';
import { Session } from '../../../node-agent/scan/sampler/session.ts';
import { removeScratch } from '../../support/cli.ts';
import { CPU, simulatedHost } from './support.ts';

afterEach(removeScratch);

test('the first stall over the limit is sent as an engine adds it, and no later one', () => {
  const onInterim = jest.fn();
  const session = new Session(
    { ...simulatedHost(), plan: toScanPlan(scanParameters.parse({ limits: { maxLatency: '100us' } })) },
    { engine: 'hwlat', tests: ['firmware'], cpus: [CPU], spareCpu: CPU, load: {} },
    { onProgress() {}, onInterim },
  );
  session.begin();
  const add = (durationNs: number, cause = 'smi') => session.add([{ cpu: CPU, atNs: 0, durationNs, cause }]);
  add(50_000);
  add(900_000, 'interrupt');
  add(400_000);
  add(500_000);
  expect(onInterim.mock.calls.map(([{ tests }]) => [tests[0].verdict, tests[0].maxNs])).toEqual([
    ['Inconclusive', 0],
    ['Failed', 400_000],
  ]);
});

describe('a check', () => {
  test.each([
    [{ cpus: 999 }, /absent or offline/],
    [{ cpus: 'isolated' }, /^cpus: /],
    [{ engine: 'hwlat' }, /hwlat cannot run/],
    [{ load: 'cpu', cpus: CPU }, /^load: /],
  ])('refuses %j in the words of the scan', async (fields, problem) => {
    const [parameters, machine] = [scanParameters.parse(fields), simulatedHost()];
    const refusal = await runScan(parameters, machine).catch(({ message }) => message);
    expect(refusal).toMatch(problem);
    await expect(checkScan(parameters, machine)).rejects.toThrow(refusal);
  });

  test('takes no lock, and so works beside a scan', async () => {
    const machine = simulatedHost();
    await checkScan(scanParameters.parse({ tests: ['firmware', 'noise'] }), machine);
    expect(existsSync(machine.stateDir)).toBe(false);
  });
});
