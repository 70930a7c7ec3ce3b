// Starts and stops the agent's two controllers, which connect the tuner and the scanner to Kubernetes.
import { untilAborted } from '../../kube/backoff.ts';
import { Client } from '../../kube/client.ts';
import { registerKubeMetrics } from '../../kube/metrics.ts';
import type { Service, ServiceContext } from '../../kube/service.ts';
import type { Tuner } from '../tuning/tuner.ts';
import type { AgentContext } from './context.ts';
import { ScanController, type Scanner } from './scans.ts';
import { TuningController } from './tuning.ts';

export interface AgentParts {
  node: string;
  bootId: string;
  tuner: Tuner;
  scanner: Scanner;
}

/** How long a stopping agent may take to write its last statuses. */
const FINAL_WRITE_MS = 5000;

export interface Controllers {
  tuning: TuningController;
  scans: ScanController;
  /** Resolves once the node is tuned and may be scanned. */
  ready: Promise<void>;
}

export function startControllers(context: AgentContext, tuner: Tuner, scanner: Scanner): Controllers {
  const tuning = new TuningController(context, tuner);
  const scans = new ScanController(context, scanner);
  tuning.store.onChange(() => scans.announce(tuning.announcedRun));
  const tuned = new Promise<void>((resolve) => void tuning.start(resolve));
  // A store's first list calls no listener, so the first announcement is read here.
  const announced = tuned.then(() => scans.announce(tuning.announcedRun));
  return { tuning, scans, ready: scans.start(announced) };
}

export function startAgent(service: ServiceContext, { node, bootId, tuner, scanner }: AgentParts): Service {
  const { transport, registry, log, signal } = service;
  const metrics = registerKubeMetrics(registry, transport);
  const connection = new AbortController();
  const client = new Client(transport, { signal: connection.signal, deadlineMs: service.apiTimeoutMs });
  const context = { node, bootId, client, signal, log, onResult: metrics.onResult };
  const { tuning, scans, ready } = startControllers(context, tuner, scanner);
  metrics.caches = [tuning.store, scans.store];
  let isReady = false;
  void ready.then(() => (isReady = true));

  async function run(): Promise<void> {
    await untilAborted(signal);
    const deadline = setTimeout(() => connection.abort(), FINAL_WRITE_MS);
    await Promise.all([scans.stop(), tuning.queue.drain()]);
    clearTimeout(deadline);
    connection.abort();
    await tuner.close();
  }

  return { isReady: () => isReady, stopped: run() };
}
