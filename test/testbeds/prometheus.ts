// A real Prometheus on loopback, set up from the chart's PodMonitors and PrometheusRule.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Cluster } from './cluster.ts';
import { NAMESPACE, renderChart } from './helm.ts';
import { freePort, startDaemon } from './processes.ts';

export const HISTORY_STEP = '1s';
const POD = '__meta_kubernetes_pod';

const podLabel = (name: string) => `${POD}_label_${name.replace(/\W/g, '_')}`;

/** What Kubernetes service discovery would find. Debian's Prometheus is built without it. */
function targetsOf({ metadata, spec, status }: any) {
  const labels = Object.entries(metadata.labels).map(([name, value]) => [podLabel(name), value]);
  return spec.containers
    .flatMap((container: any) => container.ports ?? [])
    .map((port: any) => ({
      targets: [`${status.podIP}:${port.containerPort}`],
      labels: {
        ...Object.fromEntries(labels),
        [`${POD}_name`]: metadata.name,
        [`${POD}_node_name`]: spec.nodeName,
        [`${POD}_container_port_name`]: port.name,
      },
    }));
}

/** Does the Prometheus Operator's part for the fields that the chart uses. */
function scrapeConfig(monitor: any, pods: any[], proxy: string) {
  const [endpoint] = monitor.spec.podMetricsEndpoints;
  const keep = (label: string, regex: unknown) => ({ action: 'keep', source_labels: [label], regex });
  return {
    job_name: `podMonitor/${NAMESPACE}/${monitor.metadata.name}/0`,
    scrape_interval: endpoint.interval,
    proxy_url: proxy,
    static_configs: pods.flatMap(targetsOf),
    relabel_configs: [
      ...Object.entries(monitor.spec.selector.matchLabels).map(([name, value]) =>
        keep(podLabel(name), value),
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

/** Scrapes the pods that the release has now, through `proxy`. */
export async function startPrometheus(cluster: Cluster, proxy: string) {
  await cluster.kubectl(['-n', NAMESPACE, 'wait', '--for=condition=Ready', 'pods', '--all', '--timeout=3m']);
  const pods = JSON.parse(
    (await cluster.kubectl(['-n', NAMESPACE, 'get', 'pods', '-o', 'json'])).stdout,
  ).items;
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
      scrape_configs: monitors.map((monitor) => scrapeConfig(monitor, pods, proxy)),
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
