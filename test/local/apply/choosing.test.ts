// Which profiles a command means, and flags that a script has left without a value.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { settingsOf } from '../../../cli/hwlatdetect/settings.ts';
import { pickManifests } from '../../../cli/manifests/pick.ts';
import { readSnapshot } from '../../../node-agent/hardware/snapshot.ts';
import { quietnode, ROOT, scratch } from '../../support/cli.ts';
import { copyOf, EXAMPLE_MACHINE } from '../knobs/support.ts';

const PROFILES = join(ROOT, 'examples/profiles');

function registersOf(file: string) {
  const { cpus, pci, sysfs } = readSnapshot(file);
  return { cpus, pci, sysfs };
}

function workbench() {
  const machine = copyOf();
  return {
    machine,
    run: (command: string, ...args: string[]) =>
      quietnode([command, '--machine', machine, ...args], { cwd: scratch() }),
    isUntouched: () =>
      readFileSync(machine, 'utf8') === readFileSync(EXAMPLE_MACHINE, 'utf8') &&
      !existsSync(`${machine}.state`),
  };
}

afterEach(() => void jest.restoreAllMocks());

describe('node selectors', () => {
  const EVERY = { matchLabels: { 'kubernetes.io/os': 'linux' } };
  const pool = (name: string) => ({ matchLabels: { pool: name } });
  const term = (operator: string, ...values: string[]) => ({
    matchExpressions: [{ key: 'pool', operator, values }],
  });

  function pick(selectors: object[], flags = {}, lastKind = 'NodeTuning') {
    const notes = jest.spyOn(console, 'error').mockImplementation(() => undefined);
    const manifests = selectors.map((nodeSelector, index): any => ({
      kind: index === selectors.length - 1 ? lastKind : 'NodeTuning',
      name: 'abc'[index],
      spec: { nodeSelector },
    }));
    const names = pickManifests(manifests, flags).map(({ name }) => name);
    return [names.join(''), notes.mock.calls.join()];
  }

  test.each([
    ['one selector', [pool('rt')], 'a'],
    ['the same in two forms', [pool('rt'), term('In', 'rt')], 'ab'],
    ['the same in another order', [term('In', 'x', 'y'), term('In', 'y', 'x')], 'ab'],
    ['one for every node beside another', [EVERY, pool('rt')], 'ab'],
  ])('are ignored with a note, given %s', (_, selectors, names) =>
    expect(pick(selectors)).toEqual([names, expect.stringContaining('nodeSelector is ignored')]),
  );

  test('need no note where they select every node, and stop nothing where only a scan differs', () => {
    expect(pick([EVERY])).toEqual(['a', '']);
    expect(pick([pool('rt'), pool('batch')], {}, 'LatencyScan')[0]).toBe('ab');
  });

  test.each([[pool('batch')], [term('NotIn', 'rt')], [term('In', 'rt', 'batch')], [term('Exists')]])(
    'that differ, as %j does, wait for the user',
    (other) => {
      expect(() => pick([pool('rt'), other])).toThrow(/a \(pool=rt\), b \(pool.*\) select different nodes/);
      expect(pick([pool('rt'), other], { ignoreSelectors: true })).toEqual(['ab', '']);
    },
  );

  test.each([{ matchLabels: {} }, { matchExpressions: [] }])('%j is taken, with a warning', (selector) =>
    expect(pick([selector])).toEqual(['a', expect.stringMatching(/would refuse.*kubernetes.io\/os: linux/)]),
  );

  test('are matched against --labels, for scans too', () => {
    const labels = [' pool = rt', 'example.com/nic='];
    expect(pick([pool('rt'), EVERY, pool('batch')], { labels }, 'LatencyScan')).toEqual([
      'ab',
      expect.stringMatching(/skipped.*: c \(pool=batch\)$/),
    ]);
  });

  test.each([
    [['pool'], /write it like pool=realtime/],
    [['pool!=rt'], /not KEY=VALUE/],
    [['pool=rt', 'pool=batch'], /pool is given twice/],
    [['pool=tr'], /give the labels of a \(pool=rt\)/],
  ])('--labels %j is refused', (labels, message) =>
    expect(() => pick([pool('rt')], { labels })).toThrow(message),
  );
});

test('from a folder of profiles to one of them, to another, and back to the defaults', () => {
  const { run, machine, isUntouched } = workbench();
  expect([run('apply', '-f', PROFILES).code, isUntouched()]).toEqual([2, true]);
  expect(run('apply', '-f', PROFILES, '--labels', 'pool=realtime').code).toBe(0);
  const saving = ['-f', join(PROFILES, 'power-saving.yaml')];
  expect(run('apply', ...saving, '--replace', 'Low-Latency').code).toBe(0);
  const twin = workbench();
  twin.run('apply', ...saving);
  expect(registersOf(machine)).toEqual(registersOf(twin.machine));
  expect(run('reset', '--profile', 'power-saving')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Took off the profile power-saving.\nRestored /),
  });
  expect(registersOf(machine)).toEqual(registersOf(EXAMPLE_MACHINE));
});

test.each([
  [['set', 'turbo=off', '--dry-run'], 0, /turbo .* enabled +disabled +enabled +Planned/],
  [['set', 'turbo=of', '--dry-run'], 2, /turbo: /],
  [['set', `turbo=${'x'.repeat(257)}`], 2, /the value of turbo: is past the limit of 256/],
  [['set', 'turbo=off', '--state-dir', '--dry-run'], 2, /--state-dir: has no value, as --dry-run is a flag/],
  [['set', 'turbo=off', '--state-dir', ''], 2, /--state-dir: is empty/],
  [['set', 'turbo=off', '--definitions', '-o'], 2, /--definitions: has no value/],
  [['scan', '--load', 'cpu', '--load', 'memory'], 2, /cannot be added to "cpu"; give one kind, or all/],
  [['scan', '--junit', '-', '--duration', '0.1'], 2, /--junit -: standard output carries the result/],
  [['reset', '--profile', ''], 2, /--profile: is empty/],
  [['reset', '--profile', 'a', 'b'], 2, /put commas between profiles/],
  [['reset', '--profile', 'a', '--cpus', '1'], 2, /cannot be used with/],
  [
    ['apply', '-f', join(ROOT, 'examples/scan.yaml'), '--replace', 'a'],
    2,
    /no NodeTuning to put in its place/,
  ],
])('%j exits %d and changes nothing', ([command, ...args], code, message) => {
  const { run, isUntouched } = workbench();
  const ran = run(command, ...args);
  expect([ran.code, ran.stdout + ran.stderr, isUntouched()]).toEqual([
    code,
    expect.stringMatching(message),
    true,
  ]);
});

test("hwlatdetect's hard limit cannot be in minutes", () => {
  expect(() => settingsOf({ hardlimit: '20m' })).toThrow(/--hardlimit: .*ms or us/);
  expect(settingsOf({ hardlimit: '20ms', duration: '20m' })).toMatchObject({
    hardlimitUs: 20_000,
    seconds: 1200,
  });
});
