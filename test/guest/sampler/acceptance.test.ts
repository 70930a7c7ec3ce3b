// `noise` and `wakeup` on a real kernel, at the limit that users set.
import { describe, expect } from '@jest/globals';
import { sharedGuest } from '../../testbeds/shared-guest.ts';
import { noiseFree } from '../../testbeds/guest/noise-free.ts';
import { scanUnder } from '../scan/scan-under.ts';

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
    for (const { verdict, culprits } of tests)
      expect([verdict, culprits]).toEqual([
        'Failed',
        expect.arrayContaining([expect.objectContaining({ cause: 'smi' })]),
      ]);
    expect(tests[1].problems).toContainEqual(expect.objectContaining({ check: 'tick', cpus: [0] }));
  });
});
