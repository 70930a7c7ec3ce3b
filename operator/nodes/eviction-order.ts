// The order in which a drain asks for pods: those that may be refused first, so that no other goes in vain.
import * as z from 'zod';
import { nodeSelector, selects } from '../../crds/selector.ts';
import type { Client } from '../../kube/client.ts';
import { pathOf } from '../../kube/objects.ts';
import type { Eviction } from './eviction.ts';
import { type Pod, podName } from './pods.ts';

const BUDGET = { apiVersion: 'policy/v1', kind: 'PodDisruptionBudget', plural: 'poddisruptionbudgets' };

/** A budget with no selector covers no pod, and one with an empty selector all of its namespace. */
const budgetList = z.object({
  items: z.array(z.object({ spec: z.object({ selector: nodeSelector.catch({}).nullish() }) })),
});

export async function budgeted(client: Client, pods: Pod[]): Promise<Pod[]> {
  const found: Pod[] = [];
  for (const namespace of new Set(pods.map(({ metadata }) => metadata.namespace))) {
    const path = pathOf(BUDGET, undefined, namespace);
    const { items } = budgetList.parse(
      await client.call({ method: 'GET', path, query: { resourceVersion: '0' } }),
    );
    const isCovered = ({ metadata }: Pod): boolean =>
      metadata.namespace === namespace &&
      items.some(({ spec: { selector } }) => selector && selects(selector, metadata.labels));
    found.push(...pods.filter(isCovered));
  }
  return found;
}

/** Longhorn opens the budget of its instance manager only once the pods that use its volumes have left. */
const goesLast = ({ metadata }: Pod): boolean =>
  metadata.labels['longhorn.io/component'] === 'instance-manager';

export interface Evictor {
  evict: (pods: Pod[], dryRun: boolean) => Promise<Eviction[]>;
  budgeted: (pods: Pod[]) => Promise<Pod[]>;
}

/** Stops at the first group of which a pod stays. `refused` names those that stayed last time, which saves a dry run of all. */
export async function evictInOrder(evictor: Evictor, pods: Pod[], refused: string[]): Promise<Eviction[]> {
  const stays = ({ outcome }: Eviction): boolean => outcome !== 'accepted';
  const evictions: Eviction[] = [];
  const groups: ((rest: Pod[]) => Pod[] | Promise<Pod[]>)[] = [
    (rest) => rest.filter((pod) => refused.includes(podName(pod))),
    async (rest) => {
      const trials = (await evictor.evict(rest, true)).filter(stays);
      // An error says nothing of a pod's budget, so nothing follows it.
      evictions.push(...trials.filter(({ outcome }) => outcome !== 'later'));
      return evictions.some(stays) ? [] : trials.map(({ pod }) => pod);
    },
    evictor.budgeted,
  ];
  const rest = (): Pod[] => pods.filter((pod) => !evictions.some((done) => done.pod === pod));
  for (const pick of groups) {
    if (rest().length < 2) break;
    const group = await pick(rest().filter((pod) => !goesLast(pod)));
    evictions.push(...(await evictor.evict(group, false)));
    if (evictions.some(stays)) return evictions;
  }
  return [...evictions, ...(await evictor.evict(rest(), false))];
}
