import { Gauge, type Metric, type Registry } from 'prom-client';
import {
  type Cause,
  type CauseTotal,
  hasMeasured,
  type ScanResult,
  VERDICTS,
} from '../../crds/scan-result.ts';
import { registerTestMetrics } from './scan-tests.ts';

export interface ScanMetrics {
  setRunning(running: boolean): void;
  record(result: ScanResult): void;
  /** Sets the last scan's gauges without counting its gaps again, as after a restart. */
  restore(result: ScanResult): void;
}

/** Each of these is also a bucket bound in a scan result's histogram, so the counts are exact. */
const BOUNDS_NS = [2e3, 5e3, 1e4, 2e4, 5e4, 1e5, 2e5, 5e5, 1e6, 1e7, 1e8, 1e9, Infinity];

/** prom-client's histogram takes one observation at a time, and a scan brings up to billions, already counted. */
class GapHistogram {
  readonly name = 'quietnode_scan_gap_duration_seconds';
  readonly help = 'Gaps that scans have timed, by cause.';
  readonly type = 'histogram';
  readonly aggregator = 'sum';
  readonly #causes = new Map<Cause, { counts: number[]; totalNs: number }>();

  add({ cause, histogram, totalNs }: CauseTotal): void {
    const before = this.#causes.get(cause);
    const counts = BOUNDS_NS.map((bound, index) =>
      histogram.reduce(
        (sum, { upToNs, count }) => sum + (upToNs <= bound ? count : 0),
        before?.counts[index] ?? 0,
      ),
    );
    this.#causes.set(cause, { counts, totalNs: totalNs + (before?.totalNs ?? 0) });
  }

  get(): object {
    const { name, help, type, aggregator } = this;
    const values = [...this.#causes].flatMap(([cause, { counts, totalNs }]) => [
      ...BOUNDS_NS.map((bound, index) => ({
        metricName: `${name}_bucket`,
        labels: { le: bound === Infinity ? '+Inf' : bound / 1e9, cause },
        value: counts[index],
      })),
      { metricName: `${name}_sum`, labels: { cause }, value: totalNs / 1e9 },
      { metricName: `${name}_count`, labels: { cause }, value: counts.at(-1) },
    ]);
    return { name, help, type, aggregator, values };
  }

  reset(): void {
    this.#causes.clear();
  }
}

export function registerScanMetrics(registry: Registry): ScanMetrics {
  const gauge = (name: string, help: string, labelNames: string[] = []): Gauge =>
    new Gauge({ name: `quietnode_scan_${name}`, help, labelNames, registers: [registry] });
  const gaps = new GapHistogram();
  registry.registerMetric(gaps as unknown as Metric);
  const running = gauge('running', '1 while a scan runs on this node.');
  const maximum = gauge('last_max_latency_seconds', "The last scan's longest gap that the OS did not cause.");
  const verdict = gauge('last_verdict', "1 for the last scan's verdict, 0 for the others.", ['verdict']);
  const time = gauge('last_timestamp_seconds', 'When the last scan ended, in seconds since 1970.');
  // A gauge without labels starts at 0, which would read as a perfect scan.
  maximum.remove();
  time.remove();
  const showTests = registerTestMetrics(registry);

  const restore = (result: ScanResult): void => {
    if (hasMeasured(result)) maximum.set(result.maxLatencyNs / 1e9);
    else maximum.remove();
    for (const name of VERDICTS) verdict.set({ verdict: name }, Number(name === result.verdict));
    time.set((result.endTime === undefined ? Date.now() : Date.parse(result.endTime)) / 1e3);
    showTests(result);
  };
  return {
    setRunning: (isRunning) => running.set(Number(isRunning)),
    restore,
    record(result) {
      for (const cause of result.causes ?? []) gaps.add(cause);
      restore(result);
    },
  };
}
