// What a template's unset variable becomes, with the real kubectl and API server, on the newest and the oldest Kubernetes.
import { describe, expect, test } from '@jest/globals';
import { customResourceDefinition, KINDS } from '../../crds/definitions.ts';
import { latencyScanSpec } from '../../crds/latency-scan.ts';
import { nodeTuningSpec } from '../../crds/node-tuning.ts';
import { asApplied } from '../../kube/as-applied.ts';
import { check } from '../../kube/checked.ts';
import { type Api, secondAfter } from '../support/api.ts';
import { useBareCluster } from '../support/bare-cluster.ts';
import { eventually } from '../support/eventually.ts';
import { RELEASES } from '../testbeds/cache.ts';
import type { Cluster } from '../testbeds/cluster.ts';

const REMEDY = 'matchLabels: {kubernetes.io/os: linux}';
const POOL = 'nodeSelector: {matchLabels: {pool: a}}';
const EMPTY = [
  '{}',
  '{matchLabels: {}}',
  '{matchLabels: {pool: }}',
  '{matchExpressions: []}',
  '{matchLabels: {}, matchExpressions: []}',
];
const [CREATE, APPLY, SERVER_SIDE] = [['create'], ['apply'], ['apply', '--server-side', '--force-conflicts']];
const BOTH = [
  ['NodeTuning', 'tunings', ', settings: []'],
  ['LatencyScan', 'scans', ''],
] as const;

const manifest = (kind: string, name: string, spec: string) =>
  `---\napiVersion: quietnode.dev/v1alpha1\nkind: ${kind}\nmetadata: {name: ${name}}\nspec: {${spec}}\n`;

const accepted = (observedGeneration: number) => ({
  observedGeneration,
  conditions: [
    {
      observedGeneration,
      type: 'Ready',
      status: 'True',
      reason: 'Passed',
      message: '',
      lastTransitionTime: '2026-01-01T00:00:00Z',
    },
  ],
});

describe.each(RELEASES)('%s', (_, release) => {
  let cluster: Cluster;
  let api: Api;
  const send = (how: string[], input: string, allowFailure = false) =>
    cluster.kubectl([...how, '-f', '-'], { input, allowFailure });
  const readScan = async (name: string) =>
    check(latencyScanSpec, (asApplied(latencyScanSpec)(await api.scans.get(name)) as any).spec);

  useBareCluster(release, (started) => ({ cluster, api } = started));

  test.each(BOTH)('a %s with an empty selector is refused, new or edited', async (kind, plural, rest) => {
    const all = (name: (at: number) => string) =>
      EMPTY.map((selector, at) => manifest(kind, name(at), `nodeSelector: ${selector}${rest}`)).join('');
    await send(APPLY, manifest(kind, 'good', POOL + rest));
    for (const [how, input] of [
      ...[CREATE, APPLY, SERVER_SIDE].map((how) => [how, all((at) => `new-${at}`)] as const),
      [APPLY, all(() => 'good')] as const,
    ]) {
      const { stdout, stderr } = await send(how, input, true);
      expect([how, stdout]).toEqual([how, '']);
      expect(stderr.split(REMEDY).length).toBeGreaterThan(EMPTY.length);
    }
    for (const how of [CREATE, APPLY, SERVER_SIDE])
      await expect(send(how, manifest(kind, 'bare', `nodeSelector: {matchLabels: }${rest}`))).rejects.toThrow(
        'matchLabels',
      );
    const emptied = { spec: { nodeSelector: { matchLabels: { pool: null } } } };
    await expect(api[plural].patch('good', emptied)).rejects.toThrow(REMEDY);
  });

  test.each(BOTH)('a %s with one label of two left empty is refused', async (kind, _, rest) => {
    const labelled = (pool: string) =>
      manifest(kind, 'partly', `nodeSelector: {matchLabels: {pool: ${pool}, zone: a}}${rest}`);
    for (const how of [CREATE, SERVER_SIDE])
      await expect(send(how, labelled(''))).rejects.toThrow('has a label with no value');
    await send(CREATE, labelled('""'));
  });

  test('what a client-side apply drops is put back, in a new scan and in an edited one', async () => {
    const cases = [
      [`${POOL}, cpus: "2"`, `${POOL}, cpus: `, 'spec.cpus'],
      [`${POOL}, onFailure: Hold`, `${POOL}, onFailure: `, 'spec.onFailure'],
      [`${POOL}, schedule: "@weekly"`, `${POOL}, schedule: `, 'spec.schedule'],
      [POOL, 'nodeSelector: {matchLabels: {pool: , zone: a}}', 'spec.nodeSelector.matchLabels.pool'],
      [POOL, `${POOL}, qualification: `, undefined],
      ...['maxSmiCount', 'maxNoise', 'maxWakeup'].map((limit) => [
        `${POOL}, tests: [noise, wakeup, firmware], limits: {${limit}: 50}`,
        `${POOL}, tests: [noise, wakeup, firmware], limits: {${limit}: }`,
        `spec.limits.${limit}`,
      ]),
    ];
    const all = (prefix: string, column: number) =>
      cases.map((row, at) => manifest('LatencyScan', `${prefix}-${at}`, row[column]!)).join('');
    await send(APPLY, all('edited', 0));
    for (const at of cases.keys()) await api.scans.patchStatus(`edited-${at}`, accepted(1));
    await send(APPLY, all('edited', 1));
    // kubectl 1.30 drops nothing from a new object, so there the API server refuses the label.
    const { stderr } = await send(APPLY, all('fresh', 1), true);
    expect(stderr).toMatch(release ? /"fresh-3".*has a label with no value/ : /^$/);
    for (const [at, [, , field]] of cases.entries())
      for (const name of [`edited-${at}`, `fresh-${at}`].filter((name) => !stderr.includes(name)))
        expect([name, await readScan(name)]).toMatchObject([
          name,
          field
            ? { problem: expect.stringContaining(`${field}: `) }
            : { value: { qualification: { taint: 'quietnode.dev/unqualified' } } },
        ]);
  });

  test("and in a profile's settings", async () => {
    for (const value of ['on', 'off']) {
      const settings = `settings: [{knob: a, value: 1}, {knob: b, value: ${value}, cpus: , devices: }]`;
      await send(APPLY, manifest('NodeTuning', 'listed', `${POOL}, ${settings}`));
      const { spec }: any = asApplied(nodeTuningSpec)(await api.tunings.get('listed'));
      expect(check(nodeTuningSpec, spec).problem).toMatch(/settings\[1\].cpus.*settings\[1\].devices/);
    }
  });

  test('a scan that is at work with a dropped field stays so when it is patched, but not when it is applied anew', async () => {
    for (const spec of [POOL, `${POOL}, onFailure: `])
      await send(APPLY, manifest('LatencyScan', 'at-work', spec));
    const { metadata } = await api.scans.patchStatus('at-work', accepted(1));
    expect((await readScan('at-work')).problem).toBeUndefined();
    await secondAfter({ metadata: { creationTimestamp: metadata.managedFields.at(-1).time } });
    await api.scans.patch('at-work', { spec: { suspend: true } });
    expect((await readScan('at-work')).value?.suspend).toBe(true);
    await send(APPLY, manifest('LatencyScan', 'at-work', `${POOL}, onFailure: , duration: 1m`));
    expect((await readScan('at-work')).problem).toContain('spec.onFailure');
  });

  test.each(BOTH)('a stored %s with an empty selector is edited and deleted', async (kind, plural, rest) => {
    const definition = customResourceDefinition(KINDS.find((known) => known.kind === kind)!);
    const empty = (name: string, more = '') =>
      manifest(kind, name, `nodeSelector: {matchLabels: {}}${rest}${more}`);
    await send(
      SERVER_SIDE,
      JSON.stringify(definition, (key, value) => (key === 'x-kubernetes-validations' ? undefined : value)),
    );
    await eventually(() => send(APPLY, empty('old')));
    await send(SERVER_SIDE, JSON.stringify(definition));
    await eventually(() =>
      expect(send([...CREATE, '--dry-run=server'], empty('new'))).rejects.toThrow(REMEDY),
    );

    const field = kind === 'NodeTuning' ? 'priority' : 'historyLimit';
    await send(APPLY, empty('old', `, ${field}: 7`));
    await send(SERVER_SIDE, empty('old', `, ${field}: 8`));
    await api[plural].patch('old', { metadata: { finalizers: ['a.b/c'] } });
    const { spec } = await api[plural].patchStatus('old', accepted(3));
    expect((kind === 'NodeTuning' ? nodeTuningSpec : latencyScanSpec).parse(spec)).toMatchObject({
      [field]: 8,
    });
    await api[plural].delete('old');
    await api[plural].patch('old', { metadata: { finalizers: null } });
    expect(await api[plural].get('old')).toBeUndefined();
  });
});
