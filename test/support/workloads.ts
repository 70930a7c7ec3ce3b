// Pods that may be evicted, and their budgets, for a file that uses a fleet. The test plays their kubelets.
import { afterEach, beforeAll, expect } from '@jest/globals';
import { pathOf } from '../../kube/objects.ts';
import { eventually } from './eventually.ts';
import type { useFleet } from './fleet.ts';

const BUDGETS = { apiVersion: 'policy/v1', kind: 'PodDisruptionBudget', plural: 'poddisruptionbudgets' };
const budgets = (name?: string) => pathOf(BUDGETS, name, 'default');

export function useWorkloads(fleet: ReturnType<typeof useFleet>) {
  /** A controller that makes no pods, and that the garbage collector finds. */
  let ownerReferences: object[];
  beforeAll(async () => {
    await fleet.cluster.apply({ apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'owner' } });
    const { uid } = (await fleet.cluster.get('configmap', 'owner')).metadata;
    ownerReferences = [{ apiVersion: 'v1', kind: 'ConfigMap', name: 'owner', uid, controller: true }];
  });
  afterEach(() => fleet.api.client.call({ method: 'DELETE', path: budgets() }) as Promise<void>);

  return {
    async work(name: string, node: string, app = 'web', spec = {}) {
      await fleet.pod(name, node, { labels: { app }, ownerReferences }, spec);
      await fleet.api.pods.patchStatus(name, {
        phase: 'Running',
        conditions: [{ type: 'Ready', status: 'True' }],
      });
    },

    async budget(name: string, minAvailable: number, app = 'web') {
      const spec = { minAvailable, selector: { matchLabels: { app } } };
      await fleet.api.client.call({ method: 'POST', path: budgets(), body: { metadata: { name }, spec } });
      await eventually(async () =>
        expect(await fleet.api.client.call({ method: 'GET', path: budgets(name) })).toMatchObject({
          status: { observedGeneration: 1 },
        }),
      );
    },

    deleteBudget: (name: string) => fleet.api.client.call({ method: 'DELETE', path: budgets(name) }),

    /** The pods that have been evicted, and have yet to stop. */
    leaving: async () =>
      (await fleet.api.pods.list()).flatMap(({ metadata }) =>
        metadata.deletionTimestamp ? metadata.name : [],
      ),
  };
}
