// "A failure stands until a later pass", and "a pass counts only for the boot and the settings that it measured", for
// runs, verifications and holds. It goes by what the machines found. checker-gate.ts does the same for gates.
import { SCANNING_TAINT } from '../../../crds/names.ts';
import { sameJson } from '../../../kube/objects.ts';
import type { FleetView } from '../../../operator/fleet/caches.ts';
import type { Change, Plural } from './api-server.ts';
import { claimOn, isInvalid } from './checker-drain.ts';
import { contentOf, entryIn } from './checker-rollout.ts';
import { hasTaint } from './events.ts';
import type { Finding } from './machine.ts';
import type { World } from './world.ts';

const showsPass = (run: any) => run?.status?.result?.verdict === 'Passed' && !run.spec.abandoned;
const showsFailure = (run: any) =>
  run?.status?.failure !== undefined || run?.status?.result?.verdict === 'Failed';

export class ProofChecker {
  readonly #world: World;
  readonly #findings: Finding[] = [];
  /** The uid of each run in which a machine has found a failure, by name, until a person deletes it. */
  readonly #failedRuns = new Map<string, string>();
  /** The uids of the runs that a person has deleted. */
  readonly #deletedRuns = new Set<string>();
  /** For each run, what its scan has said ever since the operator asked for it. */
  readonly #terms = new Map<string, { scan: string; needsIdle: boolean; holds: boolean }>();
  /** The runs whose stored failure must keep their node out of service. */
  #holds: any[] = [];

  constructor(world: World) {
    this.#world = world;
  }

  scanned(finding: Finding) {
    const { node, run, verdict } = finding;
    if (!run) return;
    this.#findings.push(finding);
    if (verdict === 'Passed')
      this.#release(({ spec }) => spec.nodeName === node && spec.scanName === run.spec.scanName);
    else if (!this.#deletedRuns.has(run.metadata.uid))
      this.#failedRuns.set(run.metadata.name, run.metadata.uid);
  }

  deleted(plural: Plural, name: string) {
    if (plural === 'nodes') this.#release(({ spec }) => spec.nodeName === name);
    if (plural === 'latencyscans') this.#scanEdited(name, {});
    if (plural !== 'latencyscanruns') return;
    this.#failedRuns.delete(name);
    this.#deletedRuns.add(this.#world.server.get(plural, name)?.metadata.uid);
    this.#release((run) => run.metadata.name === name && !this.#isHeld(run));
  }

  /** A backup has no statuses, so only a hold that is on its Node outlasts it. */
  restoring() {
    this.#release((run) => !this.#isHeld(run));
  }

  /** The operator creates a run. */
  asking({ metadata, spec: { scanName: scan } }: any, known: FleetView) {
    const { server } = this.#world;
    const specs = [server.versionOf(known.scans.get(scan))?.spec, server.get('latencyscans', scan)?.spec];
    this.#terms.set(metadata.name, {
      scan,
      needsIdle: specs.every((spec) => spec?.busyNodes !== 'Allow'),
      holds: specs.every((spec) => spec?.onFailure === 'Hold'),
    });
  }

  changed({ plural, before, now, by }: Change) {
    if (!now) return;
    const { name } = now.metadata;
    if (plural === 'latencyscans' && !by) this.#scanEdited(name, now.spec);
    if (plural === 'nodes' && !hasTaint(now, SCANNING_TAINT))
      this.#release(({ spec }) => spec.nodeName === name);
    if (plural !== 'latencyscanruns' || by !== 'agent') return;
    const { server, checker } = this.#world;
    const rule = this.#failedRuns.get(name) === now.metadata.uid ? 'attempt' : 'recreated';
    if (showsPass(now) && this.#failedRuns.has(name))
      checker.fail(`failure/${rule}`, `${name} passed, though its machine had found a failure in it`);
    if (showsPass(now) && this.#lastOf(name)?.wasRetuned)
      checker.fail('pass/registers', `${name} passed, though the registers changed in mid-scan`);
    if (!showsFailure(now) || showsFailure(before) || now.spec.abandoned) return;
    const isReserved = hasTaint(server.get('nodes', now.spec.nodeName), SCANNING_TAINT);
    if (now.spec.round !== undefined && this.#terms.get(name)?.holds && isReserved) this.#holds.push(now);
  }

  patchingNode(node: any, { spec }: any, known: FleetView) {
    if (!spec?.taints || hasTaint({ spec }, SCANNING_TAINT)) return;
    const { server, checker } = this.#world;
    for (const run of this.#holds) {
      const { nodeName, scanName } = run.spec;
      const scan = server.versionOf(known.scans.get(scanName));
      if (nodeName === node.metadata.name && scan?.spec.onFailure === 'Hold')
        checker.fail('failure/hold', `${nodeName} went back to work, though it failed ${run.metadata.name}`);
    }
  }

  patchingState(state: any, spec: any, known: FleetView) {
    const { name } = state.metadata;
    const { checker, machines } = this.#world;
    for (const entry of spec.profiles) {
      const old = entryIn(state, entry.name);
      if (!old?.unverified || entry.unverified || !sameJson(contentOf(old), contentOf(entry))) continue;
      if (!known.tunings.get(entry.name)?.spec.value?.rollout.verifyWith) continue;
      const last = this.#findings.findLast(
        ({ node, run }) => node === name && run.spec.profile === entry.name,
      );
      const boots = [machines.get(name)?.bootId, known.nodes.get(name)?.status.nodeInfo.bootID];
      const fail = (kind: string, why: string) =>
        checker.fail(kind, `${entry.name} is verified on ${name} ${why}`);
      if (last?.verdict !== 'Passed') fail('failure/verification', 'whose last scan did not pass');
      else if (!boots.includes(last.bootId)) fail('pass/verification', 'by a pass from another boot');
      else if (!sameJson(last.inForce.get(entry.name)?.settings, entry.settings))
        fail('pass/verification', 'by a pass with other settings');
      else this.checkAlone(last);
    }
  }

  /** The operator counts this pass. */
  checkAlone({ run, pods }: Finding) {
    const { server, checker } = this.#world;
    const pod = pods.find((name) => server.get('pods', name));
    if (pod && this.#terms.get(run.metadata.name)?.needsIdle)
      checker.fail('pass/pod', `the pass of ${run.metadata.name} counts, though ${pod} ran beside it`);
  }

  checkAtRest() {
    for (const run of this.#world.server.all('latencyscanruns')) {
      const finding = showsPass(run) && this.#lastOf(run.metadata.name);
      if (finding) this.checkAlone(finding);
    }
  }

  /** Whether the node has failed this scan, and no later pass of it is on show. */
  mayHold(name: string, scan: string) {
    const { server } = this.#world;
    const findings = this.#findings.filter(({ node, run }) => node === name && run.spec.scanName === scan);
    const failure = findings.findLastIndex(({ verdict }) => verdict === 'Failed');
    const isMended = findings
      .slice(failure + 1)
      .some(({ run }) => showsPass(server.get('latencyscanruns', run.metadata.name)));
    return failure >= 0 && (!isMended || isInvalid(server.get('latencyscans', scan)));
  }

  #lastOf(name: string) {
    return this.#findings.findLast(({ run }) => run.metadata.name === name);
  }

  #isHeld({ spec }: any) {
    return claimOn(this.#world.server.get('nodes', spec.nodeName)).phase === 'Held';
  }

  #release(isOver: (run: any) => boolean) {
    this.#holds = this.#holds.filter((run) => !isOver(run));
  }

  #scanEdited(name: string, { busyNodes, onFailure }: any) {
    for (const terms of this.#terms.values()) {
      if (terms.scan !== name) continue;
      terms.needsIdle &&= busyNodes !== 'Allow';
      terms.holds &&= onFailure === 'Hold';
    }
    if (onFailure !== 'Hold') this.#release(({ spec }) => spec.scanName === name);
  }
}
