// The kinds of panel that the dashboard uses, each with its look settled once.
import * as common from '@grafana/grafana-foundation-sdk/common';
import * as dashboard from '@grafana/grafana-foundation-sdk/dashboard';
import * as heatmap from '@grafana/grafana-foundation-sdk/heatmap';
import * as prometheus from '@grafana/grafana-foundation-sdk/prometheus';
import * as stat from '@grafana/grafana-foundation-sdk/stat';
import * as table from '@grafana/grafana-foundation-sdk/table';
import * as timeseries from '@grafana/grafana-foundation-sdk/timeseries';

export const DATASOURCE = { type: 'prometheus', uid: '${datasource}' };

export interface PanelSpec {
  title: string;
  description: string;
  query: string;
  unit?: string;
}

type Builder = stat.PanelBuilder | table.PanelBuilder | timeseries.PanelBuilder | heatmap.PanelBuilder;

function described<T extends Builder>(panel: T, spec: PanelSpec): T {
  panel.title(spec.title).description(spec.description).datasource(DATASOURCE).height(8).span(12);
  return panel;
}

function query(spec: PanelSpec): prometheus.DataqueryBuilder {
  return new prometheus.DataqueryBuilder().refId('A').datasource(DATASOURCE).expr(spec.query);
}

/** One number. With `alarm`, it takes that colour from 1 up. */
export function figure(spec: PanelSpec, alarm?: 'red' | 'orange'): stat.PanelBuilder {
  const steps = [
    { value: null, color: alarm ? 'green' : 'text' },
    ...(alarm ? [{ value: 1, color: alarm }] : []),
  ];
  return described(new stat.PanelBuilder(), spec)
    .height(4)
    .span(3)
    .unit(spec.unit ?? 'none')
    .graphMode(common.BigValueGraphMode.None)
    .colorMode(common.BigValueColorMode.Value)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['lastNotNull']))
    .thresholds(new dashboard.ThresholdsConfigBuilder().mode(dashboard.ThresholdsMode.Absolute).steps(steps))
    .withTarget(query(spec).instant());
}

export function lines(spec: PanelSpec, legend: string): timeseries.PanelBuilder {
  const legendOptions = new common.VizLegendOptionsBuilder()
    .showLegend(true)
    .displayMode(common.LegendDisplayMode.List)
    .placement(common.LegendPlacement.Bottom);
  return described(new timeseries.PanelBuilder(), spec)
    .unit(spec.unit ?? 'short')
    .min(0)
    .legend(legendOptions)
    .withTarget(query(spec).range().legendFormat(legend));
}

const STATE_COLOURS = {
  green: 'ready|passed',
  red: 'failed',
  orange: 'inconclusive',
  blue: 'changing|running',
  gray: 'pending|waiting',
};

/** Counts of nodes, stacked by their `state` label. */
export function states(spec: PanelSpec): timeseries.PanelBuilder {
  const panel = lines(spec, '{{state}}')
    .decimals(0)
    .fillOpacity(60)
    .lineInterpolation(common.LineInterpolation.StepAfter)
    .stacking(new common.StackingConfigBuilder().mode(common.StackingMode.Normal));
  for (const [fixedColor, names] of Object.entries(STATE_COLOURS))
    panel.overrideByRegexp(`/^(${names})$/`, [{ id: 'color', value: { mode: 'fixed', fixedColor } }]);
  return panel;
}

/** A row for each series, largest first, with the value in the column `heading`. */
export function ranking(spec: PanelSpec, heading: string): table.PanelBuilder {
  return described(new table.PanelBuilder(), spec)
    .unit(spec.unit ?? 'none')
    .noValue('None')
    .withTransformation({
      id: 'organize',
      options: { excludeByName: { Time: true }, renameByName: { Value: heading } },
    })
    .sortBy([new common.TableSortByFieldStateBuilder().displayName(heading).desc(true)])
    .withTarget(query(spec).instant().format(prometheus.PromQueryFormat.Table));
}

/** A Prometheus histogram's buckets over time. */
export function buckets(spec: PanelSpec): heatmap.PanelBuilder {
  const colours = new heatmap.HeatmapColorOptionsBuilder()
    .mode(heatmap.HeatmapColorMode.Scheme)
    .scheme('Oranges')
    .scale(heatmap.HeatmapColorScale.Exponential)
    .exponent(0.5)
    .steps(64);
  return described(new heatmap.PanelBuilder(), spec)
    .calculate(false)
    .color(colours)
    .maxDataPoints(100)
    .yAxis(new heatmap.YAxisConfigBuilder().unit(spec.unit ?? 'short'))
    .withTarget(query(spec).range().format(prometheus.PromQueryFormat.Heatmap).legendFormat('{{le}}'));
}
