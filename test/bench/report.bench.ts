// The built `quietnode report` on 5,000 nodes of 768 CPUs that each failed all three tests, and the operator's cache of
// the same runs. A stand-in on loopback serves them page by page: they come to more than a test's etcd should hold.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { QUIETNODE, removeScratch, ROOT, scratch } from '../support/cli.ts';
import { largeResult } from '../support/large-result.ts';
import { HEAP_FLAGS, LIMIT_MIB } from './chart-limit.ts';
import { atLeast, atMost } from './targets.ts';

const [NODES, CPUS, MOST_MIB] = [5000, 768, 512];
/** etcd's default limit on a request. */
const ETCD_KIB = 1536;

const results = Array.from({ length: 20 }, (_, seed) => JSON.stringify(largeResult(CPUS, seed + 1)));
const metadataOf = (name: string) => ({
  name,
  uid: name,
  resourceVersion: '1',
  creationTimestamp: '2026-01-01T00:00:00Z',
});

function runText(index: number) {
  const spec = {
    scanName: 's',
    scanUid: 's',
    nodeName: `n${index}`,
    nodeUid: `n${index}`,
    trigger: 'Once',
    round: 1,
  };
  const start = JSON.stringify({ metadata: metadataOf(`s-n${index}`), spec }).slice(0, -1);
  return `${start},"status":{"result":${results[index % results.length]}}}`;
}

const server = createServer((request, response) => {
  const { pathname, searchParams } = new URL(request.url!, 'http://127.0.0.1');
  if (searchParams.has('watch')) return response.flushHeaders();
  if (!pathname.endsWith('latencyscanruns'))
    return response.end(
      JSON.stringify({ metadata: { resourceVersion: '1' }, items: [{ metadata: metadataOf('s') }] }),
    );
  const from = Number(searchParams.get('continue'));
  const to = Math.min(NODES, from + Number(searchParams.get('limit') ?? NODES));
  const metadata = { resourceVersion: '1', continue: to < NODES ? String(to) : undefined };
  const items = Array.from({ length: to - from }, (_, at) => runText(from + at));
  response.end(`{"metadata":${JSON.stringify(metadata)},"items":[${items.join()}]}`);
});
await once(server.listen(0, '127.0.0.1'), 'listening');

const folder = scratch();
const KUBECONFIG = join(folder, 'kubeconfig');
writeFileSync(
  KUBECONFIG,
  JSON.stringify({
    'current-context': 'c',
    contexts: [{ name: 'c', context: { cluster: 'c', user: 'u' } }],
    clusters: [
      { name: 'c', cluster: { server: `http://127.0.0.1:${(server.address() as AddressInfo).port}` } },
    ],
    users: [{ name: 'u', user: {} }],
  }),
);

/** The kernel's count of the peak, which the process writes to descriptor 3 as it exits. */
const TELL_PEAK = `data:text/javascript,import{writeSync,readFileSync}from"node:fs";process.on("exit",()=>writeSync(3,readFileSync("/proc/self/status")))`;

async function measure(args: string[]) {
  const began = performance.now();
  const child = spawn(process.execPath, ['--import', TELL_PEAK, ...args], {
    env: { ...process.env, KUBECONFIG },
    stdio: ['ignore', 'pipe', 'inherit', 'pipe'],
  });
  let [bytes, status] = [0, ''];
  child.stdout!.on('data', (chunk) => (bytes += chunk.length));
  child.stdio[3]!.on('data', (chunk) => (status += chunk));
  const [code] = await once(child, 'close');
  if (code !== 0) throw new Error(`${args.join(' ')} ended with ${code}`);
  const peakMiB = Number(/VmHWM:\s+(\d+)/.exec(status)![1]) / 1024;
  return { peakMiB, bytes, seconds: Math.round((performance.now() - began) / 1000) };
}

const mib = (bytes: number) => `${(bytes / 2 ** 20).toFixed(1)} MiB`;

try {
  console.log(`${NODES} nodes of ${CPUS} CPUs, from a stand-in API server`);
  atMost('one run', runText(0).length / 1024, ETCD_KIB, ' KiB');

  const json = await measure([QUIETNODE, 'report', 's', '-o', 'json']);
  atMost(`report -o json (${mib(json.bytes)} in ${json.seconds} s), peak`, json.peakMiB, MOST_MIB, ' MiB');
  atLeast('its output, over what was stored', json.bytes / NODES / results[0].length, 1);

  const table = await measure([QUIETNODE, 'report', 's']);
  atMost(`report (${mib(table.bytes)} in ${table.seconds} s), peak`, table.peakMiB, MOST_MIB, ' MiB');

  const [html, junit] = ['fleet.html', 'fleet.xml'].map((name) => join(folder, name));
  const files = await measure([QUIETNODE, 'report', 's', '--html', html, '--junit', junit]);
  const sizes = [html, junit].map((file) => mib(statSync(file).size)).join(' and ');
  atMost(`report --html --junit (${sizes} in ${files.seconds} s), peak`, files.peakMiB, MOST_MIB, ' MiB');

  const cache = await measure([
    ...HEAP_FLAGS.split(' '),
    '--import',
    'tsx',
    join(ROOT, 'test/bench/cache-runs.ts'),
    `${NODES}`,
  ]);
  atMost(
    `the operator's cache of runs (listed in ${cache.seconds} s), peak`,
    cache.peakMiB,
    LIMIT_MIB,
    ' MiB',
  );
} finally {
  server.close().closeAllConnections();
  removeScratch();
}
