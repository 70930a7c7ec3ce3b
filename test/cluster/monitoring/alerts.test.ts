import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { ROOT, removeScratch, scratch } from '../../support/cli.ts';
import { renderChart } from '../../testbeds/helm.ts';
import { execute } from '../../testbeds/processes.ts';
import { type Case, CASES } from './cases.ts';

async function render(monitoring: object = {}) {
  const both = {
    prometheusRule: { enabled: true },
    grafanaAlerts: { enabled: true, datasourceUid: 'mimir' },
  };
  const chart = await renderChart({ monitoring: { ...both, ...monitoring } });
  return {
    prometheus: chart['PrometheusRule/quietnode'].spec,
    grafana: parse(chart['ConfigMap/quietnode-alerts'].data['quietnode.yaml']),
  };
}

let shipped: Awaited<ReturnType<typeof render>>;
beforeAll(async () => void (shipped = await render()));
afterAll(removeScratch);

const named = (spec, name: string) =>
  spec.groups[0].rules.find((rule) => (rule.alert ?? rule.title) === name);

/** Has promtool play the case's series, a sample a minute, to the rule. */
async function play(spec, name: string, { series, at, fires }: Case) {
  const rule = named(spec, name);
  const alerts = fires && [
    {
      exp_labels: { ...rule.labels, ...fires.labels },
      exp_annotations: {
        ...rule.annotations,
        description: fires.description ?? rule.annotations.description,
      },
    },
  ];
  const unitTest = {
    interval: '1m',
    input_series: Object.entries(series).map(([series, values]) => ({ series, values })),
    alert_rule_test: [{ eval_time: at, alertname: name, exp_alerts: alerts ?? [] }],
  };
  const cwd = scratch();
  writeFileSync(join(cwd, 'rules.json'), JSON.stringify(spec));
  writeFileSync(join(cwd, 'test.json'), JSON.stringify({ rule_files: ['rules.json'], tests: [unitTest] }));
  const result = await execute('promtool', ['test', 'rules', 'test.json'], { cwd, allowFailure: true });
  expect(result.stdout + result.stderr).toContain('SUCCESS');
}

describe.each(Object.entries(CASES))('%s', (name, cases) => {
  test.each(Object.entries(cases))('%s', (_, example) => play(shipped.prometheus, name, example));
});

test('every alert has a case that fires, one that does not, and a runbook entry', () => {
  const runbooks = readFileSync(join(ROOT, 'docs/how-to/runbooks.md'), 'utf8');
  const names = shipped.prometheus.groups[0].rules.map((rule) => rule.alert).sort();
  expect([...runbooks.matchAll(/^## (\w+)$/gm)].map((match) => match[1]).sort()).toEqual(names);
  for (const name of names) {
    const outcomes = Object.values(CASES[name]).map((example) => example.fires !== undefined);
    expect(new Set(outcomes)).toEqual(new Set([true, false]));
  }
});

function expectSameRules({ prometheus, grafana }: typeof shipped) {
  expect(grafana.groups[0].rules).toHaveLength(prometheus.groups[0].rules.length);
  for (const { alert, expr, labels, annotations, for: pending } of prometheus.groups[0].rules) {
    const description = annotations.description.replace('.Value', '.Values.A.Value');
    expect(named(grafana, alert)).toMatchObject({
      uid: expect.stringMatching(/^[a-z-]{1,40}$/),
      for: pending,
      labels,
      annotations: { ...annotations, description },
      data: [{ datasourceUid: 'mimir', model: { expr } }, { datasourceUid: '__expr__' }],
    });
  }
}

test('Grafana gets the same rules', () => expectSameRules(shipped));

test('values change single alerts, in both forms', async () => {
  const changed = await render({
    alerts: {
      QuietnodeSmiRateHigh: { threshold: 0, for: '2m', severity: 'critical' },
      QuietnodeDrift: { enabled: false },
    },
    runbookUrl: 'https://example.com/runbooks',
  });
  expectSameRules(changed);
  expect(named(changed.prometheus, 'QuietnodeDrift')).toBeUndefined();
  expect(changed.grafana.deleteRules).toEqual([{ orgId: 1, uid: 'quietnode-drift' }]);
  expect(named(changed.prometheus, 'QuietnodeSmiRateHigh')).toMatchObject({
    for: '2m',
    labels: { severity: 'critical' },
    annotations: { runbook_url: 'https://example.com/runbooks#quietnodesmiratehigh' },
  });
  const oneSmi = { series: { 'quietnode_smi_total{node="a"}': '5x14 6x10' }, at: '20m' };
  const description = 'a took 1 SMIs in 10 minutes. Each stops its CPUs unseen by the kernel.';
  await play(shipped.prometheus, 'QuietnodeSmiRateHigh', oneSmi);
  await play(changed.prometheus, 'QuietnodeSmiRateHigh', {
    ...oneSmi,
    fires: { labels: { node: 'a' }, description },
  });
});
