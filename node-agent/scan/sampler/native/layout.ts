// The memory that Node shares with a native sampler. Every field is a 64-bit integer, and times are in nanoseconds.
// The build hands these names to the compiler, so ring.h has no list of its own.
import { SAMPLER_NAME } from '../../../hardware/threads.ts';
import { INTERRUPT_BUDGET_NS } from '../tsc/causes.ts';

/** Node writes these. Only `startNs` and `stop` change once the sampler runs. */
export const CONTROL = [
  'parent',
  'cpu',
  'durationNs',
  'widthNs',
  'windowNs',
  'thresholdNs',
  'maxLatencyNs',
  /** Samples over `notableNs` are put in the ring, and those over `lateNs` are counted. */
  'notableNs',
  'lateNs',
  'countsNoise',
  /** `intervalNs` and `priority` are for `wakeup`. */
  'intervalNs',
  'priority',
  /** Decides where each width falls. A scan's samplers share the seed, and so watch at the same moments. */
  'seed',
  /** `nsPerTick` and `ticksPerNs` are scaled by 2^32. */
  'nsPerTick',
  'ticksPerNs',
  'rtBudgetNs',
  'rtPeriodNs',
  /** -1 if there is no counter. */
  'smiDescriptor',
  'smiIsMsr',
  /** How long before `startNs` that is told. */
  'leadNs',
  /** By CLOCK_MONOTONIC, and 0 until it is known. Every other moment counts from it. */
  'startNs',
  'stop',
  /** How many gaps Node has taken. */
  'tail',
] as const;

/** The sampler writes these. */
export const TOTALS = [
  /** How many gaps the sampler has put in the ring. */
  'head',
  'ready',
  /** When the sampler last ran, or is due to wake. */
  'aliveAtNs',
  'realTime',
  /** Why the memory could not be locked, or kept from NUMA balancing. */
  'lockErrno',
  'policyErrno',
  'markerWorks',
  'marks',
  'observedNs',
  /** The total length of the intervals between clock reads that were no gap, and their number. */
  'quietNs',
  'intervals',
  /** The same stretch of time by the counter and by the kernel's clock. */
  'byTscNs',
  'byClockNs',
  'backwards',
  /** How often the sampler could not move to its CPU, or found itself on another. */
  'displaced',
  /** Gaps with no room in the ring. `droppedMaxNs` leaves out those that `is_brief` in sampling.h accepts. */
  'dropped',
  'droppedMaxNs',
  'droppedBriefMaxNs',
  'smis',
  'smisTimed',
  /** `maxNs` and `late` describe the samples of `noise` or `wakeup`. */
  'maxNs',
  'late',
  /** The longest sample that was left out because the sampler was suspended or moved during it. */
  'pausedMaxNs',
] as const;

/** One record of the ring: `GapEvidence` in tsc/causes.ts, with -1 for SMIs that cannot be counted. */
export const GAP = ['atNs', 'durationNs', 'waitedNs', 'absentNs', 'slackNs', 'smis', 'flags'] as const;
/** An `ownDelay` record is a delay in the sampler's own system calls, which counts for `noise` alone. */
export const FLAGS = { marked: 1, preempted: 2, paused: 4, inKernel: 8, ownDelay: 16 };
export const RING_GAPS = 2048;

/** Samples are counted in steps of 1 ns up to this, of 10 ns up to ten times this, and so on: at most 2% each. */
const BUCKET_TOP = 500;
const BUCKETS_PER_DECADE = BUCKET_TOP - BUCKET_TOP / 10;
/** Enough for 12 min, in whole blocks. The last bucket takes all longer samples. */
export const BUCKETS = 4576;

/** The longest sample that `tally` in sampling.h puts in a bucket. */
export function topOfBucket(index: number): number {
  const decade = Math.max(0, Math.ceil((index - BUCKET_TOP) / BUCKETS_PER_DECADE));
  return (index - decade * BUCKETS_PER_DECADE) * 10 ** decade;
}

/** Each block has this many words, so that the two sides never write to one cache line. */
const BLOCK_WORDS = 32;
export const OFFSETS = {
  control: 0,
  totals: BLOCK_WORDS,
  buckets: 2 * BLOCK_WORDS,
  gaps: 2 * BLOCK_WORDS + BUCKETS,
};
export const RING_BYTES = 8 * (OFFSETS.gaps + RING_GAPS * GAP.length);

/** A sampler to which the kernel refuses a call exits with this plus the errno; see `must` in linux.h. */
export const EXIT_REFUSED = 64;

/** The file descriptors at which the sampler finds the shared memory and its SMI counter. */
export const DESCRIPTORS = { ring: 3, smi: 4 };

export const C_MACROS = {
  CONTROL_FIELDS: CONTROL.join(),
  TOTALS_FIELDS: TOTALS.join(),
  GAP_FIELDS: GAP.join(),
  MARKED: FLAGS.marked,
  PREEMPTED: FLAGS.preempted,
  PAUSED: FLAGS.paused,
  IN_KERNEL: FLAGS.inKernel,
  OWN_DELAY: FLAGS.ownDelay,
  ALL_FLAGS: Object.values(FLAGS).reduce((all, flag) => all | flag),
  INTERRUPT_BUDGET_NS,
  BUCKET_TOP,
  BUCKETS,
  BLOCK_BYTES: 8 * BLOCK_WORDS,
  RING_GAPS,
  RING_BYTES,
  SAMPLER_NAME: JSON.stringify(SAMPLER_NAME),
  RING_DESCRIPTOR: DESCRIPTORS.ring,
};
