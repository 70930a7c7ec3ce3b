// The checkers must notice a wrong write, which the real operator does not make. These tests make it in its name.
import { expect, test } from '@jest/globals';
import { NODE_TUNING_STATE } from '../../../crds/names.ts';
import { NODE, pathOf } from '../../../kube/objects.ts';
import { play } from '../../support/simulation/events.ts';
import { inWorld, type World } from '../../support/simulation/world.ts';

function patchN1({ server, checker, fleet }: World, kind: typeof NODE, spec: object) {
  const { resourceVersion } = server.get(kind.plural as any, 'n1').metadata;
  const call = {
    method: 'PATCH',
    path: pathOf(kind, 'n1'),
    body: { metadata: { resourceVersion }, spec },
  } as const;
  checker.decided(call, fleet!);
  server.serve(call, 'operator');
}

const liftTaints = (world: World) => patchN1(world, NODE, { taints: [] });
const cordon = (unschedulable: boolean) => (world: World) => patchN1(world, NODE, { unschedulable });

function verify(world: World) {
  const { profiles } = world.server.get('nodetuningstates', 'n1').spec;
  patchN1(world, NODE_TUNING_STATE, { profiles: profiles.map((one) => ({ ...one, unverified: null })) });
}

function pass({ server }: World) {
  const [{ metadata }] = server.all('latencyscanruns');
  server.patch('latencyscanruns', metadata.name, { status: { result: { verdict: 'Passed' } } }, 'agent');
}

const GATED = 'start operator; scan gate; wait 2; join n1 tainted';
const SERVING = 'start operator; join n1 plain';
const FAILS = 'firmware n1 rare; wait 15';
/** It has passed its gate, and the operator has yet to hear of that. */
const PASSED = `${GATED}; wait 5; stale runs 99; wait 10`;

test.each<[string, string, (world: World) => void]>([
  ['gate/unscanned', `${GATED}; wait 1`, liftTaints],
  ['failure/gate', `${GATED}; ${FAILS}`, liftTaints],
  ['failure/attempt', `${GATED}; ${FAILS}`, pass],
  ['failure/hold', `${SERVING}; scan check suspend=no failure=Hold; ${FAILS}`, liftTaints],
  [
    'failure/verification',
    `${SERVING}; scan check; profile p verify=check; firmware n1 rare; wait 5`,
    verify,
  ],
  ['pass/boot', `${PASSED}; boot n1`, liftTaints],
  ['pass/settings', `${PASSED}; profile p; wait 1`, liftTaints],
  ['pass/untuned', `${PASSED}; profile p settings=invalid; wait 1`, liftTaints],
  [
    'pass/verification',
    `${SERVING}; scan check; profile p verify=check; wait 5; stale runs 99; wait 10; boot n1; wait 1`,
    verify,
  ],
  ['budget/cordon', `${SERVING}; cordon n1 yes; wait 1`, cordon(false)],
  ['budget/cordon', `${SERVING}; wait 1`, cordon(true)],
])('%s is reported after "%s"', (kind, history, write) =>
  inWorld(1, async (world) => {
    await play(world, history);
    write(world);
    expect([...world.checker.breaches.keys()]).toEqual([kind]);
  }),
);
