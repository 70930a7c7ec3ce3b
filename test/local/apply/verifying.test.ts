import { expect, test } from '@jest/globals';
import { objectionOf, verifiersOf } from '../../../cli/apply-scans.ts';
import { readManifests } from '../../../cli/manifests/read.ts';
import { ROOT } from '../../support/cli.ts';

test.each([
  ['Passed', false],
  ['Failed', true],
  ['Inconclusive', true],
  [undefined, true],
])('a scan whose verdict is %s rolls the settings back: %s', (verdict, objects) => {
  expect(objectionOf({ name: 's', result: (verdict && { verdict }) as any }) !== undefined).toBe(objects);
});

test('the scan of verifyWith runs once, also if its selector leaves this machine out, and never for a plan', () => {
  const [scan, tuning]: any[] = readManifests([`${ROOT}/examples/fleet/verified-rollout.yaml`]);
  expect(verifiersOf([tuning, { ...tuning, name: 'twin' }], [scan], false)).toEqual([scan]);
  expect(verifiersOf([{ ...tuning, spec: { ...tuning.spec, mode: 'DryRun' } }], [scan], false)).toEqual([]);
});
