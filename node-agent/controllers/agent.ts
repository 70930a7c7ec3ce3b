// Starts and stops the agent's two controllers, which connect the tuner and the scanner to Kubernetes.
import { untilAborted } from '../../kube/backoff.ts';
import { Client } from '../../kube/client.ts';
import { registerKubeMetrics } from '../../kube/metrics.ts';
import type { Service, ServiceContext } from '../../kube/service.ts';
import type { Tuner } from '../tuning/tuner.ts';
import type { AgentContext } from './context.ts';
import type { FailureFolder } from './failure-folder.ts';
import type { Scanner } from './scanner.ts';
import { ScanController } from './scans.ts';
import { TuningController } from './tuning.ts';
import { UnreportedFailures } from './unreported-failures.ts';

export interface AgentParts {
  tuner: Tuner;
  scanner: Scanner;
  failureFolder: FailureFolder;
}

/** How long a stopping agent may take to write its last statuses. */
const FINAL_WRITE_MS = 5000;

export interface Controllers {
  tuning: TuningController;
  scans: ScanController;
  /** Resolves once the node is tuned and may be scanned. */
  ready: Promise<void>;
}

export function startControllers(
  context: AgentContext,
  { tuner, scanner, failureFolder }: AgentParts,
): Controllers {
  const failures = new UnreportedFailures(failureFolder, context);
  const tuning = new TuningController(context, tuner, async (parameters, signal) => {
    failures.requireWorkingDisk();
    await scanner.check(parameters, signal);
  });
  const scans = new ScanController(context, { scanner, failures, interlock: tuner.interlock });
  tuning.store.onChange(() => scans.announce(tuning.announcedRun));
  const tuned = new Promise<void>((resolve) => void tuning.start(resolve));
  // A store's first list calls no listener, so the first announcement is read here.
  const announced = tuned.then(() => scans.announce(tuning.announcedRun));
  return { tuning, scans, ready: scans.start(announced) };
}

export function startAgent(
  service: ServiceContext,
  { node, bootId, ...parts }: AgentParts & Pick<AgentContext, 'node' | 'bootId'>,
): Service {
  const { transport, registry, log, signal } = service;
  const metrics = registerKubeMetrics(registry, transport);
  const connection = new AbortController();
  const client = new Client(transport, { signal: connection.signal, deadlineMs: service.apiTimeoutMs });
  const context = { node, bootId, client, signal, log, onResult: metrics.onResult };
  const { tuning, scans, ready } = startControllers(context, parts);
  metrics.caches = [tuning.store, scans.store];
  let isReady = false;
  void ready.then(() => (isReady = true));

  async function run(): Promise<void> {
    await untilAborted(signal);
    const deadline = setTimeout(() => connection.abort(), FINAL_WRITE_MS);
    await Promise.all([scans.stop(), tuning.queue.drain()]);
    clearTimeout(deadline);
    connection.abort();
    await parts.tuner.close();
  }

  return { isReady: () => isReady, stopped: run() };
}
