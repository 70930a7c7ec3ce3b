import { expect, test } from '@jest/globals';
import {
  type KeptProfiles,
  nextKeptProfiles,
  type StateSummary,
} from '../../../node-agent/controllers/kept-profiles.ts';

const profiles = (names: string): any[] => [...names].map((name) => ({ name }));
const state = (fields = {}): StateSummary => ({ uid: 'new', names: [], kept: undefined, ...fields });
const keeping = (stateUid: string | undefined, askAt: number): KeptProfiles => ({
  stateUid,
  profiles: profiles('p'),
  askAt,
});

// The profiles p and q are in force, q is unwanted, and the time is 1000.
test.each<[string, KeptProfiles | undefined, StateSummary | undefined, string, number]>([
  ['an agent that starts with no state keeps all for 5 min', undefined, undefined, 'pq', 301_000],
  ['one that sees its state go, for 15 s', keeping('old', 0), undefined, 'pq', 16_000],
  ['a new state gives them 5 min again', keeping(undefined, 2000), state(), 'pq', 301_000],
  ['what the state assigns or retires is not kept', undefined, state({ names: ['p'] }), 'q', 301_000],
  ['a restart keeps what was reported as kept', undefined, state({ kept: ['q'] }), 'q', 301_000],
  ['and not what was taken out of the state meanwhile', undefined, state({ kept: [] }), '', 301_000],
  [
    'an edit of the same state gives no more time, and keeps no more',
    keeping('new', 1001),
    state(),
    'p',
    1001,
  ],
  [
    'when the time is up, a profile that is wanted stays for a minute more',
    keeping('new', 1000),
    state(),
    'p',
    61_000,
  ],
  [
    'and one that is unwanted comes off',
    { ...keeping('new', 1000), profiles: profiles('pq') },
    state(),
    'p',
    61_000,
  ],
])('%s', async (_, before, now, names, askAt) => {
  const sources = { inForce: async () => profiles('pq'), unwanted: async () => ['q'] };
  expect(await nextKeptProfiles(before, now, sources, 1000)).toEqual({
    stateUid: now?.uid,
    profiles: profiles(names),
    askAt,
  });
});
