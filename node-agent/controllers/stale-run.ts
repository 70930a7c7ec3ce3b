// Whether a run is too old to begin: the node was found idle when the run was made, and that was long ago.
import { LATENCY_SCAN_RUN } from '../../crds/names.ts';
import type { Client } from '../../kube/client.ts';
import { pathOf } from '../../kube/objects.ts';

interface Run {
  metadata: { creationTimestamp: string; ownerReferences?: unknown[] };
  spec: { startBy?: string };
}

/** For stored runs from before `spec.startBy`. */
const DEFAULT_START_MS = 120_000;

export async function serverTime(client: Client, run: string): Promise<number> {
  const response = await client.stream(
    { method: 'GET', path: pathOf(LATENCY_SCAN_RUN, run) },
    client.deadlineMs,
  );
  response.resume();
  return Date.parse(response.headers.date ?? '');
}

/** The API server's clock has the last word, so that a node whose own is fast still scans. */
export async function isStale(
  { metadata, spec }: Run,
  now: number,
  askServer: () => Promise<number>,
): Promise<boolean> {
  // A run without ownerReferences is a copy from a backup, which left the run's result behind.
  if (!metadata.ownerReferences?.length) return true;
  const startBy = spec.startBy
    ? Date.parse(spec.startBy)
    : Date.parse(metadata.creationTimestamp) + DEFAULT_START_MS;
  if (now <= startBy) return false;
  // Its time has whole seconds, and a proxy may have dropped it.
  return !((await askServer()) + 1000 <= startBy);
}
