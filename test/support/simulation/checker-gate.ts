// "A node that has not passed takes no work, unless a person let it in."
import { DEFAULT_TAINT } from '../../../crds/names.ts';
import type { Verdict } from '../../../crds/scan-result.ts';
import type { Change, Plural } from './api-server.ts';
import { hasTaint } from './events.ts';
import type { Machine } from './machine.ts';
import type { World } from './world.ts';

export class GateChecker {
  isRestoring = false;
  readonly #world: World;
  /** For each node, the boots in which it has passed a scan since it joined. */
  readonly #passed = new Map<string, Set<string>>();
  /** Nodes that joined a gate which has stood as it was since, and that nobody has let in. */
  readonly #newcomers = new Set<string>();

  constructor(world: World) {
    this.#world = world;
  }

  scanned({ name, bootId }: Machine, verdict: Verdict) {
    if (verdict === 'Passed') this.#passed.set(name, new Set(this.#passed.get(name)).add(bootId));
  }

  deleted(plural: Plural, name: string) {
    if (plural !== 'nodes') return;
    this.#passed.delete(name);
    this.#newcomers.delete(name);
  }

  changed({ plural, before, now, by }: Change) {
    if (plural === 'latencyscans' && !this.#gates(now) && (now ?? before).metadata.name === 'gate')
      this.#newcomers.clear();
    if (plural !== 'nodes' || !now) return;
    const { name, labels } = now.metadata;
    const gate = this.#world.server.get('latencyscans', 'gate');
    if (!before && !this.isRestoring && this.#isEstablished(gate)) this.#newcomers.add(name);
    if (labels.pool !== 'rt') this.#newcomers.delete(name);
    if (!hasTaint(before, DEFAULT_TAINT) || hasTaint(now, DEFAULT_TAINT)) return;
    this.#newcomers.delete(name);
    if (by && !this.#passed.get(name)?.has(now.status.nodeInfo.bootID))
      this.#world.checker.fail('gate', `the operator let ${name} in, which has not passed in this boot`);
  }

  /** A Node without the taint gets it only once the operator has seen it, so this waits for rest. */
  checkAtRest() {
    for (const name of this.#newcomers) {
      if (!hasTaint(this.#world.server.get('nodes', name), DEFAULT_TAINT))
        this.#world.checker.fail('gate', `${name} joined behind the gate, and was never tainted`);
    }
  }

  #gates(scan: any) {
    const { qualification, suspend, nodeSelector } = scan?.spec ?? {};
    return (
      qualification && !suspend && nodeSelector.matchLabels.pool === 'rt' && !scan.metadata.deletionTimestamp
    );
  }

  #isEstablished(gate: any) {
    return (
      this.#gates(gate) &&
      gate.status?.qualifying &&
      gate.status.observedGeneration === gate.metadata.generation
    );
  }
}
