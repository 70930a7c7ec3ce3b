// x86a_read and x86a_write, on snapshots.
import { spawnSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from '@jest/globals';
import { readSnapshot } from '../../node-agent/hardware/snapshot.ts';
import { QUIETNODE, quietnode, removeScratch, scratch } from '../support/cli.ts';
import { hasReferenceData, REFERENCE_DATA } from '../support/reference-data.ts';
import { copyOf, definitionsFolder, EXAMPLE_MACHINE, readJson, writeTree } from './knobs/support.ts';

afterAll(removeScratch);

const DASHES = '-'.repeat(16);

function on(snapshot = EXAMPLE_MACHINE, definitions?: string) {
  const machine = copyOf(snapshot);
  const flags = ['--machine', machine, ...(definitions ? ['--definitions', definitions] : [])];
  return {
    machine,
    run: (line: string) => quietnode([...line.split(' '), ...flags]),
    msr: (cpu: number, register: string) => readJson(machine).cpus[cpu].msr[register],
    expectUnchanged: () => expect(readSnapshot(machine)).toEqual(readSnapshot(snapshot)),
  };
}

function changed(change: (snapshot: any) => void) {
  const snapshot = readJson(EXAMPLE_MACHINE);
  change(snapshot);
  return join(writeTree({ 'm.json': JSON.stringify(snapshot) }), 'm.json');
}

/** Each item's number and column, by its name. */
function parse(stdout: string) {
  const lines = stdout.trimEnd().split('\n');
  const rows = lines.slice(lines.lastIndexOf(DASHES) + 2).map((line) => line.split(','));
  const items = [...stdout.matchAll(/^Item (\d+): (.*)$/gm)];
  for (const row of rows) expect(row).toHaveLength(items.length + 1);
  return Object.fromEntries(
    items.map(([, number, name], index) => [
      name,
      { number: Number(number), cells: rows.map((row) => row[index + 1]) },
    ]),
  );
}

describe('x86a_read', () => {
  const { run } = on();

  test('lists the items of CPUs, and one item keeps its number', () => {
    const all = run('x86a_read');
    const items = parse(all.stdout);
    expect([all.code, all.stderr]).toEqual([0, expect.stringContaining('Simulated')]);
    expect(items.RESET).toEqual({ number: 0, cells: Array(8).fill('0') });
    expect(items['smi-count'].cells[0]).toBe('42');
    expect(items).not.toHaveProperty('uncore-max-ratio');
    const { number } = items['smi-count'];
    expect(run('x86a_read -Hv -c1 --item=smi-count').stdout).toMatch(
      new RegExp(`^Item ${number}: smi-count\n[^\n]+\n${DASHES}\nCPU,Item ${number}\n1,2a\n$`),
    );
  });

  test('-n lists what is wider than a module, and no knob of a PCI device', () => {
    const { code, stdout } = run('x86a_read -n');
    const items = parse(stdout);
    expect([code, items.RESET.number, items['package-cstate-limit'].cells]).toEqual([0, 0, ['2', '2']]);
    expect(stdout).toContain('\nNode,Item 0,Item 1,');
    expect(Object.keys(items).filter((name) => /^(smi-count|prefetch-l2|pcie-aspm)$/.test(name))).toEqual([]);
  });

  test.each([
    ['SMI-count', 'did you mean "smi-count"'],
    ['package-cstate-limit', 'add -n'],
    ['Intel_Target_PState', '--definitions'],
  ])('the unknown item %s gives the list, and exit 1', (name, hint) => {
    const { code, stdout, stderr } = run(`x86a_read -i ${name}`);
    expect([code, stderr]).toEqual([1, expect.stringMatching(new RegExp(`"${name}".*${hint}`))]);
    expect(stdout).toMatch(/^Item 0: RESET\n-{16}\n(Item \d+: \S+\n-{16}\n)+$/);
  });

  test('a missing CPU ends the output after its number', () => {
    expect(run('x86a_read -i RESET -c 99')).toMatchObject({
      code: 255,
      stdout: `Item 0: RESET\n${DASHES}\nCPU,Item 0\n99`,
      stderr: expect.stringContaining('CPU 99'),
    });
  });

  test('a failed read leaves its cell empty and fails; an offline CPU has no row', () => {
    const snapshot = changed(({ cpus }) => {
      delete cpus[5].msr['0x34'];
      cpus[7].online = false;
    });
    const { code, stdout, stderr } = on(snapshot).run('x86a_read -i smi-count');
    expect([code, stderr]).toEqual([1, expect.stringContaining('could not read smi-count on CPU 5')]);
    expect(stdout).toMatch(/\n4,\d+\n5,\n6,\d+\n$/);
  });
});

describe('x86a_write', () => {
  test('is silent, takes hexadecimal, and is undone by reset', () => {
    const { run, expectUnchanged } = on();
    expect(run('x86a_write -i energy-perf-bias -c 3 -H -V f')).toMatchObject({
      code: 0,
      stdout: '',
      stderr: '',
    });
    expect(parse(run('x86a_read -i energy-perf-bias').stdout)['energy-perf-bias'].cells.join(' ')).toBe(
      '6 6 6 15 6 6 6 6',
    );
    expect(run('reset').code).toBe(0);
    expectUnchanged();
  });

  test('takes the raw field of a knob that has names, a scale or words', () => {
    const { run, msr } = on();
    expect(run('x86a_write -i prefetch-l2 -V 1').code).toBe(0);
    expect(run('x86a_write -i frequency-max-mhz -c 2 -V 2000000').code).toBe(0);
    expect(run('x86a_write -i governor -c 2 -V performance').code).toBe(0);
    const items = parse(run('x86a_read -c 2').stdout);
    expect([msr(7, '0x1a4'), items['frequency-max-mhz'].cells, items.governor.cells]).toEqual([
      '0x21',
      ['2000000'],
      ['performance'],
    ]);
  });

  const inRegister = changed(({ sysfs }) => {
    for (const path in sysfs) if (path.includes('uncore')) delete sysfs[path];
  });

  test.each([
    ['-n -i uncore-END-ratio', 'min=22 max=19', inRegister, '19'],
    ['-n -i uncore-END-ratio', 'max=1900000 min=2200000', EXAMPLE_MACHINE, '2200000'],
    ['-c 1 -i frequency-END-mhz', 'max=1900000 min=2200000', EXAMPLE_MACHINE, '2200000'],
  ])('%s takes the other end of its range along: %s', (flags, writes, snapshot, pinned) => {
    const { run, expectUnchanged } = on(snapshot);
    const results = writes
      .split(' ')
      .map((write) => write.split('='))
      .map(([end, raw]) => run(`x86a_write ${flags.replace('END', end)} -V ${raw}`));
    expect(results).toMatchObject([
      { code: 0, stderr: '' },
      { code: 0, stderr: expect.stringContaining(`is now ${pinned} too`) },
    ]);
    const [where, name] = flags.split(' -i ');
    const items = parse(run(`x86a_read ${where}`).stdout);
    const cells = ['min', 'max'].flatMap((end) => items[name.replace('END', end)].cells);
    expect([...new Set(cells)]).toEqual([pinned]);
    expect(run('reset').code).toBe(0);
    expectUnchanged();
  });

  test.each([
    ['-i energy-perf-bias -V abc', 2, 'cannot be "abc"'],
    ['-i energy-perf-bias -V 0x1', 2, 'needs -H'],
    ['-i energy-perf-bias -V 16', 2, '0 to 15'],
    ['-i frequency-max-mhz -V 2000001', 2, '1000 times'],
    ['-i energy-perf-bias -V 1 -c 2-5', 2, 'one number'],
    ['-i energy-perf-bias -V 1 -c 2 -c 3', 2, 'twice'],
    ['-i energy-perf-bias -V 1 -c 99', 255, 'CPU 99'],
    ['-i package-cstate-limit -V 0 -n 1', 2, '"1" belongs to no flag'],
    ['-i smi-count -V 0', 2, 'read-only'],
    ['-i prefetch-l2 -V 1 -c 2 -v', 1, 'also change CPU 3; leave -c out'],
    ['-h', 1, 'Usage:'],
  ])('%s changes nothing', (flags, code, said) => {
    const { run, expectUnchanged } = on();
    expect(run(`x86a_write ${flags}`)).toMatchObject({
      code,
      stdout: '',
      stderr: expect.stringContaining(said),
    });
    expectUnchanged();
  });

  test.each([
    ['-i RESET', 'mandatory'],
    ['-i nothing -V 1', '"nothing"'],
  ])('%s gives the list, and exit 1', (flags, said) => {
    expect(on().run(`x86a_write ${flags}`)).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^Available items:\nItem RESET\n-{16}\n(Item \S+\n-{16}\n)+$/),
      stderr: expect.stringContaining(said),
    });
  });

  test("RESET restores one CPU's items or one node's, with what they share, and no others", () => {
    const { run, msr } = on();
    expect(run('set prefetch-l2=disabled c1e-promotion=enabled').code).toBe(0);
    const state = () => [0, 2, 3, 4].map((cpu) => `${msr(cpu, '0x1a4')} ${msr(cpu, '0x1fc')}`);
    expect(run('x86a_write -i RESET -V 7 -c 2').code).toBe(0);
    expect(state()).toEqual(['0x21 0x2c005b', '0x20 0x2c005b', '0x20 0x2c005b', '0x21 0x2c005b']);
    expect(run('x86a_write -i RESET -V 0 -n -c 1 -v').stdout).toBe('Set definition RESET on node 1 to 0\n');
    expect(state()).toEqual(['0x21 0x2c005b', '0x20 0x2c005b', '0x20 0x2c005b', '0x21 0x2c0059']);
  });

  test('-n picks the per-node knob of a name that has both, and RESET needs no definitions', () => {
    const twin = { name: 'Twin', register_index: '0x19a' };
    const folder = definitionsFolder({
      a: { ...twin, bit_mask: '0x1' },
      b: { ...twin, bit_mask: '0x2', device: 'MSRNODE' },
    });
    const { run, msr, machine, expectUnchanged } = on(EXAMPLE_MACHINE, folder);
    expect(run('x86a_write -i Twin -V 1 -n -c 1').code).toBe(0);
    expect(run('x86a_write -i Twin -V 1 -c 0').code).toBe(0);
    expect([0, 1, 4].map((cpu) => msr(cpu, '0x19a'))).toEqual(['0x1', '0x0', '0x2']);
    for (const kind of [[], ['-n']])
      expect(quietnode(['x86a_write', '-iRESET', '-V0', ...kind, '--machine', machine]).code).toBe(0);
    expectUnchanged();
  });
});

test('both answer under their own names, with definitions from the environment', () => {
  const [folder, machine] = [scratch(), copyOf()];
  const env = {
    ...process.env,
    QUIETNODE_DEFINITIONS: definitionsFolder({ Mine: { register_index: '0x19a' } }),
  };
  const call = (name: string, line: string) => {
    symlinkSync(QUIETNODE, join(folder, name));
    const args = [join(folder, name), ...line.split(' '), '--machine', machine];
    return spawnSync(process.execPath, args, { encoding: 'utf8', env }).stdout;
  };
  expect(call('x86a_write', '-i Mine -c 3 -H -V 0xA -v')).toBe('Set definition Mine on CPU 3 to 10\n');
  expect(call('x86a_read', '-i Mine -c 3')).toMatch(/\n3,10\n$/);
});

(hasReferenceData ? describe : describe.skip)("with x86_adapt's own files", () => {
  const open = (name: string) =>
    on(join(REFERENCE_DATA, 'machines', `${name}.json`), join(REFERENCE_DATA, 'x86_adapt'));

  test.each(['sandy-bridge-e', 'haswell-ep', 'alder-lake-hybrid', 'opteron-6300'])(
    'every item of %s can be read',
    (name) => {
      const { run } = open(name);
      const [cpus, nodes] = [run('x86a_read'), run('x86a_read -n')];
      expect([cpus.code, nodes.code]).toEqual([0, 0]);
      expect(Object.keys(parse(cpus.stdout)).join(' ')).toMatch(/ (Intel|AMD)_/);
      expect(parse(nodes.stdout).RESET.number).toBe(0);
    },
  );

  test('each node of a package has its own northbridge', () => {
    const snapshot = readJson(join(REFERENCE_DATA, 'machines/opteron-6300.json'));
    for (const cpu of snapshot.cpus) cpu.node = cpu.id >> 3;
    snapshot.pci = ['18', '19'].map((slot) => ({
      address: `0000:00:${slot}.3`,
      config: { '0x0': '0x16031022', '0x58': '0x0' },
    }));
    const file = join(writeTree({ 'm.json': JSON.stringify(snapshot) }), 'm.json');
    const { run } = on(file, join(REFERENCE_DATA, 'x86_adapt'));
    expect(run('x86a_write -n -i AMD_DramScrub -V 5').code).toBe(0);
    expect(run('x86a_write -n -c 1 -i RESET -V 0').code).toBe(0);
    expect(run('x86a_read -n -i AMD_DramScrub').stdout).toContain('\n0,5\n1,0\n2,\n');
  });

  test('the uncore goes from 22-22 to 19-19 with the maximum first', () => {
    const { run, msr } = open('haswell-ep');
    for (const write of ['MAX_RATIO -V 22', 'MIN_RATIO -V 22', 'MAX_RATIO -V 19', 'MIN_RATIO -V 19'])
      expect(run(`x86a_write -n -i Intel_UNCORE_${write}`).code).toBe(0);
    expect(msr(0, '0x620')).toBe('0x1313');
  });

  test('a write to one CPU of a core is undone by RESET on that CPU', () => {
    const { run, expectUnchanged } = open('haswell-ep');
    const name = 'Intel_DCU_Prefetch_Disable';
    expect(run(`x86a_write -i ${name} -c 3 -V 1 -v`).stdout).toBe(`Set definition ${name} on CPU 3 to 1\n`);
    expect(run(`x86a_read -i ${name} -c 3`).stdout).toMatch(/\n3,1\n$/);
    expect(run('x86a_write -i RESET -c 3 -V 1').code).toBe(0);
    expectUnchanged();
  });
});
