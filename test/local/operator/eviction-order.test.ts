import { expect, test } from '@jest/globals';
import { budgeted, evictInOrder } from '../../../operator/nodes/eviction-order.ts';
import type { Pod } from '../../../operator/nodes/pods.ts';
import { pod } from './scan-support.ts';

const nameOf = ({ metadata }: Pod) => metadata.name;
const LONGHORN = { metadata: { labels: { 'longhorn.io/component': 'instance-manager' } } };

// Each letter is a pod; L is Longhorn's. Calls in brackets are dry runs.
test.each([
  ['one pod is simply asked for', 'a', { spent: 'a' }, 'a', 'a'],
  ['pods with no budget go together', 'abc', {}, '(abc) abc', ''],
  ['none goes while a budget is spent', 'abc', { spent: 'b', covered: 'b' }, '(abc) b', 'b'],
  ['those with a budget go first', 'abc', { covered: 'bc' }, '(abc) bc a', ''],
  [
    'none goes after one that a dry run let through',
    'abc',
    { covered: 'bc', spentLater: 'c' },
    '(abc) bc',
    'c',
  ],
  ['one that was refused is asked for alone', 'abc', { spent: 'b', refused: 'b' }, 'b', 'b'],
  ['and the rest once it has gone', 'abc', { refused: 'b' }, 'b (ac) ac', ''],
  [
    "Longhorn's does not keep the others back",
    'Lab',
    { spent: 'L', covered: 'La', refused: 'L' },
    '(ab) a Lb',
    'L',
  ],
])(
  '%s',
  async (_, names, { spent = '', spentLater = '', covered = '', refused = '' }: any, expected, staying) => {
    const calls: string[] = [];
    const evictor = {
      budgeted: async (pods: Pod[]) => pods.filter((one) => covered.includes(nameOf(one))),
      async evict(pods: Pod[], isDry: boolean): Promise<any[]> {
        const asked = pods.map(nameOf).join('');
        if (asked) calls.push(isDry ? `(${asked})` : asked);
        const stays = isDry ? spent : spent + spentLater;
        return pods.map((one) => ({ pod: one, outcome: stays.includes(nameOf(one)) ? 'later' : 'accepted' }));
      },
    };
    const pods = [...names].map((name) => pod(name, name === 'L' ? LONGHORN : {}));
    const answers = await evictInOrder(
      evictor,
      pods,
      [...refused].map((name) => `default/${name}`),
    );
    const stayed = answers.filter(({ outcome }) => outcome !== 'accepted').map((one) => nameOf(one.pod));
    expect([calls.join(' '), stayed.join('')]).toEqual([expected, staying]);
  },
);

test.each([
  [undefined, []],
  [null, []],
  [{}, ['web', 'db']],
  [{ matchLabels: { app: 'web' } }, ['web']],
  [{ matchExpressions: [{ key: 'app', operator: 'NotIn', values: ['web'] }] }, ['db']],
])('a budget with the selector %j covers %j, in its own namespace', async (selector, names) => {
  const labelled = (name: string, namespace: string, app = name) =>
    pod(name, { metadata: { namespace, labels: { app } } });
  const paths: string[] = [];
  const call = async ({ path }) => (
    paths.push(path),
    { items: path.includes('/a/') ? [{ spec: { selector } }] : [] }
  );
  const pods = [labelled('web', 'a'), labelled('other', 'b', 'web'), labelled('db', 'a')];
  expect((await budgeted({ call } as any, pods)).map(nameOf)).toEqual(names);
  expect(paths).toEqual(['a', 'b'].map((name) => `/apis/policy/v1/namespaces/${name}/poddisruptionbudgets`));
});
