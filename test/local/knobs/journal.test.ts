// The journal as a real file, under the built command.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect, test } from '@jest/globals';
import { readSnapshot } from '../../../node-agent/hardware/snapshot.ts';
import { LOCAL_HOST } from '../../../node-agent/hardware/host.ts';
import { FileJournalStore } from '../../../node-agent/tuning/journal/store.ts';
import { openTuner } from '../../../node-agent/tuning/tuner.ts';
import { quietnode, removeScratch, startQuietnode } from '../../support/cli.ts';
import { copyOf, EXAMPLE_MACHINE, off, profile, writeTree } from './support.ts';

afterAll(removeScratch);

const ORIGINAL = readSnapshot(EXAMPLE_MACHINE);
const SET = ['set', 'turbo=disabled', 'prefetch-l2=disabled'];
const agentOn = (machine: string, stateDir = `${machine}.state`) =>
  openTuner({ host: LOCAL_HOST, definitions: [], stateDir, machine, manager: 'agent' });

/** Ends the process, as a power cut would, just before its nth rename and so with a draft left over. */
const KILLER = `const fs = require('node:fs');
const rename = fs.renameSync;
let left = Number(process.env.KILL_AT);
fs.renameSync = (...args) => (left-- === 0 ? process.kill(process.pid, 'SIGKILL') : rename(...args));
require('node:module').syncBuiltinESMExports();`;

test.each([
  ['set', SET],
  ['reset', ['reset']],
])('a %s that is killed at any step loses no default', (name, args) => {
  const NODE_OPTIONS = `--require ${join(writeTree({ 'kill.cjs': KILLER }), 'kill.cjs')}`;
  for (let step = 0; ; step++) {
    const machine = copyOf();
    if (name === 'reset') quietnode([...SET, '--machine', machine]);
    const { code } = quietnode([...args, '--machine', machine], {
      env: { ...process.env, NODE_OPTIONS, KILL_AT: String(step) },
    });
    if (code === 0) return expect(step).toBeGreaterThanOrEqual(3);
    expect(code).toBeNull();
    expect(quietnode(['reset', '--machine', machine]).code).toBe(0);
    expect(readSnapshot(machine)).toEqual(ORIGINAL);
  }
});

test.each([
  ['cut short', (text) => text.slice(0, 300), /checksum/],
  ['changed in one digit', (text) => text.replace('"value":"0x0"', '"value":"0x1"'), /checksum/],
  ['emptied', () => '', /does not start/],
  ['of a later format', (text) => text.replace('journal/1', 'journal/2'), /journal\/2/],
])('a journal that is %s is reported and kept, and nothing is written', async (_, damage, cause) => {
  const machine = copyOf();
  const file = `${machine}.state/journal.json`;
  const tuner = await agentOn(machine);
  await tuner.apply([profile('p', [off('prefetch-l2')])]);
  writeFileSync(file, damage(readFileSync(file, 'utf8')));
  const before = [readFileSync(file, 'utf8'), readSnapshot(machine)];
  expect(quietnode([...SET, '--machine', machine])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(cause),
  });
  expect((await tuner.apply([profile('q', [off('turbo')])])).profiles[0]).toMatchObject({
    phase: 'Failed',
    reason: 'JournalDamaged',
  });
  expect((await tuner.apply([])).owed).toMatchObject([
    { state: 'Failed', message: expect.stringContaining(file) },
  ]);
  expect([readFileSync(file, 'utf8'), readSnapshot(machine)]).toEqual(before);
});

test('where no journal can be saved, nothing is written', () => {
  const machine = copyOf();
  const result = quietnode([...SET, '--machine', machine, '--state-dir', join(machine, 'below-a-file')]);
  expect(result).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/cannot save the journal.*nothing was changed/),
  });
  expect(readSnapshot(machine)).toEqual(ORIGINAL);
});

test('a command waits for the lock, and commands that race lose nothing', async () => {
  const machine = copyOf();
  const locked = await new FileJournalStore(`${machine}.state`).lock(true);
  const racers = ['prefetch-l1', 'prefetch-l1-ip', 'prefetch-l2'].map((knob) =>
    startQuietnode(['set', `${knob}=off`, '--machine', machine]),
  );
  await sleep(2500);
  expect([racers.map(({ child }) => child.exitCode), readdirSync(`${machine}.state`)]).toEqual([
    [null, null, null],
    [],
  ]);
  locked.release();
  expect(await Promise.all(racers.map(({ exited }) => exited))).toEqual([0, 0, 0]);
  expect(readSnapshot(machine).cpus[7].msr['0x1a4']).toBe('0x2d');
  quietnode(['reset', '--machine', machine]);
  expect(readSnapshot(machine)).toEqual(ORIGINAL);
});
