// When a one-time or scheduled scan goes over its nodes.
import { parseDuration } from '../../common/duration.ts';
import type { LatencyScanSpec, Round } from '../../crds/latency-scan.ts';
import { digest } from '../../crds/names.ts';
import { nextFiring } from '../../crds/schedule.ts';
import { oncePer } from '../../kube/memo.ts';
import type { ScanObject } from '../fleet/objects.ts';
import { parameterList } from '../fleet/runs.ts';

export function hasRounds(spec: LatencyScanSpec): boolean {
  return spec.schedule !== undefined || spec.qualification === undefined;
}

/** Such a scan may not reach a node for many rounds, so it keeps each one's last run and last pass. */
export const skipsNodes = (spec: LatencyScanSpec): boolean =>
  spec.busyNodes === 'Drain' || spec.startWithin !== undefined;

export const specDigestOf = oncePer((spec: LatencyScanSpec): string =>
  digest(spec.nodeSelector, parameterList(spec)),
);

const windowMs = ({ startWithin }: LatencyScanSpec): number =>
  startWithin === undefined ? Infinity : parseDuration(startWithin, 's') / 1e6;

/** From when the round was due, so that one that starts late does not reach past the maintenance window. */
export const windowEnd = (spec: LatencyScanSpec, round: Round | undefined): number =>
  round ? Date.parse(round.dueAt) + windowMs(spec) : Infinity;

/** Reading a schedule costs more than all the rest of a small fleet's plan, and most plans ask the same of it. */
const lastFiring = oncePer<LatencyScanSpec, { after: number; at: number }>(() => ({ after: NaN, at: NaN }));

/**
 * Times that pass while a round is scanning are skipped, as are those whose window has closed. One that ends a round
 * which only waits is not.
 */
export function nextDue(
  scan: ScanObject,
  spec: LatencyScanSpec,
  round: Round | undefined,
  now: number,
): number {
  const { schedule, timeZone, suspend } = spec;
  if (schedule === undefined || suspend) return Infinity;
  const end = round?.overtaken ? undefined : round?.finishedAt;
  const last = Date.parse(end ?? round?.startedAt ?? scan.metadata.creationTimestamp);
  const [after, known] = [Math.max(last, now - windowMs(spec)), lastFiring(spec)];
  if (!(after >= known.after && after < known.at))
    Object.assign(known, { after, at: nextFiring(schedule, timeZone, after) });
  return known.at;
}

/** The round in force: the stored one, or a new one. However many times were missed, one round makes up for them. */
export function currentRound(scan: ScanObject, spec: LatencyScanSpec, now: number): Round | undefined {
  const stored = scan.status?.round;
  if (!hasRounds(spec) || spec.suspend) return stored;
  const specDigest = specDigestOf(spec);
  const begin = (dueAt: number): Round => ({
    number: (stored?.number ?? 0) + 1,
    specDigest,
    dueAt: new Date(dueAt).toISOString(),
    startedAt: new Date(now).toISOString(),
  });
  if (spec.schedule === undefined) return stored?.specDigest === specDigest ? stored : begin(now);
  // New parameters give its runs new names, so an open round goes on under the spec as it is.
  if (stored && !stored.finishedAt) return { ...stored, specDigest };
  const due = nextDue(scan, spec, stored, now);
  return due <= now ? begin(due) : stored;
}
