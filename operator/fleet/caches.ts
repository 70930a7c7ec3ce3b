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

class RunStore extends Store<RunObject> {
  #names: Map<string, string[]> | undefined;

  constructor(client: Client, log: Logger) {
    super(client, { kind: LATENCY_SCAN_RUN, schema: runObject, log });
    this.onChange((name, now, before) => {
      if (before) this.#file(before.spec.nodeName, (names) => names.filter((one) => one !== name));
      if (now) this.#file(now.spec.nodeName, (names) => [...names, name]);
    });
  }

  /** A node's runs, of all scans. */
  on(node: string): RunObject[] {
    // The first list calls no listener.
    if (!this.#names) {
      this.#names = new Map();
      for (const { metadata, spec } of this.values())
        this.#file(spec.nodeName, (names) => [...names, metadata.name]);
    }
    return this.#names.get(node)?.flatMap((name) => this.get(name) ?? []) ?? [];
  }

  #file(node: string, change: (names: string[]) => string[]): void {
    const names = change(this.#names?.get(node) ?? []);
    if (names.length > 0) this.#names?.set(node, names);
    else this.#names?.delete(node);
  }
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
    runs: new RunStore(client, log),
  };
}

/** A node's state, unless it was written for an earlier Node of the same name. One in the same boot is this machine. */
export function stateOf(fleet: FleetView, node: NodeObject): StateObject | undefined {
  const state = fleet.states.get(node.metadata.name);
  const isSameBoot = bootIdOf(node) !== '' && state?.spec.bootId === bootIdOf(node);
  return isSameBoot || state?.spec.nodeUid === node.metadata.uid ? state : undefined;
}
