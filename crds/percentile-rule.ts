// The arithmetic of `limits.wakeupPercentile`. It is in whole numbers, since 100 - 99.9999 is not 0.0001 in floating point.

/** Shares are counted in parts of this. */
const WHOLE = 10n ** 14n;

const lateShare = (percent: number): bigint => WHOLE - BigInt(Math.min(1e14 - 1, Math.round(percent * 1e12)));

/** How many of the samples may be late. */
export const allowedOf = (samples: number, percent: number): number =>
  Number((BigInt(samples) * lateShare(percent)) / WHOLE);

/** The fewest samples of which one may be late. With fewer, the rule would only be a limit on the maximum. */
export const samplesNeeded = (percent: number): number => Number((WHOLE - 1n) / lateShare(percent)) + 1;

/** `samplesNeeded` in CEL. */
export const samplesNeededInCel = (percent: string): string =>
  `(${WHOLE - 1n} / (${WHOLE} - int(${percent} * 1e12 + 0.5)) + 1)`;
