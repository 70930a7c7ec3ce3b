// Everything that the leader knows: caches of the five kinds that it reads.
import type { Logger } from 'pino';
import { LATENCY_SCAN, LATENCY_SCAN_RUN, NODE_TUNING, NODE_TUNING_STATE } from '../../crds/names.ts';
import type { Client } from '../../kube/client.ts';
import { NODE } from '../../kube/objects.ts';
import { Store } from '../../kube/store.ts';
import {
  bootIdOf,
  type NodeObject,
  nodeObject,
  type RunObject,
  runObject,
  type ScanObject,
  scanObject,
  type StateObject,
  stateObject,
  type TuningObject,
  tuningObject,
} from './objects.ts';

interface Lookup<T> {
  get: (name: string) => T | undefined;
  values: () => Iterable<T>;
}

/** The fleet as the pure decisions see it. */
export interface FleetView {
  nodes: Lookup<NodeObject>;
  tunings: Lookup<TuningObject>;
  states: Lookup<StateObject>;
  scans: Lookup<ScanObject>;
  runs: Lookup<RunObject> & { on: (node: string) => RunObject[] };
}

/** What each plan is made from. */
export interface Moment {
  fleet: FleetView;
  /** How long an agent may take to answer before it is named as silent. */
  agentTimeoutMs: number;
  now: number;
}

/** Gives the runs that have a key, without a look at the others. */
function indexRuns(runs: Store<RunObject>, keyOf: (run: RunObject) => string): (key: string) => RunObject[] {
  let names: Map<string, Set<string>> | undefined;
  const add = (run: RunObject): void =>
    void names?.set(keyOf(run), (names.get(keyOf(run)) ?? new Set<string>()).add(run.metadata.name));
  runs.onChange((name, now, before) => {
    if (before && (!now || keyOf(now) !== keyOf(before))) {
      const filed = names?.get(keyOf(before));
      if (filed?.delete(name) && filed.size === 0) names?.delete(keyOf(before));
    }
    if (now) add(now);
  });
  return (key) => {
    // The first list calls no listener.
    if (!names) {
      const listed = runs.values();
      names = new Map();
      for (const run of listed) add(run);
    }
    return [...(names.get(key) ?? [])].flatMap((name) => runs.get(name) ?? []);
  };
}

class RunStore extends Store<RunObject> {
  /** A node's runs, of all scans. */
  readonly on = indexRuns(this, ({ spec }) => spec.nodeName);
  /** The runs that name a scan. */
  readonly of = indexRuns(this, ({ spec }) => spec.scanName);
}

export interface Fleet extends FleetView {
  nodes: Store<NodeObject>;
  tunings: Store<TuningObject>;
  states: Store<StateObject>;
  scans: Store<ScanObject>;
  runs: RunStore;
}

export function cacheFleet(client: Client, log: Logger): Fleet {
  return {
    nodes: new Store(client, { kind: NODE, schema: nodeObject, log }),
    tunings: new Store(client, { kind: NODE_TUNING, schema: tuningObject, log }),
    states: new Store(client, { kind: NODE_TUNING_STATE, schema: stateObject, log }),
    scans: new Store(client, { kind: LATENCY_SCAN, schema: scanObject, log }),
    runs: new RunStore(client, { kind: LATENCY_SCAN_RUN, schema: runObject, log }),
  };
}

/** A node's state, unless it was written for an earlier Node of the same name. One in the same boot is this machine. */
export function stateOf(fleet: FleetView, node: NodeObject): StateObject | undefined {
  const state = fleet.states.get(node.metadata.name);
  const isSameBoot = bootIdOf(node) !== '' && state?.spec.bootId === bootIdOf(node);
  return isSameBoot || state?.spec.nodeUid === node.metadata.uid ? state : undefined;
}
