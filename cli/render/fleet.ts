import { hasMeasured } from '../../crds/scan-result.ts';
import { table } from '../output.ts';
import { type MachineGroup, type NodeResult, testsAmong } from '../report/fleet.ts';
import { describeSuspect, type Suspect } from '../report/suspects.ts';
import {
  chiefCulprits,
  describeGroupsLeftOut,
  GROUP_HEADINGS,
  groupNumbers,
  groupRows,
  testOf,
} from '../report/tables.ts';
import { longestStall } from './scan.ts';
import { hasOtherTests, worstOf } from './tests.ts';

type Column = [heading: string, cell: (entry: NodeResult) => string];

function testColumns(ranked: readonly NodeResult[]): Column[] {
  return testsAmong(ranked).map((name) => [
    name.toUpperCase(),
    (entry) => {
      const test = testOf(entry, name);
      if (!test) return 'not measured';
      return worstOf(test, entry.result) + (test.verdict === 'Passed' ? '' : ` (${test.verdict})`);
    },
  ]);
}

function renderRanking(ranked: readonly NodeResult[], groups: readonly MachineGroup[]): string {
  const numbers = groupNumbers(groups);
  const hasTests = ranked.some(({ result }) => hasOtherTests(result));
  const columns: Column[] = [
    ['NODE', ({ node }) => node],
    ['VERDICT', ({ result, outdated }) => result.verdict + (outdated ? ' (outdated)' : '')],
  ];
  if (hasTests) columns.push(...testColumns(ranked));
  else
    columns.push(
      ['LONGEST STALL', ({ result }) => longestStall(result)],
      ['SMIS', ({ result }) => String(result.smiCount ?? 'uncounted')],
    );
  if (groups.length > 0) columns.push(['GROUP', ({ node }) => String(numbers.get(node))]);
  if (hasTests) columns.push(['CULPRIT', chiefCulprits]);
  return table([
    columns.map(([heading]) => heading),
    ...ranked.map((entry) => columns.map(([, cell]) => cell(entry))),
  ]);
}

/** The table cannot show why a node has no measurements. */
const reasonsOf = (ranked: readonly NodeResult[]): string[] =>
  ranked.flatMap(({ node, result }) => (hasMeasured(result) ? [] : `${node}: ${result.reason}`));

export function renderFleet(
  ranked: readonly NodeResult[],
  groups: readonly MachineGroup[],
  suspects: readonly Suspect[],
): string {
  return [
    renderRanking(ranked, groups),
    reasonsOf(ranked).join('\n'),
    groups.length > 0 &&
      table([GROUP_HEADINGS.map((heading) => heading.toUpperCase()), ...groupRows(groups)]),
    describeGroupsLeftOut(groups),
    suspects.map(describeSuspect).join('\n'),
  ]
    .filter(Boolean)
    .join('\n\n');
}
