import { formatDuration } from '../../common/duration.ts';
import { type Gap, hasMeasured, type ScanResult, type Verdict } from '../../crds/scan-result.ts';
import { gapLength } from '../../crds/verdicts.ts';
import { counted } from '../../common/wording.ts';
import { ORIGIN_OF_CAUSE } from '../../node-agent/scan/result/cause-origin.ts';
import { countOf } from '../../node-agent/scan/result/histogram.ts';
import { nameCpus } from '../../node-agent/hardware/cpu-sets.ts';
import type { ScanProgress } from '../../node-agent/scan/protocol.ts';
import { EXIT, table } from '../output.ts';
import { grouped, hasOtherTests, machineRows, oneLine, testSections } from './tests.ts';

const CPUS_SHOWN = 8;
const GAPS_SHOWN = 5;
const UNCOUNTED = 'cannot be counted';

export function exitCodeOf(verdict: Verdict): number {
  return { Passed: EXIT.done, Failed: EXIT.failed, Inconclusive: EXIT.inconclusive }[verdict];
}

/** "None" is a finding, which a scan that watched nothing has not made. */
export function longestStall(result: ScanResult): string {
  return hasMeasured(result) ? gapLength(result.maxLatencyNs) : 'not measured';
}

function describeSmis({ smiCount, smisTimed }: ScanResult): string {
  if (smiCount === null) return UNCOUNTED;
  return smiCount > 0 && smisTimed !== undefined
    ? `${smiCount}, of which ${smisTimed} timed`
    : String(smiCount);
}

function describeGaps({ gaps, gapsOmitted, gapsUntimed = 0, sampling }: ScanResult): string {
  const all = gaps.length + gapsOmitted;
  const threshold = sampling ? ` over ${formatDuration(sampling.thresholdNs)}` : '';
  return `${all}${threshold}${gapsUntimed > 0 ? `, of which ${all - gapsUntimed} timed` : ''}`;
}

/** They count the OS's gaps, which the longest stall does not, and so may be above it. */
function describePercentiles({ percentiles, causes = [] }: ScanResult): string | undefined {
  if (!percentiles) return undefined;
  const { p50Ns, p90Ns, p99Ns, p999Ns } = percentiles;
  const [p50, p90, p99, p999] = [p50Ns, p90Ns, p99Ns, p999Ns].map(formatDuration);
  const byOs = countOf(causes.filter(({ cause }) => ORIGIN_OF_CAUSE[cause] === 'os'));
  const whose =
    byOs > 0 ? `all timed gaps, including ${grouped(byOs)} that the OS caused` : 'the timed stalls';
  return `p50 ${p50}, p90 ${p90}, p99 ${p99}, p99.9 ${p999} (of ${whose})`;
}

/** Why some gaps were only counted. */
export const whyUntimed = ({ engine }: ScanResult): string =>
  engine === 'hwlat' ? 'the tracer times only the longest gap of each width' : 'too many came at once';

/** The figures of `firmware` as [name, value], for the terminal and the HTML report alike. */
export function summaryOf(result: ScanResult): [string, string][] {
  const { sampling, limits, period } = result;
  const ns = formatDuration;
  const limit = (text: string | number | undefined): string => (text === undefined ? '' : ` (limit ${text})`);
  const rows: [string, string | undefined][] = [
    ['Longest stall', longestStall(result) + limit(limits && ns(limits.maxLatencyNs))],
    ['SMIs', describeSmis(result) + limit(limits?.maxSmiCount)],
    ['NMIs', result.nmiCount === null ? UNCOUNTED : result.nmiCount?.toString()],
    ['Gaps', describeGaps(result)],
    ['Percentiles', describePercentiles(result)],
    [
      'Recurs',
      period && `${period.of === 'smis' ? 'SMIs' : 'stalls'} every ${ns(period.periodNs)}, ${period.hint}`,
    ],
    ['Engine', `${result.engine}, resolution ${ns(result.resolutionNs)}`],
    [
      'Sampling',
      sampling &&
        `${ns(sampling.widthNs)} of every ${ns(sampling.windowNs)} for ${ns(sampling.durationNs)}, ${nameCpus(result.cpus.map(({ cpu }) => cpu))}`,
    ],
  ];
  return rows.flatMap(([name, value]): [string, string][] => (value === undefined ? [] : [[name, value]]));
}

function renderCauses(result: ScanResult): string {
  const { causes = [], gapsUntimed = 0 } = result;
  const rows = causes.map(({ cause, count, maxNs }) => [
    cause,
    String(count),
    formatDuration(maxNs),
    ORIGIN_OF_CAUSE[cause] === 'os' ? 'the OS; not held against the node' : '',
  ]);
  if (gapsUntimed > 0) rows.push(['not timed', String(gapsUntimed), '', whyUntimed(result)]);
  return rows.length === 0 ? '' : table([['CAUSE', 'GAPS', 'LONGEST'], ...rows], '  ');
}

function renderCpus({ cpus }: ScanResult): string {
  if (cpus.length === 0) return '';
  const worstFirst = cpus.toSorted((a, b) => b.maxLatencyNs - a.maxLatencyNs || a.observedNs - b.observedNs);
  const rows = (cpus.length > CPUS_SHOWN ? worstFirst.slice(0, CPUS_SHOWN) : cpus).map((entry) => [
    String(entry.cpu),
    formatDuration(entry.observedNs),
    entry.observedNs === 0 && entry.maxLatencyNs === 0 ? 'not measured' : gapLength(entry.maxLatencyNs),
  ]);
  const more = cpus.length > CPUS_SHOWN ? `\n  and ${cpus.length - CPUS_SHOWN} more, none worse` : '';
  return table([['CPU', 'WATCHED', 'LONGEST STALL'], ...rows], '  ') + more;
}

function renderStalls({ gaps }: ScanResult): string {
  const rows = gaps
    .filter(({ cause }) => ORIGIN_OF_CAUSE[cause] !== 'os')
    .slice(0, GAPS_SHOWN)
    .map(({ time, cpu, durationNs, cause }) => [formatDuration(durationNs), String(cpu), cause, time]);
  return rows.length === 0 ? '' : table([['STALL', 'CPU', 'CAUSE', 'TIME'], ...rows], '  ');
}

function sectionsOf(result: ScanResult): string[] {
  const details = [renderCauses(result), renderCpus(result), renderStalls(result)];
  if (!hasOtherTests(result))
    return [table([...summaryOf(result), ...machineRows(result)], '  '), ...details];
  if (!hasMeasured(result)) return testSections(result);
  return [...testSections(result), `The firmware test\n${table(summaryOf(result), '  ')}`, ...details];
}

export function renderScanResult(result: ScanResult): string {
  return [
    `${result.verdict}: ${oneLine(result.reason)}`,
    ...sectionsOf(result),
    (result.warnings ?? []).map((warning) => `Note: ${warning}`).join('\n'),
  ]
    .filter((section) => section !== '')
    .join('\n\n');
}

/** One line of `--watch`. */
export function renderGap({ time, cpu, durationNs, cause }: Gap): string {
  return `${time}  CPU ${String(cpu).padEnd(3)}  ${formatDuration(durationNs).padStart(8)}  ${cause}`;
}

export function describeProgress(progress: ScanProgress): string {
  const { engine, tests, elapsedNs, durationNs, gapCount, maxLatencyNs, maxNs = 0 } = progress;
  const done = `${Math.floor((100 * elapsedNs) / durationNs)}% of ${formatDuration(durationNs)}`;
  const findings = tests.map((test) =>
    test === 'firmware'
      ? `${counted(gapCount, 'gap')}, longest stall ${gapLength(maxLatencyNs)}`
      : `worst ${test} ${gapLength(maxNs)}`,
  );
  return `Scanning (${tests.includes('firmware') ? engine : tests.join()}): ${[done, ...findings].join(', ')}`;
}

const CLEAR_LINE = '\r\x1b[K';

/** Progress on stderr: one rewritten line on a terminal, else a line for each quarter. `end` clears the line. */
export function scanProgressLine(): { update(progress: ScanProgress): void; end(): void } {
  const { stderr } = process;
  const rewrites = stderr.isTTY && process.env.TERM !== 'dumb';
  let lastQuarter = -1;
  return {
    update(progress) {
      const quarter = Math.min(3, Math.floor((4 * progress.elapsedNs) / progress.durationNs));
      if (rewrites)
        stderr.write(CLEAR_LINE + describeProgress(progress).slice(0, (stderr.columns || 80) - 1));
      else if (quarter !== lastQuarter) stderr.write(`${describeProgress(progress)}\n`);
      lastQuarter = quarter;
    },
    end() {
      if (rewrites) stderr.write(CLEAR_LINE);
    },
  };
}
