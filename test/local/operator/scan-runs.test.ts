// How runs are begun, stopped and closed.
import { describe, expect, test } from '@jest/globals';
import { planStops } from '../../../operator/scans/run-plan.ts';
import { finishAbandoned, takeAnswer } from '../../../operator/scans/run-writer.ts';
import { node, run, scan } from './fleet-support.ts';
import { inRound, result, roundRun, scanPlan } from './scan-support.ts';
import { storesOf } from './store-support.ts';

const failure = { reason: 'A stall.', maxLatencyNs: 9 };
const VERIFICATION = { trigger: 'Verification' };

test.each([
  ['that has not begun', {}, undefined, undefined],
  ['that has found nothing', {}, {}, undefined],
  ['that has found a failure', {}, { failure }, 'It was stopped before its end.'],
  ['that verifies', VERIFICATION, undefined, undefined],
  ['from a backup', { scanUid: 'old' }, undefined, undefined],
  [
    'that verifies, from a backup',
    { ...VERIFICATION, scanUid: 'old' },
    undefined,
    'It has no result, and the scan that asked for it is gone.',
  ],
])('a run %s is stopped', (_, spec, status, reason) => {
  const one = run('r', { spec, status });
  expect(planStops([one], 'uid-s')).toMatchObject(
    reason ? { abandon: [{ run: one, reason }], remove: [] } : { abandon: [], remove: [one] },
  );
});

test.each([
  ['the scan is suspended', { suspend: true }, node()],
  ['the node loses its label', {}, node('n1', { metadata: { labels: {} } })],
])('a stored failure is kept when %s', (_, spec, n1) => {
  const [s, name] = [inRound({ historyLimit: 0, ...spec }), roundRun(inRound(), 'n1').metadata.name];
  expect(scanPlan([s, n1, roundRun(s, 'n1', { failure })])).toMatchObject({
    abandon: [{ run: { metadata: { name } } }],
    removed: [],
  });
  expect(scanPlan([s, n1, roundRun(s, 'n1', { failure }, { abandoned: 'Stopped.' })])).toMatchObject({
    abandon: [],
    removed: [],
  });
});

test.each([
  [{ abandoned: 'Why.' }, undefined, [{ verdict: 'Inconclusive', reason: 'Why.' }]],
  [{ abandoned: 'Why.' }, result('Passed'), [{ verdict: 'Inconclusive', reason: 'Why.' }]],
  [{ abandoned: 'Why.' }, { failure }, [{ verdict: 'Failed', ...failure }]],
  [{ abandoned: 'Why.' }, result('Failed'), []],
  [{}, { failure, ...result('Passed') }, []],
])('a run with %j and %j is closed, once, with %j', async (spec, status, results) => {
  const fleet = storesOf([run('r', { spec, status })]);
  const close = () => finishAbandoned({ fleet } as any, [...fleet.runs.values()]);
  await close();
  await close();
  expect(fleet.runs.writes).toMatchObject(
    results.map((one) => ({ status: { phase: 'Finished', result: one } })),
  );
});

describe("the node controller's answer", () => {
  async function after(spec: object, request: object, answer = {}, existing?: ReturnType<typeof run>) {
    const [fleet, s, events] = [storesOf([existing]), scan('s', { spec }), [] as string[]];
    const context: any = { fleet, agentTimeoutMs: 1, record: (_, { reason }) => events.push(reason) };
    const input: any = { scan: s, spec: s.spec.value, round: { number: 5 } };
    await takeAnswer(
      context,
      input,
      { node: node(), purpose: 'round', run: 'r', ...request },
      { ...answer, run: existing },
    );
    return { spec: fleet.runs.get('r')?.spec, events, writes: fleet.runs.writes };
  }

  test.each([
    ['Allow', true],
    ['Wait', undefined],
    ['Drain', undefined],
  ])('under busyNodes: %s, may take the CPU of a busy task: %s', async (busyNodes, expected) => {
    expect((await after({ busyNodes }, {}, {})).writes[0].spec.parameters.allowBusy).toBe(expected);
  });

  const [MADE, NEXT] = ['made', 'next'].map((change) => ({ purpose: 'profile/p', change }));

  test.each([
    [{}, {}, ['Once', 5, undefined, true], []],
    [{ schedule: '@daily', busyNodes: 'Allow' }, {}, ['Schedule', 5, undefined, undefined], []],
    [{ busyNodes: 'Drain' }, {}, ['Once', 5, undefined, true], ['ScanStarted']],
    [{}, { purpose: 'qualification' }, ['Qualification', undefined, undefined, true], ['ScanStarted']],
    [{}, MADE, ['Verification', undefined, 'p', true], ['ScanStarted']],
  ])('under %j begins a run for %j', async (rules, request, fields, reasons) => {
    const { spec, events } = await after(rules, request);
    expect([[spec.trigger, spec.round, spec.profile, spec.unconfirmed], events]).toEqual([fields, reasons]);
  });

  test('begins none on a node that is yet to be changed', async () => {
    expect(await after({}, NEXT)).toEqual({ events: [], writes: [] });
  });

  test.each([{}, NEXT])('puts a failed drain on record (%j)', async (request) => {
    const { spec, events } = await after({ busyNodes: 'Drain' }, request, { failed: 'Why.' });
    expect([spec.abandoned, spec.unconfirmed, events]).toEqual(['Why.', undefined, ['DrainFailed']]);
  });

  test.each([
    [{}, [undefined, undefined]],
    [{ failed: 'A pod.' }, [true, 'A pod.']],
  ])('%j confirms or stops a run that exists', async (answer, fields) => {
    const { spec } = await after({}, {}, answer, run('r', { spec: { unconfirmed: true } }));
    expect([spec.unconfirmed, spec.abandoned]).toEqual(fields);
  });
});
