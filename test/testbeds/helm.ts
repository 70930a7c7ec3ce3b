import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { packagePath } from '../../common/package.ts';
import { tool } from './cache.ts';
import type { Cluster } from './cluster.ts';
import { execute, type ExecuteOptions } from './processes.ts';

export const CHART = packagePath('helm');
export const NAMESPACE = 'quietnode';

export function helm(cluster: Cluster, args: string[], options: ExecuteOptions = {}) {
  const env = { ...process.env, KUBECONFIG: cluster.kubeconfig, KUBECACHEDIR: join(cluster.dir, 'cache') };
  return execute(cluster.tool('helm'), ['--namespace', NAMESPACE, ...args], { env, ...options });
}

/** The repository is that of the image which test/node loads into its node. */
const withImage = (values: { image?: object }) =>
  JSON.stringify({ ...values, image: { repository: 'quietnode', ...values.image } });

/** Installs the chart, or upgrades it to these values. */
export function installChart(cluster: Cluster, values: Record<string, any> = {}, flags: string[] = []) {
  const args = ['upgrade', '--install', '--create-namespace', 'quietnode', CHART, '--values=-', ...flags];
  return helm(cluster, args, { input: withImage(values) });
}

/** Renders the chart with no cluster, and gives its objects by `Kind/name`. */
export async function renderChart(
  values: Record<string, any> = {},
  flags: string[] = [],
): Promise<Record<string, any>> {
  const args = [
    'template',
    'quietnode',
    CHART,
    '-n',
    NAMESPACE,
    '--kube-version=1.30.0',
    '--values=-',
    ...flags,
  ];
  const { stdout } = await execute(tool('helm'), args, { input: withImage(values) });
  const objects = parseAllDocuments(stdout).map((document) => document.toJS());
  return Object.fromEntries(
    objects.filter(Boolean).map((item) => [`${item.kind}/${item.metadata.name}`, item]),
  );
}
