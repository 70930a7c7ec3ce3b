// The text that tracefs gives and takes.
import type { Cause } from '../../../../crds/scan-result.ts';
import type { TimedGap } from '../../result/gap-stats.ts';

export interface TracerSample {
  type: 'sample';
  cpu: number;
  /** The wall time of the width's first gap. */
  wallNs: bigint;
  innerNs: number;
  outerNs: number;
  count: number | undefined;
  nmiCount: number | undefined;
  nmiNs: number | undefined;
}

/** `slept`: the tracer's thread has finished a width. `lost`: a line was dropped or cannot be read. */
export type TraceEvent =
  TracerSample | { type: 'slept'; cpu: number; monotonicNs: number } | { type: 'lost' };

export function parseTraceLine(line: string): TraceEvent | undefined {
  if (line.trim() === '') return undefined;
  const cpu = Number(/\[(\d+)\]/.exec(line)?.[1]);
  if (Number.isNaN(cpu)) return { type: 'lost' };
  const switchedAt = / (\d+\.\d+): sched_switch: /.exec(line)?.[1];
  if (switchedAt !== undefined)
    // The event's filter lets only the tracer's thread through. Linux 6.1 prints no name if hash-ptr is off.
    return line.includes(' prev_state=S ==> ')
      ? { type: 'slept', cpu, monotonicNs: Math.round(Number(switchedAt) * 1e6) * 1e3 }
      : undefined;
  const [, inner, outer, seconds, ns] =
    /inner\/outer\(us\):\s*(\d+)\/(\d+)\s+ts:(\d+)\.(\d{9})/.exec(line) ?? [];
  if (seconds === undefined) return { type: 'lost' };
  const field = (name: string, scale = 1): number | undefined => {
    const text = new RegExp(` ${name}:(\\d+)`).exec(line)?.[1];
    return text === undefined ? undefined : Number(text) * scale;
  };
  return {
    type: 'sample',
    cpu,
    wallNs: BigInt(`${seconds}${ns ?? ''}`),
    innerNs: Number(inner) * 1e3,
    outerNs: Number(outer) * 1e3,
    count: field('count'),
    nmiCount: field('nmi-count'),
    nmiNs: field('nmi-total', 1e3),
  };
}

/** With interrupts off, only an NMI can be the OS's doing, and only if NMIs took about as long as the gap. */
export function causeOfSample(sample: TracerSample, sawSmi: boolean, thresholdNs: number): Cause {
  const unexplainedNs = Math.max(sample.innerNs, sample.outerNs) - (sample.nmiNs ?? 0);
  if (sawSmi) return 'smi';
  return sample.nmiNs !== undefined && unexplainedNs <= thresholdNs ? 'nmi' : 'hardware';
}

export function gapOfSample(
  sample: TracerSample,
  { sawSmi, thresholdNs, startWallNs }: { sawSmi: boolean; thresholdNs: number; startWallNs: bigint },
): TimedGap {
  const { cpu, wallNs, innerNs, outerNs, count, nmiCount, nmiNs } = sample;
  const cause = causeOfSample(sample, sawSmi, thresholdNs);
  const atNs = Number(wallNs - startWallNs);
  return {
    cpu,
    atNs,
    durationNs: Math.max(innerNs, outerNs),
    cause,
    innerNs,
    outerNs,
    count,
    nmiCount,
    nmiNs,
  };
}

/** Clearing the first three in an instance changes them for the whole machine. None of these harms the parser. */
const OPTIONS_KEPT = ['trace_printk', 'record-cmd', 'record-tgid', 'context-info', 'overwrite', 'hash-ptr'];

/** An instance inherits the top level's options, and many change how lines read. `listing` is its trace_options. */
export function optionsToClear(listing: string): string[] {
  return listing.split('\n').filter((option) => !option.startsWith('no') && !OPTIONS_KEPT.includes(option));
}
