// For the commands that ask a cluster something and end.
import { InputError, messageOf } from '../common/errors.ts';
import { Client } from '../kube/client.ts';
import { findCredentials } from '../kube/connect.ts';
import type { Credentials } from '../kube/credentials.ts';
import { hasStatus, Transport } from '../kube/transport.ts';

function remedyFor(error: unknown): string {
  if (hasStatus(error, 404)) return 'is quietnode installed there?';
  if (hasStatus(error, 401, 403)) return 'check your credentials and roles';
  return 'check KUBECONFIG and that the cluster is up';
}

export async function withCluster<T>(
  use: (client: Client, credentials: Credentials) => Promise<T>,
): Promise<T> {
  const credentials = await findCredentials();
  const transport = new Transport(credentials);
  try {
    return await use(
      new Client(transport, { signal: new AbortController().signal, deadlineMs: 30_000 }),
      credentials,
    );
  } catch (error) {
    if (error instanceof InputError) throw error;
    const { server, proxy } = credentials;
    const route = proxy ? ` through the proxy ${proxy.host}` : '';
    throw new InputError(`${server.origin}${route}: ${messageOf(error)}; ${remedyFor(error)}`);
  } finally {
    transport.close();
  }
}
