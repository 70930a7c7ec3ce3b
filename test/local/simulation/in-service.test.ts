// docs/how-to/draining.md over time, on simulated machines and pods. The checkers watch every step.
import { expect, test } from '@jest/globals';
import { play } from '../../support/simulation/events.ts';
import { inWorld, type World } from '../../support/simulation/world.ts';

const WORKING =
  'join n1 plain; join n2 plain; join n3 plain; pod n1 web; pod n2 web; pod n3 web; start operator';
const ROUND = 'scan check suspend=no busy=Drain';
const VERIFIED = `${WORKING}; scan check busy=Drain; profile p verify=check soak=0s`;

const readyOf = ({ server }: World, plural: 'latencyscans' | 'nodetunings', name: string) =>
  server.get(plural, name).status.conditions[0];
const evicted = ({ server }: World) =>
  server.log.filter(({ plural, by }) => plural === 'pods' && by).map(({ now }) => now.spec.nodeName);
const phases = ({ server }: World) =>
  server
    .all('nodes')
    .map(({ metadata }) => metadata.labels['quietnode.dev/phase'] ?? '-')
    .join(' ');
const scanned = ({ server }: World) =>
  server.log
    .filter(({ plural, before, now }) => plural === 'latencyscanruns' && !before && !now.spec.abandoned)
    .map(({ now }) => now.spec.nodeName)
    .join(' ');

function after<T>(history: string, look: (world: World) => T) {
  return inWorld(1, async (world) => {
    await play(world, history);
    return look(world);
  });
}

/** What was scanned, what is tainted, and the scan's reason and phase. */
const outline = (world: World) => [
  scanned(world),
  phases(world),
  `${readyOf(world, 'latencyscans', 'check').reason} ${world.server.get('latencyscans', 'check').status.phase}`,
];

test.each<[string, string, string[]]>([
  ['drains one node at a time', `${ROUND}; wait 3`, ['', 'Draining - -', 'Draining Draining']],
  ['scans it once its pod has stopped', `${ROUND}; wait 9`, ['n1', 'Scanning - -', 'Scanning Scanning']],
  ['gets through a working fleet', `${ROUND}; wait 200`, ['n1 n2 n3', '- - -', 'Passed Idle']],
  ['gives up on a spent budget', `budget 0; ${ROUND}; wait 200`, ['', '- - -', 'Inconclusive Idle']],
  [
    'waits for a budget',
    `budget 0; ${ROUND}; wait 50; budget 1; wait 200`,
    ['n1 n2 n3', '- - -', 'Passed Idle'],
  ],
  [
    'gives up on a pod that never stops',
    `pod n1 wedged; ${ROUND}; wait 300`,
    ['n2 n3', '- - -', 'Inconclusive Idle'],
  ],
  [
    'gives up on a pod that comes back',
    `pod n1 pinned; ${ROUND}; wait 300`,
    ['n2 n3', '- - -', 'Inconclusive Idle'],
  ],
  [
    'gives the node back when it is suspended',
    `${ROUND}; wait 3; scan check suspend=yes; wait 1`,
    ['', '- - -', 'Suspended Waiting'],
  ],
  [
    'goes on once it may evict',
    `rights no; ${ROUND}; wait 99; rights yes; wait 200`,
    ['n1 n2 n3', '- - -', 'Passed Idle'],
  ],
  [
    'releases a failed node by default',
    `firmware n1 noisy; ${ROUND}; wait 200`,
    ['n1 n2 n3', '- - -', 'Failed Idle'],
  ],
  [
    'stops behind a held node',
    `firmware n1 noisy; ${ROUND} failure=Hold; wait 900`,
    ['n1', 'Held - -', 'NodeHeld Holding'],
  ],
  [
    'holds a node that it scanned beside its pods',
    `firmware n3 noisy; ${ROUND} busy=Allow failure=Hold; wait 99`,
    ['n1 n2 n3', '- - Held', 'Failed Holding'],
  ],
  [
    'keeps its hold through a restore',
    `firmware n1 noisy; ${ROUND} failure=Hold; wait 99; scan check suspend=yes; restore nodes programs profiles states runs scans; wait 900`,
    ['n1 n1', 'Held - -', 'Suspended Holding'],
  ],
  [
    'goes on once that is released',
    `firmware n1 noisy; ${ROUND} failure=Hold; wait 99; release n1; wait 200`,
    ['n1 n2 n3', '- - -', 'Failed Idle'],
  ],
  [
    'or has passed',
    `firmware n1 noisy; ${ROUND} failure=Hold; wait 99; firmware n1 quiet; retry n1; wait 200`,
    ['n1 n1 n2 n3', '- - -', 'Passed Idle'],
  ],
  [
    'takes those left over first in the next window',
    `${ROUND} within=5 schedule=often; wait 2500`,
    ['n1 n2 n3 n1', '- - -', 'Inconclusive Idle'],
  ],
  [
    'skips a window that it has missed',
    `stop operator; ${ROUND} within=60 schedule=often; wait 700; start operator; wait 99`,
    ['', '- - -', 'Scheduled Idle'],
  ],
])('a round %s', async (_, history, expected) => {
  expect(await after(`${WORKING}; ${history}`, outline)).toEqual(expected);
});

test.each([
  ['pod n1 bare', 'no controller would bring back default/bare-'],
  ['pod n1 scratch', 'drain.deleteEmptyDirData'],
  ['pod n1 protected', 'do-not-disrupt protects default/protected-'],
  ['protect n1 yes', 'do-not-disrupt protects the node'],
  ['hang n1; wait 41', 'it is not Ready'],
  ['stop n1', 'its agent does not answer'],
  ['budget double', 'more than one PodDisruptionBudget'],
  ['rights no', 'drain.enabled'],
])('after "%s" the node is not touched, and the status says why', async (cause, words) => {
  await after(`${WORKING}; ${cause}; ${ROUND}; wait 400`, (world) => {
    const patched = world.server.log.filter(({ plural, by }) => plural === 'nodes' && by);
    expect([...evicted(world), ...patched.map(({ now }) => now.metadata.name)]).not.toContain('n1');
    expect(world.server.get('latencyscans', 'check').status.conditions[1]).toMatchObject({
      type: 'Stalled',
      message: expect.stringContaining(words),
    });
  });
});

test.each<[string, string, string, string]>([
  ['drains, changes and scans each node', 'wait 300', 'p=a p=a p=a', 'Applied'],
  ['changes none while it drains', 'wait 5', '  ', 'RollingOut'],
  [
    'rolls a failure back, and drains no other node',
    'profile p settings=noisy; wait 300',
    '  ',
    'VerificationFailed',
  ],
  ['changes none that it could not drain', 'budget 0; wait 400', '  ', 'DrainFailed'],
  ['tries again when asked', 'budget 0; wait 400; budget 1; retry n2; wait 99', ' p=a ', 'DrainFailed'],
])('verifyWith %s', async (_, history, settings, reason) => {
  await after(`${VERIFIED}; ${history}`, (world) => {
    expect([...world.machines.values()].map((machine) => machine.settings).join(' ')).toBe(settings);
    expect(readyOf(world, 'nodetunings', 'p').reason).toBe(reason);
    expect(phases(world)).toBe(reason === 'RollingOut' ? 'Draining - -' : '- - -');
    if (reason === 'VerificationFailed') expect(evicted(world)).toEqual(['n1']);
  });
});

test('a node that fails its verification goes back to work only once its agent has rolled it back', async () => {
  await inWorld(1, async (world) => {
    const whenReturned: string[] = [];
    world.server.listeners.add(({ plural, before, now }) => {
      if (plural === 'nodes' && before?.spec.taints.length > 0 && now.spec.taints.length === 0)
        whenReturned.push(world.machine('n1').settings);
    });
    await play(
      world,
      `${WORKING}; profile p; wait 5; scan check busy=Drain; profile p settings=noisy verify=check; wait 99`,
    );
    expect([whenReturned, world.machine('n1').writes]).toEqual([['p=a'], 3]);
  });
});

test('a node whose pods came back after a reboot is drained and qualified', async () => {
  await after(
    `${WORKING}; wait 2; scan gate gate=afterReboot busy=Drain; wait 5; boot n2; wait 60`,
    (world) => {
      const { metadata, spec } = world.server.get('nodes', 'n2');
      expect([evicted(world), metadata.labels, spec.taints]).toEqual([
        ['n2'],
        { pool: 'rt', 'quietnode.dev/verdict': 'Passed' },
        [],
      ]);
    },
  );
});
