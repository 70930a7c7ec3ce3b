// From a scan's parameters to the phases.
import { describe, expect, test } from '@jest/globals';
import { parametersOf } from '../../../cli/scan-flags.ts';
import { scanParameters, scanTimeNs, toScanPlan } from '../../../crds/scan-parameters.ts';
import { planPhases } from '../../../node-agent/scan/sampler/phases.ts';

const ALL = ['firmware', 'noise', 'wakeup'];

test.each([
  [undefined, 'tsc', 'firmware by tsc, awake, half'],
  [ALL, 'tsc', 'firmware+noise by tsc, awake | wakeup by tsc'],
  [ALL, 'hwlat', 'firmware by hwlat, awake, half | noise by tsc | wakeup by tsc'],
  [['wakeup', 'firmware'], 'tsc', 'firmware by tsc, awake, half | wakeup by tsc'],
  [['wakeup', 'noise'], 'tsc', 'noise by tsc | wakeup by tsc'],
] as const)('the tests %j with %s', (tests, engine, expected) => {
  const parameters = scanParameters.parse({ tests, engine, duration: '12h', width: '500ms' });
  const plan = toScanPlan(parameters);
  const firmware = plan.tests.includes('firmware') ? { name: engine, run: async () => {} } : undefined;
  const phases = planPhases(plan, firmware).map(
    (phase) =>
      `${phase.tests.join('+')} by ${phase.engine}${phase.keepsCpusAwake ? ', awake' : ''}${phase.plan.widthNs < phase.plan.windowNs ? ', half' : ''}`,
  );
  expect(phases.join(' | ')).toBe(expected);
  expect(scanTimeNs(parameters)).toBe(phases.length * 12 * 36e11);
});

test('a deadline allows for the tracer where `auto` may choose it', () => {
  expect(scanTimeNs(scanParameters.parse({ tests: ALL, duration: 1 }))).toBe(3e9);
});

describe('the flags', () => {
  test('read as the fields do', () => {
    const flags = {
      tests: ' Wakeup, NOISE ',
      maxLatency: '20',
      maxNoise: '5µs',
      wakeupPriority: '80',
      duration: '10s',
      wakeupPercentile: '99.99%=10us',
    };
    expect(toScanPlan(parametersOf(flags))).toMatchObject({
      tests: ['noise', 'wakeup'],
      load: 'none',
      maxNoiseNs: 5000,
      maxWakeupNs: 20_000,
      intervalNs: 1e6,
      priority: 80,
      wakeupPercentile: { percent: 99.99, maxNs: 10_000 },
    });
  });

  const tests = 'wakeup';
  test.each([
    [{ tests: ',' }, '--tests: must name at least one of firmware, noise, wakeup'],
    [{ tests: 'noise,Noise' }, '--tests: must name each test once'],
    [{ tests: 'oslat' }, '--tests: must be one of firmware, noise, wakeup'],
    [{ maxNoise: '20' }, '--max-noise: is for the noise test'],
    [{ tests: 'noise', maxWakeup: '20' }, '--max-wakeup: is for the wakeup test'],
    [{ wakeupPercentile: '99:10' }, '--wakeup-percentile: is for the wakeup test'],
    [{ wakeupPriority: '9' }, '--wakeup-priority: is for the wakeup test'],
    [{ wakeupInterval: '1ms' }, '--wakeup-interval: is for the wakeup test'],
    [{ tests, maxSmiCount: '0' }, '--max-smi-count: is for the firmware test'],
    [{ tests, maxWakeup: '0' }, '--max-wakeup: must be above 0'],
    [{ tests, maxWakeup: '20m' }, '--max-wakeup: "20m" is 20 min'],
    [{ maxLatency: '1h' }, '--max-latency: "1h" is 1 h'],
    [{ maxLatency: 'soon' }, /^--max-latency: "soon" is not a duration[^\n]*$/],
    [{ tests, wakeupInterval: '49' }, '--wakeup-interval: must be from 50us to 1s'],
    [{ tests, wakeupInterval: '1001ms' }, '--wakeup-interval: must be from 50us to 1s'],
    [{ tests, wakeupInterval: '1s', duration: '1' }, '--wakeup-interval: is not below the duration'],
    [{ tests, wakeupPriority: '0' }, '--wakeup-priority: must be a whole number from 1 to 99'],
    [{ tests, wakeupPriority: '100' }, '--wakeup-priority: must be a whole number from 1 to 99'],
    [{ tests, wakeupPriority: 'high' }, '--wakeup-priority: must be a whole number from 1 to 99'],
    [{ tests, wakeupPercentile: '99.9' }, 'write it like 99.9999:10us'],
    [
      { tests, wakeupPercentile: '100:10us' },
      '--wakeup-percentile: must be a percentage from 1 to below 100',
    ],
    [{ tests, wakeupPercentile: '0.9999:10us' }, '--wakeup-percentile: must be a percentage from 1'],
    [{ tests, wakeupPercentile: '99:1m' }, '--wakeup-percentile: "1m" is 1 min'],
    [
      { tests, wakeupPercentile: '99.9999:10us', duration: '999999ms' },
      /^--wakeup-percentile: 99\.9999% needs 1000000 wake-ups .* 16\.7 min; raise the duration to at least 1000s/,
    ],
    [{ tests, wakeupPercentile: '99.9999:10us', wakeupInterval: '50', duration: '49' }, 'at least 50s'],
    [{ tests, wakeupPercentile: '99.99999999:10us' }, 'over 30 days, so lower the percentage'],
    [{ duration: '999us' }, '--duration: is too short to watch a CPU; give at least 1ms'],
    [{ load: 'disk', cpus: '1' }, '--load: must be one of none, cpu'],
    [{ load: 'cpu' }, '--load: runs on the CPUs that are not watched, and all are'],
  ])('refuse %j', (flags, message) => expect(() => parametersOf(flags)).toThrow(message));
});
