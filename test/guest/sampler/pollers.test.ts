// The tsc engine, `noise` and `wakeup` beside pollers. A real-time one on CPU 2, which is not tickless, also stops RCU grace periods.
import { afterEach, describe, expect } from '@jest/globals';
import type { ScanResult } from '../../../crds/scan-result.ts';
import { eventually } from '../../support/eventually.ts';
import { isFull, kernelsOf } from '../../testbeds/cache.ts';
import type { Guest } from '../../testbeds/guest.ts';
import { sharedGuest } from '../../testbeds/shared-guest.ts';
import { scan, startScan, stopUnfinishedScans, tracefsState } from '../scan/support.ts';
import { expectNothingLeft, idsOf, TSC, withPoller } from './support.ts';

afterEach(stopUnfinishedScans);

const kernelArgs = ['isolcpus=2,3', 'nohz_full=3', 'rcu_nocbs=3', 'irqaffinity=0,1'];
const watched = ({ cpus }: ScanResult) => cpus.map(({ observedNs }) => observedNs > 0);

const naming = (pid: string, cpu: number) =>
  new RegExp(`"sh" \\(pid ${pid}, priority \\d+\\) on CPU ${cpu} held it`);
const untilSamplers = (guest: Guest, count: number) =>
  eventually(async () => expect(await idsOf(guest, 'quietnode-tsc')).toHaveLength(count));

describe.each(kernelsOf('6.12-rt', '6.1-rt', '5.10-rt'))('on Linux %s', (kernel) => {
  const { test } = sharedGuest({ kernel, kernelArgs });

  test('a scan leaves the CPUs of pollers, early or late, and the next scan works beside them', (guest) =>
    withPoller(guest, { cpu: 3 }, async (early) => {
      const running = await startScan(guest, `${TSC} --cpus 2-3 --duration 1h`);
      await untilSamplers(guest, 1);
      await withPoller(guest, { cpu: 2, priority: 1 }, async (late) => {
        await untilSamplers(guest, 0);
        expect((await running.stop()).warnings?.join()).toMatch(naming(late, 2));

        const next = await scan(guest, `${TSC} --cpus 1,3 --duration 2`);
        expect(next).toMatchObject({
          verdict: 'Inconclusive',
          reason: expect.stringMatching(naming(early, 3)),
        });
        expect(watched(next)).toEqual([true, false]);
        expect(Date.parse(next.endTime!) - Date.parse(next.startTime!)).toBeLessThan(15_000);
        await expectNothingLeft(guest);
      });
    }));

  if (kernel !== '6.12-rt') return;

  /** In hundredths of a second. */
  const waitOf = async (guest: Guest, pid: string) =>
    Number((await guest.run(`cat /proc/${pid}/schedstat`)).stdout.split(' ')[1]) / 1e7;

  for (const flags of isFull ? [TSC, '--engine hwlat --threshold 400ms'] : [TSC])
    test(`${flags} leaves the CPU of a busy loop at ordinary priority, late or early, unless allowed`, async (guest) => {
      const running = await startScan(guest, `${flags} --cpus 3 --duration 1h`);
      await withPoller(guest, { cpu: 3, priority: 0 }, async (pid) => {
        const named = `the busy task "sh" (pid ${pid}) on CPU 3 held it`;
        // It has its CPU back once it has run for a second with next to no waiting.
        await eventually(async () => {
          const before = await waitOf(guest, pid);
          await guest.run('sleep 1.5');
          expect((await waitOf(guest, pid)) - before).toBeLessThan(30);
        }, 60_000);
        expect((await running.stop()).warnings?.join()).toContain(named);

        const left = await scan(guest, `${flags} --cpus 2-3 --duration 2`);
        expect(left).toMatchObject({ verdict: 'Inconclusive', reason: expect.stringContaining(named) });
        expect(watched(left)).toEqual([true, false]);
        expect(watched(await scan(guest, `${flags} --cpus 3 --duration 2 --allow-busy`))).toEqual([true]);
      });
    });

  test("a sampler without real-time priority leaves too, or the kernel would lend it the poller's CPU", async (guest) => {
    const flags = `${TSC} --cpus 3 --duration 1h --state-dir /tmp/nobody`;
    const running = await startScan(guest, flags, 'setpriv --reuid 65534');
    await withPoller(guest, { cpu: 3 }, async (pid) => {
      await untilSamplers(guest, 0);
      expect((await running.stop()).warnings?.join()).toMatch(naming(pid, 3));
    });
  });

  test('a starved sampler does not outlast a scan process that was killed', async (guest) => {
    const running = await startScan(guest, `${TSC} --cpus 3 --duration 1h`);
    const [scanner] = await idsOf(guest, 'quietnode-scan');
    await guest.run(`kill -STOP ${scanner}`);
    await withPoller(guest, { cpu: 3 }, async () => {
      await guest.run(`kill -KILL ${scanner}`);
      expect((await running.finished()).reason).toContain('ended early');
      await expectNothingLeft(guest);
    });
  });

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
