// The choice between the pod's account and a kubeconfig.
import { existsSync, readFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { InputError } from '../common/errors.ts';
import { bearerFrom, type Credentials } from './credentials.ts';

const ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

/** Never through a proxy: one that a webhook injects into pods is for the outside, and seldom reaches a Service. */
function podAccount(host: string): Credentials {
  return {
    server: new URL(
      `https://${isIPv6(host) ? `[${host}]` : host}:${process.env.KUBERNETES_SERVICE_PORT ?? 443}`,
    ),
    namespace: readFileSync(join(ACCOUNT, 'namespace'), 'utf8').trim(),
    read: () =>
      Promise.resolve({
        ca: readFileSync(join(ACCOUNT, 'ca.crt')),
        headers: bearerFrom(join(ACCOUNT, 'token')),
      }),
  };
}

/** KUBECONFIG, else the pod's account, else ~/.kube/config. `stop` ends a login plugin that is still waiting. */
export async function findCredentials(stop?: AbortSignal): Promise<Credentials> {
  const { KUBECONFIG: named = '', KUBERNETES_SERVICE_HOST: host } = process.env;
  if (named === '' && host !== undefined && existsSync(join(ACCOUNT, 'token'))) return podAccount(host);
  const paths = named || join(homedir(), '.kube/config');
  if (named === '' && !existsSync(paths)) {
    throw new InputError('found no cluster; set KUBECONFIG, or run in a pod with a service account');
  }
  // Loaded late: a pod never needs it.
  const { loadKubeconfig } = await import('./kubeconfig.ts');
  return loadKubeconfig(paths, stop);
}
