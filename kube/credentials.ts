// Where the API server is, and how to prove who we are.
import { readFileSync } from 'node:fs';
import type { RequestOptions } from 'node:https';

/** TLS options and headers. */
export interface Access extends RequestOptions {
  /** As `Date.now()` counts. */
  expiresAt?: number;
  /** Called when the server answers 401. */
  onRefused?: () => void;
}

export interface Credentials {
  server: URL;
  /** The kubeconfig's current context; a pod has none. */
  context?: string;
  namespace: string | undefined;
  proxy?: URL;
  /** Read afresh on each call, because tokens and certificates rotate. */
  read: () => Promise<Access>;
}

export function bearerFrom(tokenFile: string): Record<string, string> {
  return { Authorization: `Bearer ${readFileSync(tokenFile, 'utf8').trim()}` };
}
