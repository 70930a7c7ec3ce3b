// What `quietnode uninstall` decides for a node.
import { expect, test } from '@jest/globals';
import {
  FAILED_TAINT,
  needsFailedTaint,
  unpassedTaints,
  withoutMarksUnlessUnpassed,
  withoutOurMarks,
} from '../../cli/uninstall/marks.ts';
import { lastEvent } from '../../cli/uninstall/nodes.ts';
import { ANNOTATION, DEFAULT_TAINT, LABEL, SCANNING_TAINT } from '../../crds/names.ts';
import { nodeObject } from '../../operator/fleet/objects.ts';

const OWN_GATE = 'example.com/new';
const hard = (key: string) => ({ key, effect: 'NoSchedule' });
const SOFT = { key: DEFAULT_TAINT, effect: 'PreferNoSchedule' };
const since = '2026-01-01T00:00:00Z';

const node = (taints: object[], annotations = {}) =>
  nodeObject.parse({
    metadata: {
      ...{ name: 'n1', uid: 'u', resourceVersion: '1', creationTimestamp: since },
      ...{ labels: { [LABEL.verdict]: 'Failed' }, annotations },
    },
    spec: { taints },
  });

const gated = (holding: boolean) => ({
  [ANNOTATION.qualification]: JSON.stringify({
    ...{ version: 1, nodeUid: 'u', added: [] },
    entries: [{ scan: 'gate', scanUid: 'g', taint: OWN_GATE, holding, since }],
  }),
});

const reserved = (phase: string, purpose = 'round') => ({
  [ANNOTATION.reservation]: JSON.stringify({ version: 1, scan: 's', purpose, phase, since, replaced: {} }),
});

test.each([
  ['a gate holds it', node([hard(OWN_GATE), hard('other')], gated(true)), [OWN_GATE]],
  ['it has passed that gate', node([hard(OWN_GATE)], gated(false)), []],
  ['it was let in by hand', node([SOFT], gated(true)), []],
  ['no gate has seen it yet', node([hard(DEFAULT_TAINT)]), [DEFAULT_TAINT]],
  ['an earlier uninstall left it out', node([hard(FAILED_TAINT)]), [FAILED_TAINT]],
])('the taints that a node keeps where %s', (_, given, keys) => expect(unpassedTaints(given)).toEqual(keys));

test.each([
  ['held', reserved('Held'), [SCANNING_TAINT], [], true],
  ['about to be held', reserved('Reserved'), [SCANNING_TAINT], ['n1'], true],
  ['being scanned', reserved('Reserved'), [SCANNING_TAINT], ['n2'], false],
  ['being verified', reserved('Reserved', 'profile/p'), [SCANNING_TAINT], ['n1'], false],
  ['released by hand', reserved('Held'), [], ['n1'], false],
  ['tainted already', reserved('Held'), [SCANNING_TAINT, FAILED_TAINT], ['n1'], false],
])('whether a node that is %s gets the taint of a failed one', (_, marks, keys, failed, expected) =>
  expect(needsFailedTaint(node(keys.map(hard), marks), new Map([['s', new Set(failed)]]))).toBe(expected),
);

test('a node that has not passed loses only its reservation, unless its taints are to be lifted', () => {
  const taints = [SOFT, hard('other'), hard(OWN_GATE), hard(FAILED_TAINT)];
  const both = node([...taints, hard(SCANNING_TAINT)], { ...gated(true), ...reserved('Held') });
  const kept = withoutMarksUnlessUnpassed(both)!;
  expect(kept.spec.taints).toEqual(taints);
  expect(kept.metadata!.labels).not.toHaveProperty([LABEL.verdict]);
  expect(withoutMarksUnlessUnpassed(node(taints, gated(true)))).toBeUndefined();
  expect(withoutOurMarks(both)!.spec.taints).toEqual([SOFT, hard('other')]);
});

test('a node in service loses its label and its record', () =>
  expect(withoutMarksUnlessUnpassed(node([], gated(false)))!.metadata).toMatchObject({
    labels: { [LABEL.verdict]: null },
    annotations: { [ANNOTATION.qualification]: null },
  }));

test('the last Event follows from the taints that are left', () => {
  expect(lastEvent(node([hard(FAILED_TAINT)]), true)).toMatchObject({
    reason: 'TaintKept',
    message: expect.stringContaining(`kubectl taint node n1 ${FAILED_TAINT}-`),
  });
  expect(lastEvent(node([]), true)?.reason).toBe('TaintLifted');
  expect(lastEvent(node([]), false)).toBeUndefined();
});
