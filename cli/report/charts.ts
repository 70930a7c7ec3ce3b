// The report's drawings, as inline SVG. Colours come from the page's classes, one for each cause.
import { scaleBand, scaleLinear, scaleLog } from 'd3-scale';
import { formatDuration } from '../../common/duration.ts';
import type { ScanResult, TestResult } from '../../crds/scan-result.ts';
import { counted } from '../../common/wording.ts';
import { nameCpus } from '../../node-agent/hardware/cpu-sets.ts';
import { gapLength } from '../../crds/verdicts.ts';
import { bucketsSpanning, grouped, isOverLimit } from '../render/tests.ts';
import { type Html, markup } from './html.ts';

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [900, 250, 64, 876, 14, 220];

interface Tick {
  at: number;
  label: string;
}

function chart(title: string, xTicks: Tick[], yTicks: Tick[], marks: (Html | undefined)[]): Html {
  const grid = yTicks.map(
    ({ at, label }) =>
      markup`<line class="grid" x1="${LEFT}" x2="${RIGHT}" y1="${at}" y2="${at}"/><text x="${LEFT - 8}" y="${at + 4}" text-anchor="end">${label}</text>`,
  );
  // A narrow screen has room for five labels.
  const stride = Math.ceil(xTicks.length / 5);
  const axis = xTicks.map(
    ({ at, label }, index) =>
      markup`<text class="${index % stride === 0 ? 'major' : 'minor'}" x="${at}" y="${BOTTOM + 22}" text-anchor="middle">${label}</text>`,
  );
  return markup`<div class="scroll"><svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="${title}">${grid}${axis}${marks}</svg></div>`;
}

/** Powers of ten from at most `low` to at least `high`. */
function decades(low: number, high: number): number[] {
  const first = Math.floor(Math.log10(Math.max(1, low)));
  const last = Math.max(first + 1, Math.ceil(Math.log10(Math.max(1, high))));
  return Array.from({ length: last - first + 1 }, (_, index) => 10 ** (first + index));
}

const COMPACT = new Intl.NumberFormat('en', { notation: 'compact' });

/** Twelve hours of `noise` are trillions of samples. */
function countTicks(steps: readonly number[], y: (count: number) => number): Tick[] {
  const stride = Math.ceil(steps.length / 7);
  return steps
    .filter((_, index) => index % stride === 0)
    .map((count) => ({ at: y(count), label: COMPACT.format(count) }));
}

/** Bars for the longest gap of each slot, and a dot for each of the worst. */
export function gapsOverTime({ timeline, gaps, startTime, sampling, limits }: ScanResult): Html | undefined {
  if (!timeline || !sampling || !limits || startTime === undefined) return undefined;
  const longest = Math.max(limits.maxLatencyNs, ...gaps.map(({ durationNs }) => durationNs));
  const steps = decades(sampling.thresholdNs * 0.9, longest);
  const y = scaleLog([steps[0] ?? 1, steps.at(-1) ?? 10], [BOTTOM, TOP]).clamp(true);
  const x = scaleLinear([0, sampling.durationNs], [LEFT, RIGHT]).clamp(true);
  const barWidth = (x(timeline.slotNs) - LEFT) / 2 - 1;
  const bars = (slots: number[], kind: string, shift: number): Html[] =>
    slots.flatMap((ns, slot) =>
      ns === 0
        ? []
        : markup`<rect class="${kind}" x="${x(slot * timeline.slotNs) + shift}" y="${y(ns)}" width="${barWidth}" height="${BOTTOM - y(ns)}"><title>${formatDuration(ns)}</title></rect>`,
    );
  const dots = gaps.map(
    ({ time, durationNs, cause, cpu }) =>
      markup`<circle class="${cause}" cx="${x((Date.parse(time) - Date.parse(startTime)) * 1e6)}" cy="${y(durationNs)}" r="4"><title>${formatDuration(durationNs)} on CPU ${cpu}: ${cause}, ${time}</title></circle>`,
  );
  const limitY = y(limits.maxLatencyNs);
  const times = [0, 1, 2, 3, 4, 5, 6].map((sixth) => (sixth * sampling.durationNs) / 6);
  return chart(
    'Gaps over time',
    times.map((ns) => ({ at: x(ns), label: ns === 0 ? '0' : formatDuration(ns) })),
    steps.map((ns) => ({ at: y(ns), label: formatDuration(ns) })),
    [
      ...bars(timeline.maxLatencyNs, 'stalls', 0),
      ...bars(timeline.maxOsGapNs, 'os', barWidth),
      markup`<line class="limit" x1="${LEFT}" x2="${RIGHT}" y1="${limitY}" y2="${limitY}"/>`,
      ...dots,
    ],
  );
}

/** Side by side rather than stacked, since the counts are on a logarithmic scale. */
export function histogram({ causes = [] }: ScanResult): Html | undefined {
  const entries = causes.flatMap(({ cause, histogram: own }) => own.map((bucket) => ({ cause, ...bucket })));
  if (entries.length === 0) return undefined;
  const bounds = bucketsSpanning(entries.map(({ upToNs }) => upToNs));
  const steps = decades(1, Math.max(...entries.map(({ count }) => count)));
  const y = scaleLog([0.5, steps.at(-1) ?? 10], [BOTTOM, TOP]);
  const x = scaleBand(bounds, [LEFT, RIGHT]).padding(0.15);
  const centre = (bound: number): number => (x(bound) ?? 0) + x.bandwidth() / 2;
  const barWidth = Math.min(48, x.bandwidth() / causes.length);
  const bars = entries.map(({ cause, upToNs, count }) => {
    const place = causes.findIndex((total) => total.cause === cause) - causes.length / 2;
    return markup`<rect class="${cause}" x="${centre(upToNs) + place * barWidth}" y="${y(count)}" width="${barWidth}" height="${BOTTOM - y(count)}"><title>${cause}: ${counted(count, 'gap')} up to ${formatDuration(upToNs)}</title></rect>`;
  });
  const labelled = bounds.filter((_, index) => bounds.length <= 14 || index % 2 === 0);
  return chart(
    'Gaps by length',
    labelled.map((bound) => ({ at: centre(bound), label: `≤ ${formatDuration(bound)}` })),
    countTicks(steps, y),
    bars,
  );
}

/** Both axes are logarithmic. The tests of a result share `all`, and so their axis of lengths. */
export function testHistogram(test: TestResult, all: readonly TestResult[]): Html {
  const { name, histogram: buckets, limitNs } = test;
  const lengths = all.flatMap((each) => [each.limitNs, ...each.histogram.map(({ upToNs }) => upToNs)]);
  const bounds = bucketsSpanning([
    Math.min(...lengths) / 3,
    ...lengths,
    ...all.map((each) => each.limitNs * 2),
  ]);
  const x = scaleLog([bounds[0] ?? 1, bounds.at(-1) ?? 10], [LEFT, RIGHT]).clamp(true);
  const steps = decades(1, Math.max(...buckets.map(({ count }) => count)));
  const y = scaleLog([0.5, steps.at(-1) ?? 10], [BOTTOM, TOP]);
  const bars = buckets.map(({ upToNs, count }) => {
    const left = x(bounds.findLast((bound) => bound < upToNs) ?? 1) + 2;
    return markup`<rect class="${isOverLimit(upToNs, test) ? 'late' : 'timely'}" x="${left}" y="${y(count)}" width="${Math.max(1, x(upToNs) - left)}" height="${BOTTOM - y(count)}"><title>${grouped(count)} up to ${formatDuration(upToNs)}</title></rect>`;
  });
  const labelled = bounds.filter((bound) => bounds.length <= 14 || String(bound).startsWith('1'));
  const limitX = x(Math.max(1, limitNs));
  return chart(
    `Latency of ${name}`,
    // The first bucket takes all below it.
    labelled.map((bound) => ({ at: x(bound), label: bound === bounds[0] ? 'less' : formatDuration(bound) })),
    countTicks(steps, y),
    [
      ...bars,
      markup`<line class="limit" x1="${limitX}" x2="${limitX}" y1="${TOP}" y2="${BOTTOM}"/><text x="${limitX}" y="${TOP - 3}" text-anchor="middle">limit ${formatDuration(limitNs)}</text>`,
    ],
  );
}

const CPUS_UNFOLDED = 36;

/** `maxNs` is undefined for a CPU that was not watched. */
function cpuMap(cpus: readonly { cpu: number; maxNs?: number; hint?: string }[], limitNs: number): Html {
  const cells = cpus.map(({ cpu, maxNs, hint }) => {
    const withinLimit = maxNs === 0 ? 'quiet' : 'within';
    const [state, text] =
      maxNs === undefined
        ? ['unwatched', 'unwatched']
        : [maxNs > limitNs ? 'over' : withinLimit, gapLength(maxNs)];
    return markup`<li class="${state}"${hint === undefined ? undefined : markup` title="${hint}"`}><b>${cpu}</b>${text}</li>`;
  });
  const map = markup`<ul class="cpus">${cells}</ul>`;
  if (cpus.length <= CPUS_UNFOLDED) return map;
  const over = cpus.filter(({ maxNs = 0 }) => maxNs > limitNs).map(({ cpu }) => cpu);
  const unwatched = cpus.filter(({ maxNs }) => maxNs === undefined).length;
  const summary = [
    counted(cpus.length, 'CPU'),
    unwatched > 0 && `${unwatched} unwatched`,
    over.length === 0 ? 'none over the limit' : `over the limit: ${nameCpus(over)}`,
  ];
  return markup`<details><summary>${summary.filter(Boolean).join('; ')}</summary>${map}</details>`;
}

export function stallMap({ cpus, limits }: ScanResult): Html {
  const cells = cpus.map(({ cpu, observedNs, maxLatencyNs }) => ({
    cpu,
    maxNs: observedNs === 0 && maxLatencyNs === 0 ? undefined : maxLatencyNs,
    hint: `watched for ${formatDuration(observedNs)}`,
  }));
  return cpuMap(cells, limits?.maxLatencyNs ?? 0);
}

/** For `noise` and `wakeup`, in which no sample has a length of zero. */
export function testMap({ cpus, limitNs }: TestResult): Html {
  return cpuMap(
    cpus.map(({ cpu, maxNs }) => ({ cpu, maxNs: maxNs === 0 ? undefined : maxNs })),
    limitNs,
  );
}
