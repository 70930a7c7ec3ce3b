// The nodes that a profile with `verifyWith` asks for: to empty before their change, and to keep empty until they pass.
import { soonest } from '../../common/lists.ts';
import type { Moment } from '../fleet/caches.ts';
import type { ScanObject, TuningObject } from '../fleet/objects.ts';
import { profilePurpose, runName } from '../fleet/runs.ts';
import type { NodeRequest } from '../nodes/requests.ts';
import { type NodeProgress, OUTDATED } from './node-phase.ts';
import { isHalted, linesOf, type Rollout } from './slots.ts';

interface Input extends Moment {
  tuning: TuningObject;
  scan: ScanObject;
  rollout: Rollout;
}

export interface RolloutRequests {
  requests: NodeRequest[];
  /** When time alone will change them. */
  recheckAt: number;
}

function toEmpty({ fleet, tuning, scan, rollout }: Input): NodeRequest[] {
  const { index, admitted } = rollout;
  if (isHalted(rollout) || (scan.spec.value?.busyNodes ?? 'Allow') === 'Allow') return [];
  // A drain that was given up is tried again after an edit of either object.
  const occasion = [
    'clearing',
    [scan, tuning].map(({ metadata }) => `${metadata.uid}/${metadata.generation}`).join(''),
  ];
  const purpose = profilePurpose(tuning.metadata.name);
  const ask = (names: string[], budget?: NodeRequest['budget']): NodeRequest[] =>
    names.flatMap((name) => {
      const node = index.get(name)?.needsScan && fleet.nodes.get(name);
      return node ? { node, purpose, run: runName(scan, node, occasion), change: 'next', budget } : [];
    });
  return [
    ...ask([...new Set([...admitted, ...OUTDATED.flatMap((phase) => [...index.gated.at(phase).keys()])])]),
    ...linesOf(rollout, index.inService).flatMap(({ nodes, slots }) =>
      slots > 0
        ? ask(
            [...nodes].filter((name) => !admitted.has(name)),
            { slots },
          )
        : [],
    ),
  ];
}

/** A rollback whose agent has fallen silent no longer keeps the node reserved. */
export function rolloutRequests(input: Input): RolloutRequests {
  const { fleet, tuning, rollout, agentTimeoutMs, now } = input;
  const endOf = ({ unproven, askedAt = 0 }: NodeProgress): number =>
    unproven === 'rollback' ? askedAt + agentTimeoutMs : Infinity;
  const unproven = (['changing', 'lagging', 'rejected'] as const)
    .flatMap((phase) => [...rollout.index.at(phase)])
    .filter(([, progress]) => progress.unproven && now < endOf(progress));
  const changed = unproven.flatMap(([name, { verification }]): NodeRequest[] => {
    const [node, purpose] = [fleet.nodes.get(name), profilePurpose(tuning.metadata.name)];
    return node ? [{ node, purpose, run: verification?.run ?? '', change: 'made' }] : [];
  });
  const recheckAt = soonest([rollout.resumesAt, ...unproven.map(([, progress]) => endOf(progress))], now);
  return { requests: [...changed, ...toEmpty(input)], recheckAt };
}
