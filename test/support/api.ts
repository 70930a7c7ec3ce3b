// Quick calls to a test cluster as its admin, for tests that would spend their time starting kubectl.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  API_VERSION,
  type Kind,
  LATENCY_SCAN,
  LATENCY_SCAN_RUN,
  NODE_TUNING,
  NODE_TUNING_STATE,
} from '../../crds/names.ts';
import { Client } from '../../kube/client.ts';
import { EVENT, LEASE, NODE, pathOf, POD } from '../../kube/objects.ts';
import { Transport } from '../../kube/transport.ts';
import type { Cluster } from '../testbeds/cluster.ts';

export function transportTo(cluster: Cluster, url = cluster.url, token = cluster.adminToken) {
  const options = {
    ca: readFileSync(cluster.caFile),
    headers: { authorization: `Bearer ${token}` },
  };
  return new Transport({ server: new URL(url), namespace: 'default', read: async () => options });
}

export type Api = ReturnType<typeof connect>;

export function connect(cluster: Cluster) {
  const transport = transportTo(cluster);
  const stop = new AbortController();
  const client = new Client(transport, { signal: stop.signal, deadlineMs: 60_000 });

  function resource(kind: Kind, namespace?: string) {
    const path = (name?: string) => pathOf(kind, name, namespace);
    const merge = (name: string, body: object, subresource = ''): Promise<any> =>
      client.call({
        method: 'PATCH',
        path: path(name) + subresource,
        contentType: 'application/merge-patch+json',
        body,
      });
    return {
      get: (name: string): Promise<any> => client.callIfPresent({ method: 'GET', path: path(name) }),
      async list(selectors = {}) {
        const items: any[] = [];
        await client.list(kind, selectors, (item) => items.push(item));
        return items;
      },
      create: (object: object): Promise<any> =>
        client.call({
          method: 'POST',
          path: path(),
          body: { apiVersion: kind.apiVersion, kind: kind.kind, ...object },
        }),
      patch: (name: string, body: object) => merge(name, body),
      patchStatus: (name: string, status: object) => merge(name, { status }, '/status'),
      delete: (name: string) =>
        client.callIfPresent({ method: 'DELETE', path: path(name), body: { gracePeriodSeconds: 0 } }),
    };
  }

  return {
    client,
    nodes: resource(NODE),
    pods: resource(POD, 'default'),
    events: resource(EVENT, 'default'),
    leases: resource(LEASE, 'default'),
    tunings: resource(NODE_TUNING),
    states: resource(NODE_TUNING_STATE),
    scans: resource(LATENCY_SCAN),
    runs: resource(LATENCY_SCAN_RUN),
    close() {
      stop.abort();
      transport.close();
    },
  };
}

/** A condition, but only if it speaks of the object's present generation. */
export function condition(object: any, type = 'Ready') {
  const found = object?.status?.conditions?.find((item: any) => item.type === type);
  return found?.observedGeneration === object?.metadata.generation ? found : undefined;
}

/** Creation times are in whole seconds. Waits until a new object would be younger than this one. */
export const secondAfter = ({ metadata }: any) =>
  sleep(Math.max(0, Date.parse(metadata.creationTimestamp) + 1010 - Date.now()));

const manifest = (kind: string, name: string, spec: object) => ({
  apiVersion: API_VERSION,
  kind,
  metadata: { name },
  spec: { nodeSelector: { matchLabels: { pool: 'test' } }, ...spec },
});

export const settingsOf = (knobs: Record<string, unknown>) =>
  Object.entries(knobs).map(([knob, value]) => ({ knob, value }));

/** With no soak, unless `spec.rollout` names one; `soak: undefined` is the default. */
export const profile = (name: string, knobs: Record<string, unknown>, spec: any = {}) =>
  manifest('NodeTuning', name, {
    settings: settingsOf(knobs),
    ...spec,
    rollout: { soak: '0s', ...spec.rollout },
  });

export const scan = (name: string, spec = {}) => manifest('LatencyScan', name, { duration: '1s', ...spec });

/** Half a day away, so that it cannot fire during a test. */
export const DAILY = `0 ${(new Date().getUTCHours() + 12) % 24} * * *`;
