// The built command against an API server, proxies and login plugins of the test's own, all on loopback.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net, { type AddressInfo } from 'node:net';
import { dirname, join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, jest, test } from '@jest/globals';
import { Client } from '../../../kube/client.ts';
import { loadKubeconfig } from '../../../kube/kubeconfig.ts';
import { proxyFor } from '../../../kube/proxy.ts';
import { Transport } from '../../../kube/transport.ts';
import { QUIETNODE, removeScratch, scratch, startProcess, startQuietnode } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';

const V1 = 'client.authentication.k8s.io/v1';
const [certFile, keyFile] = ['tls.crt', 'tls.key'].map((name) => join(scratch(), name));
const cleanups: (() => unknown)[] = [];

beforeAll(() => {
  const names = 'subjectAltName=IP:127.0.0.1,IP:127.0.0.2,DNS:api.test';
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=me'.split(' ');
  execFileSync('openssl', [...request, '-addext', names, '-keyout', keyFile, '-out', certFile], {
    stdio: 'pipe',
  });
});
afterEach(async () => {
  jest.restoreAllMocks();
  await Promise.all(cleanups.splice(0).map((cleanup) => cleanup()));
});
afterAll(removeScratch);

async function listen(server: net.Server) {
  server.on('connection', (socket) => cleanups.push(() => socket.destroy()));
  cleanups.push(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

/** Tells each caller who it is, and refuses the token "revoked". */
async function apiServer() {
  const [cert, key] = [readFileSync(certFile), readFileSync(keyFile)];
  const seen: any[] = [];
  const tls = { cert, key, ca: cert, requestCert: true, rejectUnauthorized: false };
  const port = await listen(
    https.createServer(tls, ({ headersDistinct: headers, socket }, response) => {
      seen.push({ ...headers, hasCertificate: (socket as any).authorized });
      response.writeHead(headers.authorization?.[0] === 'Bearer revoked' ? 401 : 404).end('{}');
    }),
  );
  return { port, seen };
}

function kubeconfig(port: number, user: object, cluster = {}) {
  const path = join(scratch(), 'config');
  const server = `https://127.0.0.1:${port}`;
  const content = {
    clusters: [{ name: 'c', cluster: { server, 'certificate-authority': certFile, ...cluster } }],
    users: [{ name: 'u', user }],
    contexts: [{ name: 'x', context: { cluster: 'c', user: 'u' } }],
    'current-context': 'x',
  };
  writeFileSync(path, JSON.stringify(content));
  return path;
}

function callerWith(config: string, deadlineMs = 10_000) {
  const transport = new Transport(loadKubeconfig(config));
  cleanups.push(() => transport.close());
  const client = new Client(transport, { signal: new AbortController().signal, deadlineMs });
  return () => client.callIfPresent({ method: 'GET', path: '/thing' });
}

function start(args: string[], config: string, env = {}) {
  const running = startQuietnode(args, { env: { PATH: process.env.PATH, KUBECONFIG: config, ...env } });
  cleanups.push(() => running.stop('SIGKILL'));
  return running;
}

test('every field of an impersonation is sent', async () => {
  const { port, seen } = await apiServer();
  const extra = { 'acme.com/project': ['a', 'b'] };
  await callerWith(
    kubeconfig(port, { as: 'zoë', 'as-uid': '7', 'as-groups': ['g', 'h'], 'as-user-extra': extra }),
  )();
  expect(seen[0]).toMatchObject({
    'impersonate-user': [Buffer.from('zoë').toString('latin1')],
    'impersonate-uid': ['7'],
    'impersonate-group': ['g', 'h'],
    'impersonate-extra-acme.com%2fproject': ['a', 'b'],
  });
});

test('the client certificate is shown, and tls-server-name is checked', async () => {
  const { port, seen } = await apiServer();
  const user = { 'client-certificate': certFile, 'client-key-data': readFileSync(keyFile, 'base64') };
  await callerWith(kubeconfig(port, user, { 'tls-server-name': 'api.test' }))();
  expect(seen[0].hasCertificate).toBe(true);
  await expect(callerWith(kubeconfig(port, user, { 'tls-server-name': 'other.test' }))()).rejects.toThrow(
    /altnames/,
  );
});

describe('a login plugin', () => {
  const printing = (status: object, apiVersion = V1) =>
    `printf %s '${JSON.stringify({ apiVersion, kind: 'ExecCredential', status })}'`;

  /** The script finds its own folder in $HERE. Its command is relative to the kubeconfig. */
  async function withPlugin(script: string, exec = {}, user = {}) {
    const [{ port, seen }, here] = [await apiServer(), scratch()];
    const env = [{ name: 'HERE', value: here }];
    const config = kubeconfig(port, {
      exec: { apiVersion: V1, command: 'bin/login', env, ...exec },
      ...user,
    });
    mkdirSync(join(dirname(config), 'bin'));
    const logged = `#!/bin/sh\necho "$KUBERNETES_EXEC_INFO" >> $HERE/runs\n${script}\n`;
    writeFileSync(join(dirname(config), 'bin/login'), logged, { mode: 0o755 });
    const runs = () =>
      readFileSync(join(here, 'runs'), 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line));
    return {
      config,
      here,
      port,
      seen,
      runs,
      tokens: () => seen.map(({ authorization }) => authorization[0]),
    };
  }

  test('shows its prompt while it waits, and reads nothing where there is no terminal', async () => {
    const { config, here, tokens, runs } = await withPlugin(
      `cat; echo Open the browser >&2; until [ -e $HERE/done ]; do sleep 0.05; done; ${printing({ token: 't' })}`,
    );
    const report = start(['report', 's'], config);
    await eventually(() => expect(report.stderr).toContain('Open the browser'));
    writeFileSync(join(here, 'done'), '');
    await report.exited;
    expect(tokens()[0]).toBe('Bearer t');
    expect(runs()).toEqual([{ kind: 'ExecCredential', apiVersion: V1, spec: { interactive: false } }]);
  });

  test.each([
    ['IfAvailable', 'typed'],
    ['Never', 'none'],
  ])('with interactiveMode %s on a terminal gets the token %s', async (interactiveMode, token) => {
    const script = `read word; echo '{"status": {"token": "'\${word:-none}'"}}'`;
    const { config, tokens, runs } = await withPlugin(script, { interactiveMode });
    const command = `'${process.execPath}' '${QUIETNODE}' report s`;
    const env = { PATH: process.env.PATH, KUBECONFIG: config };
    const terminal = startProcess('script', ['-qc', command, '/dev/null'], { env, stdio: 'pipe' });
    terminal.child.stdin!.write('typed\n');
    await terminal.exited;
    expect([tokens()[0], runs()[0].spec.interactive]).toEqual([`Bearer ${token}`, token === 'typed']);
  });

  test.each([
    ['exit 3', {}, /login failed \(exit code 3\)/],
    ['echo secret', {}, /^(?!.*secret).*printed no ExecCredential/],
    [printing({ clientKeyData: 'k' }), {}, /printed no ExecCredential/],
    [printing({ token: 't' }, `${V1}beta1`), {}, /answered in .*v1beta1/],
    ['', { interactiveMode: 'Always' }, /standard input is not a terminal/],
    [
      '',
      { command: 'no-such-plugin', installHint: 'Get it from the wiki.' },
      /cannot run.*Get it from the wiki/,
    ],
  ])('that runs "%s" with %j is a clear error', async (script, exec, message) => {
    const { config, seen } = await withPlugin(script, exec);
    const report = start(['report', 's'], config);
    expect([await report.exited, seen]).toEqual([2, []]);
    expect(report.stderr).toMatch(message);
  });

  test('runs once for all calls, and again when its token has expired', async () => {
    const { config, runs } = await withPlugin(
      printing({ token: 't', expirationTimestamp: '2100-01-01T00:00:00Z' }),
    );
    const call = callerWith(config);
    await Promise.all([call(), call(), call()]);
    await call();
    expect(runs()).toHaveLength(1);
    jest.spyOn(Date, 'now').mockReturnValue(Date.parse('2100-01-01T00:00:01Z'));
    await call();
    expect(runs()).toHaveLength(2);
  });

  test('runs again when its token is refused', async () => {
    const { config, tokens } = await withPlugin(
      `if mkdir $HERE/first 2>/dev/null; then ${printing({ token: 'revoked' })}; else ${printing({ token: 'new' })}; fi`,
    );
    await callerWith(config)();
    expect(tokens()).toEqual(['Bearer revoked', 'Bearer new']);
  });

  test('may give a certificate, and be told of the cluster', async () => {
    const [clientCertificateData, clientKeyData] = [certFile, keyFile].map((file) =>
      readFileSync(file, 'utf8'),
    );
    const script = printing({ clientCertificateData, clientKeyData });
    const { config, seen, runs, port } = await withPlugin(script, { provideClusterInfo: true });
    await callerWith(config)();
    expect(seen[0].hasCertificate).toBe(true);
    expect(runs()[0].spec.cluster).toEqual({
      server: `https://127.0.0.1:${port}`,
      'certificate-authority-data': readFileSync(certFile, 'base64'),
    });
  });

  test('is not run for a user that has a token', async () => {
    const { config, here, tokens } = await withPlugin('exit 1', {}, { token: 'own' });
    await callerWith(config)();
    expect([tokens(), existsSync(join(here, 'runs'))]).toEqual([['Bearer own'], false]);
  });

  test('that waits does not keep the operator from stopping', async () => {
    const { config, runs } = await withPlugin('exec sleep 600');
    const operator = start(['operator', '--listen', '127.0.0.1:0'], config);
    await eventually(runs);
    expect(await operator.stop()).toBe(0);
  });
});

describe('a proxy', () => {
  function tunnel(socket: any, port: number) {
    const upstream = net.connect(port, '127.0.0.1').on('error', () => socket.destroy());
    socket
      .on('error', () => upstream.destroy())
      .pipe(upstream)
      .pipe(socket);
  }

  /** Each leads to `port`, whatever it is asked for. */
  async function httpProxy(port: number, answer = 'HTTP/1.1 200 OK\r\n\r\n') {
    const asked: unknown[] = [];
    const server = http.createServer().on('connect', ({ url, headers }, socket) => {
      asked.push([url, headers['proxy-authorization']]);
      socket.write(answer);
      if (answer.includes('200')) tunnel(socket, port);
    });
    return { asked, address: `127.0.0.1:${await listen(server)}` };
  }

  async function socksProxy(port: number) {
    const asked: string[] = [];
    const server = net.createServer(async (socket) => {
      await once(socket, 'data');
      socket.write(Buffer.from([5, 0]));
      const [request] = await once(socket, 'data');
      asked.push(request[3] === 3 ? request.subarray(5, -2).toString() : request.subarray(4, -2).join('.'));
      socket.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
      tunnel(socket, port);
    });
    return { asked, url: `socks5://127.0.0.1:${await listen(server)}` };
  }

  test('in HTTPS_PROXY carries the calls, and is given its password', async () => {
    const { port, seen } = await apiServer();
    const { asked, address } = await httpProxy(port);
    const config = kubeconfig(port, { token: 't' }, { server: 'https://api.test:6443' });
    await start(['report', 's'], config, { HTTPS_PROXY: `http://me:pw@${address}` }).exited;
    expect([asked[0], seen[0].authorization]).toEqual([['api.test:6443', 'Basic bWU6cHc='], ['Bearer t']]);
  });

  test('that refuses is named', async () => {
    const { address } = await httpProxy(0, 'HTTP/1.1 407 No\r\n\r\n');
    const report = start(['report', 's'], kubeconfig(1, {}, { 'proxy-url': `http://${address}` }));
    expect(await report.exited).toBe(2);
    expect(report.stderr).toMatch(new RegExp(`through the proxy ${address}: .*407`));
  });

  test('that stays silent does not lift the deadline', async () => {
    const { address } = await httpProxy(0, '');
    const call = callerWith(kubeconfig(1, {}, { 'proxy-url': `http://${address}` }), 100);
    await expect(call()).rejects.toThrow('no answer in 100 ms');
  });

  test.each(['api.test', '127.0.0.2'])('of SOCKS is asked for %s, once for several calls', async (host) => {
    const { port, seen } = await apiServer();
    const { asked, url } = await socksProxy(port);
    const call = callerWith(kubeconfig(port, {}, { server: `https://${host}`, 'proxy-url': url }));
    await call().then(call);
    expect([asked, seen.length]).toEqual([[host], 2]);
  });

  test("of SOCKS does not lend its own name to the server's certificate", async () => {
    const { url } = await socksProxy((await apiServer()).port);
    const call = callerWith(kubeconfig(1, {}, { server: 'https://127.0.0.3', 'proxy-url': url }));
    await expect(call()).rejects.toThrow(/127.0.0.3 is not in the cert's list/);
  });

  test.each(['http', 'socks5'])('of %s does not hide that the server has gone silent', async (scheme) => {
    const tls = { cert: readFileSync(certFile), key: readFileSync(keyFile) };
    const port = await listen(https.createServer(tls));
    const url =
      scheme === 'http' ? `http://${(await httpProxy(port)).address}` : (await socksProxy(port)).url;
    const transport = new Transport(loadKubeconfig(kubeconfig(port, {}, { 'proxy-url': url })));
    const opened = transport.open(
      { method: 'GET', path: '/', silenceMs: 200 },
      600_000,
      new AbortController().signal,
    );
    await expect(opened).rejects.toThrow('no answer in 200 ms');
  });

  const chosen = (server: string, env: object, configured?: string) =>
    proxyFor(new URL(server), configured, { ...env })?.host;

  test.each([
    ['https://api.test', { https_proxy: 'lower:1' }, 'lower:1'],
    ['https://api.test', { https_proxy: 'lower:1', HTTPS_PROXY: 'socks5://upper:1' }, 'upper:1'],
    ['https://api.test', { HTTP_PROXY: 'p:1' }, undefined],
    ['http://api.test', { HTTP_PROXY: 'p:1', HTTPS_PROXY: 'q:1' }, 'p:1'],
    ['https://api.test', { HTTPS_PROXY: 'p:1', no_proxy: 'test' }, undefined],
  ])('for %s with %j is %s', (server, env, host) => {
    expect(chosen(server, env)).toBe(host);
  });

  test.each([
    ['localhost', '', false],
    ['127.9.9.9', '', false],
    ['[::1]', '', false],
    ['api.test', '*', false],
    ['api.test', 'other, API.test', false],
    ['api.test', '.test', false],
    ['api.test', '*.test', false],
    ['api.test', 'api.test:443', false],
    ['10.1.2.3', '10.0.0.0/8', false],
    ['10.1.2.3:6443', '10.1.2.3:6443', false],
    ['[fd00::5]', 'fd00::/8', false],
    ['[fd00::5]', '[fd00::5]:443', false],
    ['api.test', '.api.test,pi.test,api.test:80,,', true],
    ['10.1.2.3', '10.2.0.0/16,2.3,10.0.0.0/99,10.0.0.0/,::/0', true],
  ])('for %s with NO_PROXY "%s" is used: %s', (host, NO_PROXY, isUsed) => {
    expect(chosen(`https://${host}`, { HTTPS_PROXY: 'p:1', NO_PROXY })).toBe(isUsed ? 'p:1' : undefined);
  });

  test('in proxy-url holds whatever the environment says, even for loopback', () => {
    expect(chosen('https://localhost', { HTTPS_PROXY: 'p:1', NO_PROXY: '*' }, 'http://own:1')).toBe('own:1');
  });

  test('of HTTP is refused for an IPv6 address', () => {
    expect(() => chosen('https://[fd00::5]', { HTTPS_PROXY: 'p:1' })).toThrow(/HTTPS_PROXY: .*IPv6.*by name/);
  });
});
