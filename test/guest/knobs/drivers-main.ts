// Runs the tables of test/support/drivers/ inside the guest. One process serves all, since Node starts slowly there:
// it takes each job from a named pipe, and prints a line for it.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { takeSnapshot } from '../../../node-agent/knobs/take-snapshot.ts';
import { CASES, runCase } from '../../support/drivers/cases.ts';
import { RAW_CASES, runRawCase } from '../../support/drivers/raw-writes.ts';
import { act, readAll, type Shape } from '../../support/drivers/rig.ts';
import { openSnapshotRig, rigOf } from '../../support/drivers/snapshot-rig.ts';
import { DEFINITIONS } from '../../support/drivers/trial.ts';
import { checkTwinProperty, pairs, SHAPES } from '../../support/drivers/twin-property.ts';
import { kernelRigs } from './kernel-rig.ts';

const [folder, pipe] = process.argv.slice(2);
const open = kernelRigs(folder);

const KHZ = [0, 900000, 1600000, 2100000, 2400000, 3000000, 2147483647];
const ACTIONS = pairs({
  'max.1': KHZ,
  'min.1': KHZ,
  'max.3': KHZ,
  'min.2': KHZ,
  cap: [0, 1800000, 2800000],
  'governor.1': ['performance', 'powersave', 'schedutil'],
  'epp.1': ['performance', 'power', 128, 77],
  no_turbo: [0, 1],
  min_perf_pct: [0, 50, 100],
  max_perf_pct: [60, 100],
  status: ['active', 'passive'],
  global_boost: [0, 1],
  'boost.3': [0, 1],
  offline: [3],
  online: [3],
  'l1.0': [0, 1],
  'l1_2.1': [0, 1],
});

const JOBS = {
  raw: (name: string) =>
    runRawCase(
      open,
      RAW_CASES.find((one) => one.name === name),
    ),
  case: (name: string) =>
    runCase(
      open,
      CASES.find((one) => one.name === name),
    ),
  twin: ({ seed, runs }) => checkTwinProperty(open, { shapes: SHAPES, seed, runs, shrinks: false }),

  /** A snapshot that is taken of the kernel must answer random writes as the kernel does. */
  agree({ shape, seed, count }: { shape: Shape; seed: number; count: number }) {
    const kernel = open(shape);
    const { snapshot, omissions } = takeSnapshot(kernel.machine, DEFINITIONS);
    const copy = rigOf(
      { ...snapshot, kernelRelease: shape.kernelRelease ?? snapshot.kernelRelease },
      { saves: false },
    );
    assert.deepEqual(omissions, []);
    assert.deepEqual(readAll(openSnapshotRig(shape)), readAll(kernel));
    const actions = fc.sample(fc.constantFrom(...ACTIONS), { seed, numRuns: count });
    actions.forEach((action, index) => {
      const [simulated, real] = [copy, kernel].map((rig) => ({
        after: actions.slice(0, index + 1).join(' '),
        errno: act(rig, action),
        ...readAll(rig),
      }));
      assert.deepEqual(simulated, real);
    });
  },
};

for (;;) {
  const { job, input } = JSON.parse(readFileSync(pipe, 'utf8'));
  try {
    console.log(JSON.stringify({ result: await JOBS[job](input) }));
  } catch (error) {
    console.log(JSON.stringify({ error: error.message }));
  }
}
