// Holds the dashboard, the alerts and the manual to the series that the running pods really serve.
import { readFileSync } from 'node:fs';
import { expect } from '@jest/globals';
import { packagePath } from '../../common/package.ts';
import { eventually } from '../support/eventually.ts';
import { renderChart } from '../testbeds/helm.ts';
import { NODE_NAME, type TestNode } from '../testbeds/kubelet.ts';
import { execute } from '../testbeds/processes.ts';
import { HISTORY_STEP, type Prometheus } from '../testbeds/prometheus.ts';

/** Debian 12's promtool objects to the name of any type in a metric's name; Prometheus' newer linter, only to its own. */
const OLD_LINT = "quietnode_smi_counter_available metric name should not include type 'counter'";

const family = (name: string) => name.replace(/_(bucket|sum|count)$/, '');
const metricsIn = (file: string) =>
  new Set(
    readFileSync(packagePath(file), 'utf8')
      .match(/\bquietnode_[a-z_]+[a-z]\b/g)!
      .map(family),
  );

export async function checkMetrics({ guest }: TestNode, prometheus: Prometheus) {
  await eventually(async () => {
    expect(await prometheus.values('up')).toEqual([1, 1, 1]);
    expect(await prometheus.values('sum(quietnode_operator_leader)')).toEqual([1]);
  });
  for (const { scrapeUrl } of (await prometheus.ask('targets')).activeTargets) {
    const { stdout: input } = await guest.run(`busybox wget -Y off -qO- ${scrapeUrl}`);
    expect(input).toContain('quietnode_build_info');
    const { code, stderr } = await execute('promtool', ['check', 'metrics'], { input, allowFailure: true });
    if (code !== 0) expect(stderr.trim()).toBe(OLD_LINT);
  }
  // The chart's roles allow all that the programs ask.
  expect(await prometheus.history('quietnode_api_requests_total{code="403"}')).toEqual([]);

  const names: string[] = await prometheus.ask('label/__name__/values');
  const served = new Set(names.filter((name) => name.startsWith('quietnode_')).map(family));
  expect([...metricsIn('helm/files/prometheus-rules.yaml')].filter((name) => !served.has(name))).toEqual([]);
  expect(metricsIn('docs/how-to/monitoring.md')).toEqual(served);
}

export async function checkDashboard(prometheus: Prometheus) {
  const chart = await renderChart({ monitoring: { grafanaDashboard: { enabled: true } } });
  const { panels, templating } = JSON.parse(chart['ConfigMap/quietnode-dashboard'].data['quietnode.json']);
  const variables = {
    node: `(${NODE_NAME}|spare)`,
    cause: '.*',
    __rate_interval: '30s',
    __interval: HISTORY_STEP,
  };

  const charts = panels.filter((panel) => panel.type !== 'row');
  expect(charts.map((panel) => panel.type)).toContain('heatmap');
  const empty = [];
  for (const { title, type, targets } of charts) {
    for (const { expr, instant } of targets) {
      const query = expr.replace(/\$(\w+)/g, (_, name) => variables[name]);
      const values = instant
        ? await prometheus.values(query)
        : (await prometheus.history(query)).flatMap((series) =>
            series.values.map(([, value]) => Number(value)),
          );
      // A figure may well be 0, but a graph must show what the test has done to the node.
      if (!values.some((value) => (instant ? value >= 0 : value > 0))) empty.push(`${type}: ${title}`);
    }
  }
  expect(empty).toEqual([]);
  for (const { query } of templating.list.filter((variable) => variable.type === 'query')) {
    const [, metric, label] = /^label_values\((\w+), (\w+)\)$/.exec(query)!;
    expect(await prometheus.ask(`label/${label}/values`, { 'match[]': metric })).not.toEqual([]);
  }
}
