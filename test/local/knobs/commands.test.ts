import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from '@jest/globals';
import { renderTuningReport } from '../../../cli/render/tuning.ts';
import { readSnapshot } from '../../../node-agent/hardware/snapshot.ts';
import { LOCAL_HOST } from '../../../node-agent/hardware/host.ts';
import { openTuner } from '../../../node-agent/tuning/tuner.ts';
import { QUIETNODE, quietnode, removeScratch, ROOT, scratch, startProcess } from '../../support/cli.ts';
import {
  copyOf,
  definitionsFolder,
  EXAMPLE_MACHINE,
  makeNode,
  off,
  profile,
  readJson,
  writeTree,
} from './support.ts';

afterAll(removeScratch);

const ORIGINAL = readSnapshot(EXAMPLE_MACHINE);
const on = (machine: string) => (line: string) => quietnode([...line.split(' '), '--machine', machine]);

function changed(change: (snapshot: any) => void) {
  const snapshot = readJson(EXAMPLE_MACHINE);
  change(snapshot);
  return join(writeTree({ 'm.json': JSON.stringify(snapshot) }), 'm.json');
}

test('knobs, get, set and reset on a snapshot', () => {
  const machine = copyOf();
  const run = on(machine);
  expect(run('knobs -o json').json()).toEqual(
    expect.arrayContaining([
      expect.objectContaining({
        name: 'prefetch-l2',
        scope: 'core',
        writable: true,
        values: ['enabled', 'disabled'],
        register: '0x1a4',
        mask: '0x1',
      }),
      expect.objectContaining({ name: 'smi-count', writable: false }),
    ]),
  );
  expect(run('set Prefetch-L2=OFF --cpus isolated')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(
      /^Simulated.*\n.*\nprefetch-l2 +CPUs 2-3,6-7 +enabled +disabled +disabled +Applied/,
    ),
  });
  expect(run('get prefetch-l2 c1e-promotion --cpus 1-2 -o json').json()).toEqual([
    { knob: 'prefetch-l2', cpu: 1, value: 'enabled', raw: '0x0' },
    { knob: 'prefetch-l2', cpu: 2, value: 'disabled', raw: '0x1' },
    { knob: 'c1e-promotion', package: 0, value: 'disabled', raw: '0x0' },
  ]);
  expect(
    readJson(machine)
      .cpus.map(({ msr }) => msr['0x1a4'])
      .join(),
  ).toBe('0x20,0x20,0x21,0x21,0x20,0x20,0x21,0x21');
  expect(run('set pcie-max-read-request=4096 --devices 3b:00.1 -o json').json()).toMatchObject({
    applied: true,
    simulated: true,
  });
  expect(run('get pcie-max-read-request --devices 8086:159b -o json').json()).toMatchObject([
    { device: '0000:3b:00.0', raw: '0x2' },
    { device: '0000:3b:00.1', raw: '0x5' },
  ]);
  expect(run('reset --devices 8086:159b -o json').json()).toEqual({
    restored: [{ knob: 'pcie-max-read-request', devices: ['0000:3b:00.1'] }],
    kept: [],
    owed: [],
  });
  expect(run('reset').stdout).toMatch(/Restored prefetch-l2 on CPUs 2-3,6-7/);
  expect(readSnapshot(machine)).toEqual(ORIGINAL);
});

test.each([
  ['set hyperthreading=off', /unknown knob; "quietnode knobs" lists them/],
  ['set turbo=disabled prefech-l2=disabled', /prefech-l2: unknown knob; did you mean "prefetch-l2"/],
  ['set turbo', /not KNOB=VALUE/],
  ['set turbo=fast', /use enabled, disabled/],
  ['set prefetch-l2=off --cpus 2', /also change CPU 3/],
  ['set turbo=off --cpus 5-2', /--cpus: the range 5-2 runs backwards/],
  ['set turbo=off --definitions /no/such/folder', /no such folder/],
  ['get pcie-aspm --devices nic', /--devices: must be "vendor:device"/],
  ['reset trubo', /trubo: unknown knob/],
])('%s exits 2 and changes nothing', (line, message) => {
  const machine = copyOf();
  expect(on(machine)(line)).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
  expect(readFileSync(machine)).toEqual(readFileSync(EXAMPLE_MACHINE));
});

test('what the machine or the agent refuses exits 1, and doctor names the lock', async () => {
  const machine = changed(({ cpus }) => cpus.forEach(({ msr }) => (msr['0xe2'] = '0x8002')));
  const run = on(machine);
  const agent = await openTuner({
    host: LOCAL_HOST,
    definitions: [],
    stateDir: `${machine}.state`,
    machine,
    manager: 'agent',
  });
  await agent.apply([profile('fleet', [off('turbo')])]);
  expect(run('set package-cstate-limit=pc0')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/firmware has locked/),
  });
  expect(run('set turbo=on')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/node agent holds.*fleet/),
  });
  expect(run('reset')).toMatchObject({ code: 1, stdout: expect.stringMatching(/Left turbo.*fleet/) });
  const checks = run('doctor -o json').json();
  expect(checks).toContainEqual({
    area: 'tuning',
    name: 'firmware locks',
    status: 'warning',
    detail: 'firmware has locked package-cstate-limit',
    remedy: 'Unlock or set them in the BIOS setup.',
  });
  expect(checks).toContainEqual(expect.objectContaining({ area: 'scanning', name: 'tsc engine' }));
});

test('definitions check gives knobs and problems, and a bad file stops no command', () => {
  const folder = definitionsFolder({ good: {}, bad: { device: 'ISA' } });
  const result = quietnode(['definitions', 'check', folder, '-o', 'json']);
  expect([result.code, result.json()]).toEqual([
    1,
    {
      knobs: [
        {
          file: join(folder, 'knobs/good.txt'),
          name: 'good',
          device: 'MSR',
          register: '0x1b0',
          mask: '0xf',
          writable: true,
        },
      ],
      problems: [
        {
          file: join(folder, 'knobs/bad.txt'),
          line: 4,
          severity: 'error',
          message: expect.stringMatching(/ISA/),
        },
      ],
    },
  ]);
  expect(quietnode(['get', 'good', '--machine', EXAMPLE_MACHINE, '--definitions', folder])).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/not loaded: .*bad\.txt:4/),
  });
  expect(quietnode(['definitions', 'check', scratch()]).code).toBe(2);
});

test.each([
  ['UTF-16 with CRLF', (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
  [
    'other letter case and stray spaces',
    (text) =>
      `\ufeff${text.replace(/(knob|value|cpus): (.*)/g, (_, key, word) => `${key}: " ${word.toUpperCase()} "  `)}`,
  ],
])('a manifest in %s gives the same registers as a clean one', (_, save) => {
  const clean = readFileSync(join(ROOT, 'examples/profiles/low-latency.yaml'), 'utf8');
  const [expected, actual] = [clean, save(clean)].map((text) => {
    const machine = copyOf();
    expect(quietnode(['apply', '-f', writeTree({ 'p.yaml': text }), '--machine', machine]).code).toBe(0);
    return readSnapshot(machine);
  });
  expect(actual).toEqual(expected);
  expect(actual).not.toEqual(ORIGINAL);
});

describe('snapshots', () => {
  test('a snapshot of a snapshot has the same knobs and values', () => {
    const copy = join(writeTree({ 'copy.json': on(EXAMPLE_MACHINE)('snapshot').stdout }), 'copy.json');
    const knobs = on(EXAMPLE_MACHINE)('knobs -o json').json();
    const getAll = `get ${knobs.map(({ name }) => name).join(' ')} -o json`;
    expect(on(copy)('knobs -o json').json()).toEqual(knobs);
    expect(on(copy)(getAll).json()).toEqual(on(EXAMPLE_MACHINE)(getAll).json());
  });

  test('one saved on Windows, in upper case and with keys of its own, works and keeps them', () => {
    const machine = changed((snapshot) => (snapshot.cpus[0].note = 'café'));
    const text = readFileSync(machine, 'utf8').replace(/"0x(\w+)"/g, (_, digits) =>
      `" 0X0${digits.toUpperCase()}"`.replace(/0X0(\w{8})"/, '0X$1"'),
    );
    writeFileSync(machine, Buffer.from(`\ufeff${text}\r\n`, 'utf16le'));
    expect(on(machine)('set prefetch-l2=off').code).toBe(0);
    expect(readJson(machine).cpus[0]).toMatchObject({ note: 'café', msr: { '0x1a4': '0x21' } });
  });

  test.each([
    [(snapshot) => (snapshot.format = 'quietnode-machine/2'), /format: must be "quietnode-machine\/1"/],
    [
      ({ cpus }) => (cpus[2].msr['0x1a4'] = 32),
      /cpus\[2\]\.msr\.0x1a4: must be a hexadecimal number in quotes/,
    ],
    [({ cpus }) => (cpus[2].id = 1), /lists an id twice/],
    [({ cpus }) => delete cpus[2].core, /package and core/],
  ])('a bad one is refused with the place', (change, message) => {
    expect(() => readSnapshot(changed(change))).toThrow(message);
  });
});

test('the report for people shows before and after, and says what is simulated or virtual', async () => {
  const tuner = await makeNode({ flags: ['hypervisor'] }).start();
  const text = renderTuningReport(
    await tuner.apply([profile('p', [off('turbo'), off('prefetch-l1-region', { optional: true })])]),
  );
  expect(text).toMatch(/^Simulated.*\nVirtual machine/);
  expect(text).toMatch(
    /turbo +packages 0-1 +enabled +disabled +disabled +Applied\n.*Skipped\n +prefetch-l1-region: it is not defined/,
  );
});

test("the library's example in the manual runs, and its errors carry a reason", async () => {
  const machine = copyOf();
  const example = /```js\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/reference/library.md'), 'utf8'))[1];
  const script = `${example.replace("'quietnode'", JSON.stringify(join(QUIETNODE, '../library.js'))).replace('openKnobs()', `openKnobs({ machine: ${JSON.stringify(machine)} })`)}
    await knobs.set({ turbo: 'off', 'energy-perf-bias': 99n }).catch((error) => console.log(error.name, error.reason));
    await knobs.set({ turbo: 'off' }, { cpu: 1 }).catch((error) => console.log(error.name));
    console.log(knobs.find('SMI-COUNT').width, knobs.find('smi'), knobs.cpus()[7].package);`;
  const child = startProcess(process.execPath, ['--input-type=module', '-e', script]);
  await child.exited;
  expect([child.stderr, child.stdout.split('\n')]).toEqual([
    '',
    ['2 disabled', '3 disabled', 'KnobError InvalidValue', 'InputError', '32 undefined 1', ''],
  ]);
  expect(readSnapshot(machine)).toEqual(ORIGINAL);
});
