// What the scans of 3a46e22 left on a node, and their saved results. Tracefs and sysfs are plain files here.
import { readFileSync } from 'node:fs';
import { afterAll, expect, test } from '@jest/globals';
import { storedResult } from '../../../crds/scan-result.ts';
import { readCpuSets, selectCpus } from '../../../node-agent/hardware/cpu-sets.ts';
import { withKubelet } from '../../../node-agent/hardware/host.ts';
import { updateAllocatable } from '../../../node-agent/hardware/kubelet.ts';
import { completeResult } from '../../../node-agent/scan/result/test-results.ts';
import { Instance } from '../../../node-agent/scan/sampler/tracefs/instance.ts';
import { mayHaveInstance } from '../../../node-agent/scan/sampler/tracefs/names.ts';
import { removeScratch, scratch } from '../../support/cli.ts';
import { simulatedHost } from '../scan/support.ts';
import { simulatedTracefs } from '../scan/tracefs-support.ts';
import { copyOf, fixture, json } from './support.ts';

afterAll(removeScratch);

const [CULPRITS, HWLAT_WITHOUT_MODE, HWLAT] = readFileSync(fixture('3a46e22/instances.txt'), 'utf8').split(
  '\n',
);

const RESTORED = { width: '400000', window: '900000', tracing_thresh: '7' };
const LEFT = { width: '1', window: '10000', tracing_thresh: '20' };

test.each([
  [HWLAT, { ...RESTORED, mode: 'round-robin' }],
  [HWLAT_WITHOUT_MODE, RESTORED],
  [CULPRITS, { ...LEFT, tracing_on: '0' }],
])('the instance %s is removed, and any settings in its name are restored', async (name, expected) => {
  const machine = simulatedTracefs(LEFT, [name]);
  expect(mayHaveInstance(machine)).toBe(true);
  await Instance.removeLeftovers(machine.tracefs, machine.stateDir);
  expect([machine.instances(), machine.files]).toEqual([[], expected]);
});

test('where tracefs is not mounted, the markers in the state folder tell of an instance, until it has gone', async () => {
  const [{ host, tracefs }, { stateDir }] = [simulatedTracefs(), copyOf('3a46e22/state')];
  expect(mayHaveInstance({ host, stateDir })).toBe(true);
  await Instance.removeLeftovers(tracefs, stateDir);
  expect(mayHaveInstance({ host, stateDir })).toBe(false);
});

test("the kubelet's last answer is used while it is down", async () => {
  const { stateDir } = copyOf('3a46e22/state');
  const host = withKubelet(simulatedHost({ online: '0-5' }).host, stateDir, scratch());
  await updateAllocatable(host);
  const sets = readCpuSets(host);
  expect([selectCpus('allocatable', sets), selectCpus('reserved', sets)]).toEqual([
    [2, 3, 5],
    [0, 1, 4],
  ]);
});

test('the results of a saved report open whole', () => {
  const results = json(fixture('3a46e22/report.json')).map(({ result }) => result);
  expect(results.length).toBeGreaterThan(1);
  expect(results.map((result) => completeResult(storedResult.parse(result)))).toMatchObject(results);
});
