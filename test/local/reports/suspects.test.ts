import { expect, test } from '@jest/globals';
import { renderFleet } from '../../../cli/render/fleet.ts';
import { groupByMachine, type NodeResult, rankNodes } from '../../../cli/report/fleet.ts';
import { describeSuspect, findSuspects, suspectsOf } from '../../../cli/report/suspects.ts';
import { randomNumbers } from '../scan/support.ts';
import { nodesOf, released } from './support.ts';
import { renderReport } from '../../support/reports.ts';

const suspectsIn = (...nodes: NodeResult[][]) => findSuspects(groupByMachine(nodes.flat()));
const BIOS = { biosVersion: '2.0' };
const KERNEL = { kernel: '6.13.0' };
const OTHER = { product: 'R2' };

test.each([
  [BIOS, 'BIOS 2.0 on Acme R1'],
  [{ microcode: '0x20' }, 'microcode 0x20 on Acme R1'],
  [KERNEL, 'kernel 6.13.0'],
])('failures go with %j', (change, name) => {
  const found = suspectsIn(nodesOf({ Failed: 5, Passed: 1 }, change), nodesOf({ Failed: 1, Passed: 11 }));
  expect(found.map(describeSuspect)).toEqual([
    `Failures go with ${name}: 5 of 6 nodes failed, against 1 of 12 that are otherwise alike.`,
  ]);
});

test.each<[string, NodeResult[][]]>([
  ['two failures', [nodesOf({ Failed: 2, Passed: 1 }, BIOS), nodesOf({ Passed: 100 })]],
  [
    'three against three, which chance gives one time in ten',
    [nodesOf({ Failed: 3 }, BIOS), nodesOf({ Passed: 3 })],
  ],
  ['nothing to compare with', [nodesOf({ Failed: 9, Passed: 9 })]],
  ['every node failed', [nodesOf({ Failed: 9 }, BIOS), nodesOf({ Failed: 9 })]],
  [
    'a small difference',
    [nodesOf({ Failed: 600, Passed: 400 }, BIOS), nodesOf({ Failed: 400, Passed: 600 })],
  ],
  [
    'a difference within chance',
    [nodesOf({ Failed: 4, Passed: 6 }, BIOS), nodesOf({ Failed: 1, Passed: 9 })],
  ],
  ['another product', [nodesOf({ Failed: 9 }, { ...BIOS, ...OTHER }), nodesOf({ Passed: 9 })]],
  ['another processor', [nodesOf({ Failed: 9 }, { ...KERNEL, processor: 'EPYC' }), nodesOf({ Passed: 9 })]],
  ['others that are inconclusive', [nodesOf({ Failed: 9 }, BIOS), nodesOf({ Inconclusive: 9 })]],
  [
    'others whose BIOS is unknown',
    [nodesOf({ Failed: 9 }, BIOS), nodesOf({ Passed: 9 }, { biosVersion: undefined })],
  ],
  [
    'others that were held to other limits',
    [nodesOf({ Failed: 9 }, BIOS), nodesOf({ Passed: 9 }).map((node) => ({ ...node, outdated: true }))],
  ],
  [
    'a kernel that is only commoner on the product that fails',
    [
      nodesOf({ Failed: 18 }, { ...KERNEL, ...OTHER }),
      nodesOf({ Failed: 2 }, OTHER),
      nodesOf({ Passed: 2 }, KERNEL),
      nodesOf({ Passed: 18 }),
    ],
  ],
])('nothing is blamed on %s', (_, nodes) => expect(suspectsIn(...nodes)).toEqual([]));

test('three against four is the least that is enough', () => {
  expect(suspectsIn(nodesOf({ Failed: 3 }, BIOS), nodesOf({ Passed: 4 }))).toHaveLength(1);
});

test('versions that came together are not told apart, until other nodes do so', () => {
  const fleet = [nodesOf({ Failed: 8 }, { ...BIOS, microcode: '0x20' }), nodesOf({ Passed: 8 })];
  expect(suspectsIn(...fleet).map(describeSuspect)).toEqual([
    expect.stringMatching(
      /^No single version can be blamed, since BIOS 2.0 and microcode 0x20 on Acme R1 came/,
    ),
  ]);
  const found = suspectsIn(...fleet, nodesOf({ Passed: 6 }, BIOS));
  expect(found.map(({ versions }) => versions)).toEqual([{ microcode: '0x20' }]);
});

test("a kernel's evidence adds up over products, and a BIOS version's does not", () => {
  const fleet = (change: object) =>
    ['R1', 'R2', 'R3'].flatMap((product) => [
      nodesOf({ Failed: 2 }, { product, ...change }),
      nodesOf({ Passed: 2 }, { product }),
    ]);
  expect(suspectsIn(...fleet(KERNEL))).toMatchObject([
    { versions: KERNEL, with: { failed: 6 }, without: { nodes: 6 } },
  ]);
  expect(suspectsIn(...fleet(BIOS))).toEqual([]);
});

test('of 400 fleets whose failures fall at random, at most one in twenty gets a suspect', () => {
  const random = randomNumbers(1);
  const any = (count: number) => String(Math.floor(random() * count));
  const fleet = () =>
    Array.from({ length: 60 }, () =>
      nodesOf(random() < 0.25 ? { Failed: 1 } : { Passed: 1 }, {
        biosVersion: any(3),
        microcode: any(2),
        kernel: any(2),
      }),
    );
  const accused = Array.from({ length: 400 }, () => suspectsIn(...fleet())).filter(
    ({ length }) => length > 0,
  );
  expect(accused.length).toBeLessThanOrEqual(20);
});

test('thousands of nodes do not overflow the arithmetic', () => {
  const found = suspectsIn(
    nodesOf({ Failed: 900, Passed: 1600 }, BIOS),
    nodesOf({ Failed: 300, Passed: 2200 }),
  );
  expect(found).toMatchObject([{ versions: BIOS }]);
});

test('the text and the page group the nodes and name the suspect, which only failed nodes carry', () => {
  const ranked = rankNodes([...nodesOf({ Passed: 9 }), ...nodesOf({ Failed: 4, Passed: 1 }, BIOS)]);
  const groups = groupByMachine(ranked);
  const suspects = findSuspects(groups);
  const text = renderFleet(ranked, groups, suspects);
  expect(text).toMatch(/^1 +1 +4 +0 +Acme R1 +2\.0 +0x10 .*\n2 +9 +0 +0 +Acme R1 +1\.0 /m);
  expect(text).toMatch(/^n\d+ +Failed .* 1$/m);
  for (const report of [text, renderReport('s', ranked)])
    expect(report).toContain('Failures go with BIOS 2.0');
  expect(ranked.filter((node) => suspectsOf(node, suspects).length > 0)).toEqual(ranked.slice(0, 4));
});

test('results of the first release are ranked as they were', () => {
  const nodes = [{ node: 'a', result: released(nodesOf({ Passed: 1 })[0].result) }];
  expect(renderFleet(nodes, groupByMachine(nodes), [])).toBe(
    'NODE  VERDICT  LONGEST STALL  SMIS\na     Passed   none           0',
  );
});
