// What the controllers do over time, on simulated machines.
import { describe, expect, test } from '@jest/globals';
import { play } from '../../support/simulation/events.ts';
import { inWorld, type World } from '../../support/simulation/world.ts';

const FLEET = 'join n1 plain; join n2 plain; join n3 plain; start operator';
const TUNED = `${FLEET}; profile p soak=0s; wait 5`;
const ALL = ['p=a', 'p=a', 'p=a'];

const settingsOf = ({ machines }: World) => [...machines.values()].map(({ settings }) => settings);
const writesOf = ({ machines }: World) => [...machines.values()].map(({ writes }) => writes);
const reasonOf = ({ server }: World) => server.get('nodetunings', 'p')?.status.conditions[0].reason;

test.each<[string, string, string[], string | undefined]>([
  [
    'a soak stops settings that hang nodes at one',
    `${TUNED}; profile p settings=deadly soak=60; wait 900`,
    ['p=deadly', 'p=a', 'p=a'],
    'NodeNotReady',
  ],
  [
    'a pause holds, also a newcomer',
    `${FLEET}; scan gate; wait 5; profile p paused=yes; join n4 plain; wait 99`,
    ['', '', '', ''],
    'Paused',
  ],
  [
    'a newcomer goes on after a pause, past a dead node',
    `${FLEET}; scan gate; stop n1; wait 5; profile p; wait 5; profile p paused=yes; join n4 tainted; wait 9; profile p paused=no; wait 99`,
    ['', '', '', 'p=a'],
    'AgentSilent',
  ],
  [
    'a deleted state is put back',
    `${TUNED}; profile p paused=yes; delete states n2; wait 900`,
    ALL,
    'Applied',
  ],
  [
    'a state that is not put back takes no settings with it',
    `${TUNED}; stop operator; delete states n2; wait 900`,
    ALL,
    'Applied',
  ],
  ['a deleted Node keeps its settings for a moment', `${TUNED}; delete nodes n2; wait 15`, ALL, 'Applied'],
  ['and then restores them', `${TUNED}; delete nodes n2; wait 16`, ['p=a', '', 'p=a'], 'Applied'],
  [
    'a starting agent with no state keeps them for longer',
    `${TUNED}; stop n2; delete nodes n2; wait 1; start n2; wait 299`,
    ALL,
    'Applied',
  ],
  [
    'but not for ever',
    `${TUNED}; stop n2; delete nodes n2; wait 1; start n2; wait 301`,
    ['p=a', '', 'p=a'],
    'Applied',
  ],
  [
    'a dry run is deleted past a dead node',
    `${FLEET}; stop n1; profile p mode=DryRun; wait 5; delete profiles p; wait 1`,
    ['', '', ''],
    undefined,
  ],
  [
    'a failed edit after a restore leaves the settings',
    `${TUNED}; restore profiles states programs; wait 20; profile p settings=unknown limit=3; wait 5`,
    ALL,
    'Failed',
  ],
])('%s', (_, history, settings, reason) =>
  inWorld(1, async (world) => {
    await play(world, history);
    expect([settingsOf(world), reasonOf(world)]).toEqual([settings, reason]);
  }),
);

test('a node does not write a profile that was deleted while it was off', () =>
  inWorld(1, async (world) => {
    await play(world, `${TUNED}; hang n1; delete profiles p; wait 100; boot n1; wait 10`);
    expect([writesOf(world), reasonOf(world)]).toEqual([[1, 2, 2], undefined]);
  }));

test('a profile that fails does not inherit the settings of a deleted one of its name', () =>
  inWorld(1, async (world) => {
    await play(world, `${TUNED}; stop n1; delete profiles p; wait 5`);
    world.server.remove('nodetunings', 'p');
    await play(world, 'wait 5; profile p settings=unknown limit=3; wait 5; start n1; wait 5');
    expect([settingsOf(world), reasonOf(world)]).toEqual([['', '', ''], 'Failed']);
  }));

test.each([
  ['0s', 2],
  ['none', 3],
  ['60', 3],
])('a change with a soak of %s writes each state %d times', (soak, writes) =>
  inWorld(1, async (world) => {
    await play(world, TUNED);
    const from = world.server.log.length;
    await play(world, `profile p settings=b soak=${soak}; wait 900`);
    const changes = world.server.log.slice(from).filter(({ plural, by }) => by && plural !== 'nodetunings');
    expect([changes.length, reasonOf(world)]).toEqual([3 * writes, 'Applied']);
  }),
);

describe('a restore from backup writes no register', () => {
  const ordersOf = (kinds: string[]): string[] =>
    kinds.length === 1
      ? kinds
      : kinds.flatMap((first) =>
          ordersOf(kinds.filter((kind) => kind !== first)).map((rest) => `${first} ${rest}`),
        );
  const TWO = `${TUNED}; profile q settings=b limit=2 soak=0s; wait 60`;

  test.each([
    ['two profiles', TWO, ['nodes', 'profiles', 'states', 'programs'], 'Applied'],
    [
      'profiles without their states',
      `${TWO}; stop operator; delete states n1; delete states n2; delete states n3`,
      ['profiles', 'programs'],
      'Applied',
    ],
    [
      'a rejection',
      `${TUNED}; scan check; profile p settings=noisy verify=check; wait 60`,
      ['runs', 'scans', 'profiles', 'states', 'programs'],
      'VerificationFailed',
    ],
  ])('of %s, in any order', async (_, history, kinds, reason) => {
    for (const order of ordersOf(kinds)) {
      await inWorld(1, async (world) => {
        await play(world, history);
        const before = writesOf(world);
        await play(world, `restore ${order}; wait 400`);
        expect([order, writesOf(world), reasonOf(world)]).toEqual([order, before, reason]);
      });
    }
  });
});
