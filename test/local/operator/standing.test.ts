// What a run says, and what a node's runs say together.
import { expect, test } from '@jest/globals';
import { outcomeOf } from '../../../operator/fleet/runs.ts';
import { standingOf } from '../../../operator/fleet/standing.ts';
import { ago, run } from './fleet-support.ts';
import { result } from './scan-support.ts';

const failure = { reason: 'A stall.', maxLatencyNs: 9 };
const [UNCONFIRMED, ABANDONED] = [{ unconfirmed: true }, { abandoned: 'Stopped.' }];

test.each<[object, object | undefined, string | undefined]>([
  [UNCONFIRMED, result('Passed'), undefined],
  [{ unconfirmed: false }, result('Passed'), 'Passed: It was Passed.'],
  [UNCONFIRMED, result('Failed'), 'Failed: It was Failed.'],
  [UNCONFIRMED, result('Inconclusive'), 'Inconclusive: It was Inconclusive.'],
  [{ ...UNCONFIRMED, ...ABANDONED }, result('Passed'), 'Inconclusive: Stopped.'],
  [ABANDONED, undefined, 'Inconclusive: Stopped.'],
  [ABANDONED, result('Failed'), 'Failed: It was Failed.'],
  [ABANDONED, { failure }, 'Failed: A stall.'],
  [{}, { failure }, undefined],
  [{}, { failure, ...result('Passed') }, 'Failed: A stall.'],
  [{}, { failure, ...result('Failed') }, 'Failed: It was Failed.'],
  [{}, { ...result('Inconclusive'), interrupted: true }, undefined],
])('a run with %j and %j is %s', (spec, status, expected) => {
  const outcome = outcomeOf(run('r', { spec, status }));
  expect(outcome && `${outcome.verdict}: ${outcome.reason}`).toBe(expected);
});

/** Runs named 0, 1 and so on, the oldest first. "?Passed" is a verification, and "-" has not ended. */
const runsOf = (verdicts: string) =>
  verdicts.split(' ').map((word, at) =>
    run(String(at), {
      metadata: { creationTimestamp: ago(100 - at) },
      spec: { trigger: word.startsWith('?') ? 'Verification' : 'Once' },
      status: word === '-' ? {} : result(word.replace('?', '')),
    }),
  );

test.each([
  ['-', undefined, undefined, false],
  ['Passed -', undefined, '0', false],
  ['Passed Inconclusive', undefined, '1', false],
  ['Passed Failed', undefined, '1', true],
  ['Failed Inconclusive -', undefined, '0', true],
  ['Failed Passed', undefined, '1', false],
  ['Failed Passed Inconclusive', undefined, '2', false],
  ['Failed Passed Failed Inconclusive', undefined, '2', true],
  ['Failed ?Passed', undefined, '0', true],
  ['Passed ?Failed', undefined, '0', false],
  ['?Passed ?Failed -', undefined, '1', false],
  ['Passed', 'missing', undefined, false],
  ['Passed -', '1', undefined, false],
  ['Failed -', '1', undefined, true],
  ['Failed Inconclusive', '1', '0', true],
  ['Passed Failed', '0', '1', true],
  ['Inconclusive Passed', '0', '0', false],
])('after %s, with the current run %s, run %s decides; failing: %s', (verdicts, current, name, isFailing) => {
  for (const runs of [runsOf(verdicts), runsOf(verdicts).reverse()]) {
    const standing = standingOf(runs, current);
    expect([standing.deciding?.metadata.name, standing.isFailing]).toEqual([name, isFailing]);
  }
});
