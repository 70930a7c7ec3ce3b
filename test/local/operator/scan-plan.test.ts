// The rules of docs/concepts/cluster-scans.md for rounds, runs and status.
import { describe, expect, test } from '@jest/globals';
import { resultAfterCrash, runningStatus, withFailure } from '../../../crds/run-status.ts';
import { eventOf } from '../../../operator/fleet/conditions.ts';
import { runName } from '../../../operator/fleet/runs.ts';
import { Pacer } from '../../../operator/scans/pacer.ts';
import { countNodes, scanStatus } from '../../../operator/scans/status.ts';
import { ago, node, NOW, run, scan, state, tuning } from './fleet-support.ts';
import * as t from './scan-support.ts';
import {
  busy,
  entry,
  gate,
  inRound,
  nodes,
  oldRun,
  recorded,
  result,
  roundRun,
  scanPlan,
} from './scan-support.ts';

const HOURLY = { schedule: '30 * * * *' };
const OVER = { finishedAt: ago(5) };
const counts = (...verdicts: any[]) =>
  countNodes(verdicts.map((verdict, at) => ({ node: `n${at + 1}`, outcome: { verdict, reason: 'Why.' } })));

function roundWith(verdicts: string, spec = {}, round = {}) {
  const [s, list] = [inRound(spec, round), verdicts.split(' ')];
  const runOf = (verdict: string, at: number) =>
    verdict === '-' ? undefined : roundRun(s, `n${at + 1}`, verdict === 'running' ? {} : result(verdict, at));
  return [s, ...nodes(list.length), ...list.map(runOf)];
}

describe('a round', () => {
  test('begins at once, and asks for its nodes', () => {
    expect(scanPlan([scan(), node()])).toMatchObject({
      granted: [{ purpose: 'round' }],
      status: { round: { number: 1, dueAt: ago(0), startedAt: ago(0) } },
    });
  });

  test.each([
    ['- - - -', 1, ['n1']],
    ['- - - -', '50%', ['n1', 'n2']],
    ['running - - -', 1, []],
    ['running - - -', 2, ['n2']],
    ['Passed Failed Inconclusive -', 2, ['n4']],
    ['running running - -', 1, []],
  ])('at %s, with maxConcurrentNodes %s, starts %j', (verdicts, maxConcurrentNodes, starts) => {
    expect(scanPlan(roundWith(verdicts, { maxConcurrentNodes })).starts).toEqual(starts);
  });

  test('goes by name, over the selected nodes that no other scan has', () => {
    const others = [
      run('other', { spec: { scanName: 'b', nodeName: 'b' } }),
      run('over', { spec: { scanName: 'b', nodeName: 'a' }, status: result('Passed') }),
    ];
    const objects = [
      inRound({ maxConcurrentNodes: 9 }),
      ...['c', 'a', 'd', 'b'].map((name) => node(name)),
      node('e', { metadata: { labels: {} } }),
    ];
    expect(scanPlan([...objects, ...others]).starts).toEqual(['a', 'c', 'd']);
  });

  test.each([
    ['Passed Passed', 'Passed: Ready Complete', '2 nodes passed.'],
    [
      'Passed Inconclusive',
      'Inconclusive: Stalled Complete',
      '0 failed and 1 inconclusive, of 2 nodes. n2: It was Inconclusive.',
    ],
    [
      'Failed Inconclusive Passed',
      'Failed: Stalled Complete',
      '1 failed and 1 inconclusive, of 3 nodes. n1: It was Failed.',
    ],
    ['Failed running -', 'Scanning: Reconciling', '1 of 3 nodes done, 1 being scanned.'],
    ['Passed -', 'Scanning: Reconciling', '1 of 2 nodes done, 0 being scanned.'],
  ])('at %s says %s', (verdicts, says, message) => {
    const plan = scanPlan(roundWith(verdicts));
    expect(plan).toMatchObject({ says, message });
    expect(plan.status.round?.finishedAt).toBe(says.includes('Complete') ? ago(0) : undefined);
  });

  test('lists the five worst nodes, by verdict and then by latency', () => {
    const { status } = scanPlan(roundWith('Passed Failed Passed Failed Inconclusive Passed running -'));
    expect(status.worst.map((one) => one.node)).toEqual(['n4', 'n2', 'n5', 'n6', 'n3']);
    expect(status.nodes).toEqual({
      selected: 8,
      passed: 3,
      failed: 2,
      inconclusive: 1,
      running: 1,
      waiting: 1,
    });
  });

  test('with no node stalls', () => {
    expect(scanPlan([inRound()])).toMatchObject({
      says: 'NoNodesSelected: Stalled',
      message: expect.stringContaining('label a node'),
    });
  });

  test('that is finished keeps its counts, and scans no more', () => {
    const plan = scanPlan([inRound({}, OVER, counts('Failed', 'Passed')), ...nodes(3)]);
    expect(plan).toMatchObject({
      starts: [],
      recheckAt: Infinity,
      status: { verdict: 'Failed', nodes: { selected: 2 }, waitingFor: [] },
    });
  });

  const EDITS = [
    { limits: { maxLatency: 20 } },
    { limits: { maxSmiCount: 0 } },
    { nodeSelector: { matchLabels: {} } },
  ];
  const afterEdit = (base: object, edit: object, round: object = OVER) =>
    scanPlan([
      scan('s', { spec: { ...base, ...edit }, status: inRound(base, round, counts('Passed')).status }),
      node(),
    ]);

  test.each(EDITS)('under an earlier spec gives no verdict for %j', (edit) => {
    expect(afterEdit({}, edit)).toMatchObject({
      says: 'Scanning: Reconciling',
      status: { round: { number: 6 } },
    });
    const scheduled = afterEdit(HOURLY, edit);
    expect(scheduled).toMatchObject({
      says: 'Scheduled: Ready',
      message: `The next round is due at ${ago(-1800)}.`,
      status: { nodes: { passed: 0 } },
    });
    expect(scanPlan([scan('s', { spec: HOURLY, status: scheduled.status }), node()]).says).toBe(
      'Scheduled: Ready',
    );
    expect(afterEdit({}, { ...edit, suspend: true }).says).toBe('Suspended: Ready');
    expect(afterEdit(HOURLY, edit, {}).status.round).toEqual(inRound({ ...HOURLY, ...edit }).status!.round);
  });

  test('stands through an edit that changes no result', () => {
    expect(afterEdit({}, { maxConcurrentNodes: 2 }).says).toBe('Passed: Ready Complete');
  });
});

describe('a node behind another gate', () => {
  const gated = recorded([entry({ scan: 'g', scanUid: 'uid-g' })]);

  test.each([
    [{}, ['n1', 'n2']],
    [HOURLY, ['n2']],
    [{ onFailure: 'Hold' }, ['n2']],
  ])('leaves to a round of %j the nodes %j', (spec, starts) => {
    const plan = scanPlan([inRound({ ...spec, maxConcurrentNodes: 9 }), gated, node('n2')]);
    expect([plan.starts, plan.status.nodes.selected]).toEqual([starts, starts.length]);
  });

  test('stalls a one-time scan with Hold that has no other', () => {
    expect(scanPlan([inRound({ onFailure: 'Hold' }), gated])).toMatchObject({
      says: 'NoNodesSelected: Stalled',
      message: expect.stringContaining('behind a gate'),
    });
  });

  test.each([HOURLY, { onFailure: 'Hold' }])('keeps the failure that it had in this round of %j', (spec) => {
    expect(scanPlan([...roundWith('Failed Passed', spec), gated]).status.verdict).toBe('Failed');
  });
});

describe('a schedule', () => {
  test.each([
    [{}, 0, 'NoNodesSelected: Stalled'],
    [{}, 3, 'Scheduled: Ready'],
    [{ suspend: true }, 0, 'Suspended: Ready'],
  ])('with %j counts its %d nodes before its first round', (more, selected, says) => {
    const s = scan('s', { spec: { ...HOURLY, ...more }, metadata: { creationTimestamp: ago(1) } });
    expect(scanPlan([s, ...nodes(selected)])).toMatchObject({ says, status: { nodes: { selected } } });
  });

  test('waits for its first time', () => {
    const plan = scanPlan([scan('s', { spec: HOURLY, metadata: { creationTimestamp: ago(1) } }), node()]);
    expect(plan).toMatchObject({
      says: 'Scheduled: Ready',
      message: `The first round is due at ${ago(-1800)}.`,
      status: { nextScheduleTime: ago(-1800), nodes: { selected: 1, waiting: 1 } },
    });
  });

  test.each([
    ['skips a time that passed during a round', HOURLY, { startedAgo: 9000, ...OVER }, { number: 5 }],
    [
      'makes up for missed times with one round',
      HOURLY,
      { startedAgo: 9999, finishedAt: ago(9990) },
      { number: 6, dueAt: ago(9000), startedAt: ago(0) },
    ],
    ['starts a round at its very time', { schedule: '0 * * * *' }, OVER, { number: 6 }],
    [
      'starts the round that ended one',
      HOURLY,
      { startedAgo: 2000, ...OVER, overtaken: true },
      { number: 6, dueAt: ago(1800) },
    ],
    ['starts none while suspended', { ...HOURLY, suspend: true }, { finishedAt: ago(9990) }, { number: 5 }],
  ])('%s', (_, spec, round, next) => {
    const { status } = scanPlan([inRound(spec, round), node()]);
    expect(status.round).toMatchObject(next);
    expect(status.nextScheduleTime === undefined).toBe('suspend' in spec);
  });

  test('ends a round for the next once only busy nodes are left', () => {
    const at = (verdicts: string, startedAgo = 2000) =>
      scanPlan(roundWith(verdicts, HOURLY, { startedAgo }), { busyNodes: { n2: busy(0) } });
    const plan = at('Passed -');
    expect(plan).toMatchObject({
      status: {
        verdict: 'Inconclusive',
        round: { overtaken: true },
        nextScheduleTime: ago(1800),
        nodes: { passed: 1 },
      },
    });
    expect(plan.status.worst[0].reason).toBe('Not scanned before the next round was due: it runs a/b.');
    for (const open of [at('running -'), at('- -'), at('Passed -', 30)])
      expect(open.status.round?.finishedAt).toBeUndefined();
    expect(scanPlan([inRound(HOURLY, { startedAgo: 2000 })]).status.round?.overtaken).toBe(true);
  });

  test.each([
    ['Failed', 1, ['n1-1']],
    ['Failed Inconclusive', 1, ['n1-1']],
    ['Passed Failed', 1, ['n1-2']],
    ['Failed Passed', undefined, ['n1-2']],
    ['Passed Inconclusive', undefined, []],
  ])(
    'after %s counts %s as failing, and keeps the runs %j whatever historyLimit says',
    (verdicts, failing, kept) => {
      const runs = verdicts.split(' ').map((verdict, at) => oldRun(at + 1, verdict));
      for (const order of [runs, runs.toReversed()]) {
        const plan = scanPlan([inRound({ ...HOURLY, historyLimit: 0 }), ...nodes(2), ...order]);
        expect(plan.status.failing).toBe(failing);
        expect(
          runs.map(({ metadata }) => metadata.name).filter((name) => !plan.removed.includes(name)),
        ).toEqual(kept);
      }
    },
  );

  test('does not count a failure twice, nor that of a verification', () => {
    expect(scanPlan(roundWith('Failed -')).status.failing).toBeUndefined();
    expect(
      scanPlan([inRound(), node(), run('v', { spec: { trigger: 'Verification' }, status: result('Failed') })])
        .status.failing,
    ).toBeUndefined();
  });
});

describe('runs', () => {
  test('are kept for historyLimit finished rounds', () => {
    const runs = [2, 3, 4].map((round) => oldRun(round, 'Inconclusive'));
    expect(scanPlan([inRound({ historyLimit: 2 }), node(), ...runs]).removed).toEqual(['n1-2']);
    expect(scanPlan([inRound({ historyLimit: 2 }, OVER), node(), ...runs]).removed).toEqual(['n1-2', 'n1-3']);
    expect(scanPlan([inRound(), oldRun(1, 'Failed')]).removed).toEqual(['n1-1']);
  });

  test('outside rounds are kept, one for each node and purpose, while the node exists', () => {
    const one = (name: string, resourceVersion: string, spec = {}) =>
      run(name, {
        metadata: { resourceVersion },
        spec: { trigger: 'Verification', profile: 'p', ...spec },
        status: result('Passed'),
      });
    const runs = [
      one('old', '9'),
      one('new', '10'),
      one('older', '8'),
      one('q', '1', { profile: 'q' }),
      one('n2', '1', { nodeName: 'n2' }),
      one('gone', '1', { nodeUid: 'old' }),
    ];
    expect(scanPlan([inRound(), ...nodes(2), ...runs]).removed).toEqual(['old', 'older', 'gone']);
  });

  test('are stopped when the scan is suspended, or no longer asks for them', () => {
    const objects = roundWith('running Passed -', { suspend: true, maxConcurrentNodes: 9 });
    expect(scanPlan(objects)).toMatchObject({
      starts: [],
      abandon: [],
      removed: [objects[4]!.metadata.name],
      says: 'Scanning: Reconciling',
    });
    expect(scanPlan(roundWith('Passed -', { suspend: true }))).toMatchObject({
      says: 'Suspended: Ready',
      message: expect.stringContaining('verifyWith'),
      status: { waitingFor: [{ reason: 'Suspended' }] },
    });
    expect(scanPlan([inRound(), node(), run('stray')])).toMatchObject({
      removed: ['stray'],
      abandon: [],
      starts: [],
    });
  });

  const CUT = { ...result('Inconclusive'), interrupted: true };
  const withRun = (status?: object, spec = {}, age = 10) =>
    scanPlan([inRound(), node(), roundRun(inRound(), 'n1', status, spec, age)]);

  test.each([
    ['start the scan within 2 min', undefined, {}, 121],
    ['finish the scan within 6.5 min', {}, {}, 391],
    ['start the scan within 5 min', CUT, { attempt: 2 }, 301],
  ])('are given up on where the agent does not %s', (words, status, spec, age) => {
    expect(withRun(status, spec, age - 1)).toMatchObject({ abandon: [], retry: [], recheckAt: NOW + 1000 });
    const before = status === CUT ? ' Before that: It was Inconclusive.' : '';
    expect(withRun(status, spec, age).abandon).toMatchObject([
      { reason: `The node's agent did not ${words}; check the agent's pod there.${before}` },
    ]);
  });

  test('have the deadline that their agent was told', () => {
    expect(withRun(undefined, { startBy: ago(-7) }, 999).recheckAt).toBe(NOW + 7000);
    expect(withRun(result('Passed'), { abandoned: 'No agent.' }).status.worst).toMatchObject([
      { verdict: 'Inconclusive', reason: 'No agent.' },
    ]);
  });

  test.each([
    [undefined, 1, undefined],
    [2, 1, undefined],
    [3, 0, 'Inconclusive'],
  ])('that are cut short in attempt %s are tried %s more times for now', (attempt, retries, verdict) => {
    const plan = withRun({ ...CUT, attempt }, { attempt }, 9999);
    expect([plan.retry.length, plan.status.verdict, plan.abandon]).toEqual([retries, verdict, []]);
  });

  test('keep a failure that was found before their agent died', () => {
    const failure = { reason: 'A stall.', maxLatencyNs: 9 };
    expect(withRun({ failure }).status.nodes.running).toBe(1);
    expect(withRun({ failure }, { abandoned: 'No agent.' }).status.worst).toMatchObject([
      { verdict: 'Failed', ...failure },
    ]);
    const running = runningStatus(1, 'boot-1');
    expect([
      withFailure(resultAfterCrash(running, undefined, 'boot-1'), failure),
      resultAfterCrash(running, undefined, 'boot-2'),
    ]).toMatchObject([
      { verdict: 'Failed', ...failure },
      { verdict: 'Inconclusive', reason: expect.stringContaining('The node rebooted') },
    ]);
  });

  test('of a scan as the release stored it have the names that the release gave them', () => {
    const spec = { width: '500ms' };
    expect(runName(scan('s', { spec }), node(), ['round', ago(0)])).toBe('s-n1-dbaa25e5ae');
    expect(roundRun(inRound(spec, { startedAgo: 0 }), 'n1').metadata.name).toBe('s-n1-dbaa25e5ae');
  });
});

describe("a gate's status", () => {
  const gated = (fields = {}, parts = {}) => recorded([entry(fields)], parts);

  test('is Ready while no node has joined', () => {
    expect(scanPlan([gate(), node()])).toMatchObject({
      says: 'AwaitingNodes: Ready',
      message: expect.stringContaining('No node has joined'),
      starts: [],
      status: { round: undefined, qualifying: { since: ago(3600) } },
    });
  });

  const stalledProfile = () => {
    const condition = {
      type: 'Stalled',
      status: 'True',
      reason: 'R',
      message: '',
      observedGeneration: 1,
      lastTransitionTime: ago(1),
    };
    return { ...tuning(), status: { conditions: [condition] } };
  };

  test.each([
    ['AwaitingAgent: Reconciling', "check the agent's pod", () => [gated({ since: ago(299) })]],
    ['AwaitingAgent: Stalled', "check the agent's pod", () => [gated({ since: ago(300) }), state()]],
    [
      'AwaitingTuning: Reconciling',
      'NodeTuning p',
      () => [
        gated({ since: ago(999) }),
        t.answered(),
        tuning(),
        tuning('q', { spec: { nodeSelector: { matchLabels: { a: 'b' } }, rollout: { paused: true } } }),
      ],
    ],
    [
      'AwaitingTuning: Stalled',
      'NodeTuning p',
      () => [gated(), t.answered(), tuning('p', { spec: { rollout: { paused: true } } }), tuning('q')],
    ],
    [
      'AwaitingTuning: Stalled',
      'NodeTuning p',
      () => [gated(), t.answered(), Object.assign(tuning(), stalledProfile())],
    ],
    [
      'NodeNotSelected: Stalled',
      `kubectl taint node n1 ${t.TAINT}-`,
      () => [gated({ unattended: true }), t.answered()],
    ],
    [
      'Failed: Stalled Complete',
      'It was Failed',
      () => [gated({ unattended: true, run: 'r' }), run('r', { status: result('Failed') })],
    ],
    ['Passed: Ready Complete', '1 node passed', () => [recorded([t.passed()])]],
    [
      'Failed: Stalled Complete',
      'Its run has been deleted',
      () => [recorded([t.passed({ verdict: 'Failed' })])],
    ],
  ])('says %s, with "%s"', (says, words, objects) => {
    expect(scanPlan([gate(), ...objects()])).toMatchObject({
      says,
      starts: [],
      message: expect.stringContaining(words),
    });
  });

  test('a node that is ready for it is scanned, or stalls the gate at once if it is busy', () => {
    const objects = [gate(), gated(), t.answered()];
    expect(scanPlan(objects).granted).toMatchObject([{ purpose: 'qualification' }]);
    expect(scanPlan(objects, { busyNodes: { n1: busy() } })).toMatchObject({
      says: 'NodeBusy: Stalled',
      message: '0 of 1 node done. n1 waits: it runs a/b.',
    });
    expect(scanPlan([gate(), gated()]).recheckAt).toBe(NOW + 200_000);
    expect(scanPlan([inRound(), gated()]).granted).toMatchObject([{ purpose: 'round' }]);
  });

  test.each([[{}], [OVER]])('with a schedule counts a newcomer that fails, in a round of %j', (round) => {
    const s = inRound({ ...HOURLY, qualification: {}, historyLimit: 0 }, round, counts('Passed'));
    const objects = t.withQualification(
      [s, gated({ verdict: 'Failed' }), t.answered(), node('n2'), roundRun(s, 'n2', result('Passed'))],
      result('Failed'),
    );
    expect(scanPlan(objects)).toMatchObject({
      ...{ says: 'Failed: Stalled Complete', starts: [], removed: [] },
      status: { nodes: { selected: 2, passed: 1, failed: 1 }, worst: [{ node: 'n1' }, { node: 'n2' }] },
    });
  });

  test('with a schedule is Ready between rounds, if any node matches', () => {
    const s = inRound({ ...HOURLY, qualification: {} }, OVER);
    expect([scanPlan([s, node()]).says, scanPlan([s]).says]).toEqual([
      'Scheduled: Ready',
      'NoNodesSelected: Stalled',
    ]);
  });
});

test('an invalid scan is Stalled, with no verdict', () => {
  const status = scanStatus(scan('s', { spec: { width: '2s' } }), counts('Passed'), {});
  expect(status.verdict).toBeUndefined();
  expect(status.conditions).toContainEqual(
    expect.objectContaining({
      type: 'Stalled',
      reason: 'InvalidSpec',
      message: expect.stringContaining('spec.width'),
    }),
  );
});

test('an Event marks a new reason or generation, and warns where a person is needed', () => {
  const [passed, failed, scanning] = ['Passed', 'Failed', '-'].map(
    (verdict) => scanPlan(roundWith(verdict)).status.conditions,
  );
  const later = passed.map((one) => ({ ...one, observedGeneration: 2 }));
  const events = [
    eventOf(scanning, undefined),
    eventOf(passed, scanning),
    eventOf(failed, passed),
    eventOf(later, passed),
    eventOf(passed, passed),
    eventOf([], passed),
  ];
  expect(events.map((event) => event?.warning)).toEqual([false, false, true, false, undefined, undefined]);
});

test('plans are the rarer the more nodes are being scanned, until half of those runs have ended', () => {
  const pacer = new Pacer();
  pacer.notePlan('s', 100, 2, 3);
  const rests = [0, 1, 2].map(
    () => [pacer.restLeft('s', 101), pacer.noteEnded('s'), pacer.noteEnded('other')][0],
  );
  expect([...rests, pacer.restLeft('s', 200)]).toEqual([59, 59, 17, 0]);
  pacer.notePlan('s', 0, 5000, 5000);
  expect(pacer.restLeft('s', 0)).toBe(10_000);
  pacer.forget('s');
  expect(pacer.restLeft('s', 0)).toBe(0);
});
