// The journal's text, and what one run leaves in it for the next.
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, jest, test } from '@jest/globals';
import { formatJournal, parseJournal } from '../../../node-agent/tuning/journal/format.ts';
import { FileJournalStore } from '../../../node-agent/tuning/journal/store.ts';
import { removeScratch, scratch } from '../../support/cli.ts';
import { makeNode, off, pcieDevice, profile, writeFault } from '../knobs/support.ts';
import { apply } from './support.ts';

afterAll(removeScratch);

const epb = (value, rest = {}) => ({ knob: 'energy-perf-bias', value, ...rest });
const LATENCY = 'devices/system/cpu/cpu{cpu}/power/pm_qos_resume_latency_us';

describe('the text', () => {
  test('folds the CPUs that agree into one line that a person can restore from', async () => {
    const sysfs = Object.fromEntries([0, 1].map((cpu) => [LATENCY.replace('{cpu}', String(cpu)), '0']));
    const node = makeNode({ sysfs, pci: [pcieDevice('0000:3b:00.0')] });
    const reads = { knob: 'pcie-max-read-request', value: 4096, devices: ['8086:159b'] };
    await node.hand.set([epb(0), { knob: 'idle-latency-limit-us', value: 2, cpus: '0-1' }, reads]);
    const { text } = node.store;
    expect(text.split('\n').slice(2, 6)).toEqual([
      '"defaults":[',
      '{"at":{"cpus":"0-7","kind":"msr","register":"0x1b0"},"knob":"energy-perf-bias","mask":"0xf","order":1,"storedPer":"thread","value":"0x6"},',
      expect.stringContaining(
        '{"at":{"device":"0000:3b:00.0","id":"8086:159b","kind":"pci","register":"0x78","wholeDword":false},',
      ),
      `{"at":{"cpus":"0-1","kind":"file","path":"${LATENCY}"},"knob":"idle-latency-limit-us","order":2,"storedPer":"thread","value":"0"}],`,
    ]);
    expect(formatJournal(parseJournal(text))).toBe(text);
  });

  test.each([
    ['cut short', (text) => text.slice(0, 300), /damaged \(its checksum is wrong\).*Reboot/],
    ['behind other text', (text) => ` ${text}`, /does not start/],
    ['of a later format', (text) => text.replace('journal/1', 'journal/2'), /format is quietnode-journal\/2/],
  ])('that is %s stops all work, and is logged once', async (_, damage, message) => {
    const node = makeNode();
    const logged = [];
    const tuner = await node.start({ log: { info() {}, error: (...entry) => logged.push(entry) } });
    await tuner.apply([profile('p', [epb(0)])]);
    const text = (node.store.text = damage(node.store.text));
    await tuner.apply([]);
    await tuner.apply([]);
    expect(logged).toEqual([[{ reason: 'JournalDamaged' }, expect.stringMatching(message)]]);
    expect([node.store.text, node.machine.msrs(0x1b0)[0], await tuner.inForce()]).toEqual([text, 0n, []]);
  });
});

describe('the file', () => {
  test('is not written without its folder, nor read if it appears after the lock found none', async () => {
    const folder = join(scratch(), 'state');
    const store = new FileJournalStore(folder);
    const locked = await store.lock(false);
    mkdirSync(folder);
    writeFileSync(store.name, "another's");
    expect([locked.read(), store.read()]).toEqual([undefined, "another's"]);
    expect(() => locked.write('mine')).toThrow(expect.objectContaining({ reason: 'JournalUnwritable' }));
    locked.release();
  });

  test('that cannot be read is not taken for none, and one that cannot be replaced says so', async () => {
    const folder = scratch();
    const store = new FileJournalStore(folder);
    mkdirSync(join(store.name, 'in-the-way'), { recursive: true });
    const locked = await store.lock(true);
    expect(() => locked.read()).toThrow(/EISDIR/);
    expect(() => locked.write('text')).toThrow(/cannot save the journal .*journal.json.*nothing was changed/);
    expect(readdirSync(folder)).toEqual(['journal.json']);
    locked.release();
  });

  test('gives up on a lock that stays taken, and says so', async () => {
    const folder = scratch();
    const [store, held] = [new FileJournalStore(folder), await new FileJournalStore(folder).lock(false)];
    const times = [0, 30_000, 30_001];
    const now = jest.spyOn(Date, 'now').mockImplementation(() => times.shift());
    const refusal = await store.lock(false).catch((error) => error);
    now.mockRestore();
    expect([refusal.reason, refusal.message, times]).toEqual([
      'JournalBusy',
      expect.stringMatching(/wait for the other/),
      [],
    ]);
    held.release();
    (await store.lock(false)).release();
  });

  test('has one holder at a time', async () => {
    const folder = scratch();
    const first = await new FileJournalStore(folder).lock(true);
    const second = new FileJournalStore(folder)
      .lock(true)
      .then((locked) => (locked.release(), locked.read()));
    await new Promise((resolve) => setTimeout(resolve, 5));
    first.write('first');
    first.release();
    expect(await second).toBe('first');
  });
});

describe('stored profiles', () => {
  const good = profile('p', [epb(0)], { mode: 'Monitor' });
  const restored = { uid: 'restored', generation: 7, createdAt: '2026-03-01T00:00:00Z' };

  test('are in force for their manager, from when one is applied until a reboot', async () => {
    const node = makeNode();
    const [tuner, bad] = [await node.start(), profile('bad', [off('trubo')])];
    expect([await tuner.inForce(), node.store.text]).toEqual([[], undefined]);
    await tuner.apply([good, bad]);
    await (await node.start({ manager: 'cli' })).add([profile('local', [off('turbo')])]);
    expect(await tuner.inForce()).toEqual([good, bad]);
    node.machine.load({ ...node.machine.snapshot(), bootId: 'next' });
    expect(await tuner.inForce()).toEqual([]);
    await tuner.resume();
    expect(node.store.text).not.toContain('local');
  });

  test('under a new uid write nothing, and stand in for an edit that fails', async () => {
    const node = makeNode();
    await apply(node, good);
    node.machine.poke(1, 0x1b0, 7n);
    node.machine.writes = [];
    expect((await apply(node, { ...good, ...restored })).profiles[0]).toMatchObject({
      uid: 'restored',
      phase: 'Drifted',
    });
    const edit = { ...good, ...restored, generation: 8, settings: [off('trubo')] };
    expect((await apply(node, edit)).profiles[0].generationInForce).toBe(7);
    expect((await apply(node, { ...edit, uid: 'again' })).profiles[0].generationInForce).toBe(7);
    expect(node.machine.writes).toEqual([]);
  });

  test.each([
    ['WriteIgnored', undefined],
    ['WriteFailed', 1],
  ])('whose last good generation gets %s after a reboot fall back to %s', async (reason, generation) => {
    const node = makeNode();
    const booted = node.machine.snapshot();
    const edit = { ...good, generation: 2, settings: [off('trubo')] };
    await apply(node, good);
    node.machine.load({ ...booted, bootId: 'next' });
    node.machine.onWrite = () => {
      if (reason === 'WriteFailed') throw writeFault();
      return 'ignore';
    };
    await apply(node, edit);
    node.machine.onWrite = () => {};
    expect((await apply(node, edit)).profiles[0].generationInForce).toBe(generation);
  });

  test('that were refused are tried again after an edit or a reboot', async () => {
    const node = makeNode();
    node.machine.onWrite = () => 'ignore';
    await apply(node, good);
    await apply(node, { ...good, generation: 2 });
    expect(node.machine.writes).toHaveLength(2);
    node.machine.onWrite = () => {};
    node.machine.load({ ...node.machine.snapshot(), bootId: 'next' });
    expect((await apply(node, { ...good, generation: 2 })).profiles[0].phase).toBe('Applied');
  });
});
