// The tracer beside a real-time poller that nothing throttles, as on a DPDK node.
import { afterEach, describe, expect } from '@jest/globals';
import type { ScanResult } from '../../../crds/scan-result.ts';
import { QUIETNODE } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';
import { isFull, kernelsOf } from '../../testbeds/cache.ts';
import type { Guest } from '../../testbeds/guest.ts';
import { sharedGuest } from '../../testbeds/shared-guest.ts';
import { samplerIds, scan, startScan, stopUnfinishedScans, tracefsState, TRACING } from './support.ts';

const TICKLESS = ['nohz_full=2,3', 'rcu_nocbs=2,3'];
/** No noise of the guest comes near this limit. */
const LENIENT = '--threshold 90ms --max-latency 3600s';
/** One width is enough, however slowly the guest gets to it. */
const SHORT = `--duration 1 --width 500ms --window 500ms ${LENIENT}`;
const LONG = `--duration 5 --width 100ms --window 100ms ${LENIENT}`;
const PRIORITIES = "awk '$2 ~ /^.(rcuc|ksoftirqd|ktimers)/ { print $2, $40, $41 }' /proc/[0-9]*/stat || true";

afterEach(stopUnfinishedScans);

/** Runs `body` with a poller on CPU 3, and checks that nothing is left behind while that still runs. */
async function withPoller(guest: Guest, priority: number, body: (start: () => string) => Promise<unknown>) {
  const state = async () => (await tracefsState(guest)) + (await guest.run(PRIORITIES)).stdout;
  const before = await state();
  // It waits for a signal, since starting a program can take a busy guest longer than a scan lasts.
  const poller = guest.start(
    `exec chrt -f ${priority} taskset -c 3 sh -c 'kill -STOP $$; while :; do :; done'`,
  );
  try {
    await eventually(() => guest.run(`grep -q '(sh) T' /proc/${poller.pid}/stat`), 60_000);
    await body(() => {
      poller.kill('SIGCONT');
      return `"sh" (pid ${poller.pid}, priority ${priority}) on CPU 3`;
    });
    expect(await samplerIds(guest)).toEqual([]);
    // Reading it takes the lock that a hung scan would hold.
    expect(await state()).toBe(before);
  } finally {
    poller.kill('SIGKILL');
    await poller.exited;
  }
}

function expectBlamed({ verdict, reason, engine, startTime, endTime, sampling }: ScanResult, task: string) {
  expect({ verdict, engine, reason }).toEqual({
    verdict: 'Inconclusive',
    engine: 'hwlat',
    reason: expect.stringContaining(task),
  });
  expect(Date.parse(endTime) - Date.parse(startTime)).toBeLessThan(sampling!.durationNs / 1e6 + 30_000);
}

const guestOf = (kernel, kernelArgs: string[]) =>
  sharedGuest({
    kernel,
    kernelArgs: ['isolcpus=2,3', 'irqaffinity=0,1', ...kernelArgs],
    setup: (guest) =>
      guest.run('echo -1 > /proc/sys/kernel/sched_rt_runtime_us; chrt -f 1 taskset -c 3 sh -c :'),
  });

// Debian builds 5.10 without nohz_full.
if (isFull)
  describe.each(kernelsOf('6.12-rt', '6.1-rt'))('on Linux %s with nohz_full', (kernel) => {
    const { test } = guestOf(kernel, TICKLESS);

    // It comes first, since the first use of tracefs after a boot is the one that may resize buffers.
    test('scans the other CPUs of a node whose poller is already running', (guest) =>
      withPoller(guest, 50, async (start) => {
        const task = start();
        const result = await scan(guest, `--cpus 2-3 ${SHORT}`);
        expectBlamed(result, task);
        expect(result.cpus.map(({ observedNs }) => observedNs > 0)).toEqual([true, false]);
      }));

    test('leaves a CPU on which a poller starts, and the next scan passes another', (guest) =>
      withPoller(guest, 99, async (start) => {
        const running = await startScan(guest, `--engine hwlat --cpus 3 ${LONG}`);
        const task = start();
        expectBlamed(await running.finished(), task);
        expect(await scan(guest, `--cpus 2 ${SHORT}`)).toMatchObject({ verdict: 'Passed', engine: 'hwlat' });
      }));
  });

describe.each(kernelsOf('6.12-rt', '6.1-rt', '5.10-rt'))(
  'on Linux %s, where a poller stops RCU',
  (kernel) => {
    const { test } = guestOf(kernel, []);

    test('gets out when a poller starts, and auto then takes tsc', (guest) =>
      withPoller(guest, 50, async (start) => {
        const running = await startScan(guest, `--engine hwlat --cpus 3 ${LONG}`);
        const task = start();
        expectBlamed(await running.finished(), task);
        const { engine, warnings } = await scan(guest, `--cpus 2 ${SHORT}`);
        expect([engine, warnings?.join()]).toEqual(['tsc', expect.stringContaining(task)]);
      }));

    if (kernel === '6.1-rt') {
      test('cleans up after a killed scan, refuses the tracer, and doctor says why', (guest) =>
        withPoller(guest, 50, async (start) => {
          const killed = await startScan(guest, `--engine hwlat --cpus 3 ${LONG} --duration 1h`);
          killed.process.kill('SIGKILL', { group: true });
          await killed.process.exited;
          const task = start();
          const run = (words: string) => guest.run(`node ${QUIETNODE} ${words}`, { allowFailure: true });
          expect(await run('scan --engine hwlat --cpus 2')).toMatchObject({
            code: 2,
            stderr: expect.stringContaining(task),
          });
          expect((await run('doctor')).stdout).toContain('RCU grace periods');
        }));
    }

    if (kernel === '6.12-rt') {
      test('passes a CPU although a poller starts on another, whatever options the top level has', (guest) =>
        withPoller(guest, 50, async (start) => {
          const options = 'stacktrace userstacktrace latency-format hex record-tgid nocontext-info';
          await guest.run(`for name in ${options}; do echo $name > ${TRACING}/trace_options; done`);
          // A pass needs half the duration watched, and a slow guest loses seconds in starting the tracer.
          const running = await startScan(guest, `--engine hwlat --cpus 2 ${LONG} --duration 15`);
          start();
          const { verdict, reason } = await running.finished();
          expect(`${verdict}: ${reason}`).toMatch(/^Passed/);
        }));
    }

    if (kernel === '5.10-rt') {
      test("takes a width that equals the window, and removes the release's leftover", async (guest) => {
        const before = await tracefsState(guest);
        await guest.run(
          `cd ${TRACING}; mkdir instances/quietnode_v1_500000_1000000_0_; echo 1050000 > hwlat_detector/window; echo 1000000 > hwlat_detector/width`,
        );
        for (const flags of ['--cpus 2 --width 500ms --window 500ms', '--cpus 2-3 --width 1s --window 1s']) {
          const result = await scan(guest, `--engine hwlat --duration 2 ${flags} ${LENIENT}`);
          expect(`${result.verdict}: ${result.reason}`).toMatch(/^Passed/);
          expect(await tracefsState(guest)).toBe(before);
        }
      });
    }
  },
);
