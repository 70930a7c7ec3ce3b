/** The first item for each key, in the order given. */
export function uniqueBy<T>(items: readonly T[], keyOf: (item: T) => string): T[] {
  const first = new Map<string, T>();
  for (const item of items) if (!first.has(keyOf(item))) first.set(keyOf(item), item);
  return [...first.values()];
}

/** In the order of code units, which is the same in every locale. Items with equal keys keep their order. */
export const sortedBy = <T>(items: Iterable<T>, keyOf: (item: T) => string): T[] =>
  [...items].sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : Number(keyOf(a) > keyOf(b))));

/** The first of these times that is still to come, or Infinity. */
export const soonest = (times: (number | undefined)[], now: number): number =>
  times.reduce<number>((first, at = Infinity) => (at > now && at < first ? at : first), Infinity);

const CALLS_AT_ONCE = 32;

/** Waits for every call of a batch before it fails, so that none is still in flight when the caller tries again. */
export async function inBatches<T, R>(
  items: T[],
  call: (item: T) => Promise<R>,
  goOn = (): boolean => true,
): Promise<R[]> {
  const results: R[] = [];
  for (let at = 0; at < items.length && goOn(); at += CALLS_AT_ONCE) {
    for (const result of await Promise.allSettled(items.slice(at, at + CALLS_AT_ONCE).map(call))) {
      if (result.status === 'rejected') throw result.reason;
      results.push(result.value);
    }
  }
  return results;
}
