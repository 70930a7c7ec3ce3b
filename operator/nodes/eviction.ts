// The Eviction API, the only way in which the operator removes a pod. Its 429 and 500 are not those of other calls.
import { messageOf } from '../../common/errors.ts';
import { isAllowed } from '../../kube/access.ts';
import type { Client } from '../../kube/client.ts';
import { pathOf, POD } from '../../kube/objects.ts';
import { ApiError } from '../../kube/transport.ts';
import type { Pod } from './pods.ts';

/** The API server takes turns on a budget, half a second after each conflict. */
const EVICTIONS_AT_ONCE = 8;

export interface Eviction {
  pod: Pod;
  /**
   * `accepted`: the pod is leaving, or gone. `later`: not now, as its budget is spent. `throttled`: the server asks for a
   * pause. `failed`: an error that may pass. `refused`: one that no retry cures.
   */
  outcome: 'accepted' | 'later' | 'throttled' | 'failed' | 'refused';
  message: string;
  retryAfterMs: number;
}

function outcomeOf({ status, message, causes }: ApiError): Eviction['outcome'] {
  // 409: another pod has its name by now, and the next list shows that one.
  if (status === 404 || status === 409) return 'accepted';
  if (causes.some(({ reason }) => reason === 'DisruptionBudget' || reason === 'NamespaceTerminating'))
    return 'later';
  // The budget's controller is behind: "disruptions allowed is negative", or "DisruptedPods map too big".
  if (status === 403 && /poddisruptionbudget\S* "[^"]*" is forbidden/.test(message)) return 'later';
  // An operator's webhook, too, answers 429 while it moves its pod.
  if (status === 429) return message.includes('admission webhook') ? 'later' : 'throttled';
  if (message.includes('more than one PodDisruptionBudget')) return 'refused';
  return status >= 500 || status === 401 ? 'failed' : 'refused';
}

export function answerTo(pod: Pod, error: unknown): Eviction {
  if (!(error instanceof ApiError))
    return { pod, outcome: 'failed', message: messageOf(error), retryAfterMs: 0 };
  const budget = error.causes.find(({ reason }) => reason === 'DisruptionBudget')?.message;
  const message = (budget ?? error.message.replace(/^POST \S+ /, '')).replace(/\.$/, '');
  return { pod, outcome: outcomeOf(error), message, retryAfterMs: error.retryAfterMs };
}

async function evictOne(client: Client, pod: Pod, dryRun: boolean): Promise<Eviction> {
  const { name, namespace, uid } = pod.metadata;
  try {
    await client.call({
      method: 'POST',
      path: `${pathOf(POD, name, namespace)}/eviction`,
      query: { dryRun: dryRun ? 'All' : undefined },
      body: {
        apiVersion: 'policy/v1',
        kind: 'Eviction',
        metadata: { name, namespace },
        deleteOptions: { preconditions: { uid } },
      },
      once: true,
    });
    return { pod, outcome: 'accepted', message: '', retryAfterMs: 0 };
  } catch (error) {
    return answerTo(pod, error);
  }
}

/** Asks once for each pod. It stops early where the server is in trouble, or the node will not be emptied anyway. */
export async function evict(client: Client, pods: Pod[], dryRun: boolean): Promise<Eviction[]> {
  const answers: Eviction[] = [];
  const isWell = ({ outcome }: Eviction): boolean => outcome === 'accepted' || outcome === 'later';
  for (let at = 0; at < pods.length && answers.every(isWell); at += EVICTIONS_AT_ONCE) {
    const batch = pods.slice(at, at + EVICTIONS_AT_ONCE);
    answers.push(...(await Promise.all(batch.map((pod) => evictOne(client, pod, dryRun)))));
  }
  return answers;
}

export const mayEvict = (client: Client): Promise<boolean> =>
  isAllowed(client, { verb: 'create', resource: 'pods', subresource: 'eviction' });
