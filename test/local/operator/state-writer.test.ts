// What becomes of a node's state that was deleted, as the garbage collector does when its Node goes.
import { expect, test } from '@jest/globals';
import { StateWriter } from '../../../operator/rollouts/state-writer.ts';
import { node } from './rollout-fleet.ts';
import { around, given, REBOOTED } from './rollout-support.ts';

const NEW_UID = { metadata: { uid: 'another' } };

test.each([
  ['the same Node', {}, true],
  ['the same Node after a reboot', REBOOTED, true],
  ['a new Node in the same boot', NEW_UID, true],
  ['a new Node in another boot', { ...NEW_UID, ...REBOOTED }, false],
])('a deleted state is put back for %s (%j): %s', async (_, parts, isPutBack) => {
  const deleted = around([given({}, 'Applied')]).states.get('n1')!;
  const fleet = around([node('n1', parts)]);
  const created: unknown[] = [];
  const states = {
    get: () => undefined,
    values: () => [],
    onChange: (listener) => listener('n1', undefined, deleted),
    create: ({ spec }) => Promise.resolve(created.push(spec)),
  };
  await new StateWriter({ fleet: { ...fleet, states } } as any).write('n1', () => false);
  expect(created).toEqual(isPutBack ? [deleted.spec] : []);
});
