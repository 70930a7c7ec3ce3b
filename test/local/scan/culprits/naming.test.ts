import { describe, expect, test } from '@jest/globals';
import type { TraceEvent } from '../../../../node-agent/scan/sampler/culprits/events.ts';
import {
  findCulprit,
  type Lookup,
  type TimedSample,
} from '../../../../node-agent/scan/sampler/culprits/naming.ts';
import { IDLE, inside, RIVAL, SAMPLER, switchAt, US, WEAK } from './support.ts';

const lookup: Lookup = {
  idleState: (_, index) =>
    [
      { name: 'C1', latencyNs: 2 * US },
      { name: 'C6', latencyNs: 70 * US },
    ][index],
  devices: (irq) => (irq === 24 ? ['enp1s0f0-TxRx-3'] : []),
};

/** Every window is from 100 to 200 µs. */
function culpritOf(
  test: 'noise' | 'wakeup',
  events: TraceEvent[] | undefined,
  more: Partial<TimedSample> = {},
) {
  const window = { cpu: 2, startNs: 100 * US, endNs: 200 * US, smis: 0, ...more };
  const { cause, name } = findCulprit(test, window, events, lookup);
  return name === undefined ? cause : `${cause}: ${name}`;
}

const lost = (us: number): TraceEvent => ({ type: 'lost', atNs: us * US });
const taken = (task = RIVAL) => [switchAt(102, SAMPLER, task), switchAt(198, task, SAMPLER)];
const slept = (...events: TraceEvent[]) => [
  switchAt(0, SAMPLER, IDLE),
  ...events,
  switchAt(199, IDLE, SAMPLER),
];
const behind = (task: typeof WEAK, ...events: TraceEvent[]) => [
  switchAt(0, SAMPLER, task),
  ...events,
  switchAt(199, task, SAMPLER),
];

describe('a gap', () => {
  test.each<[string, TraceEvent[], string]>([
    ['a task of any priority', taken(WEAK), 'preemption: kworker/2:1'],
    ['a handler', inside('interrupt', 'nvme0q3 (IRQ 40)', [101, 199]), 'interrupt: nvme0q3 (IRQ 40)'],
    ['a handler that took under half', inside('interrupt', 'timer', [151, 199]), 'unknown'],
    [
      'a brief handler many times',
      [110, 140, 170].flatMap((us) => inside('interrupt', 'eth0', [us, us + 20])),
      'interrupt: eth0',
    ],
    [
      'a handler in a softirq',
      inside('softirq', 'NET_RX', [101, 199], ...inside('interrupt', 'eth0', [110, 190])),
      'interrupt: eth0',
    ],
    [
      'a softirq with a brief handler in it',
      inside('softirq', 'NET_RX', [101, 199], ...inside('interrupt', 'eth0', [110, 120])),
      'softirq: NET_RX',
    ],
    [
      'an NMI in a handler',
      inside('interrupt', 'eth0', [101, 199], { type: 'nmi', atNs: 190 * US, tookNs: 80 * US }),
      'nmi',
    ],
    [
      "a device's thread",
      taken({ ...RIVAL, name: 'irq/24-enp1s0f0' }),
      'interrupt: enp1s0f0-TxRx-3 (IRQ 24)',
    ],
    [
      "a task that only has a thread's name",
      taken({ ...RIVAL, name: 'irq/24-other' }),
      'preemption: irq/24-other',
    ],
    [
      'tasks of which none took half',
      [switchAt(110, SAMPLER, RIVAL), switchAt(150, RIVAL, WEAK), switchAt(190, WEAK, SAMPLER)],
      'preemption',
    ],
    [
      'a task that began another program',
      [switchAt(102, SAMPLER, { ...RIVAL, name: 'chrt' }), switchAt(198, RIVAL, SAMPLER)],
      'preemption: rival',
    ],
    ['the idle task, as under throttling', taken(IDLE), 'unknown'],
    ['the sampler itself', [switchAt(50, RIVAL, SAMPLER), switchAt(250, SAMPLER, RIVAL)], 'unknown'],
    [
      'an entry with no exit',
      [inside('interrupt', 'eth0', [101, 199])[0], switchAt(300, SAMPLER, RIVAL)],
      'unknown',
    ],
    [
      'switches that do not join up',
      [switchAt(102, SAMPLER, RIVAL), switchAt(198, WEAK, SAMPLER)],
      'unknown',
    ],
    ['a task just outside it', [switchAt(0, SAMPLER, RIVAL), switchAt(99, RIVAL, SAMPLER)], 'unknown'],
    [
      'a softirq that was preempted',
      [
        switchAt(40, SAMPLER, WEAK),
        ...inside('softirq', 'RCU', [50, 260], switchAt(102, WEAK, RIVAL), switchAt(198, RIVAL, WEAK)),
      ],
      'preemption: rival',
    ],
    [
      'a softirq that went on',
      [
        switchAt(40, SAMPLER, WEAK),
        ...inside('softirq', 'RCU', [50, 190], switchAt(60, WEAK, RIVAL), switchAt(102, RIVAL, WEAK)),
      ],
      'softirq: RCU',
    ],
    [
      'a name with control characters',
      taken({ ...RIVAL, name: '\x1b[2J\n\u202e<a>' }),
      'preemption: \ufffd[2J\ufffd\ufffd<a>',
    ],
  ])('with %s', (_, events, expected) => expect(culpritOf('noise', events)).toBe(expected));
});

describe('a late wake-up', () => {
  test.each<[string, TraceEvent[], string]>([
    ['a stronger task', behind(RIVAL), 'preemption: rival'],
    ['a task of the same priority', behind({ ...RIVAL, rank: SAMPLER.rank }), 'preemption: rival'],
    [
      'a stronger task whose start was not seen',
      [switchAt(199, RIVAL, SAMPLER)].toSpliced(0, 0, { type: 'other', atNs: 0 }),
      'preemption: rival',
    ],
    ['a weaker task that happened to run', behind(WEAK), 'unknown'],
    ['a weaker task, and a late timer', behind(WEAK, ...inside('interrupt', 'timer', [195, 197])), 'unknown'],
    [
      'a weaker task that ran on after the timer',
      behind(WEAK, ...inside('interrupt', 'timer', [101, 103])),
      'preemption: kworker/2:1',
    ],
    [
      'a weaker task, and a timer before the deadline',
      behind(WEAK, ...inside('interrupt', 'timer', [50, 52])),
      'unknown',
    ],
    ['a slow timer', slept(...inside('interrupt', 'timer', [101, 197])), 'interrupt: timer'],
    ['a deep idle state', slept(...inside('idle', '1', [1, 195])), 'idle: C6'],
    ['a state that is left far sooner', slept(...inside('idle', '0', [1, 195])), 'unknown'],
    ['a state that no driver describes', slept(...inside('idle', '5', [1, 195])), 'unknown'],
  ])('behind %s', (_, events, expected) => expect(culpritOf('wakeup', events)).toBe(expected));
});

test('a counted SMI is named only where nothing else can have taken the time', () => {
  expect(culpritOf('wakeup', slept(), { smis: 1 })).toBe('smi');
  expect(culpritOf('wakeup', undefined, { smis: 1 })).toBe('smi');
  expect(culpritOf('wakeup', behind(RIVAL), { smis: 1 })).toBe('unknown');
  expect(culpritOf('wakeup', [lost(150), ...slept().slice(1)], { smis: 1 })).toBe('unknown');
  expect(culpritOf('noise', undefined, { smis: 1, cause: 'preemption' })).toBe('unknown');
});

test('lost events give unknown, unless they were lost before or after', () => {
  const [away, back] = taken();
  expect(culpritOf('noise', [away, lost(198), back])).toBe('unknown');
  expect(culpritOf('noise', [away, back, lost(500)])).toBe('unknown');
  expect(culpritOf('noise', [lost(90), away, back, switchAt(201, SAMPLER, WEAK), lost(500)])).toBe(
    'preemption: rival',
  );
});

test("the sampler's own evidence stands where the trace says nothing", () => {
  expect(culpritOf('noise', undefined, { cause: 'steal' })).toBe('steal');
  expect(culpritOf('noise', [], { cause: 'hardware' })).toBe('hardware');
  expect(culpritOf('noise', taken(), { cause: 'unknown' })).toBe('preemption: rival');
});
