// Names the culprit of a gap or a late wake-up from what ran during it. Only what took most of the time is named.
import type { Cause, Culprit } from '../../../../crds/scan-result.ts';
import { SAMPLER_NAME } from '../../../hardware/threads.ts';
import { nameIrq, TIMER, type TraceEvent } from './events.ts';
import { innermost, type Span, spansOf, type Stretch, unbroken } from './spans.ts';

/** A gap, or the time from a deadline to the wake-up, in CLOCK_MONOTONIC. */
export interface TimedSample extends Stretch {
  cpu: number;
  /** How far the SMI counter rose around it; undefined where there is none. */
  smis: number | undefined;
  /** What the sampler's own evidence proves. It is used where the trace says nothing. */
  cause?: Cause | undefined;
}

export interface Finding extends Pick<Culprit, 'cause' | 'name'> {
  /** The scheduler preferred this task to the sampler. Any other culprit may only have been running during a stall. */
  isRival?: boolean;
}

export interface Lookup {
  idleState(cpu: number, index: number): { name: string; latencyNs: number } | undefined;
  /** The devices that share an interrupt. */
  devices(irq: number): string[];
}

interface Context {
  test: 'noise' | 'wakeup';
  sample: TimedSample;
  lookup: Lookup;
  /** The sampler's rank, and when the timer that woke it had run. */
  rank: number;
  wokenAtNs: number;
}

const LONGEST_NAME = 64;
const LOWEST_REAL_TIME_RANK = 99;
/** Drivers state the worst exit latency that they know of, which real ones somewhat exceed. */
const LATENCY_MARGIN = 2;

/** Anyone can name a task, and the name ends up on terminals and in XML. */
export function printable(name: string): string {
  return name.slice(0, LONGEST_NAME).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, '\ufffd');
}

/** The kernel names an interrupt's thread after the device, as far as 15 bytes go. */
function threadedIrq(name: string, lookup: Lookup): Finding | undefined {
  const [, irq, start = ''] = /^irq\/(\d+)-(.+)$/.exec(name) ?? [];
  const devices = irq === undefined ? [] : lookup.devices(Number(irq));
  const [device, ...others] = devices.filter((known) => known.startsWith(start));
  if (device === undefined || others.length > 0) return undefined;
  return { cause: 'interrupt', name: nameIrq(Number(irq), device) };
}

/**
 * A lower-priority task that merely ran when the timer was due is not blamed, since a stall would look the same. A task
 * that ran on after the timer is blamed: it kept the CPU with preemption off.
 */
function blameTask({ task, startNs }: Span, { test, rank, wokenAtNs, lookup }: Context): Finding | undefined {
  if (!task || task.pid === 0 || task.name === SAMPLER_NAME) return undefined;
  const isRival = test === 'noise' || task.rank <= Math.min(rank, LOWEST_REAL_TIME_RANK);
  if (!isRival && startNs < wokenAtNs) return undefined;
  return { ...(threadedIrq(task.name, lookup) ?? { cause: 'preemption', name: task.name }), isRival };
}

/** A CPU that stays idle for far longer than its state's exit latency was delayed by something else. */
function blameIdle({ name, startNs, endNs }: Span, { test, sample, lookup }: Context): Finding | undefined {
  const state = test === 'wakeup' ? lookup.idleState(sample.cpu, Number(name)) : undefined;
  if (!state || endNs - startNs > LATENCY_MARGIN * state.latencyNs) return undefined;
  return { cause: 'idle', name: state.name };
}

function blame(piece: Span, context: Context): Finding | undefined {
  if (piece.layer === 'task') return blameTask(piece, context);
  if (piece.layer === 'idle') return blameIdle(piece, context);
  return piece.layer === 'nmi' ? { cause: 'nmi' } : { cause: piece.layer, name: piece.name };
}

/** The culprit that took over half of the sample's time, or else the kind of cause that did. */
function majority(pieces: readonly Span[], context: Context): Finding | undefined {
  const shares = pieces.flatMap((piece) => {
    const finding = blame(piece, context);
    return finding ? [{ finding, ns: piece.endNs - piece.startNs }] : [];
  });
  const winner = (keyOf: (finding: Finding) => string): Finding | undefined => {
    const totals = new Map<string, number>();
    return shares.find(({ finding, ns }) => {
      const total = (totals.get(keyOf(finding)) ?? 0) + ns;
      totals.set(keyOf(finding), total);
      return total > (context.sample.endNs - context.sample.startNs) / 2;
    })?.finding;
  };
  const named = winner(({ cause, name }) => `${cause} ${name}`);
  if (named?.name) return { ...named, name: printable(named.name) };
  const kind = named ?? winner(({ cause }) => cause);
  return kind && { cause: kind.cause };
}

function fromTrace(
  test: Context['test'],
  sample: TimedSample,
  events: readonly TraceEvent[],
  lookup: Lookup,
): Finding | undefined {
  const spans = spansOf(events);
  const ranks = events.flatMap((event) =>
    event.type === 'switch' && event.to.name === SAMPLER_NAME ? [event.to.rank] : [],
  );
  const timer = spans.find(
    ({ layer, name, startNs }) => layer === 'interrupt' && name === TIMER && startNs >= sample.startNs,
  );
  const context = {
    test,
    sample,
    lookup,
    rank: ranks.at(-1) ?? -Infinity,
    wokenAtNs: timer?.endNs ?? Infinity,
  };
  return majority(innermost(spans, sample), context);
}

/** `events` is undefined where there is no trace. */
export function findCulprit(
  test: Context['test'],
  sample: TimedSample,
  events: readonly TraceEvent[] | undefined,
  lookup: Lookup,
): Finding {
  const whole = events && unbroken(events, sample);
  const traced = whole && fromTrace(test, sample, whole, lookup);
  if (!sample.smis) return traced ?? { cause: sample.cause ?? 'unknown' };
  // An SMI leaves no event: it may have stretched what the trace shows, or have been brief and unrelated.
  const hasAlternative = traced !== undefined || (events !== undefined && whole === undefined);
  return { cause: hasAlternative || (sample.cause ?? 'smi') !== 'smi' ? 'unknown' : 'smi' };
}
