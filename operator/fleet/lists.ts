/** The first item for each key, in the order given. */
export function uniqueBy<T>(items: readonly T[], keyOf: (item: T) => string): T[] {
  const first = new Map<string, T>();
  for (const item of items) if (!first.has(keyOf(item))) first.set(keyOf(item), item);
  return [...first.values()];
}

/** Nodes are sorted wherever their order shows, so that a new leader picks and writes the same as the old one. */
export const sortedBy = <T>(items: Iterable<T>, keyOf: (item: T) => string): T[] =>
  [...items].sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : Number(keyOf(a) > keyOf(b))));

/** The first of these times that is still to come, or Infinity. */
export const soonest = (times: (number | undefined)[], now: number): number =>
  times.reduce<number>((first, at = Infinity) => (at > now && at < first ? at : first), Infinity);

const CALLS_AT_ONCE = 32;

/** Waits for every call of a batch before it fails, so that none is in flight during the next plan. */
export async function inBatches<T>(
  items: T[],
  call: (item: T) => Promise<unknown>,
  goOn = (): boolean => true,
): Promise<void> {
  for (let at = 0; at < items.length && goOn(); at += CALLS_AT_ONCE) {
    const results = await Promise.allSettled(items.slice(at, at + CALLS_AT_ONCE).map(call));
    const failed = results.find((result) => result.status === 'rejected');
    if (failed) throw failed.reason;
  }
}
