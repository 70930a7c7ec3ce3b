// The one writer of NodeTuningStates: of profiles for the rollouts, of probes for drains, and of runs' names for scans.
import { ANNOTATION } from '../../crds/names.ts';
import type { ScanParameters } from '../../crds/scan-parameters.ts';
import { NODE, referenceTo, sameJson } from '../../kube/objects.ts';
import { type Fleet, type FleetView, stateOf } from './caches.ts';
import { bootIdOf, type NodeObject, type StateObject, type StateSpec } from './objects.ts';
import { soakStartsOf, withSoakStarts } from './soak-starts.ts';

interface Change {
  metadata?: { annotations?: Record<string, string>; ownerReferences?: object[] };
  spec?: object;
}

const ownedBy = ({ metadata }: NodeObject): object[] => [referenceTo(NODE, metadata)];

/** `next` as a merge patch that leaves nothing of `old`. */
function replacing(old: unknown, next: unknown): unknown {
  if (!old || !next || typeof next !== 'object' || Array.isArray(next)) return next ?? null;
  const [was, is] = [old as Record<string, unknown>, next as Record<string, unknown>];
  return Object.fromEntries(Object.keys({ ...was, ...is }).map((key) => [key, replacing(was[key], is[key])]));
}

export class StateWriter {
  /** The fleet with the states that somebody has deleted, until they are put back. */
  readonly view: FleetView;
  readonly #fleet: Fleet;
  readonly #deleted = new Map<string, StateObject>();
  /** Nodes whose last write may have landed unseen. Only another write, which then conflicts, can tell. */
  readonly #unsure = new Set<string>();

  constructor(fleet: Fleet) {
    const { states } = fleet;
    this.#fleet = fleet;
    const get = (name: string): StateObject | undefined => states.get(name) ?? this.#deleted.get(name);
    this.view = { ...fleet, states: { get, values: () => states.values() } };
    states.onChange((name, now, before) => {
      if (!now && before && before.spec.profiles.length + before.spec.rejected.length > 0)
        this.#deleted.set(name, before);
      else this.#deleted.delete(name);
    });
  }

  /** Puts back a state that somebody has deleted, so that its node need not wait for a slot. Says whether it did. */
  async putBack(name: string): Promise<boolean> {
    const [node, deleted] = [this.#fleet.nodes.get(name), this.#deleted.get(name)];
    const isWanted = node && deleted && stateOf(this.view, node);
    // One from a backup goes on without an owner, and so goes on waiting for its profiles.
    const metadata = deleted?.graceEnd ? { ownerReferences: undefined } : {};
    if (isWanted) await this.#write(node, { metadata, spec: deleted.spec });
    else this.#deleted.delete(name);
    return Boolean(isWanted);
  }

  /** A state that `isNeeded` is created. One from a backup gets its owner unless it `waits` for other objects. */
  async assign(
    node: NodeObject,
    plan: { spec: StateSpec; isNeeded: boolean; waits: boolean },
  ): Promise<void> {
    const { name, uid } = node.metadata;
    const [state, isUnsure, { spec }] = [stateOf(this.#fleet, node), this.#unsure.has(name), plan];
    if (!state) {
      if (plan.isNeeded || isUnsure) return this.#write(node, { spec });
      // With no boot id yet, the Node may turn out to be the machine of the state that is there.
      return bootIdOf(node) === '' ? undefined : this.#deleteForeign(node);
    }
    const isOwned = plan.waits || state.metadata.ownerReferences?.some((owner) => owner.uid === uid);
    if (!isOwned) return this.#write(node, { metadata: { ownerReferences: ownedBy(node) }, spec });
    if (!isUnsure && sameJson(spec, state.spec)) return;
    const starts = soakStartsOf(spec.profiles);
    const isStart = sameJson(spec, { ...state.spec, profiles: withSoakStarts(state.spec.profiles, starts) });
    const annotations = { [ANNOTATION.soaks]: JSON.stringify(starts) };
    return this.#write(node, isStart && !isUnsure ? { metadata: { annotations } } : { spec });
  }

  /** With no parameters, takes the last probe away. */
  async probe(node: NodeObject, parameters: ScanParameters | undefined): Promise<void> {
    await this.putBack(node.metadata.name);
    const state = stateOf(this.#fleet, node);
    const probe = { since: (state?.metadata.generation ?? 0) + 1, at: new Date().toISOString(), parameters };
    await this.#write(node, { spec: { probe: replacing(state?.spec.probe, parameters && probe) } });
  }

  async announce(node: NodeObject, run: string): Promise<void> {
    await this.putBack(node.metadata.name);
    await this.#write(node, { metadata: { annotations: { [ANNOTATION.run]: run } } });
  }

  /** The garbage collector may be slower than a new Node of the same name. */
  async #deleteForeign({ metadata }: NodeObject): Promise<void> {
    const foreign = this.#fleet.states.get(metadata.name);
    if (foreign) await this.#fleet.states.delete(foreign);
  }

  async #write(node: NodeObject, change: Change): Promise<void> {
    const [{ name, uid }, state] = [node.metadata, stateOf(this.#fleet, node)];
    try {
      if (state) await this.#fleet.states.patch(state, change);
      else {
        await this.#deleteForeign(node);
        await this.#fleet.states.create({
          metadata: { name, ownerReferences: ownedBy(node), ...change.metadata },
          spec: { nodeUid: uid, bootId: bootIdOf(node), ...change.spec },
        });
      }
      this.#unsure.delete(name);
    } catch (error) {
      this.#unsure.add(name);
      throw error;
    }
  }
}
