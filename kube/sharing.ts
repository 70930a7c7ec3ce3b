// Cached objects are never edited, so equal parts of them need to be in memory only once.

type Parts = Record<string, unknown>;

/** Arrays and plain objects. A Map or a Set does not show its content in its keys. */
function hasParts(value: unknown): value is Parts {
  if (typeof value !== 'object' || value === null) return false;
  return Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
}

/** A value equal to `fresh`, down to the order of its keys, which reuses each part that `known` has in the same place. */
export function sharingWith<T>(fresh: T, known: unknown): T {
  // Equal strings may still be two copies.
  if (fresh === known) return known as T;
  if (!hasParts(fresh) || !hasParts(known) || Array.isArray(fresh) !== Array.isArray(known)) return fresh;
  const [keys, knownKeys] = [Object.keys(fresh), Object.keys(known)];
  const parts = keys.map((key) => sharingWith(fresh[key], known[key]));
  const isSame = (key: string, index: number): boolean =>
    key === knownKeys[index] && parts[index] === known[key];
  if (keys.length === knownKeys.length && keys.every(isSame)) return known as T;
  if (Array.isArray(fresh)) return parts as T;
  const copy: Parts = { ...fresh };
  keys.forEach((key, index) => (copy[key] = parts[index]));
  return copy as T;
}
