// The alerts in the two forms that the chart ships.
import { type Alert, ALERTS, VALUE } from './alerts.ts';

/** The chart changes a threshold by replacing the number at the end. */
function expression(alert: Alert): string {
  return `${alert.query} > ${alert.threshold}`;
}

function common(alert: Alert, value: string): object {
  return {
    for: alert.for,
    labels: { severity: alert.severity },
    annotations: {
      summary: alert.summary,
      description: alert.description.replace(VALUE, value),
      runbook: `docs/how-to/runbooks.md#${alert.name.toLowerCase()}`,
    },
  };
}

export function prometheusRules(): object {
  const rules = ALERTS.map((alert) => ({
    alert: alert.name,
    expr: expression(alert),
    ...common(alert, VALUE),
  }));
  return { groups: [{ name: 'quietnode', rules }] };
}

function grafanaRule(alert: Alert): object {
  const query = {
    refId: 'A',
    datasourceUid: 'prometheus',
    relativeTimeRange: { from: 600, to: 0 },
    model: { refId: 'A', expr: expression(alert), instant: true, range: false },
  };
  // The query has done the comparing: whatever it returns is firing, and no data means that all is well.
  const conditions = [{ evaluator: { type: 'gt', params: [0] } }];
  const condition = {
    refId: 'B',
    datasourceUid: '__expr__',
    relativeTimeRange: { from: 0, to: 0 },
    model: { refId: 'B', type: 'threshold', expression: 'A', conditions },
  };
  return {
    uid: alert.name.replace(/\B[A-Z]/g, '-$&').toLowerCase(),
    title: alert.name,
    condition: condition.refId,
    data: [query, condition],
    noDataState: 'OK',
    execErrState: 'Error',
    ...common(alert, VALUE.replace('.Value', '.Values.A.Value')),
  };
}

export function grafanaRules(): object {
  const group = { orgId: 1, name: 'quietnode', folder: 'quietnode', interval: '1m' };
  return { apiVersion: 1, groups: [{ ...group, rules: ALERTS.map(grafanaRule) }] };
}
