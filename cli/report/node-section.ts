// One node's part of the page.
import { formatDuration } from '../../common/duration.ts';
import {
  type Cause,
  hasMeasured,
  type ScanResult,
  type TestName,
  type TestResult,
} from '../../crds/scan-result.ts';
import { ORIGIN_OF_CAUSE } from '../../node-agent/scan/result/cause-origin.ts';
import { hasSamples } from '../../node-agent/scan/result/test-results.ts';
import { summaryOf, whyUntimed } from '../render/scan.ts';
import {
  describePercentile,
  grouped,
  hasOtherTests,
  machineRows,
  medianOf,
  problemsOf,
  worstOf,
} from '../render/tests.ts';
import { gapsOverTime, histogram, stallMap, testHistogram, testMap } from './charts.ts';
import type { NodeResult } from './fleet.ts';
import { type Content, factList, type Html, markup, tableOf, verdictOf } from './html.ts';

const GAPS_LISTED = 10;

const ABOUT: Record<TestName, { asks: string; samples: string }> = {
  firmware: {
    asks: 'Does anything below the kernel stop a CPU?',
    samples: 'timed stalls over the threshold',
  },
  noise: { asks: 'How long can a busy poller lose its CPU?', samples: 'intervals between clock reads' },
  wakeup: { asks: 'How late does a real-time thread wake?', samples: 'wake-ups' },
};

const MEANINGS: Record<Cause, string> = {
  smi: 'Firmware: the SMI counter rose.',
  hardware: 'Nothing in the OS explains it.',
  steal: 'The hypervisor took the CPU.',
  nmi: 'An NMI, from the kernel or from firmware.',
  unknown: 'The evidence does not tell.',
  interrupt: 'The OS handled an interrupt. Not held against the node.',
  preemption: 'The OS ran another task. Not held against the node.',
  throttling: 'A CPU quota ran out. Not held against the node.',
};

const key = (kind: string, label = kind): Html => markup`<span class="key ${kind}">${label}</span>`;

function card(test: TestResult, result: ScanResult): Html {
  return markup`<li class="is-${test.verdict}"><h3>${test.name}: ${verdictOf(test)}</h3>
<p class="soft">${ABOUT[test.name].asks}</p>
<p><span class="figure">${worstOf(test, result)}</span> <span class="soft">limit ${formatDuration(test.limitNs)}</span></p>
<p class="soft">${describePercentile(test)}</p><p>${test.reason}</p></li>`;
}

function culprits(tests: readonly TestResult[]): Content {
  const rows = tests
    .flatMap((test) => test.culprits.map((culprit) => ({ test, ...culprit })))
    .sort((a, b) => b.maxNs - a.maxNs)
    .map(({ test, cause, name, count, maxNs }) => [
      maxNs > test.limitNs ? verdictOf({ verdict: 'Failed' }, formatDuration(maxNs)) : formatDuration(maxNs),
      test.name,
      grouped(count),
      markup`${key(cause)} ${name === undefined ? undefined : markup`<code>${name}</code>`}`,
    ]);
  return rows.length === 0
    ? undefined
    : markup`<h3>Culprits</h3>${tableOf(['Longest', 'Test', 'Times', 'Cause'], rows)}`;
}

function problems(tests: readonly TestResult[]): Content {
  const items = problemsOf(tests).map(
    ({ check, message, remedy }) =>
      markup`<li><b>${check}</b>: ${message} <span class="soft">${remedy}</span></li>`,
  );
  return items.length === 0
    ? undefined
    : markup`<h3>What the audit found</h3><ul class="problems">${items}</ul>`;
}

function latencies(test: TestResult, result: ScanResult): Content {
  if (!hasSamples(test, result)) return undefined;
  const { name, samples, elapsedNs } = test;
  const median = medianOf(test);
  return markup`<h3>Latency of ${name}</h3>
<p class="soft">${grouped(samples)} ${ABOUT[name].samples} in ${formatDuration(elapsedNs)}${median && `; the median is ${median}`}.</p>
${testHistogram(test, result.tests)}<p class="soft">The worst on each CPU:</p>
${name === 'firmware' ? stallMap(result) : testMap(test)}`;
}

function gapSections(result: ScanResult): Html {
  const { causes = [], gaps, gapsUntimed = 0 } = result;
  if (gaps.length + gapsUntimed === 0) return markup`<p>No gap was over the threshold.</p>`;
  const keys = causes.map(({ cause }) => key(cause));
  const causeRows = causes.map(({ cause, count, maxNs, totalNs }) => [
    key(cause),
    grouped(count),
    formatDuration(maxNs),
    formatDuration(totalNs),
    MEANINGS[cause],
  ]);
  if (gapsUntimed > 0)
    causeRows.push(['not timed', grouped(gapsUntimed), '', '', `Only counted: ${whyUntimed(result)}.`]);
  const gapRows = gaps
    .toSorted((a, b) => Number(ORIGIN_OF_CAUSE[a.cause] === 'os') - Number(ORIGIN_OF_CAUSE[b.cause] === 'os'))
    .slice(0, GAPS_LISTED)
    .map(({ durationNs, cpu, cause, time }) => [formatDuration(durationNs), cpu, key(cause), time]);
  return markup`<h3>Gaps over time</h3>${gapsOverTime(result)}
<p class="soft">Bars are the longest gap in each slot of time: ${key('stalls', 'not caused by the OS')} ${key('os', 'caused by the OS')}
Dots are the worst gaps, by cause. The dashed line is the limit. Time that was not watched is empty.</p>
<h3>Gaps by length</h3>${histogram(result)}<p class="soft">${keys.map((entry) => markup`${entry} `)}</p>
<h3>Causes</h3>${tableOf(['Cause', 'Gaps', 'Longest', 'In all', 'Meaning'], causeRows)}
<h3>Longest gaps</h3>${tableOf(['Length', 'CPU', 'Cause', 'Time'], gapRows)}`;
}

function body(result: ScanResult): Content {
  const { tests } = result;
  const facts = machineRows(result);
  if (result.startTime !== undefined) facts.push(['Started', result.startTime]);
  const notes = result.warnings?.map((warning) => markup`<p class="soft">Note: ${warning}</p>`);
  const isTold = tests.some(({ reason }) => result.reason.includes(reason));
  if (hasOtherTests(result))
    return markup`${isTold ? undefined : markup`<p>${result.reason}</p>`}
<ul class="tests">${tests.map((test) => card(test, result))}</ul>
${culprits(tests)}${problems(tests)}<h3>What was scanned</h3>${factList(facts)}${notes}
${tests.map((test) => latencies(test, result))}
${hasMeasured(result) ? markup`<h3>The firmware test</h3>${factList(summaryOf(result))}${gapSections(result)}` : undefined}`;
  if (!hasMeasured(result)) return markup`<p>${result.reason}</p>${factList(facts)}`;
  return markup`<p>${result.reason}</p>${culprits(tests)}
${factList([...summaryOf(result), ...facts])}${notes}
<h3>Longest stall on each CPU</h3>${stallMap(result)}
${gapSections(result)}`;
}

export function nodeSection({ node, result, outdated }: NodeResult, index: number): Html {
  return markup`<section id="node-${index}"><h2>${node}: ${verdictOf(result)}${outdated && ' (outdated)'}</h2>${body(result)}</section>\n`;
}
