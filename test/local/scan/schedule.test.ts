// When a scan watches.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { scanParameters, toScanPlan } from '../../../crds/scan-parameters.ts';
import { scan, type ScanOptions, type ScanProgress } from '../../../node-agent/scan/library.ts';
import { removeScratch, ROOT, scratch } from '../../support/cli.ts';
import { actInTime } from './processes.ts';
import { CPU, simulatedHost } from './support.ts';

afterAll(removeScratch);

describe("the sampler's schedule", () => {
  const probe = join(scratch(), 'probe');
  beforeAll(() => {
    execFileSync(process.env.CC ?? 'cc', [
      '-O2',
      '-o',
      probe,
      join(ROOT, 'test/local/scan/schedule-probe.c'),
    ]);
  });

  test.each([10, 10.472, 16, 17.1, 21, 30, 32, 60, 64])(
    'misses a stall every %d s no more than chance does',
    (seconds) => {
      const { watched, missed } = JSON.parse(
        execFileSync(probe, [String(Math.round(seconds * 1e9))]).toString(),
      );
      const recurrences = 120 / seconds;
      const chance = 0.5 ** Math.floor(recurrences) * (1 - (recurrences % 1) / 2);
      expect(watched).toBe(0.5);
      expect(missed).toBeLessThan(1.15 * chance + 0.004);
    },
  );
});

test.each([
  [{}, 1e9, 1e9],
  [{ window: '200ms' }, 2e8, 2e8],
  [{ width: '500ms' }, 5e8, 1e9],
])('%j watches %d ns of every %d', (fields, widthNs, windowNs) => {
  expect(toScanPlan(scanParameters.parse(fields))).toMatchObject({ widthNs, windowNs });
});

describe('after an SMI in unwatched time, on a simulated counter', () => {
  /** The SMI comes on the spare CPU alone, so no sampler can time it. */
  async function scanWithSmi(options: ScanOptions, onCounted: () => void) {
    const machine = simulatedHost({ online: `${CPU},8191` });
    for (const cpu of [CPU, 8191]) machine.setSmiCount(cpu, 0);
    const { host, stateDir } = machine;
    const onProgress = ({ smiCount }: ScanProgress) => (smiCount ? onCounted() : machine.setSmiCount(CPU, 1));
    return scan({ host, stateDir, cpus: 8191, threshold: '400ms', onProgress, ...options });
  }

  test('a scan keeps to a width that was chosen, and doubts the SMI', async () => {
    const { result } = await actInTime((duration, acted) => scanWithSmi({ duration, width: '500ms' }, acted));
    const { warnings, smisTimed } = result;
    expect(smisTimed).toBe(0);
    expect(warnings?.join()).toContain('nothing bounds their length');
  });
});
