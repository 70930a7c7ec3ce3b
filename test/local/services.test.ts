import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { quietnode, scratch } from '../support/cli.ts';
import { startProgram } from '../support/programs.ts';
import { freePort } from '../testbeds/processes.ts';

/** Names a loopback port on which nothing listens. */
async function deadKubeconfig() {
  const path = join(scratch(), 'kubeconfig');
  const config = {
    clusters: [{ name: 'c', cluster: { server: `https://127.0.0.1:${await freePort()}` } }],
    users: [{ name: 'u', user: { token: 't' } }],
    contexts: [{ name: 'x', context: { cluster: 'c', user: 'u' } }],
    'current-context': 'x',
  };
  writeFileSync(path, JSON.stringify(config));
  return path;
}

test.each([
  ['operator', () => []],
  ['agent', () => ['--node', 'n1', '--simulate', '--state-dir', scratch()]],
])(
  'with no API server the %s is alive but not ready, serves metrics, and stops cleanly',
  async (name, flags) => {
    const program = await startProgram([name, ...flags()], await deadKubeconfig());
    try {
      expect([(await program.get('/healthz')).status, (await program.get('/readyz')).status]).toEqual([
        200, 503,
      ]);
      expect(await program.metric(`quietnode_build_info{component="${name}"`)).toBe(1);
    } finally {
      expect(await program.stop()).toBe(0);
    }
    for (const line of program.stdout.trim().split('\n'))
      expect(JSON.parse(line)).toMatchObject({ component: name });
  },
);

test.each([
  [['operator', '--listen', 'nowhere'], /--listen: "nowhere" is not HOST:PORT/],
  [['operator', '--lease-duration', 'soon'], /--lease-duration: "soon" is not a duration/],
  [['agent'], /--node: .*set NODE_NAME/],
  [['uninstall'], /127.0.0.1.*check KUBECONFIG/],
  [['scann'], /Did you mean scan/],
])('%j exits 2 and says why', async (args, message) => {
  expect(quietnode(args, { env: { KUBECONFIG: await deadKubeconfig() } })).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
});

test('a kubeconfig that is absent is an error, and no default server is tried', () => {
  expect(quietnode(['operator'], { env: { KUBECONFIG: '/no/such/file' } })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('/no/such/file'),
  });
});
