// Manifests as people and templates really write them.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, jest, test } from '@jest/globals';
import { addToList } from '../../cli/flags.ts';
import { readManifests } from '../../cli/manifests/read.ts';
import { nearest } from '../../common/wording.ts';
import { scratch } from '../support/cli.ts';

const manifest = (kind: string, lines: string) =>
  `apiVersion: quietnode.dev/v1alpha1\nkind: ${kind}\nmetadata: {name: a}\nspec:\n  nodeSelector: {matchLabels: {kubernetes.io/os: linux}}\n${lines}\n`;
const tuning = (field: string) =>
  manifest('NodeTuning', `  settings:\n  - knob: turbo\n    value: 1\n    ${field}`);
const valued = (value: string) => tuning('').replace('value: 1', `value: ${value}`);
const scan = (field: string) => manifest('LatencyScan', `  ${field}`);

function read(text: string | Buffer, others: Record<string, string> = {}): any[] {
  const folder = scratch();
  for (const [name, content] of Object.entries({ 'm.yaml': text, ...others }))
    writeFileSync(join(folder, name), content);
  return readManifests([folder]);
}

afterEach(() => void jest.restoreAllMocks());

test.each([
  ['an empty cpus', tuning('cpus:'), /m.yaml:9: spec.settings\[0\].cpus: is empty/],
  ['an empty packages', tuning('packages: ~'), /packages: is empty/],
  ['an empty devices', tuning('devices:'), /devices: is empty/],
  ["a scan's empty cpus", scan('cpus:'), /spec.cpus: is empty/],
  ['an empty limit on SMIs', scan('limits: {maxSmiCount: }'), /maxSmiCount: is empty/],
  ['an empty window', scan('startWithin:'), /spec.startWithin: is empty/],
  ['an empty onFailure', scan('onFailure:'), /spec.onFailure: is empty/],
  ['a window of ages', scan('startWithin: 99999999w'), /startWithin: .*at most 365 days/],
  ['a bad window, once', scan('startWithin: soon'), /^.*"soon" is not a duration.*$/],
  ['a test that is no list, once', scan('tests: noise'), /^.*tests: must be a list.*$/],
  [
    'a fraction for a percentage',
    scan('tests: [wakeup]\n  limits: {wakeupPercentile: {percent: 0.9999, max: 10us}}'),
    /percent: must be a percentage from 1/,
  ],
  ['an octal CPU', tuning('cpus: 020'), /:9: .*octal, which is 16; write 20 or 16/],
  ['an octal value', valued('020'), /:8: .*value: .*octal/],
  ['an octal duration', scan('duration: 030'), /duration: .*write 30 or 24/],
  [
    'an octal number behind an alias',
    tuning('cpus: *n').replace('{name: a}', '{name: a, x: &n 010}'),
    /cpus: .*octal/,
  ],
  ['a mask', tuning('cpus: 0x3'), /cpus: .*mask; write a list, here "0-1"/],
  ['a padded mask', tuning('cpus: 00000003'), /here "0-1"/],
  ['a mask of packages', tuning('packages: 0x2'), /here "1"/],
  ['a YAML list of CPUs', tuning('cpus: [2, 3]'), /as in "2,3"/],
  ['cpus under spec', `${tuning('')}  cpus: 2\n`, /spec.cpus: .*it belongs in an item of spec.settings$/],
  ['mode in a setting', tuning('mode: DryRun'), /it belongs in spec$/],
  ['a limit under spec', scan('maxLatency: 20us'), /it belongs in spec.limits$/],
  ['a field like no other', tuning('hyperthreading: off'), /choose from knob, value, cpus/],
  ['a repeated key', tuning('value: 2'), /:9: "value" is given twice/],
  [
    'a name in two letter cases',
    tuning('').replace('name: a', 'name: a, Name: b'),
    /:3: metadata.*given twice/,
  ],
  ['a long list', tuning(`cpus: "${'1,'.repeat(2048)}1"`), /cpus: is past the limit of 4096 characters/],
  ['a long value', valued('x'.repeat(257)), /value: is past the limit of 256 characters/],
  ['a template', valued('{{ .Values.turbo }}'), /:8: looks like a template/],
  ['a list that holds itself', 'kind: List\nitems: &a [{kind: List, items: *a}]', /:2: is an alias of what/],
  ['deep nesting', `a: ${'['.repeat(100)}${']'.repeat(100)}`, /limit of 100 levels/],
  ['nesting too deep for the parser', `a: ${'['.repeat(2e4)}${']'.repeat(2e4)}`, /limit of 100 levels/],
  ['aliases that multiply', `a: &a 1\nb: &b [${'*a,'.repeat(20)}]\nc: [${'*b,'.repeat(20)}]`, /100 copies/],
  ['too many aliases', `a: &x 1\nb: [${'*x,'.repeat(1001)}]`, /limit of 1000 aliases/],
  [
    'a kind that the operator writes',
    manifest('LatencyScanRun', ''),
    /"LatencyScanRun" cannot be applied here/,
  ],
  ['an unknown kind with no apiVersion', 'kind: Profile', /:1: kind: "Profile" cannot be applied here/],
  ['our kind in another group', tuning('').replace('quietnode.dev', 'example.com'), /apiVersion: must be/],
])('%s is refused, with the remedy', (_, text, message) => expect(() => read(text)).toThrow(message));

test.each([
  ['a hexadecimal value', valued('0x20'), { settings: [{ value: 32 }] }],
  ['a leading zero that changes nothing', tuning('cpus: 07'), { settings: [{ cpus: 7 }] }],
  ['a quoted leading zero', tuning('cpus: "020"'), { settings: [{ cpus: '020' }] }],
  [
    "the kernel's list",
    tuning('cpus: managed_irq,domain,2-N'),
    { settings: [{ cpus: 'managed_irq,domain,2-N' }] },
  ],
  ['a quoted number', scan('limits: {maxSmiCount: "0"}'), { limits: { maxSmiCount: 0 } }],
  ['a quoted boolean', tuning('optional: "False"'), { settings: [{ optional: false }] }],
  ['an empty field that has a default', `${tuning('')}  priority:\n`, { priority: 0 }],
])('%s is read', (_, text, spec) => expect(read(text)).toMatchObject([{ spec }]));

test("other programs' manifests are skipped, and named", () => {
  const notes = jest.spyOn(console, 'error').mockImplementation(() => undefined);
  const others = {
    'kustomization.yaml': 'resources: [m.yaml]',
    'c.yaml': 'apiVersion: v1\nkind: ConfigMap\ndata: {}',
  };
  expect(read(tuning(''), others)).toMatchObject([{ kind: 'NodeTuning' }]);
  expect(notes.mock.calls.join('\n')).toMatch(
    /kustomization.yaml: skipped.*\n.*c.yaml:1: skipped, as a ConfigMap/,
  );
});

const MICRO = scan('limits: {maxLatency: 20µs} # 🙂');
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

test.each([
  ['a byte-order mark and CRLF', `\ufeff${MICRO.replaceAll('\n', '\r\n')}`],
  ['a byte-order mark in the middle', `\ufeff# joined\n---\n\ufeff${MICRO}`],
  ['UTF-16LE', utf16(`\ufeff${MICRO}`)],
  ['UTF-16BE', utf16(`\ufeff${MICRO}`).swap16()],
  ['no-break spaces', MICRO.replaceAll(' ', '\u00a0')],
])('a file with %s reads as a clean one', (_, content) =>
  expect(read(content)[0].spec).toEqual({
    ...read(MICRO)[0].spec,
    limits: expect.objectContaining({ maxLatency: '20µs' }),
  }),
);

const notUtf8 = (line: number) => new RegExp(`m.yaml: is not valid UTF-8 in line ${line}; save it as UTF-8$`);
const HAS_NUL = /m.yaml: has NUL bytes, as UTF-16 without a byte-order mark does; save it as UTF-8$/;
const FENCED = /m.yaml: starts with a Markdown fence; remove the opening and closing lines$/;

test.each([
  [
    'one stray byte in a comment',
    Buffer.concat([Buffer.of(0x23, 0xe9, 0x0a), Buffer.from(MICRO)]),
    notUtf8(1),
  ],
  ['Windows-1252', Buffer.from(scan('limits: {maxLatency: 20µs}'), 'latin1'), notUtf8(6)],
  ['UTF-16LE and no byte-order mark', utf16(scan('')), HAS_NUL],
  ['UTF-16BE and no byte-order mark', utf16(scan('')).swap16(), HAS_NUL],
  ['UTF-16, a µ and no byte-order mark', utf16(MICRO), notUtf8(6)],
  ['UTF-32', Buffer.of(0xff, 0xfe, 0, 0, 0x61, 0, 0, 0), HAS_NUL],
  [
    'UTF-16 that is cut short',
    utf16(`\ufeff${MICRO}`).subarray(0, -1),
    /m.yaml: is not valid UTF-16LE in line 6; save/,
  ],
  [
    'half of a surrogate pair',
    utf16(`\ufeff# \ud83d\n${MICRO}`).swap16(),
    /is not valid UTF-16BE in line 1; save/,
  ],
  ['a Markdown fence', `\n\`\`\`yaml\n${MICRO}\`\`\`\n`, FENCED],
  ['a fence of tildes', `~~~\n${MICRO}~~~\n`, FENCED],
])('a file with %s is refused, with the remedy', (_, content, message) =>
  expect(() => read(content)).toThrow(message),
);

test('only a close name is suggested', () => {
  const knobs = ['turbo', 'c1e-promotion', 'idle-state-c6', 'prefetch-l2', 'mode'];
  const asked = ['trubo', 'Prefech_L2', 'c1e', 'hyperthreading', 'low-latency', 'cpus'];
  expect(asked.map((name) => nearest(name, knobs))).toEqual([
    'turbo',
    'prefetch-l2',
    'c1e-promotion',
    undefined,
    undefined,
    undefined,
  ]);
});

test('a repeated list adds up, but not with a name', () => {
  expect(addToList('3', addToList('2', undefined))).toBe('2,3');
  expect(() => addToList('3', 'isolated')).toThrow(/cannot be added to "isolated"/);
});
