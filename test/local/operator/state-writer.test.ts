import { describe, expect, test } from '@jest/globals';
import { scanParameters } from '../../../crds/scan-parameters.ts';
import { StateWriter } from '../../../operator/fleet/state-writer.ts';
import { ago, node, state } from './fleet-support.ts';
import { entry, given, type Objects, REBOOTED, rejection, stateOf } from './rollout-support.ts';
import { storesOf } from './store-support.ts';

const NEW_UID = { metadata: { uid: 'another' } };

function writerOf(objects: Objects) {
  const fleet = storesOf([node(), ...objects]);
  const [writer, n1, { states }] = [new StateWriter(fleet as any), fleet.nodes.get('n1'), fleet];
  const assign = (spec = {}, plan = {}) =>
    writer.assign(n1, {
      spec: { ...states.get('n1')?.spec, ...spec },
      isNeeded: false,
      waits: false,
      ...plan,
    });
  return { writer, n1, states, assign, verbs: () => states.writes.map(({ verb }) => verb) };
}

describe('a deleted state', () => {
  test.each([
    ['the same Node', {}, true],
    ['the same Node after a reboot', REBOOTED, true],
    ['a new Node in the same boot', NEW_UID, true],
    ['a new Node in another boot', { ...NEW_UID, ...REBOOTED }, false],
  ])('is put back for %s (%j): %s', async (_, parts, isPutBack) => {
    const deleted = given({}, 'Applied');
    const { writer, states } = writerOf([node('n1', parts), deleted]);
    states.set('n1', undefined);
    expect(writer.view.states.get('n1')).toBe(deleted);
    expect([await writer.putBack('n1'), await writer.putBack('n1')]).toEqual([isPutBack, false]);
    expect(states.writes.map(({ spec }) => spec)).toEqual(isPutBack ? [deleted.spec] : []);
  });

  test.each([
    [{ rejected: [rejection] }, true],
    [{}, false],
  ])('with %j is worth putting back: %s', async (spec, isPutBack) => {
    const { writer, states } = writerOf([stateOf(spec)]);
    states.set('n1', undefined);
    expect(await writer.putBack('n1')).toBe(isPutBack);
  });

  test.each(['probe', 'announce'] as const)('is put back before %s makes an empty one', async (method) => {
    const { writer, n1, states } = writerOf([given({}, 'Applied')]);
    states.set('n1', undefined);
    await (method === 'probe' ? writer.probe(n1, scanParameters.parse({})) : writer.announce(n1, 'r'));
    expect(states.get('n1').spec.profiles).toMatchObject([{ name: 'p' }]);
  });
});

describe('a plan', () => {
  const foreign = state('n1', { spec: { nodeUid: 'old', bootId: 'old' } });
  const restored = state('n1', { metadata: { ownerReferences: undefined } });

  test.each<[string, Objects, object, string[]]>([
    ['that changes nothing', [given({})], {}, []],
    ['for a node that needs no state', [], {}, []],
    ['for one that does', [], { isNeeded: true }, ['create']],
    ["over another Node's state", [foreign], { isNeeded: true }, ['delete', 'create']],
    ['that needs none, over such a state', [foreign], {}, ['delete']],
    ['while the Node has no boot id', [foreign, node('n1', { status: { nodeInfo: {} } })], {}, []],
    ['for a restored state', [restored], {}, ['patch']],
    ['for one that waits for other objects', [restored], { waits: true }, []],
  ])('%s is written as it must be', async (_, objects, plan, expected) => {
    const { assign, verbs } = writerOf(objects);
    await assign({}, plan);
    expect(verbs()).toEqual(expected);
  });

  test('is written again after a write whose fate is unknown, though it changes nothing', async () => {
    const { assign, states, verbs } = writerOf([given({})]);
    const { patch } = states;
    states.patch = () => Promise.reject(new Error('late'));
    await expect(assign({ profiles: [] })).rejects.toThrow('late');
    states.patch = patch;
    await assign();
    await assign();
    expect(verbs()).toEqual(['patch']);
  });

  test.each([
    [{}, 3],
    [{ priority: 1 }, 4],
  ])("with a soak's start and %j leaves the state at generation %d", async (more, generation) => {
    const { assign, states, verbs } = writerOf([given({ soak: {} }, 'Applied')]);
    const profiles = [entry({ soak: { startedAt: ago(0) }, ...more })];
    await assign({ profiles });
    await assign({ profiles });
    expect(states.get('n1')).toMatchObject({ metadata: { generation }, spec: { profiles } });
    expect(verbs()).toEqual(['patch']);
  });
});

test('a probe replaces the last one whole, and asks for the generation that it makes', async () => {
  const { writer, n1, states } = writerOf([]);
  const last = scanParameters.parse({ limits: { maxSmiCount: 0 } });
  await writer.probe(n1, scanParameters.parse({ cpus: 1, load: 'cpu', limits: { maxLatency: 20 } }));
  await writer.probe(n1, last);
  const { metadata, spec } = states.get('n1');
  expect([metadata.generation, spec.probe.since, spec.probe.parameters]).toEqual([2, 2, last]);
});

test('a probe with no parameters takes the last one away', async () => {
  const { writer, n1, states } = writerOf([stateOf({ probe: { since: 3, at: ago(1) } })]);
  await writer.probe(n1, undefined);
  expect(states.get('n1').spec.probe).toBeUndefined();
});
