// The journals and snapshots of 3a46e22, which between them have every field. The registers are simulated.
import { readFileSync } from 'node:fs';
import { afterAll, afterEach, describe, expect, jest, test } from '@jest/globals';
import { LOCAL_HOST } from '../../../node-agent/hardware/host.ts';
import { SnapshotMachine } from '../../../node-agent/hardware/snapshot-machine.ts';
import { formatSnapshot, readSnapshot } from '../../../node-agent/hardware/snapshot.ts';
import { formatJournal, parseJournal } from '../../../node-agent/tuning/journal/format.ts';
import { openTuner } from '../../../node-agent/tuning/tuner.ts';
import { quietnode, removeScratch } from '../../support/cli.ts';
import { copyOf, fixture, json } from './support.ts';

afterEach(() => void jest.restoreAllMocks());
afterAll(removeScratch);

const COMMANDS = ['command', 'command-hotplug', 'command-passive'];
const FOLDERS = ['agent-intel', 'agent-acpi', 'agent-passive', 'agent-killed', ...COMMANDS];
const stored = (...path: string[]) => fixture('3a46e22', ...path);

/** Every register and file, as the simulated drivers show them. */
function contentsOf(file: string) {
  const { cpus, pci, sysfs } = new SnapshotMachine(readSnapshot(file)).snapshot();
  return { msr: cpus.map(({ msr }) => msr), pci, sysfs };
}

function expectUntuned(machine: string, folder: string) {
  const untuned = contentsOf(stored(folder, 'untuned.json'));
  expect(contentsOf(stored(folder, 'machine.json'))).not.toEqual(untuned);
  expect(contentsOf(machine)).toEqual(untuned);
}

async function upgradedAgent(folder: string) {
  const { stateDir, machine } = copyOf(`3a46e22/${folder}`);
  const spies = (['writeMsr', 'writePci', 'writeFile'] as const).map((name) =>
    jest.spyOn(SnapshotMachine.prototype, name),
  );
  const tuner = await openTuner({ host: LOCAL_HOST, definitions: [], stateDir, machine, manager: 'agent' });
  await tuner.resume();
  const wanted = json(stored(folder, 'journal.json')).profiles.map((one) => one.wanted);
  return { tuner, machine, wanted, writes: () => spies.flatMap(({ mock }) => mock.calls) };
}

test.each(['snapshot.json', ...FOLDERS.flatMap((name) => [`${name}/untuned.json`, `${name}/machine.json`])])(
  'the snapshot %s opens whole',
  (name) => {
    const machine = new SnapshotMachine(readSnapshot(stored(name)));
    expect(JSON.parse(formatSnapshot(machine.snapshot()))).toMatchObject(json(stored(name)));
  },
);

test.each(FOLDERS)('the journal of %s opens whole', (folder) => {
  const text = readFileSync(stored(folder, 'journal.json'), 'utf8');
  // `revision` and `probing` told of the program that wrote, and not of the machine.
  const facts = (one: string) =>
    JSON.parse(one, (key, value) => (['revision', 'probing', 'crc32'].includes(key) ? undefined : value));
  expect(facts(formatJournal(parseJournal(text)))).toMatchObject(facts(text));
});

describe('an upgraded agent', () => {
  test.each([
    ['agent-intel', { 'low-latency': 'Applied', edited: 'Failed', plan: 'Planned' }],
    // Its power limit is switched off in package 1.
    ['agent-acpi', { companions: 'Failed' }],
    ['agent-passive', { mode: 'Applied', governor: 'Applied' }],
  ])('on %s writes no register, and restores the defaults when its profiles go', async (folder, phases) => {
    const { tuner, machine, wanted, writes } = await upgradedAgent(folder);
    const { profiles } = await tuner.apply(wanted);
    expect(Object.fromEntries(profiles.map(({ name, phase }) => [name, phase]))).toEqual(phases);
    expect(writes()).toEqual([]);

    expect((await tuner.apply([])).owed).toEqual([]);
    expect(writes()).not.toEqual([]);
    expectUntuned(machine, folder);
  });

  test('finishes the work of one that was killed, and keeps the defaults that it had saved', async () => {
    const { tuner, machine, wanted } = await upgradedAgent('agent-killed');
    expect((await tuner.apply(wanted)).profiles).toMatchObject([{ phase: 'Applied' }]);
    await tuner.apply([]);
    expectUntuned(machine, 'agent-killed');
  });
});

describe('the command line', () => {
  test.each(COMMANDS)('restores every register and file of %s', (folder) => {
    const { machine, flags } = copyOf(`3a46e22/${folder}`);
    expect(quietnode(['reset', ...flags])).toMatchObject({ code: 0, stderr: '' });
    expectUntuned(machine, folder);
  });

  test('changes nothing when it applies the same profile again, and keeps the defaults', () => {
    const { machine, flags } = copyOf('3a46e22/command');
    expect(quietnode(['apply', '-f', stored('command/profile.yaml'), ...flags]).code).toBe(0);
    expect(contentsOf(machine)).toEqual(contentsOf(stored('command/machine.json')));
    expect(quietnode(['reset', ...flags]).code).toBe(0);
    expectUntuned(machine, 'command');
  });
});
