// Watches a world for breaches of docs/internals/invariants.md. It calls none of the planners.
import type { Verdict } from '../../../crds/scan-result.ts';
import type { Call } from '../../../kube/transport.ts';
import type { FleetView } from '../../../operator/fleet/caches.ts';
import { parsePath, type Plural } from './api-server.ts';
import { DrainChecker } from './checker-drain.ts';
import { GateChecker } from './checker-gate.ts';
import { RolloutChecker } from './checker-rollout.ts';
import type { Machine } from './machine.ts';
import type { World } from './world.ts';

export class Checker {
  /** The operator's writes, as "METHOD path". */
  readonly writes: string[] = [];
  readonly gate: GateChecker;
  readonly drain: DrainChecker;
  readonly #rollout: RolloutChecker;
  #breach: string | undefined;

  constructor(world: World) {
    this.gate = new GateChecker(world);
    this.drain = new DrainChecker(world);
    this.#rollout = new RolloutChecker(world);
    world.server.listeners.add((change) => {
      this.gate.changed(change);
      this.drain.changed(change);
      this.#rollout.changed(change);
    });
  }

  /** Kept for `check`, as a controller would catch what is thrown at it. */
  fail(invariant: string, breach: string) {
    this.#breach ??= `${invariant}: ${breach}`;
  }

  check() {
    if (this.#breach) throw new Error(this.#breach);
  }

  /** The operator sends a write. What people have asked for is checked against `known`, as it cannot know better. */
  decided(call: Call & { body?: any }, known: FleetView) {
    this.writes.push(`${call.method} ${call.path}`);
    const { plural, name = call.body.metadata.name } = parsePath(call.path);
    if (plural === 'pods') this.drain.evicting(name, known);
    if (plural === 'nodes') this.drain.patching(name, call.body, known);
    if (plural === 'nodetuningstates' && call.body.spec?.profiles)
      this.#rollout.decided(name, call.body.spec, known);
  }

  tuned(machine: Machine, before: Machine['inForce']) {
    this.#rollout.tuned(machine, before);
  }

  scanned(machine: Machine, verdict: Verdict) {
    this.gate.scanned(machine, verdict);
    this.drain.scanned(machine.name, verdict);
  }

  /** A person deletes an object. */
  deleted(plural: Plural, name: string) {
    if (plural === 'nodes') this.drain.protectedNodes.delete(name);
    this.gate.deleted(plural, name);
    this.#rollout.deleted(plural, name);
  }

  restoring() {
    this.gate.isRestoring = true;
  }

  restored() {
    this.gate.isRestoring = false;
  }
}
