// Stands between a program and the real API server, and spoils the traffic on request.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Agent, createServer, request as send } from 'node:https';
import type { AddressInfo } from 'node:net';
import type { Cluster } from '../testbeds/cluster.ts';
import { eventually } from './eventually.ts';

/** `lose-answer` lets the call take effect and then drops the connection. `gone` is the 410 inside a watch. */
export type Fault = 'stall' | 'reset' | 'lose-answer' | 'gone' | 429 | 500;

export interface Seen {
  method: string;
  url: string;
  isWatch: boolean;
  at: number;
  /** The API server has answered it, whether or not the caller got the answer. */
  isAnswered?: true;
}

export type FaultProxy = Awaited<ReturnType<typeof startFaultProxy>>;

export async function startFaultProxy(cluster: Cluster) {
  const cert = readFileSync(cluster.certFile);
  const upstream = new Agent({ keepAlive: true, ca: cert });
  const watches = new Map<ServerResponse, IncomingMessage>();

  function forward(request: IncomingMessage, response: ServerResponse, seen: Seen, losesAnswer: boolean) {
    const onward = send(cluster.url + seen.url, {
      method: seen.method,
      headers: request.headers,
      agent: upstream,
    });
    onward.on('error', () => response.destroy());
    onward.on('response', (answer) => {
      seen.isAnswered = true;
      answer.on('error', () => response.destroy()).on('data', (chunk) => (proxy.bytes += chunk.length));
      if (losesAnswer) return void response.destroy();
      response.writeHead(answer.statusCode!, answer.headers).flushHeaders();
      answer.pipe(response);
      if (seen.isWatch) watches.set(response, answer);
    });
    response.on('close', () => {
      watches.delete(response);
      if (!response.writableFinished) onward.destroy();
    });
    request.pipe(onward);
  }

  const server = createServer({ cert, key: readFileSync(cluster.keyFile) }, (request, response) => {
    const seen = {
      method: request.method!,
      url: request.url!,
      isWatch: request.url!.includes('watch=true'),
      at: performance.now(),
    };
    proxy.seen.push(seen);
    const fault = proxy.fault(seen);
    if (fault === 'stall') return;
    if (fault === 'reset') return void response.destroy();
    if (fault === 'gone')
      return void response.end(
        `${JSON.stringify({ type: 'ERROR', object: { code: 410, message: 'too old' } })}\n`,
      );
    if (typeof fault === 'number')
      return void response.writeHead(fault, fault === 429 ? { 'retry-after': '1' } : {}).end('injected');
    forward(request, response, seen, fault === 'lose-answer');
  });
  // As the API server's. Node's own is 5 s.
  server.keepAliveTimeout = 90_000;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}`;

  const proxy = {
    url,
    kubeconfig: cluster.writeKubeconfig({ server: url }),
    fault: (() => undefined) as (seen: Seen) => Fault | undefined,
    seen: [] as Seen[],
    bytes: 0,
    handshakes: 0,
    /** Writes since a time, the Lease's aside. */
    writesSince: (time: number) =>
      proxy.seen.filter(({ method, url, at }) => at >= time && method !== 'GET' && !url.includes('/leases')),
    /** Waits for `count` more calls whose address has this part, such as the retries of one that fails. */
    async moreCalls(part: string, count: number) {
      const before = proxy.seen.length;
      await eventually(() => {
        const calls = proxy.seen.slice(before).filter(({ url }) => url.includes(part));
        if (calls.length < count) throw new Error(`Only ${calls.length} of ${count} calls of ${part} came.`);
      });
    },
    heal() {
      proxy.fault = () => undefined;
    },
    cutWatches() {
      for (const response of watches.keys()) response.destroy();
    },
    /** Leaves the open watches open, and passes nothing more on. */
    silenceWatches() {
      for (const [response, answer] of watches) answer.unpipe(response);
    },
    stop() {
      server.close().closeAllConnections();
      upstream.destroy();
    },
  };
  server.on('secureConnection', () => proxy.handshakes++);
  return proxy;
}
