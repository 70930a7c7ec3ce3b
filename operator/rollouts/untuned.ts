// Why a node does not yet have the settings that it will serve with. Neither a soak nor its health counts here.
import { findCondition } from '../../crds/conditions.ts';
import { RESTORE_GRACE_MS } from '../../crds/node-tuning-state.ts';
import { selects } from '../../crds/selector.ts';
import { type FleetView, stateOf } from '../fleet/caches.ts';
import type { Wait } from '../fleet/conditions.ts';
import { liveSpec, type NodeObject, type TuningObject } from '../fleet/objects.ts';
import { type NodeProgress, progressOf } from './node-phase.ts';
import { isWhole, keptByAgent, reportOn } from './reports.ts';

/** The time for which an agent keeps settings that nothing wants, and a minute for it to say that they are off. */
const GIVEN_UP_WITHIN_MS = RESTORE_GRACE_MS + 60_000;

const waitFor = (what: string, stallsAt?: number): Wait => ({
  reason: 'AwaitingTuning',
  message: `it is tuned first, and ${what}`,
  stallsAt,
});

/** A profile with no valid spec can neither reach the node, nor finish a change that it began there. */
function strandedBy(fleet: FleetView, node: NodeObject): string | undefined {
  const state = stateOf(fleet, node);
  const entries = state?.spec.profiles ?? [];
  const unfinished = entries.find((entry) => {
    if (!state || entry.mode === 'DryRun' || fleet.tunings.get(entry.name)?.spec.value) return false;
    const report = reportOn(node, state, entry);
    return !report || !isWhole(report) || entry.unverified;
  });
  const isMissing = ({ metadata, spec }: TuningObject): boolean =>
    !spec.value &&
    !metadata.deletionTimestamp &&
    spec.tunes !== undefined &&
    selects(spec.tunes, node.metadata.labels) &&
    !entries.some(({ name, mode, previous }) => name === metadata.name && (mode !== 'DryRun' || previous));
  return unfinished?.name ?? [...fleet.tunings.values()].find(isMissing)?.metadata.name;
}

function needsPerson(tuning: TuningObject, node: NodeObject): boolean {
  const spec = liveSpec(tuning);
  const isStalled = findCondition(tuning.status?.conditions, 'Stalled') !== undefined;
  if (!spec) return isStalled && tuning.metadata.deletionTimestamp !== undefined;
  return selects(spec.nodeSelector, node.metadata.labels) && (spec.rollout.paused === true || isStalled);
}

function isSettled({ phase, problem, unselected, unproven }: NodeProgress): boolean {
  return (
    phase === 'ready' || phase === 'down' || (phase === 'soaking' && !problem) || (!!unselected && !unproven)
  );
}

export function untuned(fleet: FleetView, node: NodeObject): Wait | undefined {
  const stranded = strandedBy(fleet, node);
  if (stranded) return waitFor(`the NodeTuning ${stranded} is invalid or missing; correct it`, 0);
  const tunings = [...fleet.tunings.values()];
  const stallsAt = tunings.some((tuning) => needsPerson(tuning, node)) ? 0 : undefined;
  for (const tuning of tunings) {
    const progress = tuning.spec.value?.mode === 'DryRun' ? undefined : progressOf(fleet, tuning, node, 0);
    if (!progress || isSettled(progress)) continue;
    const detail = progress.problem ? `: ${progress.problem.message}` : '';
    return waitFor(`the NodeTuning ${tuning.metadata.name} is not ready on it${detail}`, stallsAt);
  }
  const state = stateOf(fleet, node);
  const [kept] = state ? keptByAgent(state) : [];
  if (!state || !kept) return undefined;
  const what = `has yet to give up the settings of ${kept.name}; if this lasts, check the agent's pod there`;
  return waitFor(what, stallsAt ?? Date.parse(state.metadata.creationTimestamp) + GIVEN_UP_WITHIN_MS);
}
