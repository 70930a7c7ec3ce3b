import type { Client } from '../../kube/client.ts';
import type { QueueContext } from '../../kube/queue.ts';

/** What the agent's two controllers work with. */
export interface AgentContext extends QueueContext {
  node: string;
  bootId: string;
  client: Client;
}
