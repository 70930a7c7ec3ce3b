// A real Prometheus on loopback, set up from the chart's PodMonitors and PrometheusRule.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Cluster } from './cluster.ts';
import { NAMESPACE, renderChart } from './helm.ts';
import { freePort, startDaemon } from './processes.ts';

export const HISTORY_STEP = '1s';
const POD = '__meta_kubernetes_pod';

/** Does the Prometheus Operator's part for the fields that the chart uses. */
function scrapeConfig(monitor: any, cluster: Cluster, proxy: string) {
  const [endpoint] = monitor.spec.podMetricsEndpoints;
  const keep = (label: string, regex: unknown) => ({ action: 'keep', source_labels: [label], regex });
  return {
    job_name: `podMonitor/${NAMESPACE}/${monitor.metadata.name}/0`,
    scrape_interval: endpoint.interval,
    proxy_url: proxy,
    kubernetes_sd_configs: [
      {
        role: 'pod',
        kubeconfig_file: cluster.kubeconfig,
        namespaces: { names: [monitor.metadata.namespace] },
      },
    ],
    relabel_configs: [
      ...Object.entries(monitor.spec.selector.matchLabels).map(([name, value]) =>
        keep(`${POD}_label_${name.replace(/\W/g, '_')}`, value),
      ),
      keep(`${POD}_container_port_name`, endpoint.port),
      { source_labels: [`${POD}_name`], target_label: 'pod' },
      ...endpoint.relabelings.map(({ sourceLabels, targetLabel, ...rest }: any) => ({
        source_labels: sourceLabels,
        target_label: targetLabel,
        ...rest,
      })),
    ],
  };
}

export type Prometheus = Awaited<ReturnType<typeof startPrometheus>>;

/** Finds the pods through the API server, and scrapes them through `proxy`. */
export async function startPrometheus(cluster: Cluster, proxy: string) {
  const monitoring = { podMonitor: { enabled: true, interval: '5s' }, prometheusRule: { enabled: true } };
  const chart = await renderChart({ monitoring });
  const monitors = Object.values(chart).filter((object) => object.kind === 'PodMonitor');
  const [rules, config, data, log] = ['rules.json', 'prometheus.json', 'tsdb', 'prometheus.log'].map((name) =>
    join(cluster.dir, name),
  );
  writeFileSync(rules, JSON.stringify(chart['PrometheusRule/quietnode'].spec));
  writeFileSync(
    config,
    JSON.stringify({
      global: { evaluation_interval: '2s' },
      rule_files: [rules],
      scrape_configs: monitors.map((monitor) => scrapeConfig(monitor, cluster, proxy)),
    }),
  );
  const address = `127.0.0.1:${await freePort()}`;
  const args = [`--config.file=${config}`, `--storage.tsdb.path=${data}`, `--web.listen-address=${address}`];
  const daemon = startDaemon('prometheus', args, log);
  await daemon.waitUntil(async () => (await fetch(`http://${address}/-/ready`)).ok);
  const startedAt = Math.floor(Date.now() / 1000);

  async function ask(path: string, parameters: Record<string, string> = {}): Promise<any> {
    const response = await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`);
    const body: any = await response.json();
    if (body.status !== 'success') throw new Error(`${parameters.query ?? path}: ${body.error}`);
    return body.data;
  }

  return {
    ask,
    /** The query's values now. */
    values: async (query: string): Promise<number[]> =>
      (await ask('query', { query })).result.map((series: any) => Number(series.value[1])),
    /** The query's series since Prometheus started. */
    history: async (query: string): Promise<any[]> =>
      (
        await ask('query_range', {
          query,
          start: `${startedAt}`,
          end: `${Date.now() / 1000}`,
          step: HISTORY_STEP,
        })
      ).result,
    firing: async (): Promise<any[]> =>
      (await ask('alerts')).alerts.filter((alert: any) => alert.state === 'firing'),
    stop: daemon.stop,
  };
}
