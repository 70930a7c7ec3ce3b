// What makes a thread a poller: a task that never sleeps, and needs its CPU to itself.
import type { CpuSets } from '../../hardware/cpu-sets.ts';
import type { Thread } from '../../hardware/threads.ts';

/** A real-time one starves all below it, and whatever waits for those hangs. One of priority 0 loses its time to a scan. */
export type Poller = Pick<Thread, 'id' | 'name' | 'cpu' | 'priority'>;

/** A thread at one moment. */
export interface Reading extends Thread {
  process: number;
  atMs: number;
  /** How often it has slept. Undefined for a thread that can be no poller at ordinary priority. */
  sleeps: number | undefined;
}

/** A thread that has wanted a CPU at each look from `first` to `last`. */
export interface Suspect {
  first: Reading;
  last: Reading;
  /** Undefined until it has been followed for long enough. */
  isPoller: boolean | undefined;
}

const REAL_TIME_SPAN_MS = 45;
/** Longer than a scan keeps an ordinary task waiting, so that one with little to do gets to sleep. */
const ORDINARY_SPAN_MS = 1200;
const BUSY_SHARE = 0.9;
const MS_PER_TICK = 10;

export const isRealTime = ({ priority }: Poller): boolean => priority > 0;

/** Whether the scheduler would leave a task on its CPU. It moves the others out of a scan's way, if it can. */
export function isPinned(cpu: number, allowed: readonly number[], sets: CpuSets): boolean {
  const mask = new Set(allowed);
  return sets.isolated.includes(cpu) || sets.housekeeping.some((id) => !mask.has(id));
}

const ranThroughout = (from: Reading, to: Reading): boolean =>
  (to.cpuTicks - from.cpuTicks) * MS_PER_TICK > BUSY_SHARE * (to.atMs - from.atMs);

function followRealTime(known: Suspect | undefined, now: Reading): Suspect | undefined {
  if (now.state !== 'R') return undefined;
  const first = known?.last.cpu === now.cpu && isRealTime(known.last) ? known.first : now;
  return { first, last: now, isPoller: now.atMs - first.atMs >= REAL_TIME_SPAN_MS || undefined };
}

/** It may sleep now and then if it runs nearly all the time. Behind a sampler it cannot, and then must never sleep. */
function followOrdinary(known: Suspect | undefined, now: Reading): Suspect | undefined {
  if (now.state !== 'R' && !(known && ranThroughout(known.last, now))) return undefined;
  if (now.sleeps === undefined) return { first: now, last: now, isPoller: false };
  if (known?.last.sleeps === undefined) return { first: now, last: now, isPoller: undefined };
  const { first } = known;
  if (now.atMs - first.atMs < ORDINARY_SPAN_MS) return { ...known, last: now };
  const neverSlept = now.sleeps === first.sleeps && now.cpuTicks > first.cpuTicks;
  return { first: now, last: now, isPoller: neverSlept || ranThroughout(first, now) };
}

/** What a new reading makes of a thread. Undefined once it is of no more interest. */
export function follow(known: Suspect | undefined, now: Reading): Suspect | undefined {
  return isRealTime(now) ? followRealTime(known, now) : followOrdinary(known, now);
}

/** The poller of each CPU that has one: the thread that runs there, and not those that wait behind it. */
export function pollersAmong(suspects: Iterable<Suspect>): Poller[] {
  const strongestLast = [...suspects]
    .flatMap(({ isPoller, last }) => (isPoller ? [last] : []))
    .sort((a, b) => a.priority - b.priority || a.cpuTicks - b.cpuTicks);
  const byCpu = new Map(
    strongestLast.map(({ id, name, cpu, priority }) => [cpu, { id, name, cpu, priority }]),
  );
  return [...byCpu.values()].sort((a, b) => a.cpu - b.cpu);
}

/** Stands for whatever keeps a CPU busy where tasks cannot be seen. */
export const hiddenPoller = (cpu: number): Poller => ({ id: 0, name: '', cpu, priority: 0 });

export function namePoller(poller: Poller): string {
  const { id, name, cpu, priority } = poller;
  if (id === 0) return `a task outside this PID namespace that never leaves CPU ${cpu}`;
  return isRealTime(poller)
    ? `the real-time task ${JSON.stringify(name)} (pid ${id}, priority ${priority}) on CPU ${cpu}`
    : `the busy task ${JSON.stringify(name)} (pid ${id}) on CPU ${cpu}`;
}
