import type { Condition } from '../../crds/conditions.ts';
import { type KubeObject, referenceTo, sameJson } from '../../kube/objects.ts';
import type { Store } from '../../kube/store.ts';
import { eventOf } from './conditions.ts';
import type { Context } from './context.ts';

/** Writes a profile's or a scan's status if it has changed, with the Event that marks the change. */
export async function writeStatus<T extends KubeObject & { status?: { conditions: Condition[] } }>(
  { record }: Context,
  store: Store<T>,
  object: T,
  status: NonNullable<T['status']>,
): Promise<void> {
  if (sameJson(status, object.status)) return;
  await store.writeStatus(object, status);
  const event = eventOf(status.conditions, object.status?.conditions);
  if (event) void record(referenceTo(store.kind, object.metadata), event);
}
