// The HTML report: one page, with no script and nothing to fetch.
import { packageVersion } from '../../common/package.ts';
import { counted } from '../../common/wording.ts';
import { VERDICTS } from '../../crds/scan-result.ts';
import { WORST_FIRST } from '../../crds/verdicts.ts';
import { longestStall } from '../render/scan.ts';
import { hasOtherTests, worstOf } from '../render/tests.ts';
import {
  cautionsOf,
  countOf,
  groupByMachine,
  type MachineGroup,
  type NodeResult,
  rankNodes,
  type Report,
  testsAmong,
} from './fleet.ts';
import { type Content, type Html, markup, tableOf, verdictOf } from './html.ts';
import { nodeSection } from './node-section.ts';
import { wholeResult } from './packing.ts';
import { STYLE } from './style.ts';
import { describeSuspect, findSuspects } from './suspects.ts';
import {
  chiefCulprits,
  describeGroupsLeftOut,
  GROUP_HEADINGS,
  groupNumbers,
  groupRows,
  testOf,
} from './tables.ts';

/** Every node is ranked, but a page with thousands of charts would not open. */
const MOST_DETAILED = 50;

type Column = [heading: string, cell: (entry: NodeResult, index: number) => Content];

/** For each test, how many nodes have each verdict. */
function cards(ranked: readonly NodeResult[]): Html {
  const items = testsAmong(ranked).map((name) => {
    const verdicts = ranked.map((entry) => testOf(entry, name)?.verdict ?? 'Inconclusive');
    const found = WORST_FIRST.filter((verdict) => verdicts.includes(verdict));
    const lines = found.map(
      (verdict) =>
        markup`<p>${verdictOf({ verdict })} on ${counted(verdicts.filter((each) => each === verdict).length, 'node')}</p>`,
    );
    return markup`<li class="is-${found[0]}"><h3>${name}</h3>${lines}</li>`;
  });
  return markup`<ul class="tests">${items}</ul>`;
}

function testColumns(ranked: readonly NodeResult[]): Column[] {
  return testsAmong(ranked).map((name) => [
    name,
    (entry) => {
      const test = testOf(entry, name);
      if (!test) return 'not measured';
      return test.verdict === 'Passed'
        ? worstOf(test, entry.result)
        : verdictOf(test, worstOf(test, entry.result));
    },
  ]);
}

function ranking(ranked: readonly NodeResult[], groups: readonly MachineGroup[]): Html {
  const numbers = groupNumbers(groups);
  const hasTests = ranked.some(({ result }) => hasOtherTests(result));
  const columns: Column[] = [
    [
      'Node',
      ({ node }, index) => (index < MOST_DETAILED ? markup`<a href="#node-${index}">${node}</a>` : node),
    ],
    ['Verdict', ({ result, outdated }) => [verdictOf(result), outdated && ' (outdated)']],
  ];
  if (hasTests) columns.push(...testColumns(ranked));
  else
    columns.push(
      ['Longest stall', ({ result }) => longestStall(result)],
      ['SMIs', ({ result }) => result.smiCount ?? 'uncounted'],
    );
  if (groups.length > 0) columns.push(['Group', ({ node }) => numbers.get(node)]);
  columns.push([
    hasTests ? 'Culprit or reason' : 'Reason',
    (entry) =>
      entry.result.verdict === 'Passed' ? '' : (hasTests && chiefCulprits(entry)) || entry.result.reason,
  ]);
  const headings = columns.map(([heading]) => heading);
  const rows = ranked.map((entry, index) => columns.map(([, cell]) => cell(entry, index)));
  const rest = rows.slice(MOST_DETAILED);
  return markup`<h3>Nodes, worst first</h3>${tableOf(headings, rows.slice(0, MOST_DETAILED))}
${rest.length === 0 ? undefined : markup`<details><summary>${counted(rest.length, 'more node')}, not shown in detail</summary>${tableOf(headings, rest)}</details>`}`;
}

function overview(ranked: readonly NodeResult[]): Html {
  const counts = VERDICTS.map((verdict) => `${countOf(ranked, verdict)} ${verdict}`);
  const groups = groupByMachine(ranked);
  return markup`<p>${counted(ranked.length, 'node')}: ${counts.join(', ')}.</p>
${ranked.some(({ result }) => hasOtherTests(result)) ? cards(ranked) : undefined}
${findSuspects(groups).map((suspect) => markup`<p class="suspect">${describeSuspect(suspect)}</p>`)}
${groups.length === 0 ? undefined : markup`<h3>Machines</h3><div class="machines">${tableOf(GROUP_HEADINGS, groupRows(groups))}</div><p class="soft">${describeGroupsLeftOut(groups)}</p>`}
${ranking(ranked, groups)}`;
}

/** The page, a node's section at a time. */
export function* pageParts(report: Report): Generator<string> {
  const { title } = report;
  const ranked = rankNodes(report.nodes);
  yield markup`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Latency scan: ${title}</title><style>${STYLE}</style></head>
<body><h1>Latency scan: ${title}</h1>
${cautionsOf(report).map((caution) => markup`<p class="Inconclusive">${caution}</p>`)}
${ranked.length > 1 ? overview(ranked) : undefined}
`.markup;
  for (const [index, entry] of ranked.slice(0, MOST_DETAILED).entries())
    yield nodeSection({ ...entry, result: wholeResult(entry) }, index).markup;
  yield markup`<p class="soft">Made by quietnode ${packageVersion()}. A stall is a gap that the OS did not cause. Histograms have logarithmic axes.</p></body></html>
`.markup;
}
