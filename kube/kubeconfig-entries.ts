// A kubeconfig's cluster and user: what they may hold, and the TLS options and headers that they stand for.
import { readFileSync } from 'node:fs';
import type { OutgoingHttpHeaders } from 'node:http';
import { checkServerIdentity } from 'node:tls';
import * as z from 'zod';
import { InputError, messageOf } from '../common/errors.ts';
import { type Access, bearerFrom } from './credentials.ts';
import { loginPlugin, pluginEntry } from './login-plugin.ts';
import { hostOf } from './proxy.ts';

/** kubectl takes an empty field for an absent one. */
const text = z
  .string()
  .nullish()
  .transform((value) => (value === '' ? undefined : (value ?? undefined)));
const texts = z.array(z.string()).nullish();

export const clusterEntry = z
  .object({
    server: z.url({ protocol: /^https?$/, error: 'is not a URL; write it like https://HOST:6443' }),
    'tls-server-name': text,
    'insecure-skip-tls-verify': z.boolean().nullish(),
    'certificate-authority': text,
    'certificate-authority-data': text,
    'proxy-url': text,
    'disable-compression': z.boolean().nullish(),
    extensions: z.array(z.object({ name: text, extension: z.unknown().optional() })).nullish(),
  })
  .refine(
    (cluster) =>
      !cluster['insecure-skip-tls-verify'] ||
      !(cluster['certificate-authority'] ?? cluster['certificate-authority-data']),
    'has both insecure-skip-tls-verify and a certificate authority; remove one',
  );

const authProvider = z.object({
  name: z.literal('oidc', 'is not supported, as only oidc is; use a login plugin (exec)'),
  config: z.object({ 'id-token': text }).nullish(),
});

export const userEntry = z
  .object({
    'client-certificate': text,
    'client-certificate-data': text,
    'client-key': text,
    'client-key-data': text,
    token: text,
    tokenFile: text,
    username: text,
    password: text,
    as: text,
    'as-uid': text,
    'as-groups': texts,
    'as-user-extra': z.record(z.string(), texts).nullish(),
    'auth-provider': authProvider.nullish(),
    exec: pluginEntry.nullish(),
  })
  .refine(
    (user) =>
      user.as !== undefined ||
      (!user['as-uid'] &&
        !user['as-groups']?.length &&
        Object.keys(user['as-user-extra'] ?? {}).length === 0),
    'has as-uid, as-groups or as-user-extra but no "as"; name the user to act as',
  )
  .refine(
    (user) => !(user.token ?? user.tokenFile) || !(user.username ?? user.password),
    'has both a token and a username or password; remove one',
  )
  .refine((user) => !user.exec || !user['auth-provider'], 'has both exec and auth-provider; remove one')
  .refine(
    (user) =>
      !(user['client-certificate'] ?? user['client-certificate-data']) ||
      (user['client-key'] ?? user['client-key-data']),
    'has a client certificate but no key; add client-key',
  );

export type Cluster = z.output<typeof clusterEntry>;
export type User = z.output<typeof userEntry>;

/** The content of a field that is given either as a file or as NAME-data. */
function pem<K extends string>(
  entry: Record<NoInfer<K | `${K}-data`>, string | undefined>,
  field: K,
): Buffer | undefined {
  const [file, data] = [entry[field], entry[`${field}-data`]];
  if (file && data) throw new InputError(`the kubeconfig has both ${field} and ${field}-data; remove one`);
  try {
    return file ? readFileSync(file) : data ? Buffer.from(data, 'base64') : undefined;
  } catch (error) {
    throw new InputError(`cannot read the kubeconfig's ${field} (${messageOf(error)}); correct its path`);
  }
}

function impersonation(user: User): OutgoingHttpHeaders {
  const escaped = (key: string): string =>
    encodeURIComponent(key).replaceAll('(', '%28').replaceAll(')', '%29');
  const wanted = [
    ['User', user.as],
    ['Uid', user['as-uid']],
    ['Group', user['as-groups']],
    ...Object.entries(user['as-user-extra'] ?? {}).map(
      ([key, values]) => [`Extra-${escaped(key)}`, values] as const,
    ),
  ] as const;
  // Node sends a header as Latin-1, and the server reads it as UTF-8.
  const bytes = (value: string): string => Buffer.from(value).toString('latin1');
  return Object.fromEntries(
    wanted.flatMap(([name, values]) =>
      values?.length ? [[`Impersonate-${name}`, [values].flat().map(bytes)]] : [],
    ),
  );
}

/** A refresh token may be good for one use, so only kubectl, which stores the next one, may renew this. */
function idToken({ config }: z.output<typeof authProvider>): string {
  const token = config?.['id-token'] ?? '';
  const claims = Buffer.from(token.split('.')[1] ?? '', 'base64url').toString();
  if (Number(/"exp":\s*(\d+)/.exec(claims)?.[1]) * 1000 > Date.now()) return token;
  throw new InputError(
    "the kubeconfig's oidc id-token is missing or has expired; run any kubectl command to renew it, or use a login plugin (exec)",
  );
}

function authorization(user: User): Record<string, string> | undefined {
  if (user.tokenFile) return bearerFrom(user.tokenFile);
  if (user.token) return { Authorization: `Bearer ${user.token}` };
  if (user.username)
    return {
      Authorization: `Basic ${Buffer.from(`${user.username}:${user.password ?? ''}`).toString('base64')}`,
    };
  return user['auth-provider'] ? { Authorization: `Bearer ${idToken(user['auth-provider'])}` } : undefined;
}

/** What a plugin with provideClusterInfo is told. */
function clusterInfo(cluster: Cluster): object {
  return {
    ...cluster,
    'certificate-authority': undefined,
    'certificate-authority-data': pem(cluster, 'certificate-authority')?.toString('base64'),
    extensions: undefined,
    config: cluster.extensions?.find(({ name }) => name === 'client.authentication.k8s.io/exec')?.extension,
  };
}

/** The function that it gives reads the entries' files afresh on each call. */
export function accessOf(cluster: Cluster, user: User, stop?: AbortSignal): () => Promise<Access> {
  const login = user.exec && loginPlugin(user.exec, () => clusterInfo(cluster), stop);
  const server = new URL(cluster.server);
  // Through a SOCKS proxy, Node would check a server that has only an address against the proxy's name.
  const checkName: Access['checkServerIdentity'] = (_, certificate) =>
    checkServerIdentity(cluster['tls-server-name'] ?? hostOf(server), certificate);
  return async () => {
    const actingAs = impersonation(user);
    // As in kubectl, no secret goes over plain HTTP, which is what "kubectl proxy" serves.
    if (server.protocol === 'http:') return { headers: actingAs };
    const [headers, cert] = [authorization(user), pem(user, 'client-certificate')];
    const identity =
      login && !headers && !cert ? await login() : { headers, cert, key: cert && pem(user, 'client-key') };
    return {
      ca: pem(cluster, 'certificate-authority'),
      checkServerIdentity: checkName,
      ...(cluster['tls-server-name'] && { servername: cluster['tls-server-name'] }),
      ...(cluster['insecure-skip-tls-verify'] && { rejectUnauthorized: false }),
      ...identity,
      headers: { ...(identity.headers as OutgoingHttpHeaders | undefined), ...actingAs },
    };
  };
}
