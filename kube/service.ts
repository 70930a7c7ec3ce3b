import type { Logger } from 'pino';
import type { Registry } from 'prom-client';
import type { Transport } from './transport.ts';

/** What the command line hands to the operator and to the agent. */
export interface ServiceContext {
  transport: Transport;
  registry: Registry;
  log: Logger;
  /** Aborts when the service is to stop. */
  signal: AbortSignal;
  /** How long a call to the API server may take. */
  apiTimeoutMs: number;
}

export interface Service {
  isReady: () => boolean;
  /** Resolves once it has stopped cleanly. */
  stopped: Promise<void>;
}
