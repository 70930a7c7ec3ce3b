// kubectl with the API server, and `quietnode apply`, must make the same of a file.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { readManifests } from '../../cli/manifests/read.ts';
import { nodeTuningSpec } from '../../crds/node-tuning.ts';
import { ROOT, scratch } from '../support/cli.ts';
import { useFleet } from '../support/fleet.ts';

const fleet = useFleet();

function file(kind: string, spec: string) {
  const path = join(scratch(), 'manifest.yaml');
  writeFileSync(
    path,
    `apiVersion: quietnode.dev/v1alpha1\nkind: ${kind}\nmetadata: {name: m}\nspec:\n  ${spec.replaceAll('\n', '\n  ')}\n`,
  );
  return path;
}

const ALL = 'nodeSelector: {matchLabels: {kubernetes.io/os: linux}}';
const tryOut = (path: string) =>
  fleet.cluster.kubectl(['apply', '--dry-run=server', '-o', 'json', '-f', path], { allowFailure: true });

test('both read the same values', async () => {
  const values = [
    'off',
    'On',
    'no',
    'y',
    '007',
    '0x1A4',
    '0b11',
    '1_000',
    '"0xFFFFFFFFFFFFFFFF"',
    '1.5',
    '1e3',
    '12:30',
    '2026-12-21',
  ];
  const settings = values.map(
    (value) => `- knob: k\n  value: ${value}\n  cpus: 2-5,8\n  devices:\n  - 0000:00:20.0\n  - 8086:1590`,
  );
  const path = file('NodeTuning', `${ALL}\nmode: monitor\npriority:\nsettings:\n${settings.join('\n')}`);
  const { stdout, stderr } = await tryOut(path);
  expect(stderr).toBe('');
  expect(readManifests([path])[0].spec).toEqual(nodeTuningSpec.parse(JSON.parse(stdout).spec));
});

test("the server fills in hwlatdetect's defaults", async () => {
  expect(JSON.parse((await tryOut(file('LatencyScan', ALL))).stdout).spec).toMatchObject({
    ...{ duration: '2m', threshold: '10us', window: '1s' },
    ...{ cpus: 'all', engine: 'auto', maxConcurrentNodes: 1, busyNodes: 'Wait' },
  });
});

test('both take durations as people write them', async () => {
  const path = file(
    'LatencyScan',
    `${ALL}\nduration: 1h30m\nthreshold: 10µs\nwidth: 500MS\nwindow: 1.5s\nlimits: {maxLatency: 20}`,
  );
  expect((await tryOut(path)).code).toBe(0);
  expect(readManifests([path])).toHaveLength(1);
});

test.each([
  ['an empty selector', 'NodeTuning', 'nodeSelector: {}\nsettings: []', 'kubernetes.io/os: linux'],
  [
    'a label with no value',
    'NodeTuning',
    'nodeSelector: {matchLabels: {pool: }}\nsettings: []',
    'matchLabels',
  ],
  ['a misspelt selector', 'NodeTuning', 'nodeSelector: {matchLabel: {a: b}}\nsettings: []', 'matchLabel'],
  [
    'In without values',
    'NodeTuning',
    'nodeSelector: {matchExpressions: [{key: a, operator: In}]}\nsettings: []',
    'need values',
  ],
  ['an unknown mode', 'NodeTuning', `${ALL}\nmode: Force\nsettings: []`, 'must be one of Enforce'],
  [
    'an address in place of a knob',
    'NodeTuning',
    `${ALL}\nsettings: [{knob: a, value: 1, register: 0x1a0}]`,
    'register',
  ],
  [
    'a limit of no nodes',
    'NodeTuning',
    `${ALL}\nsettings: []\nrollout: {maxUnavailable: 0}`,
    'maxUnavailable',
  ],
  ['a word for a duration', 'LatencyScan', `${ALL}\nduration: soon`, 'duration'],
  ['a taint with an effect', 'LatencyScan', `${ALL}\nqualification: {taint: "a:NoSchedule"}`, 'taint'],
])('both refuse %s', async (_, kind, spec, words) => {
  const path = file(kind, spec);
  expect(await tryOut(path)).toMatchObject({ code: 1, stderr: expect.stringContaining(words) });
  expect(() => readManifests([path])).toThrow(words);
});

test('every example is taken by the server, and its profiles reach Ready on a simulated Xeon', async () => {
  const examples = readdirSync(join(ROOT, 'examples'), { recursive: true, encoding: 'utf8' }).filter((name) =>
    name.endsWith('.yaml'),
  );
  expect(examples.length).toBeGreaterThanOrEqual(9);
  await Promise.all([fleet.operator(), fleet.node('n1')]);
  for (const example of examples.map((name) => join(ROOT, 'examples', name))) {
    const manifests = readManifests([example]);
    await fleet.api.nodes.patch('n1', { metadata: { labels: manifests[0].spec.nodeSelector.matchLabels } });
    await fleet.cluster.kubectl(['apply', '-f', example]);
    await fleet.cluster.kubectl([
      'wait',
      '--for=condition=Ready',
      ...manifests.filter(({ spec }) => !spec.suspend).map(({ kind, name }) => `${kind}/${name}`),
    ]);
    await fleet.cluster.kubectl(['delete', '-f', example]);
  }
});
