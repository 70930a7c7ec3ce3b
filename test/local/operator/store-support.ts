// The fleet's stores in memory, for what writes to them. Each write is merged as the API server does, and parsed anew.
import {
  nodeObject,
  runObject,
  scanObject,
  stateObject,
  tuningObject,
} from '../../../operator/fleet/objects.ts';
import { byNode, fleetOf } from './fleet-support.ts';

function merged(old: any, patch: any) {
  if (typeof patch !== 'object' || Array.isArray(patch)) return patch;
  const entries = Object.entries({ ...old, ...patch }).filter(([, value]) => value !== null);
  return Object.fromEntries(
    entries.map(([key, value]) => [key, key in patch ? merged(old?.[key], value) : value]),
  );
}

const asSent = (body: object) => JSON.parse(JSON.stringify(body));

function store(schema: { parse: (raw: unknown) => any }, objects: Iterable<any>) {
  const items = new Map<string, any>([...objects].map((object) => [object.metadata.name, object]));
  const [listeners, writes]: any[][] = [[], []];
  function set(name: string, now: any) {
    const before = items.get(name);
    if (now) items.set(name, now);
    else items.delete(name);
    for (const listener of listeners) listener(name, now, before);
    return now;
  }
  function write(verb: string, old: any, change: any) {
    writes.push({ verb, ...asSent(change) });
    const next = merged(old, asSent(change));
    const generation = (old.metadata.generation ?? 0) + Number('spec' in change);
    return set(next.metadata.name, schema.parse({ ...next, metadata: { ...next.metadata, generation } }));
  }
  const created = () => ({
    metadata: { uid: 'new', resourceVersion: '1', creationTimestamp: new Date().toISOString() },
  });
  return {
    set,
    writes,
    get: (name: string) => items.get(name),
    values: () => items.values(),
    onChange: (listener) => listeners.push(listener),
    create: async (object: object) => write('create', created(), object),
    patch: async (old: object, change: object) => write('patch', old, change),
    setFinalizer: async (object: object) => object,
    async writeStatus(old: any, status: object) {
      writes.push({ verb: 'status', status });
      return set(old.metadata.name, { ...old, status });
    },
    async delete({ metadata }: any) {
      writes.push({ verb: 'delete' });
      set(metadata.name, undefined);
    },
  };
}

export function storesOf(objects: Parameters<typeof fleetOf>[0]) {
  const { nodes, tunings, states, scans, runs } = fleetOf(objects);
  return {
    nodes: store(nodeObject, nodes.values()),
    tunings: store(tuningObject, tunings.values()),
    states: store(stateObject, states.values()),
    scans: store(scanObject, scans.values()),
    runs: byNode(store(runObject, runs.values())),
  };
}
