// Verdicts at the limit that users set, against SMIs of known length in the noise-free guest.
import { describe, expect } from '@jest/globals';
import { QUIETNODE } from '../../support/cli.ts';
import { isFull } from '../../testbeds/cache.ts';
import { sharedGuest } from '../../testbeds/shared-guest.ts';
import { noiseFree, type Vendor, withStalls } from '../../testbeds/guest/noise-free.ts';
import { scanUnder } from './scan-under.ts';

const ENGINES = ['tsc', 'hwlat'];
const LIMIT = '--max-latency 20us';
/** A second of scanning takes the host several, so these scans are as short as their stalls allow. */
const BRIEF = `${LIMIT} --duration 300ms --width 300ms --window 300ms`;
const every125ms = (lengthNs: number) => ({ lengthNs, periodNs: 125e6 });
/** Just over the limit, and so often that the timed ones speak for any that fall before or after the width. */
const BARELY_OVER = { lengthNs: 20_500, periodNs: 25e6 };

describe.each<Vendor>(isFull ? ['intel', 'amd'] : ['intel'])('on %s', (vendor) => {
  const { test } = sharedGuest(noiseFree(vendor));
  const cause = vendor === 'intel' ? 'smi' : 'hardware';

  describe.each(ENGINES)('%s', (engine) => {
    test('passes 15 µs every 125 ms, and finds the period', async (guest) => {
      const flags = `--engine ${engine} ${LIMIT} --duration 1 --width 250ms --window 250ms`;
      const result = await scanUnder(guest, every125ms(15_000), flags);
      expect(result).toMatchObject({ verdict: 'Passed', reason: expect.stringContaining('99 times in 100') });
      expect(Math.floor(result.maxLatencyNs / 1000)).toBe(15);
      expect(result.period?.periodNs).toBeCloseTo(125e6, -6);
      expect(result.smiCount === null).toBe(vendor === 'amd');
    });

    test('fails 22 µs', async (guest) => {
      const { verdict, gaps } = await scanUnder(guest, every125ms(22_000), `--engine ${engine} ${BRIEF}`);
      const lengths = gaps
        .filter((gap) => gap.cause === cause)
        .map((gap) => Math.floor(gap.durationNs / 1000));
      // One of them may meet a tick, and is then timed with it.
      expect([verdict, lengths]).toEqual(['Failed', expect.arrayContaining([22])]);
    });

    test('times each long stall within 5%, finds its period, and does not pass on one CPU', async (guest) => {
      const stalls = { lengthNs: 20e6, periodNs: 330e6 };
      const flags = `--engine ${engine} ${LIMIT} --duration 3400ms --width 200ms --window 200ms`;
      const { verdict, gaps, period } = await scanUnder(guest, stalls, flags);
      // The scan's own process shares the one CPU.
      const long = gaps.filter((gap) => gap.durationNs > 1e6 && gap.cause !== 'preemption');
      expect(long.length).toBeGreaterThanOrEqual(6);
      for (const { durationNs } of long)
        expect(Math.abs(durationNs / stalls.lengthNs - 1)).toBeLessThan(0.05);
      expect(period?.of).toBe('gaps');
      expect(Math.abs(period!.periodNs / stalls.periodNs - 1)).toBeLessThan(0.03);
      // So long a stall ends in a tick, and only an SMI counter or a second CPU tells the two apart.
      expect(verdict).toBe(vendor === 'amd' && engine === 'tsc' ? 'Inconclusive' : 'Failed');
    });

    test('does not pass 20.5 µs, even with the threshold at the limit', async (guest) => {
      const flags = `--engine ${engine} ${BRIEF} --threshold 20us`;
      expect(await scanUnder(guest, BARELY_OVER, flags)).toMatchObject(
        engine === 'tsc'
          ? { verdict: 'Failed' }
          : { verdict: 'Inconclusive', reason: expect.stringContaining('between 20 µs and 21 µs') },
      );
    });

    if (vendor === 'amd') return;

    test('passes a machine with no stalls', async (guest) => {
      const result = await scanUnder(guest, undefined, `--engine ${engine} ${BRIEF}`);
      expect(result).toMatchObject({ verdict: 'Passed', maxLatencyNs: 0 });
    });

    test('passes SMIs that are all below the threshold', async (guest) => {
      const result = await scanUnder(
        guest,
        { lengthNs: 2000, periodNs: 16e6 },
        `--engine ${engine} ${BRIEF}`,
      );
      expect(result).toMatchObject({ verdict: 'Passed', maxLatencyNs: 0 });
      expect(result.smisTimed).toBeGreaterThan(10);
    });

    test('finds the period of SMIs that go unwatched, from their count', async (guest) => {
      const flags = `--engine ${engine} ${LIMIT} --duration 3 --width 5ms --window 80ms`;
      const { period } = await scanUnder(guest, { lengthNs: 2000, periodNs: 160e6 }, flags);
      expect(period?.of).toBe('smis');
      expect(Math.abs(period!.periodNs / 160e6 - 1)).toBeLessThan(0.05);
    });

    test('doubts SMIs that fell outside a width that the user chose', async (guest) => {
      // Should a width meet one after all, the node fails.
      const flags = `--engine ${engine} ${LIMIT} --duration 3 --width 2ms --window 1s`;
      const { verdict, reason } = await scanUnder(guest, { lengthNs: 3e5, periodNs: 1e9 }, flags);
      expect(`${verdict}: ${reason}`).toMatch(
        /^Inconclusive: .*nothing bounds their length|^Failed: .* 300 µs/,
      );
    });

    test('times 300 µs every second, and watches 95% of the time or more by default', async (guest) => {
      const flags = `--engine ${engine} ${LIMIT} --duration 2500ms`;
      const result = await scanUnder(guest, { lengthNs: 3e5, periodNs: 1e9 }, flags);
      expect(result.verdict).toBe('Failed');
      expect(result.cpus[0].observedNs / 2.5e9).toBeGreaterThanOrEqual(0.95);
    });
  });

  if (vendor === 'intel') {
    test('the drop-in prints no sample that reads as the limit, and does not pass', async (guest) => {
      const flags = '--duration 250ms --threshold 20 --width 250ms --window 250ms';
      const command = `${withStalls(BARELY_OVER)} node ${QUIETNODE} hwlatdetect ${flags}`;
      const { code, stdout, stderr } = await guest.run(command, { allowFailure: true });
      expect(stdout).toContain('Max Latency: Below threshold\nSamples recorded: 0\n');
      expect([code, stderr]).toEqual([1, expect.stringContaining('between 20 µs and 21 µs')]);
    });
  }
});
