// What the caches make of stored objects, and what a state says of its agent.
import { describe, expect, test } from '@jest/globals';
import { ANNOTATION, DEFAULT_TAINT } from '../../../crds/names.ts';
import { agentPresence } from '../../../operator/fleet/agent-presence.ts';
import { sameSpec } from '../../../operator/fleet/objects.ts';
import { ago, fleetOf, node, NOW, scan, state, tuning } from './fleet-support.ts';
import { entry, REBOOTED, retirement, stateOf } from './rollout-support.ts';

const POOL = { matchLabels: { pool: 'rt' } };

describe('a state', () => {
  test('from a backup names no generation beyond its own, and its old answer does not count', () => {
    const spec = {
      profiles: [entry({ since: 9 }), entry({ since: 1 })],
      retired: [retirement],
      probe: { since: 7, at: ago(9) },
    };
    const metadata = { generation: 2, creationTimestamp: ago(0), ownerReferences: undefined };
    expect(state('n1', { metadata, spec, status: { observedGeneration: 3 } })).toMatchObject({
      spec: { profiles: [{ since: 2 }, { since: 1 }], retired: [{ since: 2 }], probe: { since: 2 } },
      status: { observedGeneration: 0 },
      graceEnd: NOW + 300_000,
    });
    expect(stateOf(spec, {})).toMatchObject({ status: { observedGeneration: 3 }, graceEnd: 0 });
  });

  const starts = JSON.stringify({ [`p ${ago(10)}`]: ago(5) });

  test.each([
    ['of its assignment', starts, {}, { startedAt: ago(5) }],
    ['of no later one', starts, { assignedAt: ago(1) }, {}],
    ['of no other profile', starts, { name: 'q' }, {}],
    ['only where there is a soak', starts, { soak: undefined }, undefined],
    ['unless it is mangled', '{', { soak: { startedAt: ago(7) } }, { startedAt: ago(7) }],
  ])("takes from its annotation the soak's start %s", (_, text, fields, soak) => {
    const metadata = { annotations: { [ANNOTATION.soaks]: text } };
    const { spec } = stateOf({ profiles: [entry({ soak: {}, ...fields })] }, {}, 'n1', metadata);
    expect(spec.profiles[0].soak).toEqual(soak);
  });
});

describe('a field that kubectl dropped as empty', () => {
  const applied = (spec: object) => ({
    metadata: {
      annotations: { 'kubectl.kubernetes.io/last-applied-configuration': JSON.stringify({ spec }) },
    },
  });

  test('makes a gate of a bare qualification, within the generation', () => {
    const bare = scan('s', applied({ qualification: null }));
    expect(bare.spec).toMatchObject({
      value: { qualification: { taint: DEFAULT_TAINT } },
      gate: { taint: DEFAULT_TAINT },
    });
    expect([sameSpec(bare, scan()), sameSpec(scan(), scan())]).toEqual([false, true]);
  });

  test('makes a profile invalid that would select more nodes without it', () => {
    const { spec } = tuning('p', applied({ nodeSelector: { matchLabels: { pool: 'rt', rack: null } } }));
    expect([spec.problem, spec.tunes]).toEqual([expect.stringContaining('rack'), POOL]);
  });
});

describe('of an invalid spec', () => {
  const GATE = { nodeSelector: POOL, suspend: false, taint: DEFAULT_TAINT, afterReboot: false };

  test.each([
    [{}, undefined],
    [{ qualification: null }, GATE],
    [
      { qualification: { taint: 'b', afterReboot: true }, suspend: true },
      { ...GATE, taint: 'b', afterReboot: true, suspend: true },
    ],
    [{ qualification: { taint: 'not a key', afterReboot: 7 }, suspend: 7 }, GATE],
    [{ qualification: {}, nodeSelector: { ...POOL, matchExpressions: [{}] } }, GATE],
    [
      { qualification: {}, nodeSelector: 7 },
      { ...GATE, nodeSelector: { matchLabels: {} } },
    ],
  ])('with %j, the gate is %j', (fields, gate) => {
    const { spec } = scan('s', { spec: { duration: 0, ...fields } });
    expect([spec.value, spec.gate]).toEqual([undefined, gate]);
  });

  test.each([
    [undefined, false],
    ['Release', false],
    ['Hold', true],
    ['hld', true],
  ])('with onFailure %s, failures are held: %s', (onFailure, holds) => {
    expect(scan('s', { spec: { duration: 0, onFailure } }).spec.holdsFailures).toBe(holds);
  });

  test.each([
    [undefined, POOL],
    ['Monitor', POOL],
    ['Enfrce', POOL],
    ['DryRun', undefined],
  ])('in the mode %s, a profile is to tune %j', (mode, tunes) => {
    expect(tuning('p', { spec: { settings: 7, mode } }).spec.tunes).toEqual(tunes);
  });
});

describe('an agent', () => {
  const asked = {
    retired: [{ ...retirement, since: 1, retiredAt: ago(30) }],
    profiles: [entry({ since: 2, assignedAt: ago(20) })],
    probe: { since: 3, at: ago(10) },
  };
  const at = (observedGeneration: number) => stateOf(asked, { observedGeneration });

  test.each([
    ['with no state', [], false, Infinity],
    ["behind another Node's", [stateOf({ ...asked, nodeUid: 'x', bootId: 'y' })], false, Infinity],
    ['that has answered nothing', [stateOf(asked)], false, NOW - 30_000],
    ['that has answered the first request', [at(1)], false, NOW - 20_000],
    ['and the second', [at(2)], false, NOW - 10_000],
    ['and all', [at(3)], true, Infinity],
    ['in an earlier boot', [at(3), node('n1', REBOOTED)], false, Infinity],
    ['for an earlier Node', [at(3), node('n1', { metadata: { uid: 'new' } })], false, Infinity],
    [
      'whose state is just back from a backup',
      [stateOf(asked, undefined, 'n1', { creationTimestamp: ago(1) })],
      false,
      NOW - 1000,
    ],
  ])('%s', (_, objects, hasAnswered, askedAt) => {
    const fleet = fleetOf([node(), ...objects]);
    expect(agentPresence(fleet, fleet.nodes.get('n1')!)).toEqual({ hasAnswered, askedAt });
  });
});
