// Splits the tracer's time into slots of one width on one CPU, so that the other CPUs keep taking interrupts.
import { formatDuration } from '../../../../common/duration.ts';
import { LEAST_COVERAGE } from '../../result/verdict.ts';
import type { ScanPlan } from '../../../../crds/scan-parameters.ts';
import type { Timing } from '../tracefs/shared-settings.ts';

/** Far below the 10 s after which the kernel takes a CPU with interrupts off for locked up. */
export const MAX_WIDTH_NS = 1e9;
const SHORTEST_SLOT_NS = 5e7;
/** The time that the scan needs between two widths to move the tracer on. */
const HANDOVER_NS = 4e7;
/** The rest of each window is left to the interrupts and the kernel threads that a width keeps waiting. */
const MOST_WATCHED = 0.98;
/** A scan may end this share of its duration early, rather than begin another width. */
const MOST_LEFT_OVER = 0.02;

export interface Slots {
  widthNs: number;
  windowNs: number;
}

/** Shrinks the width and the window alike, until the width is safe and every CPU gets a slot within the duration. */
export function planSlots(plan: Pick<ScanPlan, 'durationNs' | 'widthNs' | 'windowNs'>, cpus: number): Slots {
  const fairShareNs = Math.max(SHORTEST_SLOT_NS, plan.durationNs / cpus);
  const moveNs = cpus > 1 ? Math.min(HANDOVER_NS, fairShareNs / 2) : 0;
  const longestNs = Math.min(MAX_WIDTH_NS, fairShareNs - moveNs);
  const widthNs = Math.min(plan.widthNs, MOST_WATCHED * plan.windowNs);
  const scale = Math.min(1, longestNs / widthNs, fairShareNs / plan.windowNs);
  const inWholeMicroseconds = (ns: number): number => Math.max(1, Math.round((ns * scale) / 1e3)) * 1e3;
  return { widthNs: inWholeMicroseconds(widthNs), windowNs: inWholeMicroseconds(plan.windowNs) };
}

/** Whether it is too late to begin another width. */
export function isOvertime({ widthNs }: Slots, elapsedNs: number, durationNs: number): boolean {
  return durationNs - elapsedNs <= Math.min(widthNs / 2, MOST_LEFT_OVER * durationNs);
}

/** The doubt about a tracer that ran for too little of the time that `plan` asks for. */
export function doubtOfCoverage(
  plan: Slots & { durationNs: number },
  observedNs: number,
): string | undefined {
  const plannedNs = (plan.durationNs * plan.widthNs) / plan.windowNs;
  // A CPU that was not watched at all has a doubt of its own.
  if (observedNs === 0 || observedNs >= LEAST_COVERAGE * plannedNs) return undefined;
  return `The tracer ran for only ${formatDuration(observedNs)} of the planned ${formatDuration(Math.round(plannedNs))}. Stop what else runs on these CPUs, or scan for longer.`;
}

/** With one CPU and next to no time between widths, the tracer is left running. */
export function isContinuous({ widthNs, windowNs }: Slots, cpus: number): boolean {
  return cpus === 1 && windowNs - widthNs < HANDOVER_NS;
}

/** What is left of the scan after a slot. */
export interface Remaining {
  leftNs: number;
  /** How many CPUs still need their first slot. */
  untried: number;
}

/**
 * A random rest, from 0 to twice the planned one: a steady schedule would never see a stall that recurs in step with it.
 * The rest leaves enough time for the other CPUs' first slots.
 */
export function drawRestNs(
  { widthNs, windowNs }: Slots,
  { leftNs, untried }: Remaining,
  random: () => number,
): number {
  const spareNs = leftNs - untried * (widthNs + HANDOVER_NS);
  return Math.max(0, Math.min(2 * random() * (windowNs - widthNs), spareNs));
}

/**
 * The settings that make the tracer's thread sleep for `restNs` after each width. The default is short, for a thread that
 * is stopped after one width: before Linux 6.1 stopping waits out the sleep. Linux 5.10 needs window > width.
 */
export function timingOf({ widthNs }: Slots, restNs = HANDOVER_NS): Timing {
  const width = widthNs / 1e3;
  return { width, window: width + Math.max(1, Math.round(restNs / 1e3)) };
}

/** The tracer truncates to µs and reports only gaps above its threshold, so keep that 1 µs or more below the limit. */
export function thresholdUs({
  thresholdNs,
  maxLatencyNs,
}: Pick<ScanPlan, 'thresholdNs' | 'maxLatencyNs'>): number {
  return Math.max(0, Math.min(Math.floor(thresholdNs / 1e3), Math.floor(maxLatencyNs / 1e3) - 1));
}
