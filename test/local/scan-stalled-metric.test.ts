import { expect, test } from '@jest/globals';
import { Registry } from 'prom-client';
import { registerOperatorMetrics } from '../../operator/metrics.ts';

const scan = (name: string, reason: string, ...types: string[]) => ({
  metadata: { name },
  status: {
    conditions: types.map((type) => ({ type, reason, status: type === 'Ready' ? 'False' : 'True' })),
  },
});

test('each scan has one series, which says whether it is stalled and why', async () => {
  const scans = [
    scan('typo', 'NoNodesSelected', 'Ready', 'Stalled'),
    scan('busy', 'Scanning', 'Ready', 'Reconciling'),
    { metadata: { name: 'new' } },
  ];
  const registry = new Registry();
  registerOperatorMetrics(registry, (): any => ({ scans: new Set(scans) }));
  expect((await registry.getSingleMetric('quietnode_scan_stalled')!.get()).values).toMatchObject([
    { labels: { scan: 'typo', reason: 'NoNodesSelected' }, value: 1 },
    { labels: { scan: 'busy', reason: 'Scanning' }, value: 0 },
    { labels: { scan: 'new', reason: '' }, value: 0 },
  ]);
});
