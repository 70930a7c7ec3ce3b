// The journal folds CPUs into one line only where they agree in everything.
import { expect, test } from '@jest/globals';
import { locationAt, msrLocation } from '../../../node-agent/knobs/location.ts';
import { BitTable } from '../../../node-agent/tuning/journal/bit-table.ts';
import { formatJournal, parseJournal } from '../../../node-agent/tuning/journal/format.ts';
import { emptyJournal } from '../../../node-agent/tuning/journal/journal.ts';

const BITS = { knob: 'k', mask: 0xfn, value: 1n };
const PLAIN = {
  defaults: { ...BITS, storedPer: 'thread', order: 1 },
  holds: { ...BITS, owner: 'cli', profile: 'p' },
};
const file = (path: string, cpu?: number) => ({
  location: locationAt({ kind: 'file', path, cpu }),
  mask: -1n,
});

const DIFFERENCES = {
  defaults: {
    location: msrLocation(1, 0x11),
    knob: 'other',
    mask: 0x3n,
    value: 2n,
    storedPer: 'core',
    order: 2,
    borrowed: true,
    lifted: '0',
    transient: true,
    interim: 'power',
    hides: true,
    caveat: { reason: 'DefaultUnknown', message: 'capped' },
  },
  holds: { owner: 'agent', profile: 'other', shows: 'power' },
};

function stored(list: string, entries: any[]) {
  const text = formatJournal({ ...emptyJournal('boot'), [list]: new BitTable(entries) });
  return { lines: text.match(/"knob"/g).length, read: parseJournal(text)[list].all() };
}

test.each(Object.entries(DIFFERENCES).flatMap(([list, all]) => Object.keys(all).map((fact) => [list, fact])))(
  'in the %s, a CPU with another %s has a line of its own',
  (list, fact) => {
    const entries = [0, 1, 2].map((cpu) => ({ ...PLAIN[list], location: msrLocation(cpu, 0x10) }));
    entries[1][fact] = DIFFERENCES[list][fact];
    const { lines, read } = stored(list, entries);
    expect([lines, read.sort((a, b) => a.location.cpu - b.location.cpu)]).toEqual([2, entries]);
  },
);

test("one file of several CPUs is one line, and other files' lines are their own", () => {
  const files = [file('cpu{cpu}/a', 0), file('cpu{cpu}/a', 1), file('cpu{cpu}/b', 1), file('c'), file('d')];
  const entries = files.map((one) => ({ ...PLAIN.defaults, ...one }));
  expect(stored('defaults', entries)).toEqual({ lines: 4, read: entries });
});
