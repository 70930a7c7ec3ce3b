// The kernel's own cpufreq, QoS, cpuidle and RAPL code, under the stand-in drivers of test/testbeds/drivers/.
import { beforeAll, describe, expect } from '@jest/globals';
import { CASES } from '../../support/drivers/cases.ts';
import { RAW_CASES } from '../../support/drivers/raw-writes.ts';
import { SHAPES } from '../../support/drivers/twin-property.ts';
import { eventually } from '../../support/eventually.ts';
import { buildDrivers, driversDir } from '../../testbeds/build-drivers.ts';
import { type Guest, type GuestProcess, quote } from '../../testbeds/guest.ts';
import { sharedGuest } from '../../testbeds/shared-guest.ts';
import { bundle } from './support.ts';

const PIPE = '/run/jobs';
const SEED = Number(process.env.QUIETNODE_PROPERTY_SEED ?? 4);
const RUNS = Number(process.env.QUIETNODE_PROPERTY_RUNS ?? 6);

let program: string;
let runner: GuestProcess;

beforeAll(async () => {
  program = bundle('drivers-main');
  await buildDrivers();
}, 300_000);

const { test } = sharedGuest({
  async setup(guest) {
    await guest.run(`mkfifo ${PIPE}`);
    runner = guest.start(`taskset -c 0 node ${quote(program)} ${quote(driversDir())} ${PIPE}`);
  },
});

async function run(guest: Guest, job: string, input: unknown, timeoutMs = 100_000) {
  const seen = runner.stdout.length;
  await guest.run(`cat > ${PIPE}`, { input: JSON.stringify({ job, input }) });
  const { result, error } = await eventually(() => {
    if (!runner.stdout.slice(seen).endsWith('\n')) throw new Error(`The job has not ended: ${runner.stderr}`);
    return JSON.parse(runner.stdout.slice(seen));
  }, timeoutMs);
  if (error !== undefined) throw new Error(error);
  return result;
}

const inGuest = <T extends { snapshotOnly?: boolean }>(cases: T[]) =>
  cases.filter((one) => !one.snapshotOnly);

describe('plain writes', () => {
  for (const { name } of inGuest(RAW_CASES)) test(name, (guest) => run(guest, 'raw', name));
  for (const [index, shape] of SHAPES.entries())
    test(`a snapshot of ${JSON.stringify(shape)} answers random writes as the kernel does`, (guest) =>
      run(guest, 'agree', { shape, seed: SEED + index, count: 5 * RUNS }));
});

describe('quietnode', () => {
  for (const { name } of inGuest(CASES)) test(name, (guest) => run(guest, 'case', name));

  const timeoutMs = 100_000 + RUNS * 20_000;
  for (const seed of [SEED, SEED + 1, SEED + 2])
    test(
      `after random profiles, commands, hotplug, thermal caps and kills, the machine is like its twin (seed ${seed})`,
      async (guest) =>
        expect((await run(guest, 'twin', { seed, runs: RUNS }, timeoutMs)).changed).toBeGreaterThan(0),
      timeoutMs,
    );
});
