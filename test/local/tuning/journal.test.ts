import fs, { existsSync } from 'node:fs';
import { join, relative } from 'node:path';
import { afterAll, expect, jest, test } from '@jest/globals';
import { LOCAL_HOST } from '../../../node-agent/hardware/host.ts';
import { readSnapshot } from '../../../node-agent/hardware/snapshot.ts';
import { parseJournal } from '../../../node-agent/tuning/journal/format.ts';
import { FileJournalStore } from '../../../node-agent/tuning/journal/store.ts';
import { ManualTuner } from '../../../node-agent/tuning/manual.ts';
import { openTuner } from '../../../node-agent/tuning/tuner.ts';
import { removeScratch, scratch } from '../../support/cli.ts';
import { copyOf, EXAMPLE_MACHINE, makeNode, off, profile } from '../knobs/support.ts';

afterAll(removeScratch);

const ORIGINAL = readSnapshot(EXAMPLE_MACHINE);
const agentOn = (machine: string, stateDir = `${machine}.state`) =>
  openTuner({ host: LOCAL_HOST, definitions: [], stateDir, machine, manager: 'agent' });

test('a default is on the disk, with its file and its folders, before the first write', async () => {
  const root = fs.realpathSync(scratch());
  const file = join(root, 'var/state/journal.json');
  const node = makeNode();
  const events: string[] = [];
  const spy = jest.spyOn(fs, 'fsyncSync').mockImplementation((descriptor) => {
    const path = fs.readlinkSync(`/proc/self/fd/${descriptor}`);
    const journal = path.endsWith('.new') ? path : file;
    const defaults = existsSync(journal) ? parseJournal(fs.readFileSync(journal, 'utf8')).defaults.all() : [];
    events.push(`sync ${relative(root, path) || '.'} with ${defaults.length} defaults`);
  });
  node.machine.onWrite = () => void events.push('write');
  try {
    const tuner = new ManualTuner(node.hand.catalogue, new FileJournalStore(join(root, 'var/state')));
    await tuner.set([{ knob: 'energy-perf-bias', value: 0, cpus: '0-1' }]);
  } finally {
    spy.mockRestore();
  }
  expect(events.slice(0, 5)).toEqual([
    'sync var with 0 defaults',
    'sync . with 0 defaults',
    'sync var/state/journal.json.new with 2 defaults',
    'sync var/state with 2 defaults',
    'write',
  ]);
});

test('wanting nothing, or only a plan, leaves no file behind', async () => {
  const machine = copyOf();
  const tuner = await agentOn(machine);
  await tuner.resume();
  expect(await tuner.apply([])).toMatchObject({ profiles: [], owed: [] });
  await tuner.add([profile('p', [off('turbo')], { mode: 'DryRun' })]);
  expect(existsSync(`${machine}.state`)).toBe(false);
});

test("after a reboot the agent's profiles return with fresh defaults, and nothing else does", async () => {
  const node = makeNode();
  const booted = node.machine.snapshot();
  await node.hand.set([off('prefetch-l2')]);
  await (
    await node.start()
  ).apply([profile('p', [{ knob: 'energy-perf-bias', value: 0 }], { mode: 'Monitor' })]);
  node.machine.load({ ...booted, bootId: 'next' });
  node.machine.poke(0, 0x1b0, 9n);
  const tuner = await node.start();
  await tuner.resume();
  expect([node.machine.msrs(0x1b0)[0], node.machine.msrs(0x1a4)[0]]).toEqual([0n, 0x20n]);
  await tuner.apply([]);
  expect(node.machine.msrs(0x1b0).slice(0, 2)).toEqual([9n, 6n]);
});

test("a snapshot cannot take over the journal of real registers, nor they a snapshot's profiles", async () => {
  const node = makeNode();
  const asReal = Object.assign(makeNode().machine, { bootId: () => 'real' });
  await (await node.start()).apply([profile('simulated', [off('c1e')])]);
  const real = await node.start({ hardware: asReal });
  await real.resume();
  expect(asReal.writes).toEqual([]);
  await real.apply([profile('p', [off('turbo')])]);
  const journal = node.store.text;
  await expect(node.hand.set([off('c1e')])).rejects.toThrow(/that of real registers/);
  expect(node.store.text).toBe(journal);
});

test('calls of the library that overlap take turns', async () => {
  const machine = copyOf();
  const knobs = ManualTuner.open({
    host: LOCAL_HOST,
    definitions: [],
    stateDir: `${machine}.state`,
    machine,
  });
  await Promise.all([knobs.reset({}), knobs.set([off('prefetch-l1')]), knobs.set([off('prefetch-l2')])]);
  expect(readSnapshot(machine).cpus[0].msr['0x1a4']).toBe('0x25');
});

test('calls that overlap are served in order', async () => {
  const machine = copyOf();
  const tuner = await agentOn(machine);
  await Promise.all([tuner.apply([profile('p', [off('turbo')])]), tuner.apply([])]);
  expect([readSnapshot(machine), tuner.stats().writes]).toEqual([ORIGINAL, 2]);
});
