// The next step for a node that has work on it, under `busyNodes: Drain`.
import { formatDuration, parseDuration } from '../../common/duration.ts';
import { drainRules } from '../../crds/latency-scan.ts';
import type { Eviction } from './eviction.ts';
import { type Grant, inPhase, type Step } from './grant.ts';
import { obstacleTo } from './obstacles.ts';
import { isLeaving, namesOf, type Obstacle, type Pod, podName } from './pods.ts';
import { hasScanningTaint, ownReservation } from './reservation.ts';

/** As kubectl drain. */
const RETRY_MS = 5000;
/** A pod with nothing to stop may be gone before the watch for it has begun. */
const FIRST_CHECK_MS = 1000;
/** The scheduler may have been binding a pod as the taint went on. */
const BINDING_MS = 5000;
const DEFAULT_RULES = drainRules.parse({});

const refusalOf = ({ pod, message }: Eviction): string => `${podName(pod)} may not be evicted: ${message}`;

const giveUp = (cause: string): Step => ({
  action: 'giveUp',
  reason: `Not scanned, as it could not be drained: ${cause}.`,
});

/** The node goes on working, and is checked again. One that has been changed is rolled back instead. */
function leaveAlone({ request }: Grant, { pods, message }: Obstacle): Step {
  if (request.change === 'made') return giveUp(message);
  return {
    action: 'wait',
    reservation: undefined,
    wait: { reason: 'DrainBlocked', message, stallsAt: 0 },
    pods,
  };
}

/** A budget that is spent stops nothing here: the pods of the last node may still be starting. */
function begin(at: Grant, trials: Eviction[]): Step {
  const refused = trials.find(({ outcome }) => outcome === 'refused' || outcome === 'failed');
  if (refused) return leaveAlone(at, { message: refusalOf(refused), pods: [refused.pod] });
  const { agent, problem } = at.probe;
  if (agent !== 'answered') return { action: 'probe' };
  if (problem) return { action: 'giveUp', reason: `Not drained, as the scan cannot run: ${problem}.` };
  const reservation = inPhase(at, 'Draining');
  const since = reservation.drained ? reservation.since : new Date(at.now).toISOString();
  return { action: 'reserve', reservation: { ...reservation, since, drained: true } };
}

function goOn(at: Grant, work: Pod[], evictions: Eviction[], time: { endsAt: number; ns: number }): Step {
  const refused = evictions.find(({ outcome }) => outcome === 'refused');
  if (refused) return giveUp(refusalOf(refused));
  const delayed = evictions.find(({ outcome }) => outcome !== 'accepted');
  const cause = delayed ? refusalOf(delayed) : `${namesOf(work)} had yet to stop`;
  if (at.now >= time.endsAt) return giveUp(`after ${formatDuration(time.ns)}, ${cause}`);
  const pause = evictions.length > 0 && !delayed ? FIRST_CHECK_MS : RETRY_MS;
  const retryAt = at.now + Math.max(pause, ...evictions.map(({ retryAfterMs }) => retryAfterMs));
  // Some operators, such as CloudNativePG and Longhorn, open their budget only for a node that is cordoned.
  const cordons = !at.request.node.spec.unschedulable && evictions.some(({ outcome }) => outcome === 'later');
  return {
    action: 'wait',
    reservation: { ...inPhase(at, 'Draining'), ...(cordons && { cordoned: true }) },
    wait: { reason: 'Draining', message: delayed ? cause : `it is being drained of ${namesOf(work)}` },
    pods: work,
    recheckAt: Math.min(retryAt, time.endsAt),
  };
}

export function nextDrainStep(at: Grant, work: Pod[], evictions: Eviction[] | undefined): Step {
  const rules = at.spec.drain ?? DEFAULT_RULES;
  const obstacle = obstacleTo(at, rules, work);
  if (obstacle) return leaveAlone(at, obstacle);
  const staying = work.filter((pod) => !isLeaving(pod));
  const own = ownReservation(at.scan, at.request);
  if (own?.phase !== 'Draining' || !hasScanningTaint(at.request.node))
    return evictions ? begin(at, evictions) : { action: 'evict', pods: staying, dryRun: true };
  const [since, ns] = [Date.parse(own.since), parseDuration(rules.timeout, 's')];
  const back = staying.filter(({ metadata }) => Date.parse(metadata.creationTimestamp) > since + BINDING_MS);
  if (back.length > 0)
    return giveUp(
      `${namesOf(back)} came in spite of the taint, as pods do that name their node, or when another program lifts it`,
    );
  const endsAt = since + ns / 1e6;
  // Past the timeout no pod is evicted. A dry run then tells which budget was in the way.
  return evictions
    ? goOn(at, work, evictions, { endsAt, ns })
    : { action: 'evict', pods: staying, dryRun: at.now >= endsAt };
}
