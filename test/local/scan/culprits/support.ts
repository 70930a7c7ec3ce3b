// Simulated events. test/guest/scan/culprits.test.ts has the real kernel's.
import { SAMPLER_NAME } from '../../../../node-agent/hardware/threads.ts';
import type { Task, TraceEvent } from '../../../../node-agent/scan/sampler/culprits/events.ts';

export const US = 1000;
export const IDLE: Task = { pid: 0, name: 'swapper/2', rank: 120 };
export const SAMPLER: Task = { pid: 7, name: SAMPLER_NAME, rank: 4 };
export const RIVAL: Task = { pid: 8, name: 'rival', rank: 0 };
export const WEAK: Task = { pid: 9, name: 'kworker/2:1', rank: 120 };

export const switchAt = (us: number, from: Task, to: Task): TraceEvent => ({
  type: 'switch',
  atNs: us * US,
  from,
  to,
});

export function inside(
  layer: 'interrupt' | 'softirq' | 'idle',
  name: string,
  [fromUs, toUs]: [number, number],
  ...nested: TraceEvent[]
): TraceEvent[] {
  const key = layer === 'interrupt' ? name : layer;
  return [
    { type: 'enter', layer, key, name, atNs: fromUs * US },
    ...nested,
    { type: 'exit', key, atNs: toUs * US },
  ];
}
