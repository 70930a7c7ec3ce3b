import { expect, test } from '@jest/globals';
import {
  type KeptProfiles,
  nextKeptProfiles,
  type StateSummary,
} from '../../../node-agent/controllers/kept-profiles.ts';

const profiles = (names: string): any[] => [...names].map((name) => ({ name }));
const state = (fields = {}): StateSummary => ({ uid: 'new', names: [], kept: undefined, ...fields });
const keeping = (stateUid: string | undefined, until: number): KeptProfiles => ({
  stateUid,
  profiles: profiles('p'),
  until,
});

// The profiles p and q are in force, and the time is 1000.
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
  ['the time runs out', keeping('new', 1000), state(), '', 1000],
])('%s', async (_, before, now, names, until) => {
  expect(await nextKeptProfiles(before, now, async () => profiles('pq'), 1000)).toEqual({
    stateUid: now?.uid,
    profiles: profiles(names),
    until,
  });
});
