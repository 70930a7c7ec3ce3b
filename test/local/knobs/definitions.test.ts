import { mkdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { afterAll, describe, expect, test } from '@jest/globals';
import { checkDefinitions } from '../../../node-agent/knobs/definitions/check.ts';
import { loadDefinitions } from '../../../node-agent/knobs/definitions/load.ts';
import { parseConstant, parseExpression } from '../../../node-agent/knobs/definitions/expression.ts';
import { takeSnapshot } from '../../../node-agent/knobs/take-snapshot.ts';
import { removeScratch } from '../../support/cli.ts';
import { definitionsFolder, knobFile, makeNode, pcieDevice, withKnobs, writeTree } from './support.ts';

afterAll(removeScratch);

const has = (definitions, shape = {}) =>
  makeNode(shape, definitions)
    .hand.list()
    .some(({ name }) => name === 'k');
const failureOf = async (node, value, rest = {}) =>
  (await node.hand.set([{ knob: 'k', value, ...rest }])).settings[0].reason;

describe('C expressions', () => {
  test.each([
    ['(1ULL << 63)', 1n << 63n],
    ['0xFFFFFFFFFFFFFFFFULL', 2n ** 64n - 1n],
    ['0xFLL', 15n],
    ['(17ULL<<3)', 0x88n],
    ['010', 8n],
    ['1 | 2 & 6 ^ 8', 11n],
    ['1 << 2 + 1', 8n],
    ['6 & 3 == 3', 0n],
    ['~0xffULL', 2n ** 64n - 256n],
    ['!0 ? 5 : 6', 5n],
  ])('%s', (text, value) => expect(parseConstant(text)).toBe(value));

  test('the CPUID registers are 32 bits wide, unless a long number widens them', () => {
    const run = (text) => parseExpression(text, ['eax'])({ eax: 0x80000001n });
    expect([run('eax << 1'), run('~eax'), run('eax << 1ULL')]).toEqual([2n, 0x7ffffffen, 0x100000002n]);
  });

  test.each([
    'process.exit(3)',
    'this',
    '"a"',
    '[1]',
    'eax',
    '1 2',
    '1.5',
    '09',
    '1/0',
    '1<<64',
    '0x1ffffffffffffffff',
    '1 >>> 2',
    '$5',
    '(1',
    '',
    '('.repeat(5000),
  ])('refuses %.30s', (text) =>
    expect(() => parseConstant(text)).toThrow(expect.objectContaining({ name: 'InputError' })),
  );
});

describe("x86_adapt's format", () => {
  test('takes descriptions of several lines, written either way', () => {
    const [knob] = withKnobs({ k: { description: 'one\\ntwo\nthree' } }).byName.get('k');
    expect(knob.description).toBe('one\ntwo\nthree');
  });

  test.each(['0a', '0x0a', '0X0A', '10', '0x0a.0'])('reads the CPUID leaf %s', (leaf) => {
    const definitions = withKnobs({ k: { CPUID: `${leaf},((eax>>8)&0xFF) > 3` } });
    const withEax = (eax) => has(definitions, { cpuid: { '0xa': [eax, '0x0', '0x0', '0x0'] } });
    expect([withEax('0x400'), withEax('0x300')]).toEqual([true, false]);
  });

  test('matches vendors, features, model ranges and a list of models for each family', () => {
    const definitions = loadDefinitions([
      writeTree({
        'processors/p.txt':
          '//#vendor\nX86_VENDOR_AMD\n//#families\n0x17,0x19\n//#models\n0x30-0x3f|0x01,0x11\n//#features\nX86_FEATURE_CPPC',
        'knobs/k.txt': knobFile({ processor_groups: 'xeon-haswell, p', register_index: '0xc0010015' }),
      }),
    ]);
    const on = (family, model, rest = {}) => has(definitions, { amd: true, family, model, ...rest });
    expect([on(0x17, 0x30), on(0x17, 0x3f), on(0x19, 0x11)]).toEqual([true, true, true]);
    expect([
      on(0x17, 0x40),
      on(0x17, 0x11),
      on(0x19, 0x30),
      on(0x19, 1, { flags: [] }),
      on(0x19, 1, { amd: false }),
    ]).not.toContain(true);
  });

  test('holds values to the mask, and to the restricted and reserved ones', async () => {
    const restricted = makeNode({}, withKnobs({ k: { restricted_settings: '1,(0x2)' } }));
    const reserved = makeNode({}, withKnobs({ k: { reserved_settings: '3' } }));
    for (const [node, value] of [
      [restricted, 3],
      [reserved, 3],
      [reserved, 16],
      [reserved, -1],
      [reserved, 1.5],
      [reserved, true],
      [reserved, 2 ** 60],
    ] as const) {
      expect(await failureOf(node, value)).toBe('InvalidValue');
      expect(node.machine.writes).toEqual([]);
    }
    expect([await failureOf(restricted, 2), await failureOf(reserved, ' 0XF ')]).toEqual([
      undefined,
      undefined,
    ]);
  });

  test.each([{ restricted_settings: 'readonly' }, { restricted_settings: 'ro' }, { bit_mask: '0xf\nro' }])(
    '%j is read-only',
    async (keys) => {
      expect(await failureOf(makeNode({}, withKnobs({ k: keys })), 1)).toBe('ReadOnly');
    },
  );

  test('keeps the holes of a mask, and takes no mask for all 64 bits', async () => {
    const node = makeNode(
      { msr: { '0x1b0': '0xf0000000000000ff' } },
      withKnobs({ k: { bit_mask: '0x88' }, all: { bit_mask: undefined } }),
    );
    expect(node.hand.get('k', { cpus: 0 })).toEqual([{ knob: 'k', cpu: 0, value: 0x11, raw: '0x11' }]);
    expect(await failureOf(node, 2)).toBe('InvalidValue');
    await failureOf(node, 1);
    expect(node.hand.get('all', { cpus: 0 })[0].value).toBe('0xf00000000000007f');
  });

  test('a name key renames a knob, and a later folder overrides a built-in one', async () => {
    const node = makeNode({}, withKnobs({ anything: { name: 'turbo', values: 'disabled = 9' } }));
    await node.hand.set([{ knob: 'turbo', value: 'disabled' }]);
    expect(new Set(node.machine.msrs(0x1b0))).toEqual(new Set([9n]));
    expect(node.machine.writes.every(({ register }) => register === 0x1b0)).toBe(true);
  });

  test('a knob under NDA works, and shows neither its address nor its description', async () => {
    const secret = {
      description: 'Hush.',
      register_index: '0x7ab',
      bit_mask: '0xcd00',
      NDA: '',
      restricted_settings: '1,0x4321',
    };
    const folder = definitionsFolder({ k: secret, broken: { ...secret, register_index: '0x7abz' } });
    const definitions = loadDefinitions([folder]);
    const node = makeNode({ msr: { '0x7ab': '0x0' } }, definitions);
    const set = await node.hand.set([{ knob: 'k', value: 1 }]);
    expect(node.machine.msrs(0x7ab)[0]).toBe(0x100n);
    const listed = node.hand.list().find(({ name }) => name === 'k');
    expect(listed.nda).toBe(true);
    const shown = JSON.stringify([
      listed,
      checkDefinitions(folder),
      set,
      takeSnapshot(node.machine, definitions),
    ]).replaceAll(folder, '');
    expect(shown).not.toMatch(/7ab|1963|cd00|4321|Hush/i);
  });
});

describe('devices', () => {
  const uncore = (bus, nodeId, slot) => [
    { address: `0000:${bus}:10.5`, config: { '0x0': '0x2f1e8086', '0x40': nodeId, '0x54': '0x1' } },
    { address: `0000:${bus}:${slot}`, config: { '0x0': '0x2f988086', '0x90': `0x${bus}` } },
  ];

  test.each([
    ['SB_PCU0', '0a.0'],
    ['SB_PCU1', '0a.1'],
    ['SB_PCU2', '0a.2'],
    ['HSW_PCU0', '1e.0'],
    ['HSW_PCU1', '1e.1'],
    ['HSW_PCU2', '1e.2'],
    ['HSW_PMON_IRP', '05.6'],
  ])('%s is found on the bus of each UBox', (device, slot) => {
    // The map gives node id 1 to package 0.
    const { hand } = makeNode(
      { pci: [...uncore('7f', '0x1', slot), ...uncore('ff', '0x0', slot)] },
      withKnobs({ k: { device, register_index: '0x90', bit_mask: '0xff' } }),
    );
    expect(hand.get('k', {})).toMatchObject([
      { package: 0, value: 0x7f },
      { package: 1, value: 0xff },
    ]);
  });

  test.each([0, 1, 2, 3, 4, 5])('NB_F%i is written by dwords, on the chosen package only', async (n) => {
    const pci = ['18', '19'].map((slot) => ({
      address: `0000:00:${slot}.${n}`,
      config: { '0x0': '0x16001022', '0x58': '0xff000000' },
    }));
    const node = makeNode(
      { amd: true, family: 0x15, pci },
      withKnobs({ k: { device: `NB_F${n}`, register_index: '0x58' } }),
    );
    expect(await failureOf(node, 5, { cpus: 4 })).toBe('Spill');
    await failureOf(node, 5, { packages: 1 });
    expect(node.machine.writes).toEqual([{ device: `0000:00:19.${n}`, register: 0x58, length: 4 }]);
    expect(node.machine.readPci(`0000:00:19.${n}`, 0x58)).toBe(0xff000005);
  });

  test('a missing PCI function is an error, not a zero', () => {
    expect(() =>
      makeNode({}, withKnobs({ k: { device: 'HSW_PCU0', register_index: '0x90' } })).hand.get('k', {}),
    ).toThrow(/absent/);
  });

  test('MSRNODE goes through one CPU of each NUMA node', async () => {
    const node = makeNode({ each: (id) => ({ numaNode: id >> 1 }) }, withKnobs({ k: { device: 'MSRNODE' } }));
    expect(node.hand.get('k', { packages: 1 })).toMatchObject([
      { package: 1, node: 2 },
      { package: 1, node: 3 },
    ]);
    await failureOf(node, 1);
    expect(node.machine.writes.map(({ cpu }) => cpu)).toEqual([0, 2, 4, 6]);
  });

  test('a field across a pair of dwords is written low half first, and restored', async () => {
    const pci = [pcieDevice('0000:3b:00.0', 0x70, { '0xa4': '0x11223344', '0xa8': '0x55667788' })];
    const node = makeNode(
      { pci },
      withKnobs({
        k: { device: 'PCI', pci_ids: '8086:159B', register_index: '0xa4', bit_mask: '0xffffULL << 24' },
      }),
    );
    expect(node.hand.get('k', {})).toEqual([
      { knob: 'k', device: '0000:3b:00.0', value: 0x8811, raw: '0x8811' },
    ]);
    await failureOf(node, '0xabcd');
    expect(node.machine.writes.map(({ register }) => register)).toEqual([0xa7, 0xa8]);
    expect(node.machine.state().pci[0].config).toMatchObject({ '0xa4': '0xcd223344', '0xa8': '0x556677ab' });
    await node.hand.reset({});
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('a 64-bit counter that carries between the two reads is read again', () => {
    const node = makeNode(
      { pci: [pcieDevice('0000:3b:00.0')] },
      withKnobs({ k: { device: 'PCI', register_index: '0xa0', bit_mask: undefined } }),
    );
    let counter = 0xfffffffcn;
    node.machine.readPci = (_, offset) => Number((++counter >> (offset === 0xa0 ? 0n : 32n)) & 0xffffffffn);
    expect(node.hand.get('k', {})[0].value).toBe(0x100000001);
  });

  test('capabilities are found wherever they lie, and a looping list ends', () => {
    const extended = { '0x100': '0x14010001', '0x140': '0x1001e', '0x148': '0xa' };
    const pci = [
      pcieDevice('0000:01:00.0', 0xa0, extended),
      pcieDevice('0000:02:00.0', 0x70, { '0x40': '0x4001', '0x100': '0x10010001' }),
    ];
    const { hand } = makeNode(
      { pci },
      withKnobs({ k: { device: 'PCI', capability: 'extended 0x1e', register_index: '8' } }),
    );
    expect(hand.get('k', {})).toMatchObject([{ device: '0000:01:00.0', value: 10 }]);
    expect(hand.get('pcie-max-read-request', {})).toMatchObject([{ device: '0000:01:00.0', value: '512' }]);
  });
});

describe('bad files', () => {
  test.each([
    [{ device: 'MSRR' }, 4, /did you mean MSR\?/],
    [{ register_index: 'system("x")' }, 6, /not an integer expression/],
    [{ register_index: '0x100000000' }, 6, /past 0xffffffff/],
    [{ register_index: undefined }, 1, /register_index is missing/],
    [{ bit_mask: '0' }, 8, /no bits/],
    [{ bit_mask: '' }, 7, /no value/],
    [{ processor_groups: 'xeon-haswel' }, 10, /did you mean "xeon-haswell"/],
    [{ CPUID: '6,foo > 1' }, 12, /"foo" means nothing/],
    [{ scope: 'core', stored_per: 'package' }, 12, /narrower/],
    [{ capability: '0x10' }, 12, /nothing for the device MSR/],
    [{ device: 'SYSFS', path: 'devices/../../etc/hostname' }, 12, /plain path below/],
  ])('%j is an error at its line, and the next file loads', (keys, line, message) => {
    const { knobs, problems } = checkDefinitions(definitionsFolder({ bad: keys, good: {} }));
    expect(problems).toEqual([
      {
        file: expect.stringMatching(/bad\.txt$/),
        line,
        severity: 'error',
        message: expect.stringMatching(message),
      },
    ]);
    expect(knobs.map(({ name }) => name)).toEqual(['good']);
  });

  test('so is a file that is empty, binary, huge or a folder', () => {
    const folder = writeTree({
      'knobs/empty.txt': '',
      'knobs/binary.txt': Buffer.from([1, 200, 0, 3]),
      'knobs/huge.txt': 'x'.repeat(1 << 20),
      'knobs/good.txt': knobFile(),
      'knobs/._good.txt': '\0',
    });
    mkdirSync(join(folder, 'knobs/folder.txt'));
    const { knobs, problems } = checkDefinitions(folder);
    expect(knobs).toHaveLength(1);
    expect(problems.filter(({ severity }) => severity === 'error').map(({ file }) => basename(file))).toEqual(
      ['binary.txt', 'empty.txt', 'folder.txt', 'huge.txt'],
    );
  });

  test.each([
    [{ reserved_setting: '6' }, 11, /did you mean "reserved_settings"/],
    [{ restricted_settings: '0,16' }, 12, /16 does not fit/],
    [{ register_index: '0620' }, 6, /octal/],
    [{ bit_mask: '0xf\n0xf0' }, 9, /belongs to no key/],
  ])('%j loads with a warning', (keys, line, message) => {
    const { knobs, problems } = checkDefinitions(definitionsFolder({ k: keys }));
    expect(knobs).toHaveLength(1);
    expect(problems).toMatchObject([{ line, severity: 'warning', message: expect.stringMatching(message) }]);
  });

  test('using a knob whose file is broken points at the file', async () => {
    const { settings } = await makeNode({}, withKnobs({ k: { bit_mask: '0' } })).hand.set([
      { knob: 'k', value: 1 },
    ]);
    expect(settings[0].message).toMatch(/k\.txt:8: bit_mask/);
  });
});

describe('files as people save them', () => {
  const knob = knobFile({
    name: 'My_Knob',
    description: 'Déjà vu – “quoted”',
    bit_mask: '(0x3ULL << 2)',
    values: 'Low = 0, High = 0x3',
    scope: 'thread',
    CPUID: '0x01,(eax & 0xf00) == 0x600',
    processor_groups: 'mine',
  });
  const processor =
    '//#vendor\nX86_VENDOR_INTEL\n//#families\n0x06\n//#models\n0x8f,0xcf\n//#features\nX86_FEATURE_EPB\n';
  const inWindows1252 = (text) =>
    Buffer.from(text.replace('–', '\x96').replace('“', '\x93').replace('”', '\x94'), 'latin1');

  test.each([
    ['a byte-order mark', (text) => `\ufeff${text}`],
    ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
    ['UTF-16LE', (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
    ['UTF-16BE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
    ['upper case', (text) => text.toUpperCase()],
    ['lower case', (text) => text.toLowerCase()],
    [
      'stray spaces and blank lines',
      (text) => text.replaceAll(',', ' , ').replaceAll('\n', ' \t\n\n\u00a0 '),
    ],
  ])('%s', async (_, save) => {
    const definitions = loadDefinitions([
      writeTree({ 'Knobs/K.TXT': save(knob), 'Processors/Mine.txt': save(processor) }),
    ]);
    expect(definitions.problems).toEqual([]);
    expect(definitions.byName.get('my-knob')[0].description.toLowerCase()).toBe('déjà vu – “quoted”');
    const node = makeNode({}, definitions);
    await node.hand.set([{ knob: ' MY-knob ', value: ' hIGH ', cpus: ' 1 - 2 ' }]);
    expect(node.machine.msrs(0x1b0)).toEqual([6n, 14n, 14n, 6n, 6n, 6n, 6n, 6n]);
  });

  test.each([
    ['Windows-1252', inWindows1252, /^is not valid UTF-8 in line \d+; save it as UTF-8$/],
    ['a Markdown fence', (text) => `\`\`\`\n${text}\`\`\`\n`, /^starts with a Markdown fence; remove/],
  ])('%s keeps that file from loading, and no other', (_, save, message) => {
    const { problems, byName } = loadDefinitions([
      writeTree({
        'knobs/bad.txt': save(knob),
        'knobs/good.txt': knob.replace('My_Knob', 'good'),
        'processors/mine.txt': processor,
      }),
    ]);
    expect(problems).toMatchObject([
      {
        file: expect.stringMatching(/bad\.txt$/),
        severity: 'error',
        message: expect.stringMatching(message),
      },
    ]);
    expect([byName.has('my-knob'), byName.has('good')]).toEqual([false, true]);
  });
});
