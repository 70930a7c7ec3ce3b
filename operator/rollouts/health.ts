// Whether a node has stayed Ready since it was changed.
import { parseDuration } from '../../common/duration.ts';
import type { NodeTuningSpec } from '../../crds/node-tuning.ts';
import type { Explanation } from '../fleet/conditions.ts';
import { isReady, type NodeObject, type StoredAssignment } from '../fleet/objects.ts';

export type Health =
  | { state: 'healthy' }
  /** With no end while its start is not on record. */
  | { state: 'soaking'; endsAt: number }
  /** `isLate`: it went down so long after its change that the change is an unlikely cause. */
  | { state: 'down'; isLate: boolean; problem: Explanation };

const SUSPECT_MS = 3_600_000;

/** Longer than Kubernetes takes to notice a dead kubelet, which is 40 to 50 s. */
const DEFAULT_SOAK = '2m';

export const soakMs = ({ rollout }: NodeTuningSpec): number =>
  parseDuration(rollout.soak ?? DEFAULT_SOAK, 's') / 1e6;

const changeTime = ({ assignedAt, soak }: StoredAssignment): number =>
  Math.max(Date.parse(assignedAt), Date.parse(soak?.startedAt ?? assignedAt));

/** A reboot soon after a change may be a crash that the change caused. A later one ends the suspicion. */
export function soakAfterReboot(
  entry: StoredAssignment,
  spec: NodeTuningSpec | undefined,
  now: number,
): StoredAssignment['soak'] {
  const isSoon = now <= changeTime(entry) + (spec ? soakMs(spec) : 0) + SUSPECT_MS;
  return entry.soak && (isSoon || !entry.soak.startedAt) ? { ...entry.soak, rebooted: true } : undefined;
}

export function healthOf(
  node: NodeObject,
  entry: StoredAssignment,
  spec: NodeTuningSpec,
  now: number,
): Health {
  const { status = '', lastTransitionTime } = node.status.ready ?? {};
  const transitionAt = lastTransitionTime ? Date.parse(lastTransitionTime) : 0;
  const changedAt = changeTime(entry);
  const soak = soakMs(spec);
  if (!isReady(node)) {
    const message = `it has the settings and is not Ready (${status}), so it keeps its slot; bring it back, delete the Node if it is gone for good, or revert the profile if that is the cause`;
    const isLate = transitionAt > changedAt + soak + SUSPECT_MS;
    return { state: 'down', isLate, problem: { reason: 'NodeNotReady', message } };
  }
  if (soak === 0) return { state: 'healthy' };
  const endsAt = entry.soak && !entry.soak.startedAt ? Infinity : Math.max(changedAt, transitionAt) + soak;
  return now < endsAt ? { state: 'soaking', endsAt } : { state: 'healthy' };
}
