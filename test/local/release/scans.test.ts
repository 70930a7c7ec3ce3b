// What the scans of 3a46e22 left on a node, and their saved results. Tracefs and sysfs are plain files here.
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { storedResult } from '../../../crds/scan-result.ts';
import { readCpuSets, selectCpus } from '../../../node-agent/hardware/cpu-sets.ts';
import { withKubelet } from '../../../node-agent/hardware/host.ts';
import { updateAllocatable } from '../../../node-agent/hardware/kubelet.ts';
import { completeResult } from '../../../node-agent/scan/result/test-results.ts';
import { removeUnclaimed } from '../../../node-agent/scan/sampler/culprits/cleanup.ts';
import { mayHaveCulpritInstance } from '../../../node-agent/scan/sampler/culprits/instance-name.ts';
import { mayHaveHwlatInstance } from '../../../node-agent/scan/sampler/hwlat/instance-name.ts';
import { takeTracer } from '../../../node-agent/scan/sampler/hwlat/tracer.ts';
import { removeScratch, scratch } from '../../support/cli.ts';
import { put, simulatedHost } from '../scan/support.ts';
import { copyOf, fixture, json } from './support.ts';

afterAll(removeScratch);

const [CULPRITS, HWLAT_WITHOUT_MODE, HWLAT] = readFileSync(fixture('3a46e22/instances.txt'), 'utf8').split(
  '\n',
);

/** A host on which a killed scan has left this instance, and its own settings in the tracer. */
function hostWith(instance: string) {
  const paths = { host: simulatedHost().host, stateDir: scratch() };
  const root = join(paths.host.sys, 'kernel/tracing');
  for (const folder of ['hwlat_detector', `instances/${instance}`])
    mkdirSync(join(root, folder), { recursive: true });
  put(join(paths.host.sys, 'module/rcutree/parameters/use_softirq'), 'Y');
  const files = { 'hwlat_detector/width': '1', 'hwlat_detector/window': '10000', tracing_thresh: '20' };
  const tracefs: any = {
    root,
    read: async (path: string) => files[path],
    write: async (path: string, value: unknown) => void (files[path] = String(value)),
    removeFolder: async (path: string) => rmSync(join(root, path), { recursive: true }),
  };
  return { paths, tracefs, files, instances: () => readdirSync(join(root, 'instances')) };
}

test.each([
  [HWLAT, { 'hwlat_detector/mode': 'round-robin' }],
  [HWLAT_WITHOUT_MODE, {}],
])('the instance %s is removed, and the settings in its name are restored', async (name, mode) => {
  const { paths, tracefs, files, instances } = hostWith(name);
  expect(mayHaveHwlatInstance(paths)).toBe(true);
  await takeTracer(tracefs, paths);
  expect(instances()).toEqual([]);
  expect(files).toEqual({
    'hwlat_detector/width': '400000',
    'hwlat_detector/window': '900000',
    tracing_thresh: '7',
    ...mode,
  });
});

test("the culprits' instance is removed", async () => {
  const { paths, tracefs, instances } = hostWith(CULPRITS);
  expect(mayHaveCulpritInstance(paths)).toBe(true);
  await removeUnclaimed(tracefs, paths);
  expect(instances()).toEqual([]);
});

test('where tracefs is not mounted, the markers in the state folder tell of both', () => {
  const { host } = simulatedHost();
  const signs = (stateDir: string) =>
    [mayHaveHwlatInstance, mayHaveCulpritInstance].map((has) => has({ host, stateDir }));
  expect(signs(scratch())).toEqual([false, false]);
  expect(signs(fixture('3a46e22/state'))).toEqual([true, true]);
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
