// Turns a CPU's events into spans that say what ran when. A span counts only if both its ends were recorded.
import type { Task, TraceEvent } from './events.ts';

/** Each can interrupt those before it. */
const LAYERS = ['task', 'idle', 'softirq', 'interrupt', 'nmi'] as const;

export interface Stretch {
  startNs: number;
  endNs: number;
}

export interface Span extends Stretch {
  layer: (typeof LAYERS)[number];
  name: string;
  task?: Task;
}

type Open = Omit<Span, 'endNs'>;
type Switch = Extract<TraceEvent, { type: 'switch' }>;

/** The run of events around a stretch in which none was lost, or undefined if some may be lost inside the stretch. */
export function unbroken(
  events: readonly TraceEvent[],
  { startNs, endNs }: Stretch,
): TraceEvent[] | undefined {
  const since = events.slice(
    events.findLastIndex(({ type, atNs }) => type === 'lost' && atNs <= startNs) + 1,
  );
  const next = since.findIndex(({ type }) => type === 'lost');
  if (next < 0) return since;
  return (since[next - 1]?.atNs ?? -Infinity) >= endNs ? since.slice(0, next) : undefined;
}

class Timeline {
  readonly spans: Span[] = [];
  readonly #open = new Map<string, Open>();
  /** Under PREEMPT_RT a task can be preempted in a soft interrupt, and goes on with it later. */
  readonly #suspended = new Map<number, Open>();
  #current: number | undefined;
  #switchedAtNs: number;

  constructor(startNs: number) {
    this.#switchedAtNs = startNs;
  }

  #close(key: string, endNs: number): void {
    const open = this.#open.get(key);
    if (open) this.spans.push({ ...open, endNs });
    this.#open.delete(key);
  }

  /** Uses the name that a task has when it is switched out, since a new task may have been renamed meanwhile. */
  #switch({ from, to, atNs }: Switch): void {
    const softirq = this.#open.get('softirq');
    if ((this.#current ?? from.pid) === from.pid) {
      this.spans.push({
        layer: 'task',
        name: from.name,
        task: from,
        startNs: this.#switchedAtNs,
        endNs: atNs,
      });
      if (softirq) this.#suspended.set(from.pid, softirq);
      this.#close('softirq', atNs);
    }
    this.#open.clear();
    const resumed = this.#suspended.get(to.pid);
    if (resumed) this.#open.set('softirq', { ...resumed, startNs: atNs });
    this.#suspended.delete(to.pid);
    [this.#current, this.#switchedAtNs] = [to.pid, atNs];
  }

  add(event: TraceEvent): void {
    const { atNs } = event;
    if (event.type === 'switch') this.#switch(event);
    else if (event.type === 'exit') this.#close(event.key, atNs);
    else if (event.type === 'enter')
      this.#open.set(event.key, { layer: event.layer, name: event.name, startNs: atNs });
    else if (event.type === 'nmi')
      this.spans.push({ layer: 'nmi', name: '', startNs: atNs - event.tookNs, endNs: atNs });
  }
}

/** `events` must include no `lost` event. */
export function spansOf(events: readonly TraceEvent[]): Span[] {
  const timeline = new Timeline(events[0]?.atNs ?? 0);
  for (const event of events) timeline.add(event);
  return timeline.spans;
}

/** Cuts the stretch into pieces, each with the innermost span that covers it. Time that no span covers is left out. */
export function innermost(spans: readonly Span[], stretch: Stretch): Span[] {
  const edges = spans
    .map((span) => ({
      span,
      from: Math.max(span.startNs, stretch.startNs),
      to: Math.min(span.endNs, stretch.endNs),
    }))
    .filter(({ from, to }) => from < to)
    .flatMap(({ span, from, to }) => [
      { span, atNs: from },
      { span, atNs: to },
    ])
    .sort((a, b) => a.atNs - b.atNs);
  const active = new Set<Span>();
  const pieces: Span[] = [];
  for (const [index, { span, atNs }] of edges.entries()) {
    if (!active.delete(span)) active.add(span);
    const endNs = edges[index + 1]?.atNs ?? atNs;
    const top = [...active].sort((a, b) => LAYERS.indexOf(a.layer) - LAYERS.indexOf(b.layer)).at(-1);
    if (top && endNs > atNs) pieces.push({ ...top, startNs: atNs, endNs });
  }
  return pieces;
}
