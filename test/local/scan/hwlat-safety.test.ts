// What keeps the tracer from hanging a node. Tracefs is simulated here; test/guest/scan has the real one.
import { afterAll, describe, expect, test } from '@jest/globals';
import { findHazard, findRisk } from '../../../node-agent/scan/sampler/tracefs/hazards.ts';
import { HwlatInstance } from '../../../node-agent/scan/sampler/hwlat/instance.ts';
import { mayBeAwaited } from '../../../node-agent/scan/sampler/tracefs/kernel-thread-rescue.ts';
import { removeScratch } from '../../support/cli.ts';
import { simulatedTracefs } from './tracefs-support.ts';

afterAll(removeScratch);

describe('the tracer is declined', () => {
  const DPDK = {
    occupied: new Map([[3, 'the poller']]),
    tickless: [2, 3],
    hasRcuThreads: true,
    isThrottled: false,
    canRescue: true,
  };

  test.each([
    [{}, [3], undefined],
    [{ tickless: [] }, [2], 'RCU'],
    [{ tickless: [], isThrottled: true }, [2], 'RCU'],
    [{ tickless: [], hasRcuThreads: false }, [3], undefined],
    [{ canRescue: false }, [3], 'PID namespace'],
    [{ canRescue: false }, [2], undefined],
    [{ canRescue: false, isThrottled: true }, [3], undefined],
  ])('or not, beside a poller with %j, on CPUs %j', (change, cpus, why) => {
    expect(findHazard({ ...DPDK, ...change }, cpus)).toEqual(
      why && expect.stringMatching(`^the poller.*${why}`),
    );
  });

  test('by auto where a later poller could be neither throttled nor passed', () => {
    const changes = [{}, { canRescue: false, isThrottled: true }, { canRescue: false }];
    expect(changes.map((change) => findRisk({ ...DPDK, ...change }) !== undefined)).toEqual([
      false,
      false,
      true,
    ]);
  });
});

test.each([
  [{}, ['rcuc/3']],
  [{ tickless: [3] }, []],
  [{ isStopping: true }, ['hwlatd/3', 'hwlatd']],
  [{ waitedMs: 3000 }, ['hwlatd/3', 'hwlatd', 'rcuc/3', 'ktimers/3', 'kworker/3:1']],
])("a wait with %j lends a poller's CPU to %j alone", (change, expected) => {
  const wait = { isStopping: false, waitedMs: 100, tickless: [], ...change };
  const names = ['hwlatd/3', 'hwlatd', 'rcuc/3', 'ktimers/3', 'kworker/3:1', 'kworker/u8:1', 'kswapd0'];
  const lent = (isKernel: boolean) =>
    names.filter((name) =>
      mayBeAwaited({ id: 9, name, cpu: 3, isKernel, state: 'R', priority: 0, cpuTicks: 0 }, wait),
    );
  expect([lent(true), lent(false)]).toEqual([expected, []]);
});

describe('an instance', () => {
  test('resizes no buffer, neither by name nor by enabling an event first', async () => {
    const { tracefs, stateDir, writes } = simulatedTracefs();
    await (await HwlatInstance.make(tracefs, stateDir)).configure(10);
    expect(writes.filter((write) => /^(buffer_size|current_tracer|enable)/.test(write))).toEqual([
      'current_tracer=hwlat',
      'enable=1',
    ]);
  });

  test('clears whatever options it inherited, but not those that act on the whole machine', async () => {
    const options = ['stacktrace', 'nohex', 'trace_printk', 'record-cmd', 'a-future-one', 'nocontext-info'];
    const { tracefs, stateDir, writes } = simulatedTracefs({ trace_options: options.join('\n') });
    await (await HwlatInstance.make(tracefs, stateDir)).configure(10);
    expect(writes.flatMap((write) => /^trace_options=(.*)/.exec(write)?.[1] ?? [])).toEqual([
      'nostacktrace',
      'noa-future-one',
      'context-info',
    ]);
  });

  test("cuts the width before it waits for the tracer's thread", async () => {
    const { tracefs, stateDir, writes } = simulatedTracefs();
    await (await HwlatInstance.make(tracefs, stateDir)).stop();
    expect(writes).toEqual(['width=1', 'window=10000', 'tracing_on=0']);
  });
});
