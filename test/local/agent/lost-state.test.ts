// A node whose NodeTuningState is lost keeps its settings until the API server says that they are not wanted.
import { expect, test } from '@jest/globals';
import { profileOf, type Rig, withAgent } from './support.ts';

const SPEC = { nodeSelector: { matchLabels: { pool: 'rt' } }, settings: [{ knob: 'turbo', value: 'a' }] };
const edit = ({ server }: Rig, patch: object) => server.patch('nodetunings', 'p', patch);
const relabel = ({ server }: Rig) => server.patch('nodes', 'n1', { metadata: { labels: { pool: 'other' } } });

const afterLoss = (play: (rig: Rig) => Promise<void>) =>
  withAgent(async (rig) => {
    rig.server.create('nodetunings', { metadata: { name: 'p' }, spec: SPEC });
    await rig.setState({ spec: { profiles: [profileOf('a')] } });
    rig.server.delete('nodetuningstates', 'n1');
    await play(rig);
  });

test.each<[string, (rig: Rig) => unknown]>([
  ['the Node is gone', ({ server }) => server.delete('nodes', 'n1')],
  ['the profile is gone', ({ server }) => server.delete('nodetunings', 'p')],
  [
    'the profile is being deleted',
    (rig) => (edit(rig, { metadata: { finalizers: ['f'] } }), rig.server.delete('nodetunings', 'p')),
  ],
  ['the Node is not selected', relabel],
])('they come off after 15 s if %s', (_, change) =>
  afterLoss(async (rig) => {
    change(rig);
    await rig.wait(14);
    expect(rig.settings).toBe('a');
    await rig.wait(2);
    expect(rig.settings).toBe('');
  }),
);

test.each<[string, (rig: Rig) => unknown]>([
  ['the profile selects the Node', () => undefined],
  [
    'the profile is invalid',
    (rig) => (relabel(rig), edit(rig, { spec: { settings: [{ knob: 'turbo', value: 1, cpus: '5-2' }] } })),
  ],
  [
    'the Node cannot be read',
    (rig) => (relabel(rig), (rig.refuses = ({ path }) => path.includes('/nodes/'))),
  ],
  [
    'the profile cannot be read',
    (rig) => (relabel(rig), (rig.refuses = ({ path }) => path.includes('/nodetunings/'))),
  ],
])('they stay, across a restart too, while %s', (_, change) =>
  afterLoss(async (rig) => {
    change(rig);
    await rig.wait(600);
    await rig.restart();
    await rig.wait(600);
    expect(rig.settings).toBe('a');
    rig.refuses = () => false;
    rig.server.delete('nodetunings', 'p');
    await rig.wait(61);
    expect(rig.settings).toBe('');
  }),
);

test('the agent asks once a minute, and a state that retires the profile takes it off at once', () =>
  afterLoss(async (rig) => {
    let asked = 0;
    rig.refuses = ({ path }) => ((asked += Number(path.includes('/nodetunings/'))), false);
    await rig.wait(600);
    rig.server.create('nodetuningstates', { metadata: { name: 'n1' }, spec: { retired: [{ name: 'p' }] } });
    await rig.wait(1);
    expect([asked, rig.settings]).toEqual([10, '']);
  }));
