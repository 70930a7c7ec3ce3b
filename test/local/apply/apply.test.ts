import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { quietnode, ROOT, scratch, startQuietnode } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';

const EXAMPLE = join(ROOT, 'examples/machines/xeon.json');

const PROFILE = `# Größe: 10 µs – “quiet”
apiVersion: quietnode.dev/v1alpha1
kind: NodeTuning
metadata:
  name: steady
spec:
  nodeSelector:
    matchLabels: {pool: realtime}
  mode: Enforce
  settings:
    - knob: prefetch-l2
      value: off
      cpus: isolated
    - knob: turbo
      value: disabled
`;

const scanOf = (spec: string) =>
  `apiVersion: quietnode.dev/v1alpha1\nkind: LatencyScan\nmetadata: {name: look}\nspec: {nodeSelector: {matchLabels: {kubernetes.io/os: linux}}, engine: tsc, cpus: 0, ${spec}}\n`;

function workbench() {
  const dir = scratch();
  const machine = join(dir, 'machine.json');
  copyFileSync(EXAMPLE, machine);
  return {
    dir,
    machine,
    apply(content: string | Buffer, ...flags: string[]) {
      writeFileSync(join(dir, 'manifest.yaml'), content);
      return quietnode(['apply', '-f', 'manifest.yaml', '--machine', machine, ...flags], { cwd: dir });
    },
    registers() {
      const { cpus, sysfs } = JSON.parse(readFileSync(machine, 'utf8'));
      return {
        prefetch: cpus.map(({ msr }) => msr['0x1a4']),
        noTurbo: sysfs['devices/system/cpu/intel_pstate/no_turbo'].trim(),
      };
    },
    isUntouched: () => readFileSync(machine, 'utf8') === readFileSync(EXAMPLE, 'utf8'),
  };
}

const TUNED = { prefetch: ['0x20', '0x20', '0x21', '0x21', '0x20', '0x20', '0x21', '0x21'], noTurbo: '1' };

describe('apply, on simulated registers', () => {
  test('tunes, says that it is simulated, and is undone by reset', () => {
    const bench = workbench();
    const before = bench.registers();
    expect(bench.apply(PROFILE)).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/Simulated[^]*turbo .* enabled +disabled +disabled/),
    });
    expect(bench.registers()).toEqual(TUNED);
    expect(quietnode(['reset', '--machine', bench.machine]).code).toBe(0);
    expect(bench.registers()).toEqual(before);
  });

  test('restores a knob that a new version of the profile no longer sets', () => {
    const bench = workbench();
    bench.apply(PROFILE);
    expect(bench.apply(PROFILE.replace(/ {4}- knob: turbo[^]*/, '')).code).toBe(0);
    expect(bench.registers()).toEqual({ ...TUNED, noTurbo: '0' });
  });

  test('--dry-run plans, and neither writes, scans, nor undoes what was applied', () => {
    const bench = workbench();
    const { tuning, scans } = bench
      .apply(`${PROFILE}---\n${scanOf('duration: 1h')}`, '--dry-run', '-o', 'json')
      .json();
    expect(tuning.profiles).toMatchObject([{ name: 'steady', phase: 'Planned' }]);
    expect(scans).toEqual([{ name: 'look', skipped: 'this is a dry run' }]);
    expect(bench.isUntouched()).toBe(true);

    bench.apply(PROFILE);
    expect(bench.apply(PROFILE.replace('value: disabled', 'value: enabled'), '--dry-run').code).toBe(0);
    expect(bench.registers()).toEqual(TUNED);
    bench.apply(PROFILE.replace('steady', 'other').replace(/settings:[^]*/, 'settings: []'));
    expect(bench.registers()).toEqual(TUNED);
  });

  test('exits 1 on an unknown knob, offers the nearest, writes nothing and does not scan', () => {
    const bench = workbench();
    const { code, stdout } = bench.apply(
      `${PROFILE.replace('turbo', 'trubo')}---\n${scanOf('duration: 1h')}`,
    );
    expect([code, bench.isUntouched()]).toEqual([1, true]);
    expect(stdout).toMatch(/trubo.*turbo[^]*look: not run/);
  });

  test('runs a real scan, and exits as its verdict says', () => {
    const ran = workbench().apply(scanOf('duration: 400ms, width: 100ms, window: 200ms'), '-o', 'json');
    const { tuning, scans } = ran.json();
    expect(tuning).toBeNull();
    expect(scans[0].result.cpus[0].observedNs).toBeGreaterThan(0);
    expect(ran.code).toBe({ Passed: 0, Failed: 1, Inconclusive: 3 }[scans[0].result.verdict]);
  });

  test('takes a folder, standard input, JSON and a List', () => {
    const bench = workbench();
    mkdirSync(join(bench.dir, 'in'));
    writeFileSync(join(bench.dir, 'in/A.YML'), `---\n${PROFILE}---\n`);
    writeFileSync(join(bench.dir, 'in/notes.txt'), 'not: [a manifest');
    const spec = {
      nodeSelector: { matchLabels: { 'kubernetes.io/os': 'linux' } },
      settings: [{ knob: 'prefetch-l1', value: 'disabled' }],
    };
    const items = [
      {
        apiVersion: 'quietnode.dev/v1alpha1',
        kind: 'NodeTuning',
        metadata: { name: 'second', labels: { a: 'b' } },
        spec,
      },
    ];
    const input = JSON.stringify({ apiVersion: 'v1', kind: 'List', items }, null, '\t');
    const ran = quietnode(['apply', '-f', join(bench.dir, 'in'), '-f', '-', '--machine', bench.machine], {
      input,
    });
    expect([ran.code, bench.registers().prefetch.slice(1, 3)]).toEqual([0, ['0x24', '0x25']]);
  });

  test.each(readdirSync(join(ROOT, 'examples/profiles')))('applies the example %s', (name) => {
    const bench = workbench();
    expect(bench.apply(readFileSync(join(ROOT, 'examples/profiles', name)))).toMatchObject({ code: 0 });
    expect(bench.isUntouched()).toBe(false);
  });
});

describe('a profile beside a scan', () => {
  const VERIFIED = `${PROFILE}  rollout: {verifyWith: look}\n`;
  const NEVER_PASSES = scanOf('suspend: true, duration: 200ms, tests: [wakeup], limits: {maxWakeup: 1ns}');

  test('that fails verifyWith goes back to what was there, also with --replace', () => {
    const bench = workbench();
    bench.apply(PROFILE.replace('steady', 'old').replace(/ {4}- knob: turbo[^]*/, ''));
    const ran = bench.apply(`${VERIFIED}---\n${NEVER_PASSES}`, '--replace', 'old', '-o', 'json');
    expect(ran.json()).toMatchObject({
      tuning: { profiles: [{ name: 'steady', phase: 'Failed', reason: 'VerificationFailed' }] },
      rollback: { profiles: [{ name: 'old', phase: 'Applied' }] },
      scans: [{ name: 'look', result: {} }],
    });
    expect([ran.code, bench.registers()]).toEqual([1, { ...TUNED, noTurbo: '0' }]);
  });

  test('is rolled back unverified if another profile fails', () => {
    const bench = workbench();
    const before = bench.registers();
    const other = PROFILE.replace('steady', 'other').replace('turbo', 'trubo');
    const ran = bench.apply([VERIFIED, other, NEVER_PASSES].join('---\n'));
    expect([ran.code, bench.registers()]).toEqual([1, before]);
    expect(ran.stdout).toMatch(/Rolled back .* another profile failed/);
  });

  test.each([
    ['is missing', VERIFIED, /look, which is not among the manifests/],
    ['cannot run', `${VERIFIED}---\n${NEVER_PASSES.replace('cpus: 0', 'cpus: 8000')}`, /8000/],
  ])('changes nothing if the scan of verifyWith %s', (_, content, message) => {
    const bench = workbench();
    expect(bench.apply(content)).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
    expect(bench.isUntouched()).toBe(true);
  });

  test('that is a DryRun keeps the scan from running', () => {
    const ran = workbench().apply(`${PROFILE.replace('Enforce', 'DryRun')}---\n${scanOf('duration: 1h')}`);
    expect(ran).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/look: not run.*steady is a dry run/),
    });
  });

  test('is still reported as JSON if the scan cannot run', () => {
    const scan = scanOf('duration: 1h').replace('cpus: 0', 'cpus: 8000');
    const ran = workbench().apply(`${PROFILE}---\n${scan}`, '-o', 'json');
    expect([ran.code, ran.json()]).toMatchObject([
      2,
      { tuning: { profiles: [{ phase: 'Applied' }] }, scans: [{ error: expect.stringContaining('8000') }] },
    ]);
  });
});

describe('a manifest gives the same registers', () => {
  test.each([
    ['with a BOM and CRLF', `\ufeff${PROFILE.replaceAll('\n', '\r\n')}`],
    ['in UTF-16LE', Buffer.from(`\ufeff${PROFILE}`, 'utf16le')],
    ['in UTF-16BE', Buffer.from(`\ufeff${PROFILE}`, 'utf16le').swap16()],
    ['in upper case', PROFILE.toUpperCase()],
    ['in lower case', PROFILE.toLowerCase()],
    ['with stray spaces', PROFILE.replace(/: ([\w/.-]+)$/gm, ' :   " $1 "  ')],
    ['with no-break spaces', PROFILE.replaceAll(' ', '\u00a0')],
  ])('%s', (_, content) => {
    const bench = workbench();
    expect(bench.apply(content, '--ignore-selectors')).toMatchObject({ code: 0, stderr: '' });
    expect(bench.registers()).toEqual(TUNED);
  });
});

describe('bad input exits 2, names the place and the remedy, and changes nothing', () => {
  const second = (text: string) => `${PROFILE}---\n${text}`;
  test.each([
    [
      'a misspelt field',
      PROFILE.replace('settings', 'setings'),
      /manifest.yaml:10: spec.setings: .*did you mean "settings"/,
    ],
    [
      'a missing value',
      PROFILE.replace('      value: off\n', ''),
      /manifest.yaml:11: spec.settings\[0\].value: /,
    ],
    [
      'a number past 2^53',
      PROFILE.replace('value: off', 'value: 0xFFFFFFFFFFFFFFFF'),
      /manifest.yaml:12: .*quote it/,
    ],
    ['a backward range', PROFILE.replace('isolated', '5-2'), /manifest.yaml:13: .*write 2-5/],
    [
      'an empty selector',
      PROFILE.replace('matchLabels: {pool: realtime}', '{}'),
      /manifest.yaml:7: .*matchLabels: \{kubernetes.io\/os: linux\}/,
    ],
    ['a tab', PROFILE.replace('  mode', '\tmode'), /manifest.yaml:9: is not valid YAML/],
    ['a field twice', PROFILE.replace('  mode:', '  Mode: DryRun\n  mode:'), /is given twice/],
    [
      'another version',
      PROFILE.replace('v1alpha1', 'v2'),
      /manifest.yaml:2: apiVersion: must be quietnode.dev\/v1alpha1/,
    ],
    [
      'another kind, after a good profile',
      second('kind: NodeTunings'),
      /manifest.yaml:17: kind: .*did you mean NodeTuning/,
    ],
    ['one name twice', second(PROFILE), /steady is also at manifest.yaml:2; rename one/],
    [
      'a width past the window',
      second(scanOf('width: 2s')),
      /manifest.yaml:20: spec.width: .*raise the window/,
    ],
    [
      'a limit below the threshold',
      second(scanOf('limits: {maxLatency: 5us}')),
      /maxLatency: .*lower the threshold/,
    ],
    ['an empty file', '# nothing\n', /holds no manifest/],
    ['a file past the limit', `${PROFILE}#${'x'.repeat(1 << 20)}`, /larger than the limit of 1 MiB/],
  ])('%s', (_, content, message) => {
    const bench = workbench();
    expect(bench.apply(content)).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(message),
    });
    expect([bench.isUntouched(), existsSync(`${bench.machine}.state`)]).toEqual([true, false]);
  });
});

test('a scan beside a snapshot still keeps off the CPUs that another scan is watching', async () => {
  const other = startQuietnode(['scan', '--engine=tsc', '--cpus=0', '--duration=10m', '--width=10ms']);
  try {
    await eventually(() => expect(other.stderr).toContain('Scanning'));
    expect(workbench().apply(scanOf('duration: 100ms'))).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('another scan is running'),
    });
  } finally {
    await other.stop();
  }
});
