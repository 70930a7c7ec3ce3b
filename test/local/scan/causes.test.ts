import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { ORIGIN_OF_CAUSE } from '../../../node-agent/scan/result/cause-origin.ts';
import {
  type CpuContext,
  type GapEvidence,
  explain,
  INTERRUPT_BUDGET_NS,
  trustsBriefGaps,
} from '../../../node-agent/scan/sampler/tsc/causes.ts';
import { faultOfTsc } from '../../../node-agent/scan/sampler/tsc/clock.ts';
import { settle } from '../../../node-agent/scan/sampler/tsc/coincidence.ts';
import { parseInterrupts } from '../../../node-agent/hardware/interrupts.ts';

const US = 1000;
const GAP: GapEvidence = {
  ...{ cpu: 0, atNs: 0, durationNs: 400 * US, waitedNs: 0, absentNs: 0, slackNs: 0, smis: 0 },
  ...{ marked: false, preempted: false, paused: false, inKernel: false },
};
const CONTEXT: CpuContext = {
  thresholdNs: 10 * US,
  marker: 'sound',
  uncharged: 'nothing',
  throttledAtNs: -Infinity,
  sawNmi: false,
  smiCounterWorks: true,
  scanRanAtNs: [],
};
const short = { durationNs: 20 * US, marked: true };
const waited = (us: number) => ({ preempted: true, marked: true, waitedNs: us * US, absentNs: us * US });

describe('one gap', () => {
  test.each<[string, Partial<GapEvidence>, Partial<CpuContext>, string]>([
    ['nothing happened in the OS', {}, {}, 'hardware 400'],
    ['the SMI counter rose, whatever interrupt ended it', { smis: 1, marked: true }, {}, 'smi 400'],
    ['a short SMI that ended in a context switch', { smis: 1, ...short, ...waited(4) }, {}, 'smi 16'],
    ['a short interrupt', short, {}, 'interrupt 20'],
    ['an interrupt alone, in a long gap', { marked: true }, {}, 'unknown 400'],
    ['a long gap among NMIs', { marked: true }, { sawNmi: true }, 'nmi 400'],
    ['a timed interrupt', { marked: true, absentNs: 390 * US }, { uncharged: 'interrupt' }, 'interrupt 400'],
    [
      'a partly timed interrupt',
      { marked: true, absentNs: 300 * US },
      { uncharged: 'interrupt' },
      'unknown 400',
    ],
    [
      'interrupt time without an interrupt',
      { absentNs: 390 * US },
      { uncharged: 'interrupt' },
      'hardware 400',
    ],
    ['stolen time', { absentNs: 390 * US }, { uncharged: 'steal' }, 'steal 400'],
    [
      'stolen or interrupt time',
      { marked: true, absentNs: 390 * US },
      { uncharged: 'either' },
      'unknown 400',
    ],
    [
      "stolen or interrupt time in a call of the sampler's own",
      { inKernel: true, absentNs: 390 * US },
      { uncharged: 'either' },
      'unknown 400',
    ],
    ['a run delay that covers it', waited(390), {}, 'preemption 400'],
    ['a kernel without run delays', { ...waited(390), waitedNs: 0 }, {}, 'preemption 400'],
    ['a spent quota', waited(390), { throttledAtNs: 400 * US }, 'throttling 400'],
    ['a quota spent before it began', waited(390), { throttledAtNs: -US }, 'preemption 400'],
    ['a stall that ended in a context switch', waited(30), {}, 'unknown 370, preemption 30'],
    [
      'a run delay from just outside it',
      { ...waited(390), slackNs: 300 * US },
      {},
      'unknown 310, preemption 90',
    ],
    ['an SMI while another task ran', { ...waited(390), smis: 1 }, {}, 'preemption 400'],
    ['a long SMI before a longer preemption', { ...waited(300), smis: 1 }, {}, 'unknown 100, preemption 300'],
    ['a stopped sampler', { paused: true, absentNs: 400 * US }, { uncharged: 'steal' }, 'unknown 400'],
    ["a slow call of the sampler's own", { inKernel: true }, {}, 'unknown 400'],
    ['a marker that never fires', { durationNs: 20 * US }, { marker: 'blind' }, 'unknown 20'],
    ['a marker that fires too often', short, { marker: 'eager' }, 'unknown 20'],
  ])('%s', (_, gap, context, expected) => {
    const parts = explain({ ...GAP, ...gap }, { ...CONTEXT, ...context });
    expect(parts.map(({ gap }) => `${gap.cause} ${gap.durationNs / US}`).join(', ')).toBe(expected);
  });

  const anyContext = fc.record({
    thresholdNs: fc.constant(10 * US),
    marker: fc.constantFrom('sound', 'blind', 'eager'),
    uncharged: fc.constantFrom('steal', 'interrupt', 'either', 'nothing'),
    throttledAtNs: fc.constantFrom(-Infinity, Infinity),
    sawNmi: fc.boolean(),
    smiCounterWorks: fc.boolean(),
    scanRanAtNs: fc.array(fc.nat(1e9)),
  });

  test('a stall is never cleared by what the OS did around it', () => {
    const around = fc.record({
      waitedNs: fc.nat(1e9),
      slackNs: fc.nat(1e5),
      smis: fc.constantFrom(undefined, 0, 1),
      ...{ marked: fc.boolean(), preempted: fc.boolean(), paused: fc.boolean(), inKernel: fc.boolean() },
    });
    const stall = fc.integer({ min: INTERRUPT_BUDGET_NS + 1, max: 1e9 });
    const property = fc.property(stall, around, anyContext, (stallNs, os, context) => {
      const waitedNs = os.preempted ? os.waitedNs : 0;
      const gap = { ...GAP, ...os, waitedNs, absentNs: waitedNs, durationNs: stallNs + waitedNs };
      const kept = explain(gap, context).filter(({ gap }) => ORIGIN_OF_CAUSE[gap.cause] !== 'os');
      expect(kept[0].gap.durationNs).toBeGreaterThanOrEqual(stallNs);
      expect(ORIGIN_OF_CAUSE[kept[0].ifShared]).not.toBe('os');
    });
    fc.assert(property, { seed: 5, numRuns: 2000 });
  });

  test("a brief gap is always the OS's where one may be dropped", () => {
    const times = { waitedNs: fc.nat(1e5), absentNs: fc.nat(1e5), slackNs: fc.nat(1e4) };
    const sign = fc.oneof(
      fc.constant({ marked: true }),
      fc.record({ preempted: fc.constant(true), marked: fc.boolean(), inKernel: fc.boolean() }),
    );
    const brief = fc.record({ ...times, durationNs: fc.nat(INTERRUPT_BUDGET_NS) });
    const property = fc.property(brief, sign, anyContext.filter(trustsBriefGaps), (gap, flags, context) => {
      for (const { gap: part, ifShared } of explain({ ...GAP, ...gap, ...flags }, context))
        expect([ORIGIN_OF_CAUSE[part.cause], ORIGIN_OF_CAUSE[ifShared]]).toEqual(['os', 'os']);
    });
    fc.assert(property, { seed: 5, numRuns: 500 });
  });

  test('a gap that is mostly preemption never counts against the node', () => {
    const property = fc.property(
      fc.nat(1e9),
      fc.integer({ min: 11, max: 1e6 }),
      anyContext,
      (cost, us, context) => {
        const gap = { ...GAP, ...waited(us), durationNs: us * US + (cost % (us * US)) };
        for (const { gap: part, ifShared } of explain(gap, context))
          expect([ORIGIN_OF_CAUSE[part.cause], ORIGIN_OF_CAUSE[ifShared]]).not.toContain('platform');
      },
    );
    fc.assert(property, { seed: 5, numRuns: 2000 });
  });
});

describe('the same gap on several CPUs', () => {
  const on = (cpus: number[], gap: Partial<GapEvidence>, apartNs = US) =>
    cpus.flatMap((cpu) =>
      explain({ ...GAP, marked: true, smis: undefined, ...gap, cpu, atNs: cpu * apartNs }, CONTEXT),
    );
  const causes = (suspects: ReturnType<typeof on>) =>
    settle(suspects, 4, Infinity).settled.map(({ cause }) => cause);

  test('is hardware if it is long and on most of them', () => {
    expect(causes(on([0, 1, 2], {}))).toEqual(['hardware', 'hardware', 'hardware']);
    expect(causes(on([0, 1], {}))).toEqual(['unknown', 'unknown']);
    expect(causes(on([0, 1, 2], {}, 300 * US))).toEqual(['unknown', 'unknown', 'unknown']);
  });

  test.each<[string, Partial<GapEvidence>, Partial<CpuContext>, string]>([
    ['a slow interrupt', {}, {}, 'unknown'],
    ['a slow NMI', {}, { sawNmi: true }, 'nmi'],
    ["a slow call of the sampler's own", { marked: false, inKernel: true }, {}, 'unknown'],
    ['a marker that never fires', { marked: false }, { marker: 'blind' }, 'unknown'],
    ['no interrupt, though a task ran after it', { marked: false, preempted: true }, {}, 'hardware'],
    ['no interrupt', { marked: false }, {}, 'hardware'],
    ['a counter that a hypervisor holds at 0', {}, { smiCounterWorks: false }, 'hardware'],
    ['the longest interrupt', { durationNs: 1e9 }, {}, 'unknown'],
    ['more than any interrupt', { durationNs: 1e9 + 1 }, {}, 'hardware'],
    ['more, while the scan ran', { durationNs: 2e9 }, { scanRanAtNs: [1e9] }, 'unknown'],
    [
      'more, and the scan ran only at its edges',
      { durationNs: 2e9 },
      { scanRanAtNs: [1e8, 1.9e9] },
      'hardware',
    ],
  ])('with a still SMI counter and %s', (_, gap, context, cause) => {
    const suspects = [0, 1].flatMap((cpu) =>
      explain({ ...GAP, durationNs: 60 * US, marked: true, ...gap, cpu }, { ...CONTEXT, ...context }),
    );
    expect(settle(suspects, 2, Infinity).settled.map(({ cause }) => cause)).toEqual([cause, cause]);
  });

  test('is a tick if it is short only where the SMI counter says so', () => {
    expect(new Set(causes(on([0, 1, 2], { ...short, smis: 0 })))).toEqual(new Set(['interrupt']));
    expect(new Set(causes(on([0, 1, 2], { ...short, smis: undefined })))).toEqual(new Set(['unknown']));
  });

  test('shows a stall that one of them took for preemption, but makes none out of preemptions alone', () => {
    expect(causes([...on([0, 1], {}), ...on([2], waited(400))])).toEqual([
      'hardware',
      'hardware',
      'hardware',
    ]);
    expect(causes([...on([0, 1], { smis: 1 }), ...on([2], waited(400))])).toEqual(['smi', 'smi', 'hardware']);
    expect(new Set(causes(on([0, 1, 2, 3], waited(400))))).toEqual(new Set(['preemption']));
  });

  test('waits for the CPUs that have yet to report it', () => {
    const { settled, waiting } = settle(on([0], {}), 4, 300 * US);
    expect(settled).toEqual([]);
    expect(causes([...waiting, ...on([1, 2], {})])).toEqual(['hardware', 'hardware', 'hardware']);
  });
});

test('a counter that runs backwards or off pace is a fault', () => {
  const sound = { cpu: 3, backwards: 0, byTscNs: 1e9, byClockNs: 1.0001e9 };
  expect(faultOfTsc(sound)).toBeUndefined();
  expect(faultOfTsc({ ...sound, backwards: 1 })).toContain('CPU 3 ran backwards');
  expect(faultOfTsc({ ...sound, byTscNs: 0.9e9 })).toContain('did not keep pace');
});

test('interrupts are counted by the CPUs that head the columns', () => {
  const text =
    '  CPU0  CPU2\n 24:  1  2  IO-APIC 5-edge\nNMI:  3  4  Non-maskable\nERR:  99\nLOC:  10  20  Local';
  expect([...parseInterrupts(text.split('\n'))]).toEqual([
    [0, { all: 14, nmi: 3 }],
    [2, { all: 26, nmi: 4 }],
  ]);
});

test('only a stall that met an interrupt is an upper bound', () => {
  const isUpperBound = (change: Partial<GapEvidence>) =>
    explain({ ...GAP, ...change }, CONTEXT)[0].gap.isUpperBound;
  expect([{ smis: 1, marked: true }, { smis: 1 }, short].map(isUpperBound)).toEqual([
    true,
    undefined,
    undefined,
  ]);
});
