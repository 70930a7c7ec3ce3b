// The rules of docs/how-to/qualifying-nodes.md.
import { describe, expect, test } from '@jest/globals';
import { ANNOTATION, LABEL, SCANNING_TAINT } from '../../../crds/names.ts';
import { nextCutoff } from '../../../operator/gates/newcomers.ts';
import { entryFor, isGated, servesNothing } from '../../../operator/fleet/gate-record.ts';
import { withoutOurMarks } from '../../../cli/uninstall/marks.ts';
import { ago, node, NOW, run, scan, state, tuning } from './fleet-support.ts';
import { given } from './rollout-support.ts';
import * as t from './scan-support.ts';
import {
  answered,
  entry,
  gate,
  gatePlan,
  hard,
  joined,
  passed,
  recorded,
  result,
  TAINT,
} from './scan-support.ts';

const AFTER_REBOOT = { qualification: { afterReboot: true } };
const REBOOTED = { status: { nodeInfo: { bootID: 'boot-2' } } };
const UNLABELLED = { metadata: { labels: {} } };
const UNTAINTED = { spec: { taints: [] } };
const SOFT = { key: TAINT, effect: 'PreferNoSchedule' };
const FAILED = { verdict: 'Failed', run: 'r' };
const GATED = { taints: [hard()], label: 'Pending', reasons: ['Qualifying'], record: { added: [TAINT] } };
const LEFT_ALONE = { taints: [], label: undefined, record: undefined, reasons: [] };
const edited = (spec: object) => gate(spec, { metadata: { generation: 2 }, status: gate().status });
const WIDER = { nodeSelector: { matchLabels: {} } };

describe('is gated', () => {
  test.each([
    ['a node that joins', 'has joined', () => [gate(), joined()]],
    ['one that joins while the gate is invalid', 'has joined', () => [edited({ width: '2s' }), joined()]],
    ['one that joins a gate with a bad schedule', 'has joined', () => [gate({ schedule: 'x' }), joined()]],
    [
      'one that joins a gate with a bare qualification',
      'has joined',
      () => [gate({ qualification: null }), joined()],
    ],
    [
      'one that joins a gate that names the scanning taint',
      'has joined',
      () => [gate({ qualification: { taint: SCANNING_TAINT } }), joined()],
    ],
    ['one that joined just before the selector changed', 'has joined', () => [edited(WIDER), joined()]],
    [
      'one that joined in the second of the gate',
      'has joined',
      () => [gate(), joined({ metadata: { creationTimestamp: ago(3600) } })],
    ],
    [
      'one whose record is garbled',
      'has joined',
      () => [gate(), joined({ metadata: { annotations: { [ANNOTATION.qualification]: '{' } } })],
    ],
    [
      'one that joins again with its old pass',
      'has joined',
      () => [gate(), recorded([passed()], {}, { nodeUid: 'old' })],
    ],
    [
      'one restored with a pass of another boot',
      'has joined',
      () => [gate(), recorded([passed({ scanUid: 'old', bootId: 'b' })], {}, { nodeUid: 'old' })],
    ],
    [
      'one that reboots, with afterReboot',
      'has rebooted',
      () => [gate(AFTER_REBOOT), recorded([passed({ bootId: 'boot-1' })], REBOOTED)],
    ],
    ['one that reboots after it failed', 'has rebooted', () => [gate(), recorded([entry(FAILED)], REBOOTED)]],
  ])('%s', (_, why, objects) => {
    const plan = gatePlan(objects());
    expect(plan).toMatchObject({ ...GATED, entries: [{ holding: true, since: ago(0), scanUid: 'uid-s' }] });
    expect(plan.events[0].message).toContain(`The node ${why}. It keeps the taint ${TAINT} until`);
  });

  test.each(['NoSchedule', 'NoExecute'])('a node in service that a person taints with %s', (effect) => {
    const taints = [
      { key: 'other', effect },
      { key: TAINT, effect },
    ];
    const plan = gatePlan([gate(), node('n1', { spec: { taints } })]);
    expect(plan).toMatchObject({ ...GATED, taints, record: { added: [] }, entries: [{ wasServing: true }] });
    expect(plan.events[0].message).toContain('carries the taint');
  });

  test.each([
    [[], true],
    [[{ key: 'soft', effect: 'PreferNoSchedule' }], true],
    [[{ key: 'node.kubernetes.io/not-ready', effect: 'NoSchedule' }], undefined],
  ])('a newcomer with the taints %j may have pods: %s', (taints, wasServing) => {
    expect(gatePlan([gate(), joined({ spec: { taints } })]).entries[0].wasServing).toBe(wasServing);
  });

  test('an admitted node that a person taints', () => {
    const objects = [
      gate(),
      recorded([passed(), entry({ scan: 'b', taint: 'b' })], { spec: { taints: [hard(), hard('b')] } }),
    ];
    expect(gatePlan(objects).entries[1]).toMatchObject({ scan: 's', holding: true });
  });

  test('a node that joins with the key as a mere preference, also if an earlier release took that for the taint', () => {
    const spec = { taints: [SOFT] };
    for (const n1 of [joined({ spec }), recorded([entry()], { spec }, { added: [] })])
      expect(gatePlan([gate(), n1])).toMatchObject({ taints: [SOFT, hard()], record: { added: [TAINT] } });
  });

  test('under the new key alone, when the gate names another', () => {
    const plan = gatePlan([gate({ qualification: { taint: 'new' } }), recorded([entry()])]);
    expect(plan).toMatchObject({
      taints: [hard('new')],
      reasons: ['Qualifying', 'TaintLifted'],
      record: { added: ['new'] },
    });
    expect(plan.events.map(({ message }) => message).join()).toMatch(/now names.*Lifted the taint quietnode/);
  });
});

test.each([
  ['was there before the gate', () => [gate(), node()]],
  ['was there, with the key as a preference', () => [gate(), node('n1', { spec: { taints: [SOFT] } })]],
  [
    'was there within the second of the gate',
    () => [
      gate({}, { status: { qualifying: { ...gate().status!.qualifying, alreadyThere: ['uid-n1'] } } }),
      joined(),
    ],
  ],
  ['is not selected', () => [gate(), joined(UNLABELLED)]],
  ['only a wider selector takes in', () => [edited(WIDER), joined(UNLABELLED)]],
  ['joins while the gate is suspended', () => [edited({ suspend: true }), joined()]],
  ['joins a scan that is no gate', () => [scan(), joined()]],
  ['joins a gate without its finalizer', () => [gate({}, { metadata: { finalizers: undefined } }), joined()]],
  [
    'joins a gate without a cutoff',
    () => [gate(AFTER_REBOOT, { status: { qualifying: undefined } }), joined()],
  ],
  ['passed a gate that is gone', () => [recorded([passed()])]],
  [
    'passed a gate that is being deleted',
    () => [gate({}, { metadata: { deletionTimestamp: ago(1) } }), recorded([passed()])],
  ],
])('a node that %s gets no taint, label or record', (_, objects) => {
  expect(gatePlan(objects())).toMatchObject({ ...LEFT_ALONE, taints: objects().at(-1)!.spec.taints });
});

describe('the verdict', () => {
  const after = (status?: object, more: t.Objects = [], fields = {}, spec = {}) =>
    gatePlan(t.withQualification([gate(spec), recorded([entry(fields)]), answered(), ...more], status));

  test('Passed lifts the taint and sets the label', () => {
    const plan = after(result('Passed'));
    expect(plan).toMatchObject({
      taints: [],
      label: 'Passed',
      record: { added: [] },
      entries: [{ holding: false }],
    });
    expect(plan.events).toEqual([{ reason: 'Qualified', message: 'Passed the scan s: It was Passed.' }]);
    expect(plan.entries[0].bootId).toBeUndefined();
  });

  test('Passed lifts a taint that the node joined with, and no other', () => {
    const n1 = recorded([entry()], { spec: { taints: [hard('other'), hard()] } }, { added: [] });
    expect(after(result('Passed'), [n1]).taints).toEqual([hard('other')]);
  });

  test.each(['Failed', 'Inconclusive'])('%s keeps the taint, and says once how to try again', (verdict) => {
    const plan = after(result(verdict));
    expect(plan).toMatchObject({
      taints: [hard()],
      label: verdict,
      events: [{ reason: 'QualificationFailed', warning: true }],
    });
    expect(plan.events[0].message).toContain(`kubectl delete latencyscanrun ${plan.entries[0].run}`);
    expect(after(result(verdict), [], plan.entries[0])).toMatchObject({ label: verdict, events: [] });
    expect(after(result(verdict), [], { verdict, run: 'another' }).reasons).toEqual(['QualificationFailed']);
  });

  test.each([
    ['the run is not over', () => after({}, [], FAILED)],
    ['the run was cut short', () => after({ ...result('Inconclusive'), interrupted: true })],
    ['a profile is not ready on the node', () => after(result('Passed'), [tuning()])],
    ['the agent has not answered', () => after(result('Passed'), [state()])],
    [
      'the agent answered in another boot',
      () => after(result('Passed'), [state('n1', { spec: { bootId: 'b' }, status: {} })]),
    ],
    ['the run was deleted', () => gatePlan([gate(), recorded([entry(FAILED)])])],
  ])('is Pending while %s', (_, plan) => {
    expect(plan()).toMatchObject({ taints: [hard()], label: 'Pending', events: [] });
  });

  test('is not that of other settings or other parameters, but a dry run changes nothing', () => {
    const objects = t.withQualification([gate(), recorded([entry()]), answered()], result('Failed'));
    const profile = {
      name: 'p',
      uid: 'u',
      generation: 1,
      createdAt: ago(9),
      priority: 0,
      mode: 'Enforce',
      settings: [],
    };
    const given = (fields: object) =>
      state('n1', {
        spec: { profiles: [{ ...profile, since: 1, assignedAt: ago(9), ...fields }] },
        status: {},
      });
    const changes = [
      given({ mode: 'Enforce' }),
      given({ mode: 'DryRun', previous: profile }),
      gate({ duration: '2m' }),
      given({ mode: 'DryRun' }),
    ];
    expect(changes.map((change) => gatePlan([...objects, change]).label)).toEqual([
      'Pending',
      'Pending',
      'Pending',
      'Failed',
    ]);
  });

  test('is the worst of all gates, each of which must pass', () => {
    const both = (other: object) =>
      after(result('Passed'), [
        gate({ width: '2s' }, {}, 'b'),
        recorded([entry({ scan: 'b', scanUid: 'uid-b', ...other }), entry()]),
      ]);
    expect([{}, FAILED].map(both)).toMatchObject([
      { taints: [hard()], label: 'Pending', reasons: ['Qualified'] },
      { taints: [hard()], label: 'Failed', record: { added: [TAINT] } },
    ]);
    expect(
      gatePlan([gate(), recorded([entry({ scan: 'b', unattended: true }), passed()])]).entries[1],
    ).toEqual(passed());
  });

  test('a node counts as serving until a run has found it idle', () => {
    const was = (status?: object, spec = {}) =>
      after(status, [], { wasServing: true }, spec).entries[0].wasServing;
    expect([was(), was({}), was({}, { busyNodes: 'Allow' })]).toEqual([true, undefined, true]);
    const held = [[entry()], [entry({ wasServing: true }), passed()], [passed()]].map((entries) =>
      recorded(entries),
    );
    expect([held.map(servesNothing), held.map(isGated)]).toEqual([
      [true, false, false],
      [true, true, false],
    ]);
    expect(gatePlan([gate(), recorded([entry()], REBOOTED)]).entries[0].wasServing).toBeUndefined();
  });
});

describe('a node that passes one of two gates', () => {
  const gates = () => [gate(), gate({ qualification: { taint: 'b' } }, {}, 'b')];
  const other = entry({ scan: 'b', scanUid: 'uid-b', taint: 'b' });
  const passing = (...entries: object[]) =>
    t.withQualification([...gates(), recorded([...entries, entry()]), answered()], result('Passed'));
  const first = () => gatePlan(passing(other));
  const later = (parts = {}, more: t.Objects = []) =>
    gatePlan([...passing(other), recorded(first().entries, parts), ...more]);

  test('is told which is left', () => {
    expect(first()).toMatchObject({ taints: [hard('b')], label: 'Pending' });
    expect(first().events).toEqual([
      {
        reason: 'Qualified',
        message: 'The node stays out until it has also passed b. Passed the scan s: It was Passed.',
      },
    ]);
  });

  test('keeps that pass while nothing changes', () => {
    expect(later()).toMatchObject({ entries: first().entries, events: [] });
  });

  test.each<[string, object, t.Objects]>([
    ['a reboot', REBOOTED, []],
    ['new settings', {}, [given({}, 'Applied')]],
    ['a reboot, though the gate is suspended', REBOOTED, [edited({ suspend: true })]],
    ['a reboot, though the gate is invalid', REBOOTED, [edited({ width: '2s' })]],
  ])('must pass it anew after %s', (_, parts, more) => {
    const { taints, entries, events } = later(parts, more);
    expect(taints).toEqual([hard('b'), hard()]);
    expect(entries[1]).toEqual(entry({ since: ago(0), bootId: expect.any(String) }));
    expect(events.at(-1)!.message).toContain('since its pass');
  });

  test('is free to reboot once it is let in', () => {
    const admitted = later(UNTAINTED);
    expect(admitted.entries.map(({ passedWith }) => passedWith)).toEqual([undefined, undefined]);
    expect(gatePlan([...gates(), recorded(admitted.entries, REBOOTED)])).toMatchObject({
      taints: [],
      events: [],
    });
  });
});

test('a failure at the gate stands through a later doubt, and ends with a later pass', () => {
  const failed = run('f', {
    metadata: { creationTimestamp: ago(90) },
    spec: { trigger: 'Qualification' },
    status: result('Failed'),
  });
  const labelAfter = (verdict: string) =>
    gatePlan(t.withQualification([gate(), recorded([entry()]), answered(), failed], result(verdict))).label;
  expect(['Inconclusive', 'Passed'].map(labelAfter)).toEqual(['Failed', 'Passed']);
});

describe.each([
  ['Failed', FAILED],
  ['Pending', {}],
])('a %s node stays out', (label, fields) => {
  const held = (parts = {}, more = {}, record = {}) =>
    recorded([entry({ ...fields, ...more })], parts, record);

  test.each([
    ['its label goes', () => [gate(), held(UNLABELLED)]],
    ['qualification is removed', () => [scan(), held()]],
    ['the gate is being deleted', () => [gate({}, { metadata: { deletionTimestamp: ago(1) } }), held()]],
    ['the gate is gone', () => [held()]],
    ['it is restored before the gate, without its taint', () => [held(UNTAINTED, {}, { nodeUid: 'old' })]],
  ])('when %s', (_, objects) => {
    const plan = gatePlan(objects());
    expect(plan).toMatchObject({ taints: [hard()], label, entries: [{ holding: true, unattended: true }] });
    expect(plan.events).toEqual([
      {
        reason: 'TaintKept',
        warning: true,
        message: expect.stringContaining(`kubectl taint node n1 ${TAINT}-`),
      },
    ]);
  });

  test('and is told so once', () => {
    expect(gatePlan([held({}, { unattended: true })])).toMatchObject({ taints: [hard()], label, events: [] });
  });

  test.each([{ width: '2s' }, { suspend: true }])('under %j', (spec) => {
    const plan = gatePlan([edited(spec), held()]);
    expect(plan).toMatchObject({ taints: [hard()], label: 'width' in spec ? label : 'Pending', events: [] });
  });

  test.each([{}, { nodeUid: 'old' }])('and a new gate of that name takes it over', (record) => {
    const plan = gatePlan([gate(), held({}, { scanUid: 'old', unattended: true }, record)]);
    expect(plan).toMatchObject({
      taints: [hard()],
      record: { nodeUid: 'uid-n1', added: [TAINT] },
      events: [],
    });
    expect(plan.entries).toEqual([entry()]);
  });

  test('and a later gate of another name takes it over, if it has the same taint', () => {
    const scansOf = (objects: t.Objects) => gatePlan(objects).entries.map((one: any) => one.scan);
    expect(gatePlan([gate({}, {}, 'b'), held()])).toMatchObject({
      taints: [hard()],
      entries: [{ scan: 'b' }],
      reasons: ['Qualifying'],
    });
    expect(scansOf([gate({ qualification: { taint: 'b' } }, {}, 'b'), held()])).toEqual(['b', 's']);
    const beside = (other: object) =>
      recorded([entry({ scan: 'b', scanUid: 'uid-b', ...other }), entry(fields)]);
    expect(scansOf([gate({}, {}, 'b'), beside({})])).toEqual(['b', 's']);
    expect(scansOf([gate({}, {}, 'b'), beside({ holding: false, since: ago(1) })])).toEqual(['b', 's']);
    expect(scansOf([beside({ since: ago(1) })])).toEqual(['b', 's']);
  });

  test.each([
    ['under its gate', () => [gate({ width: '2s' }), held(UNTAINTED)], 1],
    ['leaving a preference', () => [gate(), held({ spec: { taints: [SOFT] } })], 1],
    [
      'that it joined with',
      () => [gate(), held({ spec: { taints: [hard('other')] } }, {}, { added: [] })],
      1,
    ],
    [
      'while it is not selected',
      () => [gate(), held({ ...UNTAINTED, ...UNLABELLED }, { unattended: true })],
      1,
    ],
    ['with the gate gone', () => [held(UNTAINTED)], 0],
  ])('until a person lifts the taint, %s', (_, objects, entries) => {
    const plan = gatePlan(objects());
    expect(plan.taints).not.toContainEqual(hard());
    expect(plan.events).toEqual([
      { reason: 'QualificationWaived', warning: true, message: expect.stringContaining('by hand') },
    ]);
    expect(plan.entries.map(({ holding }: any) => holding)).toEqual(Array(entries).fill(false));
    expect(plan.label).toBe(entries && label === 'Failed' ? 'Failed' : undefined);
  });
});

describe('a node that has passed goes on serving', () => {
  test.each([
    ['while its label is gone', () => [gate(), recorded([passed()], UNLABELLED)]],
    ['when the gate is restored', () => [gate(), recorded([passed({ scanUid: 'old' })])]],
    [
      'when both are restored',
      () => [gate(), recorded([passed({ scanUid: 'old' })], {}, { nodeUid: 'old' })],
    ],
    ['through a reboot', () => [gate(), recorded([passed({ bootId: 'boot-1' })], REBOOTED)]],
  ])('%s', (_, objects) => {
    expect(gatePlan(objects())).toMatchObject({ taints: [], label: 'Passed', events: [] });
    expect(gatePlan(objects()).entries).toEqual([passed()]);
  });

  test.each([
    ['it is new to afterReboot', {}, undefined, 'boot-2', 'boot-2'],
    ['its kubelet has not reported', {}, 'boot-1', '', 'boot-1'],
    ['it rebooted while the gate was suspended', { suspend: true }, 'boot-1', 'boot-2', 'boot-2'],
  ])('with afterReboot, where %s', (_, spec, bootId, bootID, kept) => {
    const n1 = recorded([passed({ bootId })], { status: { nodeInfo: { bootID } } });
    expect(gatePlan([edited({ ...AFTER_REBOOT, ...spec }), n1])).toMatchObject({
      taints: [],
      entries: [{ bootId: kept }],
    });
  });

  test('as does one from before the gate, whose boot is noted', () => {
    expect(gatePlan([gate(AFTER_REBOOT), node()])).toMatchObject({
      taints: [],
      label: undefined,
      entries: [{ holding: false, bootId: 'boot-1' }],
    });
  });

  test.each(['Passed', 'Failed', 'Inconclusive'])(
    'and its label follows a later round that is %s',
    (verdict) => {
      const s = t.inRound({ qualification: {}, schedule: '0 3 * * *' });
      const found = t.roundRun(s, 'n1', result(verdict));
      for (const n1 of [recorded([passed({ verdict: 'Inconclusive' })]), node()])
        expect(gatePlan([s, n1, found, run('r')])).toMatchObject({
          taints: [],
          label: verdict,
          entries: [{ run: found.metadata.name }],
        });
    },
  );

  test('but not a round that is older than its pass, or never began there', () => {
    const s = t.inRound({ qualification: {}, schedule: '0 3 * * *' });
    const failed = t.roundRun(s, 'n1', result('Failed'));
    for (const objects of [
      [failed, recorded([passed({ since: ago(9) })])],
      [
        failed,
        recorded([passed()]),
        run('r', {
          metadata: { creationTimestamp: ago(10), resourceVersion: '2' },
          status: result('Passed'),
        }),
      ],
      [t.roundRun(s, 'n1', undefined, { abandoned: 'No agent.' }), recorded([passed()])],
    ])
      expect(gatePlan([s, ...objects]).label).toBe('Passed');
  });
});

describe('the cutoff', () => {
  const cutoff = (s: ReturnType<typeof scan>, nodes: ReturnType<typeof node>[] = []) =>
    nextCutoff(s, nodes, NOW + 400);

  test("is the gate's creation, or the edit of its selector or taint", () => {
    const unseen = scan('s', {
      metadata: { generation: 2, creationTimestamp: ago(7) },
      spec: { qualification: {} },
    });
    const scans = [
      gate(),
      unseen,
      edited({ duration: '2m' }),
      edited(WIDER),
      edited({ qualification: { taint: 'b' } }),
    ];
    expect(scans.map((s) => cutoff(s)?.since)).toEqual([ago(3600), ago(7), ago(3600), ago(0), ago(0)]);
    expect([scan(), edited({ suspend: true })].map((s) => cutoff(s))).toEqual([undefined, undefined]);
  });

  test.each([
    ['ran once', {}, { round: t.inRound().status!.round }],
    ['awaits its first round', { schedule: '@weekly' }, { nextScheduleTime: ago(-60) }],
  ])('is now for a stored scan with a bare qualification that %s', (_, spec, status) => {
    const stored = scan('s', { spec: { qualification: null, ...spec }, status: t.statusWith(status) });
    expect(cutoff(stored)?.since).toBe(ago(0));
  });

  test('does not move past a newcomer that has yet to get its taint', () => {
    const since = (n1: ReturnType<typeof node>) => cutoff(edited(WIDER), [node('n2'), n1])?.since;
    expect([joined(), recorded([entry()]), joined(UNLABELLED)].map(since)).toEqual([
      ago(3600),
      ago(0),
      ago(0),
    ]);
  });

  test('names the nodes of its own second, or moves past them if they are many', () => {
    const sameSecond = (count: number) =>
      Array.from({ length: count }, (_, at) =>
        node(`n${at}`, { metadata: { labels: {}, creationTimestamp: ago(0) } }),
      );
    expect(cutoff(edited(WIDER), [node('old'), ...sameSecond(1)])).toMatchObject({
      since: ago(0),
      alreadyThere: ['uid-n0'],
    });
    expect(cutoff(edited(WIDER), sameSecond(100))?.alreadyThere).toHaveLength(100);
    expect(cutoff(edited(WIDER), sameSecond(101))).toMatchObject({ since: ago(-1), alreadyThere: [] });
  });
});

test('an entry is that of this very Node and scan', () => {
  const found = [
    recorded([entry()]),
    recorded([entry()], {}, { nodeUid: 'old' }),
    recorded([entry({ scanUid: 'old' })]),
  ];
  expect(found.map((n1) => entryFor(n1, gate()))).toEqual([entry(), undefined, undefined]);
});

test('uninstalling takes off every mark of ours, and leaves what the node came with', () => {
  const metadata = { labels: { pool: 'rt', [LABEL.verdict]: 'Failed' } };
  const theirs = [SOFT, hard('joined-with')];
  const held = recorded([entry(FAILED)], { metadata, spec: { taints: [...theirs, hard()] } });
  const clean = t.patched(t.reserved({}, held), withoutOurMarks(t.reserved({}, held)));
  expect([clean.spec.taints, clean.metadata.labels, clean.metadata.annotations]).toEqual([
    theirs,
    { pool: 'rt' },
    {},
  ]);
  expect(withoutOurMarks(clean)).toBeUndefined();
  for (const marked of [t.reserved(), recorded([passed()]), node('n1', { metadata })])
    expect(withoutOurMarks(marked)).toBeDefined();
});
