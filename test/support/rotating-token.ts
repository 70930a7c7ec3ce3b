// A token file that changes as a pod's does, holding real service account tokens.
import { randomUUID } from 'node:crypto';
import { renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Cluster } from '../testbeds/cluster.ts';

export async function rotatingToken({ kubectl, kubeconfig }: Cluster) {
  const file = join(dirname(kubeconfig), `token-${randomUUID()}`);
  let account: string;

  /** Puts the token of a new account into the file. */
  async function issue() {
    account = `account-${randomUUID()}`;
    await kubectl(['create', 'serviceaccount', account]);
    const grant = ['--clusterrole=cluster-admin', `--serviceaccount=default:${account}`];
    await kubectl(['create', 'clusterrolebinding', account, ...grant]);
    writeFileSync(`${file}.new`, (await kubectl(['create', 'token', account])).stdout);
    renameSync(`${file}.new`, file);
  }

  await issue();
  // The API server goes on taking a revoked token for the few seconds that it caches it.
  return { file, issue, revoke: () => kubectl(['delete', 'serviceaccount', account]) };
}
