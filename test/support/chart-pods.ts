// The chart's pods, and tokens with which the programs run here with the chart's rights.
import type { Cluster } from '../testbeds/cluster.ts';
import { NAMESPACE } from '../testbeds/helm.ts';

export async function podsOf(cluster: Cluster, component: string): Promise<any[]> {
  const selector = `--selector=app.kubernetes.io/component=${component}`;
  return JSON.parse((await cluster.kubectl(['-n', NAMESPACE, 'get', 'pods', selector, '-o', 'json'])).stdout)
    .items;
}

export async function tokenOf(cluster: Cluster, account: string, ...binding: string[]) {
  return (await cluster.kubectl(['-n', NAMESPACE, 'create', 'token', account, ...binding])).stdout.trim();
}
