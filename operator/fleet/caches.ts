// Everything that the leader knows: caches of the five kinds that it reads.
import type { Logger } from 'pino';
import { LATENCY_SCAN, LATENCY_SCAN_RUN, NODE_TUNING, NODE_TUNING_STATE } from '../../crds/names.ts';
import type { Client } from '../../kube/client.ts';
import type { Recorder } from '../../kube/events.ts';
import { NODE } from '../../kube/objects.ts';
import type { QueueContext } from '../../kube/queue.ts';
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
  runs: Lookup<RunObject>;
}

export interface Fleet extends FleetView {
  nodes: Store<NodeObject>;
  tunings: Store<TuningObject>;
  states: Store<StateObject>;
  scans: Store<ScanObject>;
  runs: Store<RunObject>;
}

/** What each controller works with. */
export interface Context extends QueueContext {
  fleet: Fleet;
  client: Client;
  record: Recorder;
  /** How long an agent may take to answer before it is named as silent. */
  agentTimeoutMs: number;
}

export function cacheFleet(client: Client, log: Logger): Fleet {
  return {
    nodes: new Store(client, { kind: NODE, schema: nodeObject, log }),
    tunings: new Store(client, { kind: NODE_TUNING, schema: tuningObject, log }),
    states: new Store(client, { kind: NODE_TUNING_STATE, schema: stateObject, log }),
    scans: new Store(client, { kind: LATENCY_SCAN, schema: scanObject, log }),
    runs: new Store(client, { kind: LATENCY_SCAN_RUN, schema: runObject, log }),
  };
}

/** A node's state, unless it was written for an earlier Node of the same name. One in the same boot is this machine. */
export function stateOf(fleet: FleetView, node: NodeObject): StateObject | undefined {
  const state = fleet.states.get(node.metadata.name);
  const isSameBoot = bootIdOf(node) !== '' && state?.spec.bootId === bootIdOf(node);
  return isSameBoot || state?.spec.nodeUid === node.metadata.uid ? state : undefined;
}
