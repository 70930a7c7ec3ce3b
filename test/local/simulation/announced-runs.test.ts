// The agent watches only the run that its state names. A simulated scan takes 10 s.
import { expect, test } from '@jest/globals';
import { ANNOTATION } from '../../../crds/names.ts';
import { play } from '../../support/simulation/events.ts';
import { inWorld, type World } from '../../support/simulation/world.ts';

const FLEET = 'join n1 plain; start operator';
const SCAN = 'scan check busy=Allow suspend=no';
const MID_SCAN = `${FLEET}; ${SCAN}; wait 3`;

const runsOf = ({ server }: World) => server.all('latencyscanruns');
const verdictsOf = (world: World) => runsOf(world).map(({ status }) => status?.result?.verdict);
const runWatchesOf = (world: World) =>
  world.machine('n1').watches.filter((watch) => watch.startsWith('latencyscanruns'));
const announce = ({ server }: World, run: string | null) =>
  server.patch('nodetuningstates', 'n1', { metadata: { annotations: { [ANNOTATION.run]: run } } });

/** Adds an open run like the first, with these changes. */
function copyRun(world: World, name: string, changes: { metadata?: object; spec?: object } = {}) {
  const [{ metadata, spec }] = runsOf(world);
  world.server.create('latencyscanruns', {
    metadata: {
      name,
      labels: metadata.labels,
      ownerReferences: metadata.ownerReferences,
      ...changes.metadata,
    },
    spec: { ...spec, ...changes.spec },
  });
}

const after = (history: string, check: (world: World) => Promise<void>) =>
  inWorld(1, async (world) => {
    await play(world, history);
    await check(world);
  });

test('an agent watches no run until one is announced, and then that one by name', () =>
  after(`${FLEET}; profile p; wait 5`, async (world) => {
    expect(runWatchesOf(world)).toEqual([]);
    await play(world, `${SCAN}; wait 20; stop operator`);
    expect(runWatchesOf(world)).toEqual([`latencyscanruns metadata.name=${runsOf(world)[0].metadata.name}`]);
    announce(world, '');
    await world.wait(1);
    expect(runWatchesOf(world)).toEqual([]);
  }));

test.each<[string, (world: World) => unknown]>([
  ['is deleted', (world) => play(world, 'delete states n1')],
  ['loses the annotation', (world) => announce(world, null)],
  ['comes to name another run', (world) => announce(world, 'other')],
])('a scan goes on to its result when the state %s', (_, disturb) =>
  after(`${MID_SCAN}; stop operator`, async (world) => {
    await disturb(world);
    await world.wait(8);
    expect([verdictsOf(world), world.machine('n1').scans]).toEqual([['Passed'], 1]);
  }),
);

test('a state that is deleted in mid-scan comes back with its profiles and its run', async () => {
  // The seed decides which of two writes would land first.
  for (let seed = 1; seed <= 10; seed++)
    await inWorld(seed, async (world) => {
      await play(world, `${FLEET}; profile p; wait 5; profile p paused=yes; ${SCAN}; wait 3`);
      await play(world, 'delete states n1; wait 1');
      expect(world.server.get('nodetuningstates', 'n1')).toMatchObject({
        metadata: { annotations: { [ANNOTATION.run]: runsOf(world)[0].metadata.name } },
        spec: { profiles: [{ name: 'p' }] },
      });
    });
});

test('a run that is no longer announced is still stopped by its deletion', () =>
  after(`${MID_SCAN}; stop operator; delete states n1; wait 1`, async (world) => {
    await play(world, `delete runs ${runsOf(world)[0].metadata.name}; wait 1`);
    expect(runWatchesOf(world)).toEqual([]);
  }));

test('a run that is announced during a scan comes after that scan', () =>
  after(`${MID_SCAN}; stop operator`, async (world) => {
    copyRun(world, 'second');
    announce(world, 'second');
    await world.wait(8);
    expect(verdictsOf(world).sort()).toEqual(['Passed', undefined]);
    await world.wait(10);
    expect(verdictsOf(world)).toEqual(['Passed', 'Passed']);
  }));

test.each([
  ['is past its time', { spec: { startBy: '2020-01-01T00:00:00Z' } }],
  ['is from a backup', { metadata: { ownerReferences: undefined } }],
  ["is another node's", { spec: { nodeName: 'n2' } }],
])('an announced run that %s is not begun, and does not keep the agent from the next', (_, changes) =>
  after(`${MID_SCAN}; wait 10; stop operator`, async (world) => {
    copyRun(world, 'refused', changes);
    copyRun(world, 'next');
    for (const run of ['refused', 'next']) {
      announce(world, run);
      await world.wait(11);
    }
    const phaseOf = (name: string) => world.server.get('latencyscanruns', name).status?.phase;
    expect([phaseOf('refused'), phaseOf('next')]).toEqual([undefined, 'Finished']);
  }),
);

test.each([
  ['with its state', 'restart n1'],
  ['without its state', 'stop n1; delete states n1; start n1'],
])('an agent that restarts in mid-scan, %s, is asked again', (_, restart) =>
  after(`${MID_SCAN}; ${restart}; wait 15`, async (world) => {
    expect(runsOf(world)).toMatchObject([{ status: { attempt: 2, result: { verdict: 'Passed' } } }]);
  }),
);

test('an agent that restarts shows its last verdict, though the announced run has none', () =>
  after(`${MID_SCAN}; wait 10; firmware n1 noisy; scan check width=100ms; wait 15`, async (world) => {
    await play(world, 'scan check width=200ms; wait 3; restart n1; wait 1; restart n1; wait 1');
    expect(world.machine('n1').lastVerdict).toBe('Failed');
  }));
