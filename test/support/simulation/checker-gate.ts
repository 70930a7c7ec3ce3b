// "A node that has not passed takes no work, unless a person let it in", and what a gate's failure and pass count for.
import { ANNOTATION, DEFAULT_TAINT } from '../../../crds/names.ts';
import { selects } from '../../../crds/selector.ts';
import { sameJson } from '../../../kube/objects.ts';
import type { FleetView } from '../../../operator/fleet/caches.ts';
import type { Change } from './api-server.ts';
import { claimOn, isInvalid } from './checker-drain.ts';
import { GATE_TAINTS, hasTaint, isGated } from './events.ts';
import type { Finding } from './machine.ts';
import type { World } from './world.ts';

/** Whether the scan is a gate at work on this node. */
function gates(scan: any, node: any) {
  if (!scan?.spec.qualification || scan.spec.suspend || scan.metadata.deletionTimestamp) return false;
  return node !== undefined && selects(scan.spec.nodeSelector, node.metadata.labels);
}

const isEstablished = ({ metadata, status }: any) =>
  status?.qualifying && status.observedGeneration === metadata.generation;

/** The gates that say that they hold the node. */
const holdersOf = (node: any): string[] =>
  (JSON.parse(node.metadata.annotations?.[ANNOTATION.qualification] ?? '{}').entries ?? [])
    .filter(({ holding }) => holding)
    .map(({ scan }) => scan);

/** The last gate's taint goes. One that stays although no gate holds the node is somebody else's. */
const isAdmitted = (before: any, now: any) =>
  GATE_TAINTS.some((key) => hasTaint(before, key) && !hasTaint(now, key)) &&
  (!isGated(now) || holdersOf(now).length === 0);

export class GateChecker {
  isRestoring = false;
  /** Every scan that has ever been a gate. */
  readonly names = new Set<string>();
  readonly #world: World;
  /** For each node, what its gates' scans have found since it joined or was last let in. */
  readonly #findings = new Map<string, Finding[]>();
  /** For each node, the gates that it must pass: it joined behind them or they scanned it, and they have stood since. */
  readonly #owed = new Map<string, Set<string>>();

  constructor(world: World) {
    this.#world = world;
  }

  scanned(finding: Finding) {
    const { server } = this.#world;
    const [{ node: name, run }, node] = [finding, server.get('nodes', finding.node)];
    if (run?.spec.trigger !== 'Qualification' || (node && !isGated(node))) return;
    this.#findings.set(name, [...(this.#findings.get(name) ?? []), finding]);
    if (
      gates(server.get('latencyscans', run.spec.scanName), node) &&
      holdersOf(node).includes(run.spec.scanName)
    )
      this.#owed.set(name, new Set(this.#owed.get(name)).add(run.spec.scanName));
  }

  /** A person deletes a Node. */
  deleted(name: string) {
    this.#findings.delete(name);
    this.#owed.delete(name);
  }

  changed({ plural, before, now, by }: Change) {
    if (plural !== 'nodes' && plural !== 'latencyscans') return;
    const { server } = this.#world;
    const { name } = (now ?? before).metadata;
    if (now?.spec.qualification) this.names.add(name);
    if (plural === 'nodes' && now && isAdmitted(before, now)) this.deleted(name);
    if (by) return;
    if (plural === 'nodes' && !before && !this.isRestoring) {
      const standing = server.all('latencyscans').filter(isEstablished);
      this.#owed.set(name, new Set(standing.map(({ metadata }) => metadata.name)));
    }
    for (const [node, owed] of this.#owed)
      for (const gate of owed)
        if (!gates(server.get('latencyscans', gate), server.get('nodes', node))) owed.delete(gate);
  }

  /** A patch of a Node is sent. */
  patching(node: any, patch: any, known: FleetView) {
    const { name } = node.metadata;
    if (patch.spec?.taints && isAdmitted(node, patch)) this.#admitting(node, known);
    const { scan, purpose } = claimOn(patch);
    if (purpose !== 'round' || claimOn(node).scan || !isGated(node) || holdersOf(node).length === 0) return;
    const spec = known.scans.get(scan)?.spec.value;
    if (spec?.schedule !== undefined || spec?.onFailure === 'Hold')
      this.#world.checker.fail('gate/round', `a round of ${scan} takes ${name}, which a gate holds`);
  }

  #admitting(node: any, known: FleetView) {
    const { server, checker } = this.#world;
    const { name } = node.metadata;
    const [findings, machine] = [this.#findings.get(name) ?? [], this.#world.machine(name)];
    const fail = (kind: string, why: string) => checker.fail(kind, `the operator let ${name} in, ${why}`);
    const checkPass = (finding: Finding | undefined, gate: string) => {
      if (!finding) fail('gate/unscanned', `which ${gate} has not scanned`);
      else if (finding.verdict !== 'Passed') fail('failure/gate', `which failed ${gate}`);
      else if (finding.bootId !== node.status.nodeInfo.bootID)
        fail('pass/boot', `which passed ${gate} in another boot`);
      else if (finding.settings !== machine.settings)
        fail('pass/settings', `which passed ${gate} with other settings`);
      else checker.proof.checkAlone(finding);
    };
    checkPass(findings.at(-1), 'its last gate');
    for (const gate of this.#owed.get(name) ?? [])
      if (gates(server.versionOf(known.scans.get(gate)), node))
        checkPass(
          findings.findLast(({ run }) => run.spec.scanName === gate),
          gate,
        );
    for (const cached of known.tunings.values()) {
      const { metadata, spec } = server.versionOf(cached);
      if (
        metadata.deletionTimestamp ||
        spec.mode === 'DryRun' ||
        !selects(spec.nodeSelector, node.metadata.labels)
      )
        continue;
      const applied = machine.inForce.get(metadata.name);
      if (!applied || (cached.spec.value && !sameJson(applied.settings, cached.spec.value.settings)))
        fail('pass/untuned', `which lacks the settings of ${metadata.name}`);
    }
  }

  checkAtRest() {
    const { server, checker } = this.#world;
    // A Node without the taint gets it only once the operator has seen it, so this waits for rest.
    for (const [name, owed] of this.#owed)
      if (owed.size > 0 && !isGated(server.get('nodes', name)))
        checker.fail('gate/untainted', `${name} joined behind ${[...owed].join()}, and was never tainted`);
    if (server.all('nodetunings').some(({ status }) => status?.conditions[0].status !== 'True')) return;
    for (const node of server.all('nodes'))
      for (const gate of holdersOf(node))
        if (this.#isOverdue(node, server.get('latencyscans', gate)))
          checker.fail('waiting/gate', `${gate} holds ${node.metadata.name}, and never scans it`);
  }

  /** Nothing that a person could mend keeps the gate from scanning this node, and yet it has not. */
  #isOverdue(node: any, gate: any) {
    const { server, workload } = this.#world;
    const { name } = node.metadata;
    const { hasAgent, bootId } = this.#world.machine(name);
    if (!gates(gate, node) || isInvalid(gate) || !hasAgent || workload.podsOn(name).length > 0) return false;
    if (!hasTaint(node, gate.spec.qualification.taint ?? DEFAULT_TAINT)) return false;
    return !server
      .all('latencyscanruns')
      .some(
        ({ spec, status }) =>
          spec.scanUid === gate.metadata.uid &&
          spec.nodeName === name &&
          spec.trigger === 'Qualification' &&
          (spec.abandoned ?? status?.bootId === bootId),
      );
  }
}
