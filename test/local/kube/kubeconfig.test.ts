import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { stringify } from 'yaml';
import { loadKubeconfig } from '../../../kube/kubeconfig.ts';
import { removeScratch, scratch } from '../../support/cli.ts';

afterAll(removeScratch);

const cluster = (port: number, more = {}) => ({
  clusters: [{ name: 'c', cluster: { server: `https://127.0.0.1:${port}`, ...more } }],
});
const user = (fields: object) => ({ users: [{ name: 'u', user: fields }] });
const context = (name: string) => ({
  contexts: [{ name, context: { cluster: 'c', user: 'u', namespace: name } }],
  'current-context': name,
});
const whole = (port: number, name: string) => ({
  ...cluster(port),
  ...user({ token: name }),
  ...context(name),
});

/** Each file gets a folder of its own. */
function save(content: object | string) {
  const path = join(scratch(), 'config');
  writeFileSync(path, typeof content === 'string' || Buffer.isBuffer(content) ? content : stringify(content));
  return path;
}

async function chosen(credentials: ReturnType<typeof loadKubeconfig>) {
  const { headers } = await credentials.read();
  return [credentials.server.port, headers!['Authorization'], credentials.namespace];
}

test.each<[string, (object | string)[]]>([
  ['both files define every name', [whole(1, 'a'), whole(2, 'b')]],
  ['the first files are empty', ['', '# nothing\n', 'clusters: null\ncurrent-context: ""', whole(1, 'a')]],
  [
    'the parts are in different files',
    [
      { 'current-context': 'a' },
      user({ token: 'a' }),
      cluster(1),
      { ...whole(2, 'a'), 'current-context': 'b' },
    ],
  ],
  ['an unused entry is incomplete', [{ clusters: [{ name: 'other', cluster: {} }] }, whole(1, 'a')]],
  ['a later user of that name has a token file', [whole(1, 'a'), user({ tokenFile: 'absent' })]],
  [
    'it was saved as UTF-16',
    [Buffer.from(`\ufeff${stringify(whole(1, 'a')).replaceAll('\n', '\r\n')}`, 'utf16le')],
  ],
])('the first definition wins when %s', async (_, contents) => {
  const files = contents.map(save);
  const paths = ['', '/no/such/file', ...files, files[0]].join(':');
  expect(await chosen(loadKubeconfig(paths))).toEqual(['1', 'Bearer a', 'a']);
});

test('a relative path is taken from the folder of the file that holds it', async () => {
  const files = [
    context('a'),
    cluster(1, { 'certificate-authority': 'ca' }),
    user({ tokenFile: 'token' }),
  ].map(save);
  writeFileSync(join(dirname(files[1]), 'ca'), 'the CA');
  writeFileSync(join(dirname(files[2]), 'token'), 'from-file\n');
  const { ca, headers } = await loadKubeconfig(files.join(':')).read();
  expect([String(ca), headers]).toEqual(['the CA', { Authorization: 'Bearer from-file' }]);
});

test("a rewritten file brings a new token, but never another server's", async () => {
  const file = save(whole(1, 'a'));
  const credentials = loadKubeconfig(file);
  for (const content of [whole(1, 'renewed'), whole(2, 'other'), {}]) {
    writeFileSync(file, stringify(content));
    expect(await chosen(credentials)).toEqual(['1', 'Bearer renewed', 'a']);
  }
});

test('switching the current context does not change who a running program is', async () => {
  const files = [whole(1, 'a'), { users: [{ name: 'admin', user: { token: 'admin' } }] }].map(save);
  const credentials = loadKubeconfig(files.join(':'));
  const contexts = [...context('a').contexts, { name: 'b', context: { cluster: 'c', user: 'admin' } }];
  writeFileSync(files[0], stringify({ ...whole(1, 'a'), contexts, 'current-context': 'b' }));
  expect(await chosen(credentials)).toEqual(['1', 'Bearer a', 'a']);
});

const idToken = (exp: number) => `h.${Buffer.from(JSON.stringify({ exp })).toString('base64url')}.s`;
const oidc = (exp: number) => ({ 'auth-provider': { name: 'oidc', config: { 'id-token': idToken(exp) } } });
const withUser = (fields: object) => ({ ...whole(1, 'a'), ...user(fields) });
const withCluster = (fields: object) => ({ ...whole(1, 'a'), ...cluster(1, fields) });

test.each([
  [withUser({ username: 'me', password: 'pw', token: '' }), 'Basic bWU6cHc='],
  [withUser(oidc(4e9)), `Bearer ${idToken(4e9)}`],
  [withCluster({ server: 'http://127.0.0.1:1' }), undefined],
])('%j sends %s', async (content, header) => {
  expect(await chosen(loadKubeconfig(save(content)))).toEqual(['1', header, 'a']);
});

test.each([
  [withUser(oidc(1)), /id-token is missing or has expired; run any kubectl command/],
  [withCluster({ 'certificate-authority': 'absent' }), /cannot read the kubeconfig's certificate-authority/],
  [withCluster({ 'certificate-authority': 'a', 'certificate-authority-data': 'YQ==' }), /has both/],
])('%j is refused before the first call', async (content, message) => {
  await expect(loadKubeconfig(save(content)).read()).rejects.toThrow(message);
});

test.each([
  [{ ...cluster(1), ...context('a') }, /names no user that exists/],
  [withCluster({ server: 'host:6443' }), /context "a": cluster.server: is not a URL/],
  [withCluster({ 'insecure-skip-tls-verify': true, 'certificate-authority': 'ca' }), /has both insecure/],
  [withCluster({ 'proxy-url': 'ftp://me:secret@proxy' }), /^(?!.*secret).*proxy-url: is not an http/],
  [withUser({ 'as-groups': ['g'] }), /but no "as"/],
  [withUser({ token: 't', username: 'me' }), /both a token and a username/],
  [withUser({ 'client-certificate': 'c' }), /no key/],
  [withUser({ 'auth-provider': { name: 'gcp' } }), /auth-provider.name: is not supported/],
  [withUser({ exec: { command: 'login' } }), /user.exec.apiVersion: is missing/],
  ['', /has no current context/],
  [{ ...whole(1, 'a'), 'current-context': 'gone' }, /has no current context/],
  [context('a'), /the context "a" names no cluster/],
  ['clusters: 3', /config: is not a usable kubeconfig \(clusters: /],
  ['users: [token: secret', /^(?![^]*secret).*config: is not a usable kubeconfig/],
])('%j is refused', (content, message) => {
  expect(() => loadKubeconfig(save(content))).toThrow(message);
});
