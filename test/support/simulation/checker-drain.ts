// "No budget is ever broken", and "no node stays tainted once nothing wants it so".
import { resolveNodeLimit } from '../../../crds/fields.ts';
import { SCANNING_TAINT } from '../../../crds/names.ts';
import type { Verdict } from '../../../crds/scan-result.ts';
import type { FleetView } from '../../../operator/fleet/caches.ts';
import type { Change } from './api-server.ts';
import { hasTaint } from './events.ts';
import { isServing } from './workload.ts';
import type { World } from './world.ts';

export const DO_NOT_DISRUPT = 'karpenter.sh/do-not-disrupt';
const NO_SCALE_DOWN = 'cluster-autoscaler.kubernetes.io/scale-down-disabled';
/** The `drain.timeout` of every simulated scan. */
export const DRAIN_SECONDS = 60;

const claimOn = (node: any) => JSON.parse(node?.metadata.annotations?.['quietnode.dev/reservation'] ?? '{}');

export class DrainChecker {
  /** The nodes on which a person has put `do-not-disrupt`. */
  readonly protectedNodes = new Set<string>();
  readonly #world: World;
  /** The machines that have ever failed a scan. */
  readonly #failed = new Set<string>();

  constructor(world: World) {
    this.#world = world;
  }

  scanned(name: string, verdict: Verdict) {
    if (verdict === 'Failed') this.#failed.add(name);
  }

  changed({ plural, before, now, by }: Change) {
    const { checker, workload } = this.#world;
    if (by !== 'operator') return;
    if (plural === 'nodes' && before.spec.unschedulable !== now.spec.unschedulable)
      checker.fail('budget', `the operator touched the cordon of ${now.metadata.name}`);
    if (plural !== 'pods') return;
    if (!now) checker.fail('budget', `the operator deleted ${before.metadata.name}`);
    if (isServing(before) && workload.unavailable >= Number(workload.budget))
      checker.fail('budget', `${before.metadata.name} went with its budget spent`);
  }

  evicting(name: string, known: FleetView) {
    const { server, checker, clock } = this.#world;
    const pod = server.get('pods', name);
    if (!pod) return;
    const node = known.nodes.get(pod.spec.nodeName);
    if (!node) return;
    const fail = (why: string) =>
      checker.fail('budget', `${name} was evicted from ${pod.spec.nodeName} ${why}`);
    const { phase, since } = claimOn(node);
    if (!hasTaint(node, SCANNING_TAINT) || phase !== 'Draining') fail('which is not being drained');
    if (clock.now > Date.parse(since) + 1000 * (DRAIN_SECONDS + 1)) fail('after the timeout');
    if (/^(bare|scratch|protected)/.test(name)) fail('though its work is lost');
    if (node.metadata.annotations?.[NO_SCALE_DOWN] !== 'true') fail('which an autoscaler may remove');
  }

  /** A patch of a Node is sent. */
  patching(name: string, patch: any, known: FleetView) {
    const [next, node] = [claimOn(patch), known.nodes.get(name)];
    const spec = known.scans.get(next.scan)?.spec.value;
    if (!spec || next.phase !== 'Draining' || claimOn(node).scan === next.scan) return;
    const nodes = [...known.nodes.values()];
    const out = nodes.filter((other) => claimOn(other).scan === next.scan);
    if (out.length >= resolveNodeLimit(spec.maxConcurrentNodes, nodes.length))
      this.#world.checker.fail('risk', `${name} is drained with ${out.length} out of service already`);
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
      const { spec, status } = server.get('latencyscans', scan) ?? {};
      const holds = spec?.onFailure === 'Hold' || status?.conditions[0].reason === 'InvalidSpec';
      if (hasTaint(node, SCANNING_TAINT)) {
        if (!(phase === 'Held' ? holds && this.#failed.has(name) : isUnproven))
          checker.fail('taint', `${name} keeps the scanning taint`);
      } else if (scan ?? labels['quietnode.dev/phase'] ?? annotations[NO_SCALE_DOWN])
        checker.fail('taint', `${name} keeps a mark of its scan`);
      else if (this.protectedNodes.has(name) !== DO_NOT_DISRUPT in annotations)
        checker.fail('taint', `the ${DO_NOT_DISRUPT} of ${name} is not as a person left it`);
    }
  }
}
