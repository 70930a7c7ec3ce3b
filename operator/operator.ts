// The operator: stands for election, and runs the controllers while it leads.
import { untilAborted } from '../kube/backoff.ts';
import { Client } from '../kube/client.ts';
import { eventRecorder } from '../kube/events.ts';
import { Election, type Term } from '../kube/lease.ts';
import { registerKubeMetrics } from '../kube/metrics.ts';
import type { Service, ServiceContext } from '../kube/service.ts';
import { cacheFleet, type Fleet } from './fleet/caches.ts';
import type { Context } from './fleet/context.ts';
import { StateWriter } from './fleet/state-writer.ts';
import { startGates } from './gates/controller.ts';
import { registerOperatorMetrics } from './metrics.ts';
import { RolloutController } from './rollouts/controller.ts';
import { startAnnouncer } from './scans/announcer.ts';
import { ScanController } from './scans/controller.ts';

export interface OperatorOptions {
  identity: string;
  leaseNamespace: string;
  leaseDurationMs: number;
  agentTimeoutMs: number;
}

export async function runControllers(given: Omit<Context, 'states'>): Promise<void> {
  const context = { ...given, states: new StateWriter(given.fleet) };
  const rollouts = new RolloutController(context);
  const controllers = [
    rollouts,
    new ScanController(context, rollouts),
    startGates(context),
    startAnnouncer(context),
  ];
  await untilAborted(context.signal);
  await Promise.all(controllers.map((controller) => controller.drain()));
}

export function startOperator(service: ServiceContext, options: OperatorOptions): Service {
  const { transport, registry, log } = service;
  const { identity, leaseNamespace: namespace, leaseDurationMs: durationMs, agentTimeoutMs } = options;
  const metrics = registerKubeMetrics(registry, transport);
  let view: Fleet | undefined;
  registerOperatorMetrics(registry, () => view);

  // Each term lists the fleet afresh, so that it sees all that the last leader wrote.
  async function lead({ signal, held }: Term): Promise<void> {
    const client = new Client(transport, { signal, mayWrite: held, deadlineMs: service.apiTimeoutMs });
    const fleet = cacheFleet(client, log);
    const caches = [fleet.nodes, fleet.tunings, fleet.states, fleet.scans, fleet.runs];
    metrics.caches = caches;
    await Promise.all(caches.map((cache) => cache.start()));
    if (!signal.aborted) {
      log.info('listed the fleet');
      view = fleet;
      await runControllers({
        fleet,
        client,
        record: eventRecorder(client, log),
        agentTimeoutMs,
        signal,
        log,
        onResult: metrics.onResult,
      });
    }
    view = undefined;
    metrics.caches = [];
  }

  const election = new Election(transport, {
    name: 'quietnode-operator',
    namespace,
    identity,
    durationMs,
    log,
  });
  return { isReady: () => election.connected, stopped: election.run(service.signal, lead) };
}
