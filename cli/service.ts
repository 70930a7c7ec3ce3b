// What the two services share: flags, logs, the HTTP endpoints and a clean stop.
import { once } from 'node:events';
import { createServer, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type Command, Option } from 'commander';
import { pino } from 'pino';
import { Gauge, Registry } from 'prom-client';
import { InputError, messageOf } from '../common/errors.ts';
import { findCredentials } from '../kube/connect.ts';
import type { Service, ServiceContext } from '../kube/service.ts';
import { Transport } from '../kube/transport.ts';
import { packageVersion } from '../common/package.ts';
import { durationFlag } from './flags.ts';
import { stopSignal } from './signals.ts';

export interface ServiceFlags {
  listen: string;
  logLevel: string;
  apiTimeout: string;
}

export function withServiceFlags(command: Command, port: number): Command {
  return command
    .option('--listen <host:port>', 'where to serve /metrics, /healthz and /readyz', `127.0.0.1:${port}`)
    .option('--api-timeout <duration>', 'how long a call to the API server may take', '10s')
    .addOption(
      new Option('--log-level <level>', 'the least that is logged')
        .choices(['debug', 'info', 'warn', 'error'])
        .default('info'),
    );
}

function parseAddress(text: string): { host: string | undefined; port: number } {
  const [, bracketed, plain, port] = /^(?:\[(.+)\]|([^:]*)):(\d{1,5})$/.exec(text.trim()) ?? [];
  if (port === undefined || Number(port) > 65535)
    throw new InputError(`--listen: "${text}" is not HOST:PORT; write it like 127.0.0.1:9470`);
  return { host: bracketed ?? (plain === '' ? undefined : plain), port: Number(port) };
}

async function listen(address: string, registry: Registry, isReady: () => boolean): Promise<Server> {
  const reply = (
    response: ServerResponse,
    code: number,
    text: string,
    type = 'text/plain; charset=utf-8',
  ): void => {
    response.writeHead(code, { 'content-type': type }).end(text);
  };
  const server = createServer((request, response) => {
    const path = request.url?.split('?')[0];
    if (path === '/healthz') return reply(response, 200, 'ok\n');
    if (path === '/readyz')
      return isReady() ? reply(response, 200, 'ok\n') : reply(response, 503, 'waiting for the API server\n');
    if (path !== '/metrics') return reply(response, 404, 'try /metrics, /healthz or /readyz\n');
    registry.metrics().then(
      (text) => reply(response, 200, text, registry.contentType),
      (error: unknown) => reply(response, 500, `${messageOf(error)}\n`),
    );
  });
  const where = parseAddress(address);
  try {
    await once(server.listen(where), 'listening');
  } catch (error) {
    throw new InputError(
      `--listen: cannot serve on ${address} (${messageOf(error)}); choose another address`,
    );
  }
  return server;
}

/** Runs a service until SIGTERM. `namespace` is that of the pod, or of the kubeconfig's context. */
export async function serve(
  component: 'operator' | 'agent',
  flags: ServiceFlags,
  start: (context: ServiceContext, namespace: string | undefined) => Service | Promise<Service>,
): Promise<void> {
  const signal = stopSignal();
  const apiTimeoutMs = durationFlag('--api-timeout', flags.apiTimeout);
  const credentials = await findCredentials(signal);
  const transport = new Transport(credentials);
  const version = packageVersion();
  const formatters = { level: (level: string) => ({ level }) };
  const log = pino(
    { level: flags.logLevel, base: { component }, timestamp: pino.stdTimeFunctions.isoTime, formatters },
    process.stdout,
  );
  const registry = new Registry();
  const about = {
    name: 'quietnode_build_info',
    help: 'Always 1; the labels say what is running.',
    labelNames: ['component', 'version'],
  };
  new Gauge({ ...about, registers: [registry] }).set({ component, version }, 1);

  let service: Service | undefined;
  const server = await listen(flags.listen, registry, () => service?.isReady() ?? false);
  try {
    service = await start({ transport, registry, log, signal, apiTimeoutMs }, credentials.namespace);
    const { address, port } = server.address() as AddressInfo;
    log.info(
      { version, address, port, server: credentials.server.origin, proxy: credentials.proxy?.host },
      'started',
    );
    await service.stopped;
    log.info('stopped');
  } finally {
    server.close().closeAllConnections();
    transport.close();
  }
}
