import type { Client } from '../../kube/client.ts';
import type { Recorder } from '../../kube/events.ts';
import type { QueueContext } from '../../kube/queue.ts';
import type { Fleet } from './caches.ts';
import type { StateWriter } from './state-writer.ts';

/** What each controller works with. */
export interface Context extends QueueContext {
  fleet: Fleet;
  client: Client;
  states: StateWriter;
  record: Recorder;
  /** How long an agent may take to answer before it is named as silent. */
  agentTimeoutMs: number;
}
