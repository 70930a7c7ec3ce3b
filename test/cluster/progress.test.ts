// A long scan's progress, from the built agent to `kubectl get`.
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { runObject } from '../../operator/fleet/objects.ts';
import { condition, scan } from '../support/api.ts';
import { scratch } from '../support/cli.ts';
import { eventually } from '../support/eventually.ts';
import { useFleet } from '../support/fleet.ts';
import { EXAMPLE_MACHINE } from '../support/simulated-node.ts';

const fleet = useFleet();
const get = async (kind: string) => (await fleet.cluster.kubectl(['get', kind])).stdout;
const LIGHT = { duration: '24h', cpus: 0, engine: 'tsc', width: '50ms', threshold: '40ms' };

test('kubectl shows the progress while the node is scanned, and the worst figure after', async () => {
  const [node] = await Promise.all([fleet.node('n1'), fleet.operator()]);
  Object.assign(node, { scanMs: 600_000, verdict: 'Failed' });
  await fleet.api.scans.create(scan('s', LIGHT));
  await eventually(async () =>
    expect(await get('lsrun')).toMatch(
      /PROGRESS\n.* Running +\d+s +Testing firmware; the scan ends about \S+Z\n/,
    ),
  );
  await eventually(async () => expect(await get('lscan')).toMatch(/1 being scanned, to end by about \S+Z\./));
  const [run] = await fleet.api.runs.list();
  const hours = (Date.parse(run.status.progress.endsAt) - Date.parse(run.status.startedAt)) / 36e5;
  expect(hours).toBeCloseTo(24);
  // The operator's controllers wake only if what it keeps of a run changes.
  expect(runObject.parse(run).status).not.toHaveProperty('progress');

  node.endScan();
  await fleet.scanIs('s', 'Failed');
  expect(await get('lsrun')).toMatch(/WORST.*\n.* Finished +Failed +firmware 412 µs +\d+s *\n/);
});

// It must wait out a real minute.
(process.env.QUIETNODE_FULL ? test : test.skip)(
  "the built agent writes the worst sample so far, and the scan's status stays as it is",
  async () => {
    const machine = join(scratch(), 'machine.json');
    copyFileSync(EXAMPLE_MACHINE, machine);
    await fleet.register('n1', 'boot-1');
    await Promise.all([fleet.program(['agent', '--node', 'n1', '--machine', machine]), fleet.operator()]);
    await fleet.api.scans.create(scan('s', { ...LIGHT, limits: { maxLatency: '50s' } }));
    const before = await eventually(async () => {
      const object = await fleet.api.scans.get('s');
      expect(condition(object).message).toContain('1 being scanned');
      return object;
    });
    await eventually(
      async () => expect(await get('lsrun')).toContain('worst so far: firmware'),
      90_000,
      1000,
    );
    expect((await fleet.api.scans.get('s')).metadata.resourceVersion).toBe(before.metadata.resourceVersion);
  },
  150_000,
);
