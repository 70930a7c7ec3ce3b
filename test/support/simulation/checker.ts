// Watches a world for breaches of docs/internals/invariants.md. It calls none of the planners.
import type { Call } from '../../../kube/transport.ts';
import type { FleetView } from '../../../operator/fleet/caches.ts';
import { parsePath, type Plural } from './api-server.ts';
import { DrainChecker } from './checker-drain.ts';
import { GateChecker } from './checker-gate.ts';
import { ProofChecker } from './checker-proof.ts';
import { RolloutChecker } from './checker-rollout.ts';
import type { Finding, Machine } from './machine.ts';
import type { World } from './world.ts';

export class Checker {
  /** The operator's writes, as "METHOD path". */
  readonly writes: string[] = [];
  /** The first breach of each kind, which is "invariant/rule". */
  readonly breaches = new Map<string, string>();
  /** If not, the world goes on after a breach, so that one fault does not hide another. */
  throws = true;
  readonly gate: GateChecker;
  readonly drain: DrainChecker;
  readonly proof: ProofChecker;
  readonly #rollout: RolloutChecker;
  readonly #world: World;

  constructor(world: World) {
    this.#world = world;
    this.gate = new GateChecker(world);
    this.drain = new DrainChecker(world);
    this.proof = new ProofChecker(world);
    this.#rollout = new RolloutChecker(world);
    world.server.listeners.add((change) => {
      this.gate.changed(change);
      this.drain.changed(change);
      this.proof.changed(change);
      this.#rollout.changed(change);
    });
  }

  /** Kept for `check`, as a controller would catch what is thrown at it. */
  fail(kind: string, breach: string) {
    if (!this.breaches.has(kind)) this.breaches.set(kind, breach);
  }

  check() {
    if (this.throws && this.breaches.size > 0) throw new Error([...this.breaches][0].join(': '));
  }

  /** The operator sends a write. What people have asked for is checked against `known`, as it cannot know better. */
  decided({ method, path, body }: Call & { body?: any }, known: FleetView) {
    this.writes.push(`${method} ${path}`);
    const { plural, name = body.metadata.name } = parsePath(path);
    const stored = this.#world.server.get(plural, name);
    // A patch of any other version will be refused.
    const mayLand =
      stored !== undefined && stored.metadata.resourceVersion === body?.metadata?.resourceVersion;
    if (plural === 'pods') this.drain.evicting(name, known);
    if (plural === 'nodes' && mayLand) {
      this.drain.patching(stored, body, known);
      this.gate.patching(stored, body, known);
      this.proof.patchingNode(stored, body, known);
    }
    if (plural === 'latencyscanruns' && method === 'POST') this.proof.asking(body, known);
    if (plural !== 'nodetuningstates' || !body?.spec?.profiles) return;
    this.#rollout.decided(name, body.spec, known);
    if (mayLand) this.proof.patchingState(stored, body.spec, known);
  }

  tuned(machine: Machine, before: Machine['inForce']) {
    this.#rollout.tuned(machine, before);
  }

  scanned(finding: Finding) {
    this.gate.scanned(finding);
    this.proof.scanned(finding);
  }

  /** A person deletes an object. */
  deleted(plural: Plural, name: string) {
    if (plural === 'nodes') {
      this.drain.deleted(name);
      this.gate.deleted(name);
    }
    this.proof.deleted(plural, name);
    this.#rollout.deleted(plural, name);
  }

  backingUp() {
    this.#rollout.backingUp();
  }

  restoring() {
    this.gate.isRestoring = true;
    this.proof.restoring();
  }

  restored() {
    this.gate.isRestoring = false;
  }
}
