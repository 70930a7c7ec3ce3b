// Objects as the operator caches them, and a FleetView of plain maps. Each goes through the real schema.
// By default all fit together: the node `n1` is in the pool that the profile `p` and the scan `s` select.
import type * as z from 'zod';
import { FINALIZER } from '../../../crds/names.ts';
import type { FleetView } from '../../../operator/fleet/caches.ts';
import {
  nodeObject,
  runObject,
  scanObject,
  stateObject,
  tuningObject,
} from '../../../operator/fleet/objects.ts';

export const NOW = Date.parse('2026-06-01T12:00:00Z');
export const LONG_AGO = '2026-01-01T00:00:00Z';
export const ago = (seconds: number) => new Date(NOW - 1000 * seconds).toISOString();

const POOL = { pool: 'rt' };

/** Each part is merged, one level deep, over the builder's defaults. */
export interface Parts {
  metadata?: Record<string, any>;
  spec?: Record<string, any>;
  status?: Record<string, any>;
}

const kinds = new WeakMap<object, keyof FleetView>();

function build<T extends object>(kind: keyof FleetView, schema: z.ZodType<T>, base: Parts, parts: Parts): T {
  const object = schema.parse({
    metadata: {
      uid: `uid-${base.metadata!.name}`,
      resourceVersion: '1',
      generation: 1,
      creationTimestamp: LONG_AGO,
      ...base.metadata,
      ...parts.metadata,
    },
    spec: { ...base.spec, ...parts.spec },
    status: (base.status ?? parts.status) && { ...base.status, ...parts.status },
  });
  kinds.set(object, kind);
  return object;
}

export function node(name = 'n1', parts: Parts = {}) {
  const base = { metadata: { name, labels: POOL }, status: { nodeInfo: { bootID: 'boot-1' } } };
  return build('nodes', nodeObject, base, parts);
}

/** With no soak, unless `rollout` names one; `soak: undefined` is the default. */
export function tuning(name = 'p', parts: Parts = {}) {
  const metadata = { name, finalizers: [FINALIZER.restore] };
  const spec = { nodeSelector: { matchLabels: POOL }, settings: [{ knob: 'turbo', value: 'disabled' }] };
  const rollout = { soak: '0s', ...parts.spec?.rollout };
  return build('tunings', tuningObject, { metadata, spec }, { ...parts, spec: { ...parts.spec, rollout } });
}

/** A `status`, even an empty one, says that the agent has answered this generation. */
export function state(name = 'n1', parts: Parts = {}) {
  const base = {
    metadata: { name, uid: `uid-state-${name}`, ownerReferences: [{ uid: `uid-${name}` }] },
    spec: { nodeUid: `uid-${name}`, bootId: 'boot-1' },
    status: parts.status && { observedGeneration: parts.metadata?.generation ?? 1, profiles: [], owed: [] },
  };
  return build('states', stateObject, base, parts);
}

export function scan(name = 's', parts: Parts = {}) {
  const base = { metadata: { name }, spec: { nodeSelector: { matchLabels: POOL }, duration: '1m' } };
  return build('scans', scanObject, base, parts);
}

export function run(name: string, parts: Parts = {}) {
  const { scanName = 's', nodeName = 'n1' } = parts.spec ?? {};
  const spec = {
    scanName,
    scanUid: `uid-${scanName}`,
    nodeName,
    nodeUid: `uid-${nodeName}`,
    trigger: 'Once',
  };
  return build('runs', runObject, { metadata: { name }, spec }, parts);
}

export const byNode = <T extends { values: () => Iterable<any> }>(runs: T) =>
  Object.assign(runs, {
    on: (name: string) => [...runs.values()].filter(({ spec }) => spec.nodeName === name),
    of: (name: string) => [...runs.values()].filter(({ spec }) => spec.scanName === name),
  });

/** Takes what the builders gave, in any order; of two with one kind and name, the later counts. */
export function fleetOf(objects: ({ metadata: { name: string } } | undefined)[]): FleetView {
  const fleet = {
    nodes: new Map(),
    tunings: new Map(),
    states: new Map(),
    scans: new Map(),
    runs: new Map(),
  };
  for (const object of objects) if (object) fleet[kinds.get(object)!].set(object.metadata.name, object);
  return { ...fleet, runs: byNode(fleet.runs) };
}
