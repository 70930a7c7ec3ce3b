// From any start, after any order of commands and events, taking everything off leaves a machine like its twin.
import fc from 'fast-check';
import { act, CPUS, type OpenRig, readAll, type Shape } from './rig.ts';
import { compareWithTwin, Killed, Trial } from './trial.ts';

export const pairs = (values: Record<string, unknown[]>) =>
  Object.entries(values).flatMap(([name, some]) => some.map((value) => `${name}=${value}`));

/** What the owner may have done before. "N" stands for one CPU, or for all. */
function ownersActions({ driver, uncore }: Shape): string[] {
  return pairs({
    maxN: [1200000, 1600000, 2000000, 3000000],
    minN: [1200000, 1600000, 3000000],
    governorN: ['performance', 'powersave'],
    c8N: [1],
    latencyN: [5],
    'l1.0': [0],
    'l1_2.1': [0],
    'power.1': [120125000],
    ...(driver !== 'acpi' && { eppN: ['power', 'performance', ...(driver === 'intel' ? [77] : [])] }),
    ...(driver === 'intel'
      ? { status: ['passive'], no_turbo: [1], min_perf_pct: [50, 100], max_perf_pct: [80] }
      : { global_boost: [0], boostN: [0] }),
    ...(uncore && { 'die_max.0': [2000000], 'die_min.1': [1200000] }),
    ...(uncore === 'tpmi' && { 'cluster_max.2': [1500000] }),
  });
}

function settingsFor({ driver, uncore }: Shape) {
  const onCpus = pairs({
    'frequency-max-mhz': [1200, 2000, 2400, 3000, 'max'],
    'frequency-min-mhz': [800, 1200, 2000, 3000, 'max'],
    governor: ['performance', 'powersave'],
    'idle-state-c6': ['disabled', 'enabled'],
    'idle-latency-limit-us': [2],
    ...(driver !== 'acpi' && { 'energy-perf-preference': ['performance', 'power', 128] }),
  });
  const others = pairs({
    'pcie-aspm': ['disabled function=0', 'disabled function=1', 'enabled function=1'],
    'package-power-limit-watts': [90, '140 packages=1'],
    ...(driver === 'intel' && { 'pstate-driver-mode': ['passive', 'active'] }),
    ...(uncore && {
      'uncore-min-ratio': [10, 20],
      'uncore-max-ratio': [10, 20],
      'pcie-aspm-policy': ['performance', 'powersave'],
    }),
  });
  const where = fc.constantFrom('', '', ' cpus=0-1', ' cpus=2-3', ' cpus=3');
  const setting = fc.oneof(
    { weight: 6, arbitrary: fc.tuple(fc.constantFrom(...onCpus), where).map((words) => words.join('')) },
    { weight: 2, arbitrary: fc.constantFrom('turbo=disabled', 'turbo=enabled') },
    { weight: 2, arbitrary: fc.constantFrom(...others) },
  );
  return fc.array(setting, { minLength: 1, maxLength: 3 });
}

function stepsFor(shape: Shape) {
  const settings = settingsFor(shape);
  const killAfter = fc.option(fc.nat(12), { freq: 2, nil: undefined });
  const reset = fc.tuple(
    fc.constantFrom('', '', 'cpus=0-1', 'cpus=3', 'function=0'),
    fc.subarray(['turbo', 'frequency-max-mhz', 'frequency-min-mhz', 'governor', 'energy-perf-preference'], {
      maxLength: 1,
    }),
  );
  const events = pairs({
    cap: [0, 1800000, 2800000],
    offline: CPUS.slice(1),
    online: CPUS.slice(1),
    refuse: ['EIO', ''],
  });
  const step = fc.oneof(
    {
      weight: 3,
      arbitrary: fc.record({
        apply: fc.dictionary(fc.constantFrom('a', 'b'), settings, { noNullPrototype: true }),
        killAfter,
      }),
    },
    { weight: 3, arbitrary: fc.record({ set: settings, killAfter }) },
    { weight: 2, arbitrary: fc.record({ reset, killAfter }) },
    { weight: 3, arbitrary: fc.record({ event: fc.constantFrom(...events) }) },
    fc.record({ check: fc.constant(true), killAfter }),
  );
  return fc.array(step, { minLength: 1, maxLength: 12, size: 'max' });
}

function historyOf(shape: Shape) {
  const action = fc
    .tuple(fc.constantFrom(...ownersActions(shape)), fc.constantFrom('', '.0', '.3'))
    .map(([text, cpu]) => text.replace('N', cpu));
  return fc.record({
    shape: fc.constant(shape),
    start: fc.array(action, { maxLength: 5 }),
    steps: stepsFor(shape),
  });
}

/**
 * The files in which no program can know what the owner asked for: a limit behind a cap, and whatever quietnode hides or
 * drops while the CPU is offline. And acpi-cpufreq itself forgets a boost.
 */
function unknowable({ shape, start, steps }): string[] {
  const actions: string[] = [...start, ...steps.flatMap(({ event }) => event ?? [])];
  const valuesOf = (name: string) =>
    actions.flatMap((one) => new RegExp(`^${name}(?:\\.\\d)?=(.*)`).exec(one)?.[1] ?? []);
  const owned = (...names: string[]) => names.filter((name) => valuesOf(name).length > 0);
  const sets = (pattern: RegExp) => pattern.test(JSON.stringify(steps));
  const unplugs = valuesOf('offline').length > 0;
  const hasNoBoost = start.includes('boost=0') || (shape.shared && valuesOf('boost').length > 1);
  const isCapped = valuesOf('cap').some(Number) || owned('status', 'max_perf_pct').length === 2;
  return [
    ...(isCapped && sets(/frequency-|pstate-driver-mode/) ? ['max', ...owned('min')] : []),
    ...(unplugs && sets(/pstate-driver-mode/) && owned('min', 'max', 'governor', 'epp').length > 0
      ? ['min', 'max', 'governor', 'epp', 'looser']
      : []),
    // With every policy's boost off, only a real register tells the owner's doing from an older kernel's.
    ...(shape.driver === 'acpi' && (unplugs || hasNoBoost) ? owned('boost') : []),
  ];
}

async function take(trial: Trial, step) {
  if (step.event) return trial.byHand(step.event);
  trial.killAfter(step.killAfter ?? Infinity);
  if (step.apply) await trial.tryApply(step.apply);
  if (step.set) await trial.trySet(...step.set);
  if (step.reset) await trial.reset(step.reset[0], ...step.reset[1]);
  if (step.check) await trial.check();
}

/** Gives the number of kills. */
async function takeAll(trial: Trial, steps) {
  let kills = 0;
  for (const step of steps) {
    try {
      await take(trial, step);
    } catch (error) {
      if (!(error instanceof Killed)) throw error;
      kills++;
    }
  }
  return kills;
}

export interface PropertyOptions {
  shapes: Shape[];
  seed: number;
  runs: number;
  /** Shrinking takes hundreds of runs. */
  shrinks?: boolean;
}

/** Throws the shortest history that fails. Gives counts that show that the runs did something. */
export async function checkTwinProperty(
  open: OpenRig,
  { shapes, seed, runs, shrinks = true }: PropertyOptions,
) {
  const seen = { kills: 0, changed: 0, whollyCompared: 0 };
  const property = fc.asyncProperty(fc.oneof(...shapes.map(historyOf)), async (history) => {
    const trial = new Trial(open(history.shape));
    // The drivers refuse some of these, here as on the twin.
    for (const action of history.start) act(trial.rig, action);
    trial.actions.push(...history.start);
    const before = JSON.stringify(readAll(trial.rig));
    seen.kills += await takeAll(trial, history.steps);
    const exempt = unknowable(history);
    seen.changed += Number(trial.writes > 0 && JSON.stringify(readAll(trial.rig)) !== before);
    seen.whollyCompared += Number(exempt.length === 0);
    await compareWithTwin(trial, open, history.shape, exempt);
  });
  await fc.assert(property, { seed, numRuns: runs, endOnFailure: !shrinks, includeErrorInReport: true });
  return seen;
}

/** Each driver with and without shared policies, and the older intel_pstate. */
export const SHAPES: Shape[] = [
  ...(['intel', 'amd', 'acpi'] as const).flatMap((driver) => [{ driver }, { driver, shared: true }]),
  { driver: 'intel', kernelRelease: '6.8' },
];
