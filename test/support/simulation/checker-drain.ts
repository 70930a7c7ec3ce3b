// "No budget is ever broken", and "no node stays tainted once nothing wants it so".
import { resolveNodeLimit } from '../../../crds/fields.ts';
import { SCANNING_TAINT } from '../../../crds/names.ts';
import type { FleetView } from '../../../operator/fleet/caches.ts';
import type { Change } from './api-server.ts';
import { hasTaint, isGated } from './events.ts';
import { MISSING_CPU } from './machine.ts';
import type { World } from './world.ts';

export const DO_NOT_DISRUPT = 'karpenter.sh/do-not-disrupt';
const NO_SCALE_DOWN = 'cluster-autoscaler.kubernetes.io/scale-down-disabled';
/** The `drain.timeout` of every simulated scan. */
export const DRAIN_SECONDS = 60;

/** What has changed this recently, the operator may not have seen. */
const MOMENT_MS = 1000;
const MOST_REFUSALS_WITHOUT_CORDON = 3;

export const claimOn = (node: any) =>
  JSON.parse(node?.metadata.annotations?.['quietnode.dev/reservation'] ?? '{}');

export const isInvalid = (object: any) => object?.status?.conditions[0].reason === 'InvalidSpec';

export class DrainChecker {
  /** The nodes on which a person has put `do-not-disrupt`. */
  readonly protectedNodes = new Set<string>();
  readonly #world: World;
  /** The nodes that a person has cordoned, and whether the operator can tell that from its own cordon. */
  readonly #cordons = new Map<string, boolean>();
  /** The nodes whose drain began for a scan that they cannot run. */
  readonly #inVain = new Set<string>();
  /** How often each node's drain has been refused for want of a cordon. */
  readonly #refusals = new Map<string, number>();
  /** When the budget last changed, or a pod last came. */
  #stirredAt = 0;

  constructor(world: World) {
    this.#world = world;
  }

  /** A person deletes a Node. */
  deleted(name: string) {
    this.protectedNodes.delete(name);
    this.#cordons.delete(name);
  }

  cordoning(name: string, isOn: boolean) {
    const node = this.#world.server.get('nodes', name);
    if (isOn && node) this.#cordons.set(name, !claimOn(node).cordoned);
    else this.#cordons.delete(name);
  }

  budgetChanged() {
    this.#stirredAt = this.#world.clock.now;
  }

  refused({ spec: { nodeName } }: any) {
    const { workload, checker, clock, faults } = this.#world;
    if (workload.budget !== 'cordon' || clock.now < (faults.writes?.until ?? 0)) return;
    const count = (this.#refusals.get(nodeName) ?? 0) + 1 / workload.podsOn(nodeName).length;
    this.#refusals.set(nodeName, count);
    if (count > MOST_REFUSALS_WITHOUT_CORDON)
      checker.fail('budget/uncordoned', `${nodeName} is not cordoned, though its budget goes on refusing`);
  }

  changed({ plural, before, now, by }: Change) {
    const { checker, workload, clock } = this.#world;
    if (plural === 'pods' && !before) this.#stirredAt = clock.now;
    if (by !== 'operator') return;
    if (plural === 'nodes') this.#nodePatched(before, now);
    if (plural !== 'pods') return;
    if (!now) checker.fail('budget/deleted', `the operator deleted ${before.metadata.name}`);
    if (workload.refuses(before))
      checker.fail('budget/spent', `${before.metadata.name} went with its budget spent`);
  }

  #nodePatched(before: any, now: any) {
    const { name } = now.metadata;
    const [was, is] = [Boolean(before.spec.unschedulable), Boolean(now.spec.unschedulable)];
    if (is || claimOn(now).phase !== 'Draining') this.#refusals.delete(name);
    if (was === is) return;
    if (is ? !hasTaint(now, SCANNING_TAINT) : this.#cordons.get(name))
      this.#world.checker.fail(
        'budget/cordon',
        `the operator ${is ? 'set a' : "lifted a person's"} cordon on ${name}`,
      );
    this.#cordons.delete(name);
  }

  evicting(name: string, known: FleetView) {
    const { server, checker, clock, workload } = this.#world;
    const pod = server.get('pods', name);
    if (!pod) return;
    const { nodeName } = pod.spec;
    const node = server.versionOf(known.nodes.get(nodeName));
    if (!node) return;
    const fail = (rule: string, why: string) =>
      checker.fail(`budget/${rule}`, `${name} was evicted from ${nodeName} ${why}`);
    const { phase, since } = claimOn(node);
    if (!hasTaint(node, SCANNING_TAINT) || phase !== 'Draining')
      fail('undrained', 'which is not being drained');
    if (clock.now > Date.parse(since) + 1000 * DRAIN_SECONDS + MOMENT_MS) fail('late', 'after the timeout');
    if (/^(bare|scratch|protected)/.test(name)) fail('work', 'though its work is lost');
    if (node.metadata.annotations?.[NO_SCALE_DOWN] !== 'true')
      fail('autoscaler', 'which an autoscaler may remove');
    if (this.#inVain.has(nodeName) && this.#cannotRun(claimOn(node).scan, known))
      fail('vain', 'for a scan that it cannot run');
    const isSettled = clock.now > this.#stirredAt + MOMENT_MS;
    if (!pod.metadata.labels && isSettled && workload.podsOn(nodeName).some((one) => workload.refuses(one)))
      fail('order', "while a budget refuses another pod's eviction");
  }

  /** A patch of a Node is sent. */
  patching(node: any, patch: any, known: FleetView) {
    const [{ name }, next] = [node.metadata, claimOn(patch)];
    const spec = known.scans.get(next.scan)?.spec.value;
    if (!spec || next.phase !== 'Draining' || claimOn(node).scan === next.scan) return;
    this.#inVain[this.#cannotRun(next.scan, known) ? 'add' : 'delete'](name);
    const nodes = [...known.nodes.values()];
    const usesSlot = (other: any) => {
      const { scan, phase } = claimOn(other);
      return (
        scan === next.scan &&
        (phase === 'Draining' || !(isGated(other) || (phase === 'Held' && isGated(node))))
      );
    };
    const out = nodes.filter(usesSlot).length;
    if (out >= resolveNodeLimit(spec.maxConcurrentNodes, nodes.length))
      this.#world.checker.fail('budget/slots', `${name} is drained with ${out} out of service already`);
  }

  #cannotRun(scan: string, known: FleetView) {
    return known.scans.get(scan)?.spec.value?.cpus === MISSING_CPU;
  }

  /** At rest, a node is tainted only for a change that is unproven, or for a failure that its scan holds. */
  checkAtRest() {
    const { server, checker } = this.#world;
    for (const node of server.all('nodes')) {
      const { name, labels, annotations = {} } = node.metadata;
      const { scan, phase } = claimOn(node);
      const isUnproven = server
        .get('nodetuningstates', name)
        ?.spec.profiles.some(({ unverified }) => unverified);
      const holds = server.get('latencyscans', scan)?.spec.onFailure === 'Hold';
      if (hasTaint(node, SCANNING_TAINT)) {
        if (
          !(phase === 'Held'
            ? (holds || isInvalid(server.get('latencyscans', scan))) && checker.proof.mayHold(name, scan)
            : isUnproven)
        )
          checker.fail('taint/kept', `${name} keeps the scanning taint`);
      } else if (scan ?? labels['quietnode.dev/phase'] ?? annotations[NO_SCALE_DOWN])
        checker.fail('taint/mark', `${name} keeps a mark of its scan`);
      else if (node.spec.unschedulable && !this.#cordons.has(name))
        checker.fail('taint/cordon', `${name} keeps the operator's cordon`);
      else if (this.protectedNodes.has(name) !== DO_NOT_DISRUPT in annotations)
        checker.fail('taint/annotation', `the ${DO_NOT_DISRUPT} of ${name} is not as a person left it`);
    }
  }
}
