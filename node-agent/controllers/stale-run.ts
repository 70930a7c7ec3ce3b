// Whether a run is too old to begin. The operator found the node idle when it made the run, which may no longer be true.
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

/** A missed deadline is checked against the API server's clock, so that a node with a fast clock still scans. */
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
  // The Date header has whole seconds. If a proxy dropped the header, the time is NaN and the run counts as stale.
  return !((await askServer()) + 1000 <= startBy);
}
