// The last scan, test by test. Labels other than the machine's have fixed sets of values, so task names are left out.
import { Gauge, type Registry } from 'prom-client';
import { type ScanResult, VERDICTS } from '../../crds/scan-result.ts';
import { hasSamples } from '../scan/result/test-results.ts';

/** Returns a function that replaces all of these series with those of a result. */
export function registerTestMetrics(registry: Registry): (result: ScanResult) => void {
  const gauge = (name: string, help: string, labelNames: string[]): Gauge =>
    new Gauge({ name: `quietnode_scan_last_${name}`, help, labelNames, registers: [registry] });
  const verdicts = gauge('test_verdict', "1 for each test's verdict in the last scan, 0 for the others.", [
    'test',
    'verdict',
  ]);
  const maximum = gauge('test_max_seconds', "Each test's worst sample in the last scan.", ['test']);
  const limit = gauge('test_limit_seconds', 'The longest sample that each test of the last scan allowed.', [
    'test',
  ]);
  const culprits = gauge('culprit_max_seconds', 'The worst sample of each cause in the last scan.', [
    'test',
    'cause',
  ]);
  const machine = gauge('machine_info', 'Always 1. The labels say what the last scan ran on.', [
    'vendor',
    'product',
    'bios_version',
    'processor',
    'microcode',
    'kernel',
  ]);

  return (result) => {
    for (const metric of [verdicts, maximum, limit, culprits, machine]) metric.reset();
    for (const found of result.tests) {
      const test = found.name;
      for (const verdict of VERDICTS) verdicts.set({ test, verdict }, Number(verdict === found.verdict));
      if (hasSamples(found, result)) maximum.set({ test }, found.maxNs / 1e9);
      limit.set({ test }, found.limitNs / 1e9);
      // In rising order, so that each cause's gauge ends at its worst culprit.
      for (const { cause, maxNs } of found.culprits.toSorted((a, b) => a.maxNs - b.maxNs))
        culprits.set({ test, cause }, maxNs / 1e9);
    }
    if (result.machine) {
      const { biosVersion = '', ...rest } = result.machine;
      machine.set({ ...rest, bios_version: biosVersion }, 1);
    }
  };
}
