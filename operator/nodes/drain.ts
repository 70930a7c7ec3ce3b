// The next step for a node that has work on it, under `busyNodes: Drain`.
import { formatDuration, parseDuration } from '../../common/duration.ts';
import { drainRules } from '../../crds/latency-scan.ts';
import { type Clearing, type ClearingStep, inPhase, isChanged, ownReservation } from './clearing.ts';
import type { Answer } from './eviction.ts';
import { type Obstacle, obstacleTo } from './obstacles.ts';
import { isLeaving, namesOf, type Pod, podName } from './pods.ts';
import { hasScanningTaint } from './reservation.ts';

/** As kubectl drain. */
const RETRY_MS = 5000;
/** A pod with nothing to stop may be gone before the watch for it has begun. */
const FIRST_LOOK_MS = 1000;
/** The scheduler may have been binding a pod as the taint went on. */
const BINDING_MS = 5000;
const DEFAULT_RULES = drainRules.parse({});

const refusalOf = ({ pod, message }: Answer): string => `${podName(pod)} may not be evicted: ${message}`;

const giveUp = (cause: string): ClearingStep => ({
  action: 'giveUp',
  reason: `Not scanned, as it could not be drained: ${cause}.`,
});

/** The node goes on working, and is looked at again. One that has been changed is rolled back instead. */
function leaveAlone(at: Clearing, { pods, message }: Obstacle): ClearingStep {
  if (isChanged(at)) return giveUp(message);
  return { action: 'wait', reservation: undefined, why: { reason: 'DrainBlocked', message }, pods };
}

/** A budget that is spent stops nothing here: the pods of the last node may still be starting. */
function begin(at: Clearing, work: Pod[], answers: Answer[]): ClearingStep {
  const refused = answers.find(({ outcome }) => outcome === 'refused' || outcome === 'failed');
  if (refused) return leaveAlone(at, { message: refusalOf(refused), pods: [refused.pod] });
  if (at.agent !== 'present') return { action: 'probe' };
  const since = new Date(at.now).toISOString();
  return { action: 'reserve', reservation: { ...inPhase(at, 'Draining'), since, drained: true } };
}

function goOn(
  at: Clearing,
  work: Pod[],
  answers: Answer[],
  time: { endsAt: number; ns: number },
): ClearingStep {
  const refused = answers.find(({ outcome }) => outcome === 'refused');
  if (refused) return giveUp(refusalOf(refused));
  const delayed = answers.find(({ outcome }) => outcome !== 'accepted');
  const cause = delayed ? refusalOf(delayed) : `${namesOf(work)} had yet to stop`;
  if (at.now >= time.endsAt) return giveUp(`after ${formatDuration(time.ns)}, ${cause}`);
  const pause = answers.length > 0 && !delayed ? FIRST_LOOK_MS : RETRY_MS;
  const retryAt = at.now + Math.max(pause, ...answers.map(({ retryAfterMs }) => retryAfterMs));
  return {
    action: 'wait',
    reservation: ownReservation(at),
    why: { reason: 'Draining', message: delayed ? cause : `it is being drained of ${namesOf(work)}` },
    pods: work,
    recheckAt: Math.min(retryAt, time.endsAt),
  };
}

export function nextDrainStep(at: Clearing, work: Pod[], answers: Answer[] | undefined): ClearingStep {
  const rules = at.spec.drain ?? DEFAULT_RULES;
  const obstacle = obstacleTo(at, rules, work);
  if (obstacle) return leaveAlone(at, obstacle);
  const staying = work.filter((pod) => !isLeaving(pod));
  const own = ownReservation(at);
  if (own?.phase !== 'Draining' || !hasScanningTaint(at.node))
    return answers ? begin(at, work, answers) : { action: 'evict', pods: staying, dryRun: true };
  const [since, ns] = [Date.parse(own.since), parseDuration(rules.timeout, 's')];
  const back = staying.filter(({ metadata }) => Date.parse(metadata.creationTimestamp) > since + BINDING_MS);
  if (back.length > 0)
    return giveUp(`${namesOf(back)} came in spite of the taint, as pods do that name their node`);
  const endsAt = since + ns / 1e6;
  // Past the timeout no pod is evicted. A dry run then tells which budget was in the way.
  return answers
    ? goOn(at, work, answers, { endsAt, ns })
    : { action: 'evict', pods: staying, dryRun: at.now >= endsAt };
}
