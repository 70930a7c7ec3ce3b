// The taints that follow from a node's record.
import { type GateEntry, recordOf } from '../fleet/gate-record.ts';
import type { NodeObject } from '../fleet/objects.ts';

export interface TaintPlan {
  taints: NodeObject['spec']['taints'];
  /** The keys that the operator put on, as against those that the node joined with. */
  added: string[];
  /** The keys that go although the node has not passed. */
  unwanted: string[];
}

/** `PreferNoSchedule` keeps nothing off a node, so it does not count. */
export const hasTaint = (node: NodeObject, key: string): boolean =>
  node.spec.taints.some((taint) => taint.key === key && taint.effect !== 'PreferNoSchedule');

/** Pods may have landed on it. A Node that has just registered is closed by Kubernetes' own not-ready taint. */
export const isOpen = (node: NodeObject): boolean =>
  node.spec.taints.every(({ effect }) => effect === 'PreferNoSchedule');

/** A person has lifted the taint. A node that joined with the key as a mere preference never had it. */
export function isWaived(node: NodeObject, { taint }: GateEntry): boolean {
  const { inherited, added } = recordOf(node);
  if (inherited || hasTaint(node, taint)) return false;
  return added.includes(taint) || !node.spec.taints.some(({ key }) => key === taint);
}

/** A pass lifts its taint, whoever put it on. Any other reason lifts only our own. */
export function nextTaints(node: NodeObject, entries: GateEntry[]): TaintPlan {
  const before = recordOf(node);
  const held = [...new Set(entries.filter(({ holding }) => holding).map(({ taint }) => taint))];
  const hasPassed = (old: GateEntry): boolean =>
    old.holding && entries.some(({ scanUid, verdict }) => scanUid === old.scanUid && verdict === 'Passed');
  const passed = before.entries.filter(hasPassed).map(({ taint }) => taint);
  const lifted = [...passed, ...before.added].filter((key) => !held.includes(key) && hasTaint(node, key));
  const missing = held.filter((key) => !hasTaint(node, key));
  return {
    taints: [
      ...node.spec.taints.filter(({ key }) => !lifted.includes(key)),
      ...missing.map((key) => ({ key, effect: 'NoSchedule' })),
    ],
    added: held.filter((key) => missing.includes(key) || before.added.includes(key)),
    unwanted: lifted.filter((key) => !passed.includes(key)),
  };
}
