// Writes one node's NodeTuningState as it is planned.
import { NODE, referenceTo, sameJson } from '../../kube/objects.ts';
import { type Context, type FleetView, stateOf } from '../fleet/caches.ts';
import { bootIdOf, type NodeObject, type StateObject, type StateSpec } from '../fleet/objects.ts';
import { isHeld } from '../fleet/gate-record.ts';
import { planState, type StatePlan } from './assignments.ts';

export class StateWriter {
  /** The fleet with the states that somebody has deleted, until they are put back. */
  readonly view: FleetView;
  readonly #context: Context;
  readonly #deleted = new Map<string, StateObject>();
  /** Nodes whose last write may have landed unseen. Only another write, which then conflicts, can tell. */
  readonly #unsure = new Set<string>();

  constructor(context: Context) {
    const { states } = context.fleet;
    this.#context = context;
    const get = (name: string): StateObject | undefined => states.get(name) ?? this.#deleted.get(name);
    this.view = { ...context.fleet, states: { get, values: () => states.values() } };
    states.onChange((name, now, before) => {
      if (!now && before && before.spec.profiles.length + before.spec.rejected.length > 0)
        this.#deleted.set(name, before);
      else this.#deleted.delete(name);
    });
  }

  /** Gives the time at which to plan again, if time alone will change the plan. */
  async write(name: string, hasTurn: (profile: string) => boolean): Promise<number | undefined> {
    const { fleet, record } = this.#context;
    const [node, deleted] = [fleet.nodes.get(name), this.#deleted.get(name)];
    // Left to wait for its turn, a node whose state was deleted would lose its settings meanwhile.
    if (node && deleted && stateOf(this.view, node)) return this.#create(node, deleted.spec);
    const wasUnsure = this.#unsure.delete(name);
    this.#deleted.delete(name);
    if (!node) return undefined;
    const plan = planState(fleet, node, hasTurn, Date.now());
    const state = stateOf(fleet, node);
    try {
      await (state ? this.#update(node, state, plan, wasUnsure) : this.#begin(node, plan.spec, wasUnsure));
    } catch (error) {
      this.#unsure.add(name);
      throw error;
    }
    for (const event of plan.events) void record(referenceTo(NODE, node.metadata), event);
    return plan.waitsUntil;
  }

  async #update(
    node: NodeObject,
    state: StateObject,
    { spec, waitsUntil }: StatePlan,
    always: boolean,
  ): Promise<void> {
    const isOwned = state.metadata.ownerReferences?.some(({ uid }) => uid === node.metadata.uid);
    const ownerReferences = isOwned || waitsUntil ? undefined : [referenceTo(NODE, node.metadata)];
    if (always || ownerReferences || !sameJson(spec, state.spec))
      await this.#context.fleet.states.patch(state, { metadata: { ownerReferences }, spec });
  }

  async #begin(node: NodeObject, spec: StateSpec, always: boolean): Promise<void> {
    const { states } = this.#context.fleet;
    // A node being qualified gets a state even with no profile: the answer shows that its agent is up.
    const isNeeded = always || spec.profiles.length > 0 || isHeld(node);
    const foreign = states.get(node.metadata.name);
    // The garbage collector may be slower than a new Node of that name. With no boot id yet, it may be the same machine.
    if (foreign && (isNeeded || bootIdOf(node) !== '')) await states.delete(foreign);
    if (isNeeded) await this.#create(node, spec);
  }

  async #create({ metadata }: NodeObject, spec: StateSpec): Promise<undefined> {
    const ownerReferences = [referenceTo(NODE, metadata)];
    await this.#context.fleet.states.create({ metadata: { name: metadata.name, ownerReferences }, spec });
  }
}
