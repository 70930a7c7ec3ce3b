import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { scanParameters, toScanPlan } from '../../../crds/scan-parameters.ts';
import { Session } from '../../../node-agent/scan/sampler/session.ts';
import { removeScratch } from '../../support/cli.ts';
import { CPU, NO_POLLERS, simulatedHost } from './support.ts';

beforeEach(() => void jest.useFakeTimers());
afterEach(() => {
  jest.useRealTimers();
  removeScratch();
});

const open = (link) =>
  new Session(
    { ...simulatedHost(), pollers: NO_POLLERS, plan: toScanPlan(scanParameters.parse({ duration: '3s' })) },
    { engine: 'tsc', tests: ['firmware'], cpus: [CPU], spareCpu: CPU, load: {} },
    { onProgress() {}, ...link },
  );

test('a slow first report takes nothing from the time that is watched', () => {
  const onProgress = jest.fn(() => jest.advanceTimersByTime(2000));
  const session = open({ onInterim: () => jest.advanceTimersByTime(2000), onProgress });
  session.begin(3e7);
  expect(onProgress.mock.calls).toEqual([[expect.objectContaining({ elapsedNs: 0 })]]);
  expect(session.elapsedNs).toBe(-3e7);
});

test('a stopped scan says so before it cleans up, in case it is killed for taking too long', () => {
  const onInterim = jest.fn();
  const session = open({ onInterim, stop: AbortSignal.abort() });
  session.begin();
  jest.advanceTimersByTime(2000);
  session.end();
  expect(onInterim.mock.lastCall[0].tests[0]).toMatchObject({
    verdict: 'Inconclusive',
    reason: expect.stringContaining('stopped after 2 s of 3 s'),
  });
});
