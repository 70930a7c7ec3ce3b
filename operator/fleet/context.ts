import type { Client } from '../../kube/client.ts';
import type { Recorder } from '../../kube/events.ts';
import type { QueueContext } from '../../kube/queue.ts';
import type { Fleet, Moment } from './caches.ts';
import type { StateWriter } from './state-writer.ts';

/** What each controller works with. */
export interface Context extends QueueContext {
  fleet: Fleet;
  client: Client;
  states: StateWriter;
  record: Recorder;
  agentTimeoutMs: number;
}

export const momentOf = ({ fleet, agentTimeoutMs }: Context): Moment => ({
  fleet,
  agentTimeoutMs,
  now: Date.now(),
});
