// What `tests`, `load` and their limits do to a run's name and to its outcome.
import { expect, test } from '@jest/globals';
import { scanParameters } from '../../../crds/scan-parameters.ts';
import { outcomeOf, parameterList, runName } from '../../../operator/fleet/runs.ts';
import { node, run, scan } from './fleet-support.ts';

const nameOf = (spec: object) => runName(scan('s', { spec: { cpus: 1, ...spec } }), node(), []);

test('a scan that the first release stored is named by what that release read', () => {
  const listed = parameterList(scanParameters.parse({ width: '500ms', limits: { maxLatency: 20 } }));
  expect(JSON.stringify(listed)).toBe('["2m","10us","500ms","1s","all","auto",20,null]');
});

test('each new field changes the name, and the order of the tests does not', () => {
  const tests = ['noise', 'wakeup'];
  const changes = [
    {},
    { load: 'cpu' },
    { load: 'all' },
    { wakeup: {} },
    { wakeup: { interval: 200 } },
    { wakeup: { priority: 1 } },
    { limits: { maxNoise: 20 } },
    { limits: { maxWakeup: 20 } },
    { limits: { wakeupPercentile: { percent: 99, max: 20 } } },
    { limits: { wakeupPercentile: { percent: 99.9, max: 20 } } },
    { limits: { wakeupPercentile: { percent: 99, max: 10 } } },
  ];
  const names = [
    nameOf({}),
    nameOf({ tests: ['noise'] }),
    ...changes.map((one) => nameOf({ tests, ...one })),
  ];
  expect(new Set(names).size).toBe(names.length);
  expect(nameOf({ tests: ['wakeup', 'Noise'] })).toBe(nameOf({ tests }));
});

test.each<[object, object, string]>([
  [{}, {}, 'Passed'],
  [{ tests: ['firmware'], load: 'none' }, {}, 'Passed'],
  [{ tests: ['firmware', 'noise'] }, {}, 'Inconclusive: The result lacks noise,'],
  [{ tests: ['noise', 'wakeup'] }, { tests: [{ name: 'noise' }] }, 'Inconclusive: The result lacks wakeup,'],
  [{ tests: ['noise'] }, { tests: [{ name: 'noise' }] }, 'Passed'],
  [{ tests: ['noise'] }, { verdict: 'Failed' }, 'Failed'],
  [{}, { tests: [{ name: 'noise' }] }, 'Inconclusive: The result lacks firmware,'],
  [{ tests: ['unheard-of'] }, {}, 'Inconclusive: The result lacks unheard-of,'],
  [{ load: 'all' }, { load: 'cpu' }, 'Inconclusive: The result lacks load=all,'],
  [{ load: 'cpu' }, {}, 'Inconclusive: The result lacks load=cpu,'],
  [{ load: 'cpu' }, { load: 'cpu', tests: [{ name: 'firmware' }] }, 'Passed'],
])('a run that asks for %j and gets %j', (parameters, answer, expected) => {
  const result = { verdict: 'Passed', reason: 'Simulated.', maxLatencyNs: 0, ...answer };
  const outcome = outcomeOf(run('r', { spec: { parameters }, status: { result } }))!;
  expect(`${outcome.verdict}: ${outcome.reason}`).toContain(expected);
});
