import { readdir, readFile } from 'node:fs/promises';
import { stringify } from 'yaml';
import { packageVersion } from '../common/package.ts';
import { dashboard } from './monitoring/dashboard.ts';
import { grafanaRules, prometheusRules } from './monitoring/rules.ts';
import { valuesSchema } from './values-schema.ts';

const CRDS = new URL('../crds/', import.meta.url);
const CHART = new URL('Chart.yaml', import.meta.url);

function asJson(value: object): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}

function asRules(value: object): string {
  const text = stringify(value, { lineWidth: 0, aliasDuplicateObjects: false, version: '1.1' });
  return `# Generated from helm/monitoring/alerts.ts by "npm run generate".\n${text}`;
}

/** `appVersion` is the image's default tag. If it stayed the same, an upgrade would leave the old programs running. */
function withPackageVersion(chart: string): string {
  return chart.replace(/^(version|appVersion):.*$/gm, `$1: "${packageVersion()}"`);
}

/** The chart's generated files, by their path in the repository. Write crds/*.yaml first: these copy them. */
export async function generateChartFiles(): Promise<Record<string, string>> {
  const files: Record<string, string> = {
    'helm/Chart.yaml': withPackageVersion(await readFile(CHART, 'utf8')),
    'helm/values.schema.json': asJson(valuesSchema()),
    'helm/files/dashboard.json': asJson(dashboard()),
    'helm/files/prometheus-rules.yaml': asRules(prometheusRules()),
    'helm/files/grafana-alerts.yaml': asRules(grafanaRules()),
  };
  for (const name of (await readdir(CRDS)).filter((file) => file.endsWith('.yaml')))
    files[`helm/files/crds/${name}`] = await readFile(new URL(name, CRDS), 'utf8');
  return files;
}
