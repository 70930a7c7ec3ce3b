// `quietnode report` reads a node's runs as the operator does.
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { fetchScanResults } from '../../../cli/cluster-results.ts';
import { ago, run, scan } from './fleet-support.ts';
import { madeUpResult } from '../../support/made-up-result.ts';

/** The report on runs of `n1`, the oldest first, from a loopback server that lists them in a given order. */
async function reportOn(parts: any[], inOrder = <T>(items: T[]) => items) {
  const runs = parts.map(({ spec, status }, at) => ({
    ...run(`r${at}`, { metadata: { creationTimestamp: ago(100 - at) }, spec }),
    status,
  }));
  const server = createServer(({ url }, response) => {
    const named = runs.find(({ metadata }) => url!.includes(`latencyscanruns/${metadata.name}?`));
    if (named) return void response.end(JSON.stringify(named));
    const items = url!.includes('latencyscanruns') ? runs : [{ metadata: scan().metadata }];
    response.end(JSON.stringify({ metadata: { resourceVersion: '1' }, items: inOrder(items) }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const [folder, { KUBECONFIG = '' }] = [mkdtempSync(join(tmpdir(), 'report-')), process.env];
  const config = {
    'current-context': 'c',
    contexts: [{ name: 'c', context: { cluster: 'c', user: 'u' } }],
    clusters: [
      { name: 'c', cluster: { server: `http://127.0.0.1:${(server.address() as AddressInfo).port}` } },
    ],
    users: [{ name: 'u', user: {} }],
  };
  process.env.KUBECONFIG = join(folder, 'config');
  writeFileSync(process.env.KUBECONFIG, JSON.stringify(config));
  try {
    return await fetchScanResults('s');
  } finally {
    process.env.KUBECONFIG = KUBECONFIG;
    server.close().closeAllConnections();
    rmSync(folder, { recursive: true });
  }
}

const ended = (verdict: string, fields = {}, spec = {}) => ({
  spec,
  status: { result: { ...madeUpResult('Passed', 'Measured.'), verdict, ...fields } },
});
const [passed, failed, givenUp] = [ended('Passed'), ended('Failed'), { spec: { abandoned: 'A budget.' } }];

test.each<[string, object[], string]>([
  ['a failure, then a drain that was given up', [passed, failed, givenUp], 'Failed: Measured.'],
  ['a failure, then a pass', [failed, givenUp, passed], 'Passed: Measured.'],
  ['a pass between a failure and such a drain', [failed, passed, givenUp], 'Inconclusive: A budget.'],
  [
    'a stored failure',
    [passed, { ...givenUp, status: { failure: { reason: 'A stall.', maxLatencyNs: 9 } } }],
    'Failed: A stall.',
  ],
  ['a pass that is unconfirmed', [failed, ended('Passed', {}, { unconfirmed: true })], 'Failed: Measured.'],
  [
    'a pass of an earlier scan of that name',
    [failed, ended('Passed', {}, { scanUid: 'old' })],
    'Failed: Measured.',
  ],
  [
    'a pass with unreadable evidence',
    [passed, ended('Passed', { cpus: 7 })],
    'Inconclusive: Cannot read the LatencyScanRun r1',
  ],
  ['a failure with unreadable evidence', [passed, ended('Failed', { cpus: 7 })], 'Failed: Measured.'],
  [
    'a verdict that is unknown',
    [passed, ended('Marginal')],
    'Inconclusive: Cannot read the LatencyScanRun r1',
  ],
])('after %s', async (_, runs, expected) => {
  for (const inOrder of [(all) => all, (all) => all.toReversed()]) {
    const { nodes, missing } = await reportOn(runs, inOrder);
    expect(nodes.map(({ result }) => `${result.verdict}: ${result.reason}`)).toEqual([
      expect.stringContaining(expected),
    ]);
    expect(missing).toEqual({ count: 0, named: [] });
  }
});

test('a node whose only run has not ended is named as missing', async () => {
  expect(await reportOn([{ status: {} }])).toMatchObject({
    nodes: [],
    missing: { count: 1, named: [{ node: 'n1', reason: 'its scan has not ended.' }] },
  });
});

test('a run that is listed before the pass which lets it decide keeps its evidence', async () => {
  const last = ended('Inconclusive', { smiCount: 7 });
  const { nodes } = await reportOn([failed, passed, last], (all) => [...all.slice(2), ...all.slice(0, 2)]);
  expect(nodes).toMatchObject([{ result: { verdict: 'Inconclusive', smiCount: 7 } }]);
});
