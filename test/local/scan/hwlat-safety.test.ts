// What keeps the tracer from hanging a node. Tracefs is simulated here; test/guest/scan has the real one.
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, describe, expect, test } from '@jest/globals';
import { findHazard, findRisk } from '../../../node-agent/scan/sampler/hwlat/hazards.ts';
import { HwlatInstance, removeInstance } from '../../../node-agent/scan/sampler/hwlat/instance.ts';
import { mayBeAwaited } from '../../../node-agent/scan/sampler/hwlat/kernel-thread-rescue.ts';
import { removeScratch, scratch } from '../../support/cli.ts';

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

/** As Linux 5.10 has it: no mode, and a width that must be below the window. Names are those of the last path part. */
function oldTracefs(start: Record<string, string> = {}) {
  const root = scratch();
  const files = { width: '500000', window: '1000000', tracing_thresh: '0', ...start };
  const writes: string[] = [];
  const nameOf = (path: string) => path.split('/').at(-1)!;
  const tracefs = {
    root,
    read: async (path: string) => files[nameOf(path)],
    async write(path: string, value: string | number) {
      const next = { ...files, [nameOf(path)]: String(value) };
      if (Number(next.width) >= Number(next.window)) throw new Error('EINVAL');
      Object.assign(files, next);
      writes.push(`${nameOf(path)}=${value}`);
    },
    async makeFolder(path: string) {
      const pipe = join(root, path, 'trace_pipe');
      mkdirSync(dirname(pipe), { recursive: true });
      closeSync(openSync(pipe, 'w'));
    },
    removeFolder: async (path: string) => void writes.push(`rmdir ${path}`),
  };
  return { tracefs, files, writes };
}

describe('an instance', () => {
  test('resizes no buffer, neither by name nor by enabling an event first', async () => {
    const { tracefs, writes } = oldTracefs();
    await (await HwlatInstance.make(tracefs)).configure(10);
    expect(writes.filter((write) => /^(buffer_size|current_tracer|enable)/.test(write))).toEqual([
      'current_tracer=hwlat',
      'enable=1',
    ]);
  });

  test('clears whatever options it inherited, but not those that act on the whole machine', async () => {
    const options = ['stacktrace', 'nohex', 'trace_printk', 'record-cmd', 'a-future-one', 'nocontext-info'];
    const { tracefs, writes } = oldTracefs({ trace_options: options.join('\n') });
    await (await HwlatInstance.make(tracefs)).configure(10);
    expect(writes.flatMap((write) => /^trace_options=(.*)/.exec(write)?.[1] ?? [])).toEqual([
      'nostacktrace',
      'noa-future-one',
      'context-info',
    ]);
  });

  test("cuts the width before it waits for the tracer's thread", async () => {
    const { tracefs, writes } = oldTracefs();
    await (await HwlatInstance.make(tracefs)).stop();
    expect(writes).toEqual(['width=1', 'window=10000', 'tracing_on=0']);
  });

  test.each(['hwlat', 'nop'])(
    'left under %s with a width that equals the saved window is removed',
    async (tracer) => {
      const { tracefs, files, writes } = oldTracefs({
        width: '1000000',
        window: '1050000',
        current_tracer: tracer,
      });
      await removeInstance(tracefs, { width: 500_000, window: 1_000_000, threshold: 7, mode: undefined });
      expect(files).toMatchObject({
        width: '500000',
        window: '1000000',
        tracing_thresh: '7',
        current_tracer: 'nop',
      });
      expect(writes.at(-1)).toBe('rmdir instances/quietnode_v1_500000_1000000_7_');
    },
  );
});
