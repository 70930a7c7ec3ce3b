// What the release stored on a node. The registers are simulated.
import { expect, jest, test } from '@jest/globals';
import { LOCAL_HOST } from '../../../node-agent/hardware/host.ts';
import { SnapshotMachine } from '../../../node-agent/hardware/snapshot-machine.ts';
import { formatSnapshot, readSnapshot } from '../../../node-agent/hardware/snapshot.ts';
import { openTuner } from '../../../node-agent/tuning/tuner.ts';
import { quietnode } from '../../support/cli.ts';
import { copyOf, fixture, json } from './support.ts';

function registers(file: string) {
  const { cpus, pci, sysfs } = json(file);
  return { msr: cpus.map(({ msr }) => msr), pci, sysfs };
}

test.each(['untuned.json', 'command/machine.json', 'agent/machine.json'])(
  'the snapshot %s opens whole',
  (name) => {
    const machine = new SnapshotMachine(readSnapshot(fixture(name)));
    expect(JSON.parse(formatSnapshot(machine.snapshot()))).toMatchObject(json(fixture(name)));
  },
);

test("the command line's journal restores every register and file", () => {
  const { machine, flags } = copyOf('command');
  expect(registers(machine)).not.toEqual(registers(fixture('untuned.json')));
  expect(quietnode(['reset', ...flags])).toMatchObject({ code: 0, stderr: '' });
  expect(registers(machine)).toEqual(registers(fixture('untuned.json')));
});

test('applying the same profile again changes nothing, and keeps the defaults', () => {
  const { machine, flags } = copyOf('command');
  expect(quietnode(['apply', '-f', fixture('low-latency.yaml'), ...flags]).code).toBe(0);
  expect(registers(machine)).toEqual(registers(fixture('command/machine.json')));
  expect(quietnode(['reset', ...flags]).code).toBe(0);
  expect(registers(machine)).toEqual(registers(fixture('untuned.json')));
});

test('an upgraded agent writes no register, and restores the defaults when its profile goes', async () => {
  const { stateDir, machine } = copyOf('agent');
  const writes = (['writeMsr', 'writePci', 'writeFile'] as const).map((name) =>
    jest.spyOn(SnapshotMachine.prototype, name),
  );
  const tuner = await openTuner({ host: LOCAL_HOST, definitions: [], stateDir, machine, manager: 'agent' });
  try {
    await tuner.resume();
    const report = await tuner.apply([json(fixture('agent/journal.json')).profiles[0].wanted]);
    expect(report.profiles).toMatchObject([{ name: 'low-latency', phase: 'Applied' }]);
    expect(writes.flatMap(({ mock }) => mock.calls)).toEqual([]);

    await tuner.apply([]);
    expect(writes.map(({ mock }) => mock.calls.length > 0)).toEqual([true, true, true]);
    expect(registers(machine)).toEqual(registers(fixture('untuned.json')));
  } finally {
    await tuner.close();
    jest.restoreAllMocks();
  }
});
