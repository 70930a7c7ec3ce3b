// Each rule under "Verdicts" in docs/concepts/scanning.md, on both sides of its boundary.
import { describe, expect, test } from '@jest/globals';
import type { Cause } from '../../../crds/scan-result.ts';
import { type StallEvidence, checkStalls } from '../../../node-agent/scan/result/verdict.ts';

const [US, S] = [1e3, 1e9];
const PLAN = {
  durationNs: 120 * S,
  widthNs: S / 2,
  windowNs: S,
  maxLatencyNs: 20 * US,
  maxSmiCount: undefined,
};
const watched = (...seconds: number[]) => ({ observedNs: new Map(seconds.map((s, cpu) => [cpu, s * S])) });
const gap = (durationNs: number, cause: Cause) => ({ cpu: 3, atNs: 0, durationNs, cause });
const smis = (smiCount: number | null, smisTimed: number, maxSmiCount?: number) => ({
  smiCount,
  smisTimed,
  plan: { ...PLAN, maxSmiCount },
});

const QUIET: StallEvidence = {
  ...{ plan: PLAN, elapsedNs: 120 * S, ...watched(60, 60), requiredNs: 30 * S, isSequential: false },
  ...{ taken: new Map(), platform: undefined, unclear: undefined, truncationNs: 1 },
  ...{ smiCount: 0, smisTimed: 0, doubts: [], cutShort: undefined, clockFault: undefined },
};
const rule = (change: Partial<StallEvidence>) => checkStalls({ ...QUIET, ...change });
const tracer = { truncationNs: US };
const widest = { plan: { ...PLAN, widthNs: 0.95 * S } };
const poller = { taken: new Map([[1, { task: 'the task "pmd"', isRealTime: true }]]) };

test.each<[string, Partial<StallEvidence>]>([
  ['nothing was found', {}],
  ['a stall is at the limit', { platform: gap(20 * US, 'smi') }],
  ['an unexplained gap is at the limit', { unclear: gap(20 * US, 'unknown') }],
  ["the tracer's reading is a whole step under the limit", { ...tracer, platform: gap(19 * US, 'smi') }],
  ['only the last nanosecond of a step reaches the limit', { ...tracer, platform: gap(19_001, 'smi') }],
  ['SMIs are at their limit', smis(2, 2, 2)],
  ['SMIs cannot be counted, and have no limit', smis(null, 0)],
  ['the only SMI was timed', smis(1, 1)],
  ['seven SMIs were timed, and few enough missed for chance', smis(28, 7)],
  ['each CPU was watched for just long enough', watched(30, 30)],
])('Passed if %s', (_, change) => {
  expect(rule(change)).toMatchObject({ verdict: 'Passed', doubts: [] });
});

test.each<[string, Partial<StallEvidence>, RegExp]>([
  ['an SMI is over the limit', { platform: gap(20_001, 'smi') }, /^CPU 3 stalled.*An SMI caused it/],
  [
    'hardware stalled',
    { platform: gap(300 * US, 'hardware') },
    /300 µs, over the limit of 20 µs. Nothing in/,
  ],
  [
    'a stall is over the limit, and an unclear gap is longer still',
    { platform: gap(44_500, 'smi'), unclear: { ...gap(152 * US, 'unknown'), cpu: 1 } },
    /^CPU 1 stalled for 152 µs, .* no clear cause\. The node fails for a stall of 44\.5 µs on CPU 3\. An SMI/,
  ],
  [
    'an SMI met an interrupt',
    { platform: { ...gap(114 * US, 'smi'), isUpperBound: true } },
    /^CPU 3 stalled for 114 µs, over the limit of 20 µs\. That length is an upper bound/,
  ],
  ['short SMIs are too many', { ...smis(3, 3, 2), platform: gap(15 * US, 'smi') }, /longest stall was 15 µs/],
  ['time was stolen', { platform: gap(20_001, 'steal') }, /dedicated cores/],
  ["the tracer's reading is over the limit", { ...tracer, platform: gap(21 * US, 'smi') }, /for 21 µs/],
  ['there is one SMI too many', smis(3, 0, 2), /^3 SMIs occurred, over the limit of 2\./],
  ['there is an SMI where none may be', smis(1, 1, 0), /^1 SMI occurred, over the limit of 0\./],
  ['both limits are broken', { ...smis(3, 3, 2), platform: gap(S, 'smi') }, /^CPU 3 stalled/],
  ['a stall came before a stop', { platform: gap(S, 'smi'), cutShort: 'Stopped.' }, /^CPU 3 stalled/],
  ['too many SMIs came beside a faulty clock', { ...smis(3, 3, 2), clockFault: 'Bad clock.' }, /^3 SMIs/],
])('Failed if %s', (_, change, reason) => {
  expect(rule(change)).toMatchObject({ verdict: 'Failed', reason: expect.stringMatching(reason) });
});

test.each<[string, Partial<StallEvidence>, RegExp]>([
  [
    'an unexplained gap is over the limit',
    { unclear: gap(20_001, 'unknown') },
    /does not tell.*hwlat engine/,
  ],
  ['an NMI is over the limit', { unclear: gap(20_001, 'nmi') }, /nmi_watchdog=0/],
  [
    "the tracer's reading is at the limit",
    { ...tracer, platform: gap(20 * US, 'smi') },
    /^CPU 3 stalled for between 20 µs and 21 µs, which may be over the limit of 20 µs.*tsc engine/,
  ],
  ["the tracer's step crosses the limit", { ...tracer, unclear: gap(19_002, 'nmi') }, /may be over/],
  ['the only SMI was not timed', smis(1, 0), /^1 SMI occurred, and 1 fell outside.*Raise the width/],
  ['only six SMIs were timed, and one was not', smis(7, 6), /^7 SMIs occurred, and 1 fell outside/],
  ['more SMIs were missed than chance explains', smis(29, 7), /and 22 fell outside/],
  ['tsc missed an SMI at its full width', { ...smis(1, 0), ...widest }, /length\. Scan for longer, on CPUs/],
  [
    'the tracer missed an SMI at its full width',
    { ...smis(1, 0), ...widest, isSequential: true },
    /length\. Scan for longer, or with the tsc engine/,
  ],
  ['a CPU was hardly watched at the full width', { ...watched(60, 1), ...widest }, /or raise the duration,/],
  ['SMIs have a limit, and cannot be counted', smis(null, 0, 0), /cannot be counted/],
  ['the scan was cut short', { cutShort: 'Stopped.' }, /^Stopped\.$/],
  ['the engine has a doubt', { doubts: new Set(['Lost.', 'Changed.']) }, /^Lost\.$/],
  ['a faulty clock timed the stall', { platform: gap(S, 'smi'), clockFault: 'Bad clock.' }, /^Bad clock\.$/],
  [
    'a CPU was watched for just too little',
    { observedNs: new Map([[4, 30 * S - 1]]) },
    /^CPU 4 went mostly unobserved \(watched for 30 s\)\. Stop what else runs there/,
  ],
  ['CPUs were watched for little or no time', watched(60, 1, 0), /^CPUs 1-2 went unobserved\./],
  ['a CPU had no slot, where any would do', { ...watched(60, 0), requiredNs: 0 }, /^CPU 1 went unobserved/],
  [
    'a poller occupied a CPU',
    { ...watched(60, 0), ...poller },
    /^CPU 1 went unobserved, since the task "pmd" held it/,
  ],
  ['a poller took a CPU late', poller, /^CPU 1 went unobserved after 1 min of watching, since the task/],
])('Inconclusive if %s', (_, change, reason) => {
  expect(rule(change)).toMatchObject({ verdict: 'Inconclusive', reason: expect.stringMatching(reason) });
});

describe('the doubts', () => {
  const all = { ...watched(0, 0), ...poller, ...smis(1, 0), doubts: ['Lost.'] };
  const openings = (change: Partial<StallEvidence>) => rule(change).doubts.map((doubt) => doubt.slice(0, 5));

  test('are each given once, beside a failure too', () => {
    expect(openings({ ...all, platform: gap(S, 'smi') })).toEqual(['CPU 1', 'Lost.', 'CPU 0', '1 SMI']);
  });

  test('of a scan that was cut short are only that, and any poller', () => {
    expect(openings({ ...all, cutShort: 'Ended' })).toEqual(['Ended', 'CPU 1']);
  });
});

test.each<[string, Partial<StallEvidence>, string]>([
  ['half of the time takes 7 recurrences', {}, '17.1 s'],
  ['the least-watched CPU counts', watched(120, 30), '7.06 s'],
  ['slots add up', { ...watched(30, 30), isSequential: true }, '17.1 s'],
  ['overtime thins the slots out', { ...watched(30, 30), isSequential: true, elapsedNs: 240 * S }, '7.06 s'],
  ['95% takes 2', watched(114, 114), '1 min'],
  ['all the time takes 1', watched(120, 120), '2 min'],
])('a pass says what it rules out: %s', (_, change, period) => {
  expect(rule(change).reason).toBe(
    `No gap over 20 µs came from outside the OS. A longer stall of all CPUs that recurs every ${period} or more often would have been caught 99 times in 100.`,
  );
});

test('a pass claims nothing of stalls that would have to recur faster than they last', () => {
  expect(rule({ plan: { ...PLAN, maxLatencyNs: 18 * S } }).reason).toMatch(/watched too little to rule out/);
});
