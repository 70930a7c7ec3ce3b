// `noise` and `wakeup` on a real kernel: at the limit that users set, and beside real-time pollers.
import { afterEach, describe, expect } from '@jest/globals';
import { eventually } from '../../support/eventually.ts';
import { sharedGuest } from '../../testbeds/shared-guest.ts';
import { noiseFree } from '../../testbeds/guest/noise-free.ts';
import { scanUnder } from '../scan/scan-under.ts';
import { startScan, stopUnfinishedScans, tracefsState } from '../scan/support.ts';
import { expectNothingLeft, idsOf, withPoller } from './support.ts';

afterEach(stopUnfinishedScans);

describe('in the noise-free guest, at 20 µs', () => {
  const { test } = sharedGuest(noiseFree());
  // At the usual speed, the kernel's own threads now and then take 20 µs from the one CPU.
  const faster = sharedGuest(noiseFree('intel', 1));
  const BRIEF = '--max-latency 20us --duration 200ms --wakeup-interval 200us --tests firmware,noise,wakeup';

  faster.test('a quiet machine passes all three', async (guest) => {
    const result = await scanUnder(guest, undefined, `${BRIEF} --engine hwlat --wakeup-percentile 99:15us`);
    expect(result.tests).toMatchObject([{ verdict: 'Passed' }, { verdict: 'Passed' }, { samples: 1000 }]);
    expect(result).toMatchObject({ verdict: 'Passed', engine: 'hwlat' });
  });

  test('SMIs of 22 µs fail all three, and are named', async (guest) => {
    const stalls = { lengthNs: 22_000, periodNs: 1_003_000 };
    const { tests } = await scanUnder(guest, stalls, `${BRIEF} --engine tsc`);
    for (const { verdict, culprits } of tests!)
      expect([verdict, culprits]).toEqual([
        'Failed',
        expect.arrayContaining([expect.objectContaining({ cause: 'smi' })]),
      ]);
    expect(tests![1].problems).toContainEqual(expect.objectContaining({ check: 'tick', cpus: [0] }));
  });
});

describe('beside real-time pollers', () => {
  const kernelArgs = ['isolcpus=2,3', 'nohz_full=3', 'rcu_nocbs=3', 'irqaffinity=0,1'];
  const { test } = sharedGuest({ kernelArgs });

  for (const [name, priority, verdict] of [
    ['noise', 50, 'Failed'],
    ['wakeup', 99, 'Failed'],
    // The sampler outranks this one, and leaves all the same.
    ['wakeup', 50, 'Inconclusive'],
  ] as const)
    test(`${name} leaves its CPU to one of priority ${priority}, and ends beside it`, async (guest) => {
      const before = await tracefsState(guest);
      const limit = verdict === 'Failed' ? '190ms' : '5s';
      const running = await startScan(
        guest,
        `--tests ${name} --cpus 3 --duration 1h --threshold 100ms --max-latency ${limit}`,
      );
      await withPoller(guest, { cpu: 3, priority }, async (pid) => {
        await eventually(async () => expect(await idsOf(guest, 'quietnode-tsc')).toEqual([]));
        const result = await running.stop();
        expect(result.verdict).toBe(verdict);
        expect(result.warnings?.join()).toContain(`(pid ${pid}, priority ${priority}) on CPU 3 held it`);
        if (verdict === 'Failed')
          expect(result.tests![0].culprits).toContainEqual(
            expect.objectContaining({ cause: 'preemption', name: 'sh' }),
          );
        await expectNothingLeft(guest);
      });
      expect(await tracefsState(guest)).toBe(before);
    });
});
