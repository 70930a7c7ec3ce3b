// What the API server itself makes of a LatencyScan, on the oldest Kubernetes and on a recent one.
import { describe, expect, test } from '@jest/globals';
import { customResourceDefinition, KINDS } from '../../crds/definitions.ts';
import { latencyScanSpec } from '../../crds/latency-scan.ts';
import { type Api, profile, scan } from '../support/api.ts';
import { useBareCluster } from '../support/bare-cluster.ts';
import { eventually } from '../support/eventually.ts';
import { RELEASES } from '../testbeds/cache.ts';
import type { Cluster } from '../testbeds/cluster.ts';

const percentile = (percent: number, fields: object) => ({
  tests: ['wakeup'],
  limits: { wakeupPercentile: { percent, max: '10us' } },
  ...fields,
});

const MISTAKES = [
  [percentile(99.9999, { duration: '10m' }), /spec\.limits\.wakeupPercentile.* at least 1000s/],
  [percentile(99.9999, { duration: '999999ms' }), 'at least 1000s'],
  [percentile(99, { duration: 9, wakeup: { interval: '100ms' } }), 'at least 10s'],
  [{ tests: ['wakeup'], duration: 1, wakeup: { interval: '1s' } }, 'is not below the duration'],
  [{ duration: '999us' }, 'spec.duration'],
  [{ width: '2s' }, 'spec.width'],
  [{ width: 600, window: 500 }, 'spec.width'],
  [{ window: '1ms', width: '500ms' }, 'spec.width'],
  [{ threshold: '500ms', width: '500ms' }, 'spec.threshold'],
  [{ threshold: '1s' }, 'spec.threshold'],
  [{ threshold: 0 }, 'spec.threshold'],
  [{ duration: 0 }, 'spec.duration'],
  [{ duration: '721h' }, 'spec.duration'],
  [{ limits: { maxLatency: 9 } }, 'spec.limits.maxLatency'],
  [{ schedule: '* * * * * *' }, 'spec.schedule'],
  [{ schedule: 'sunday' }, 'spec.schedule'],
] as const;

const VALID = [
  percentile(99.9999, { duration: '16m40s' }),
  percentile(99.9999, { duration: 50, wakeup: { interval: 50 } }),
  percentile(99.9999, { duration: '1d' }),
  percentile(99, { wakeup: {} }),
  { width: '1s' },
  { width: '1m30s', window: '1.5m', duration: '720h' },
  { width: '2 Seconds', window: '3 secs', duration: '2d', threshold: '10µs' },
  { threshold: 20, limits: { maxLatency: '20us' } },
  { limits: { maxSmiCount: 0 } },
  { schedule: ' 0  3 * * SUN ' },
  { schedule: '@weekly' },
];

describe.each(RELEASES)('%s', (_, release) => {
  let cluster: Cluster;
  let api: Api;
  useBareCluster(release, (started) => ({ cluster, api } = started));

  test.each(MISTAKES)('refuses %j, as the operator does', async (spec, field) => {
    await expect(api.scans.create(scan('bad', spec))).rejects.toThrow(field);
    expect(latencyScanSpec.safeParse(scan('bad', spec).spec).success).toBe(false);
  });

  test.each(VALID)('takes %j, as the operator does', async (spec) => {
    expect(latencyScanSpec.safeParse((await api.scans.create(scan('good', spec))).spec).success).toBe(true);
    await api.scans.delete('good');
  });

  test('keeps a bare qualification, which means the defaults', async () => {
    const { spec } = await api.scans.create(scan('bare', { qualification: null }));
    expect(latencyScanSpec.parse(spec).qualification).toEqual({
      taint: 'quietnode.dev/unqualified',
      afterReboot: false,
    });
  });

  test('gives an object that the operator has not seen a stale generation', async () => {
    await Promise.all([api.scans.create(scan('unseen')), api.tunings.create(profile('unseen', {}))]);
    for (const { get } of [api.scans, api.tunings])
      expect((await get('unseen')).status.observedGeneration).toBe(0);
  });

  test('lets a scan that was stored before the rules be edited, corrected and deleted', async () => {
    const definition = customResourceDefinition(KINDS.find(({ kind }) => kind === 'LatencyScan')!);
    const replaceWith = (text: string) =>
      cluster.kubectl(['apply', '--server-side', '--force-conflicts', '-f', '-'], { input: text });
    await replaceWith(
      JSON.stringify(definition, (key, value) => (key === 'x-kubernetes-validations' ? undefined : value)),
    );
    const limits = { maxLatency: 1, wakeupPercentile: { percent: 99.9999, max: 10 } };
    const broken = { tests: ['wakeup'], width: '2s', limits, schedule: 'sunday' };
    await eventually(() =>
      api.scans.create({ ...scan('old', broken), metadata: { name: 'old', finalizers: ['a.b/c'] } }),
    );
    await replaceWith(JSON.stringify(definition));
    await eventually(() =>
      expect(api.scans.patch('unseen', { spec: { width: `${Date.now() % 1e6}s` } })).rejects.toThrow(
        'spec.width',
      ),
    );

    await api.scans.patch('old', { spec: { suspend: true } });
    await api.scans.patchStatus('old', { observedGeneration: 2 });
    await expect(api.scans.patch('old', { spec: { duration: 0 } })).rejects.toThrow('spec.duration');
    await api.scans.patch('old', { spec: { width: '1s', duration: '1h' } });
    await api.scans.delete('old');
    await api.scans.patch('old', { metadata: { finalizers: null } });
    expect(await api.scans.get('old')).toBeUndefined();
  });
});
