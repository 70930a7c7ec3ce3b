// Who owns a tracefs instance, and who may remove it. Tracefs is simulated here.
import { afterAll, expect, test } from '@jest/globals';
import { ScanBusyError } from '../../../node-agent/scan/errors.ts';
import { setOptions } from '../../../node-agent/scan/sampler/culprits/options.ts';
import { cpuMask } from '../../../node-agent/scan/sampler/tracefs/files.ts';
import { Instance, requireFreeTracer } from '../../../node-agent/scan/sampler/tracefs/instance.ts';
import {
  eventsInstanceName,
  markersIn,
  mayHaveInstance,
} from '../../../node-agent/scan/sampler/tracefs/names.ts';
import { removeScratch } from '../../support/cli.ts';
import { NO_POLLERS, PMD } from './support.ts';
import { simulatedTracefs } from './tracefs-support.ts';

afterAll(removeScratch);

const [EVENTS, TRACER] = [eventsInstanceName('0a'), 'quietnode_v1_400000_900000_7_'];

test("only a dead scan's instance is removed, and the marker goes with the last", async () => {
  const machine = simulatedTracefs({}, [EVENTS, 'theirs']);
  const { tracefs, stateDir, instances } = machine;
  const events = await Instance.forEvents(tracefs, stateDir);
  const { instance: tracer } = await Instance.forTracer(tracefs, stateDir);
  await Instance.removeLeftovers(tracefs, stateDir);
  expect(instances()).toEqual([events.name, tracer.name, 'theirs']);
  await tracer.remove();
  expect(markersIn(stateDir)).toHaveLength(1);
  await events.remove();
  expect([instances(), mayHaveInstance(machine)]).toEqual([['theirs'], false]);
});

test('one scan has the tracer at a time', async () => {
  const { tracefs, stateDir } = simulatedTracefs();
  const { instance } = await Instance.forTracer(tracefs, stateDir);
  expect(() => requireFreeTracer(tracefs)).toThrow(ScanBusyError);
  await expect(Instance.forTracer(tracefs, stateDir)).rejects.toThrow(ScanBusyError);
  await instance.remove();
  expect(() => requireFreeTracer(tracefs)).not.toThrow();
});

test("the settings to restore are the administrator's, not those that a killed scan left", async () => {
  const { tracefs, stateDir } = simulatedTracefs({ width: '1', window: '10000' }, [TRACER]);
  expect((await Instance.forTracer(tracefs, stateDir)).instance.name).toBe(TRACER);
});

test.each([
  [EVENTS, ['tracing_on=0']],
  [TRACER, ['width=1', 'window=10000']],
])('%s, whose removal could hang, is only made idle', async (name, expected) => {
  const machine = simulatedTracefs({}, [name]);
  const tracefs = { ...machine.tracefs, pollers: { ...NO_POLLERS, realTime: [PMD] } };
  await expect(Instance.removeLeftovers(tracefs, machine.stateDir)).rejects.toThrow(/left idle.*RCU/);
  expect([machine.instances(), machine.writes, mayHaveInstance(machine)]).toEqual([[name], expected, true]);
});

test.each(['hwlat', 'nop'])(
  'one left under %s with a width that equals the saved window is removed',
  async (tracer) => {
    const name = 'quietnode_v1_500000_1000000_7_';
    const left = { width: '1000000', window: '1050000', current_tracer: tracer };
    const { tracefs, stateDir, files, writes } = simulatedTracefs(left, [name]);
    await Instance.removeLeftovers(tracefs, stateDir);
    expect(files).toMatchObject({
      width: '500000',
      window: '1000000',
      tracing_thresh: '7',
      current_tracer: 'nop',
    });
    expect(writes.at(-1)).toBe(`rmdir instances/${name}`);
  },
);

test.each([
  [undefined, true],
  ['set_event', false],
  ['instances/rasdaemon/set_event', false],
])("with events enabled in %s, the kernel's cache of names is turned off: %s", async (inUse, isOff) => {
  const { tracefs, writes } = simulatedTracefs({}, ['rasdaemon', 'own']);
  const read = (path: string) => Promise.resolve(path === inUse ? 'ras:mc_event' : '');
  await setOptions({ ...tracefs, read }, 'instances/own');
  expect(writes).toContain('trace_options=nostacktrace');
  expect(writes.includes('trace_options=norecord-cmd')).toBe(isOff);
});

test('a mask has a comma every 32 CPUs', () => {
  expect([[0, 3], [31], [32], [1, 64]].map(cpuMask)).toEqual([
    '9',
    '80000000',
    '1,00000000',
    '1,00000000,00000002',
  ]);
});
