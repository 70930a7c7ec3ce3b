// The one owner of a node's reservation, drain and hold. Rollouts, rounds and gates ask it for nodes.
import { messageOf } from '../../common/errors.ts';
import { inBatches, soonest } from '../../common/lists.ts';
import type { LatencyScanSpec } from '../../crds/latency-scan.ts';
import { scanParameters } from '../../crds/scan-parameters.ts';
import type { KubeEvent } from '../../kube/events.ts';
import { NODE, referenceTo, sameJson } from '../../kube/objects.ts';
import type { Wait } from '../fleet/conditions.ts';
import { type Context, momentOf } from '../fleet/context.ts';
import { isGated } from '../fleet/gate-record.ts';
import { liveSpec, type NodeObject, sameSpec } from '../fleet/objects.ts';
import { hasEnded, outcomeOf } from '../fleet/runs.ts';
import { reservationEvent } from './events.ts';
import { evict, type Eviction, mayEvict } from './eviction.ts';
import { budgeted, evictInOrder } from './eviction-order.ts';
import { type Grant, isClosed, type Step } from './grant.ts';
import { type NodesInput, type NodesPlan, planNodes } from './plan.ts';
import { PodChecks } from './pod-checks.ts';
import { type Pod, podName } from './pods.ts';
import { probeOf } from './probe.ts';
import type { Answer, NodeRequest } from './requests.ts';
import {
  hasScanningTaint,
  ownReservation,
  type Reservation,
  reservationOf,
  reservationPatch,
} from './reservation.ts';
import { intrusionOf, nextStep } from './steps.ts';

/** How long the API server's word on the right to evict is believed. */
const PERMISSION_MS = 30_000;

/** The requests that go by the rules of one scan, and what becomes of each that gets an answer. */
export interface Demand extends Pick<NodesInput, 'scan' | 'limit' | 'requests'> {
  onAnswer: (request: NodeRequest, answer: Answer) => Promise<void>;
}

export class NodeController {
  /** Whether the API server lets the operator evict pods. */
  mayEvict = true;
  readonly #context: Context;
  readonly #checks: PodChecks;
  readonly #serveAgain: (scan: string, delayMs: number) => void;
  #permissionUntil = 0;

  constructor(context: Context, serveAgain: (scan: string, delayMs: number) => void) {
    const { nodes, scans } = context.fleet;
    this.#context = context;
    this.#serveAgain = serveAgain;
    this.#checks = new PodChecks(context, (scan) => serveAgain(scan, 0));
    // The scan may be gone, and its node is then given back.
    const noteNode = (node: NodeObject | undefined, held = node && reservationOf(node)): void =>
      held && serveAgain(held.scan, 0);
    nodes.onChange((name, now, before) => {
      // Which pods are in the way depends on the node's gates.
      if (!now || !before || isGated(now) !== isGated(before)) this.#checks.forget(name);
      noteNode(now);
    });
    scans.onChange((name, now, before) => sameSpec(now, before) || this.#checks.keepOnly(name, new Set()));
    for (const node of nodes.values()) noteNode(node);
  }

  /** What the last check of its pods found in the way of a request. */
  waitOf(scan: string, { node }: NodeRequest): Wait | undefined {
    return this.#checks.last(scan, node.metadata.name)?.wait;
  }

  /** No watch tells of a change of roles. With no answer the last one stands, as each eviction is tried dry first. */
  async checkPermission(scan: string): Promise<void> {
    const { client, log } = this.#context;
    if (Date.now() >= this.#permissionUntil) {
      this.mayEvict = await mayEvict(client).catch((error: unknown) => {
        log.warn({ error: messageOf(error) }, 'cannot ask whether pods may be evicted');
        return this.mayEvict;
      });
      this.#permissionUntil = Date.now() + PERMISSION_MS;
    }
    this.#serveAgain(scan, (this.mayEvict ? 10 : 1) * PERMISSION_MS);
  }

  plan(demand: Demand): NodesPlan {
    const { fleet } = this.#context;
    const lastCheck: NodesInput['lastCheck'] = (node, scan) => this.#checks.last(scan, node);
    const plan = planNodes({ ...momentOf(this.#context), ...demand, lastCheck });
    const open = demand.requests.filter(({ run }) => !outcomeOf(fleet.runs.get(run)));
    this.#checks.keepOnly(demand.scan, new Set(open.map(({ node }) => node.metadata.name)));
    this.#serveAgain(demand.scan, plan.granted.length > 0 ? 0 : plan.recheckAt - Date.now());
    return plan;
  }

  /** Nodes go back to work before others leave it. An edit of the scan stops the rest. */
  async carryOut(demand: Demand, { reserved, granted }: NodesPlan): Promise<void> {
    const { scans } = this.#context.fleet;
    const [scan, patched] = [scans.get(demand.scan), new Map<NodeObject, NodeObject>()];
    const spec = liveSpec(scan);
    const stillWanted = (): boolean => sameSpec(scan, scans.get(demand.scan));
    await inBatches(reserved, async ({ node, next }) => patched.set(node, await this.#reserve(node, next)));
    if (!spec) return;
    await this.#follow(demand, spec);
    const serve = async (asked: NodeRequest): Promise<void> => {
      const request = { ...asked, node: patched.get(asked.node) ?? asked.node };
      const at = { ...momentOf(this.#context), scan: demand.scan, spec, request, mayEvict: this.mayEvict };
      const answer = await this.#advance({ ...at, probe: probeOf(at, request.node) });
      if (answer) await demand.onAnswer(request, answer);
    };
    await inBatches(granted, serve, stillWanted);
  }

  /** Checks the nodes that are being scanned: answers when a pod has come, and when a scan has ended without one. */
  async #follow({ scan, requests, onAnswer }: Demand, spec: LatencyScanSpec): Promise<void> {
    const { runs } = this.#context.fleet;
    const followed = requests.filter(
      ({ run }) => runs.get(run)?.spec.unconfirmed && !outcomeOf(runs.get(run)),
    );
    const dueAt = ({ node, run }: NodeRequest): number =>
      hasEnded(runs.get(run)) ? 0 : (this.#checks.last(scan, node.metadata.name)?.recheckAt ?? 0);
    const due = followed.filter((request) => dueAt(request) <= Date.now());
    await inBatches(due, async (request) => {
      const [{ name }, run] = [request.node.metadata, runs.get(request.run)];
      const pods =
        spec.busyNodes === 'Allow' ? [] : await this.#checks.podsOn(name, dueAt(request) === 0, run);
      const failed = intrusionOf({ request, spec }, pods);
      if (run && (failed || hasEnded(run))) await onAnswer(request, { failed, run });
      else this.#checks.remember(scan, name, { pods: [] });
    });
    this.#serveAgain(scan, soonest(followed.map(dueAt), Date.now()) - Date.now());
  }

  /** Takes the node as far as it can go now. A drain's many lists of its pods need not be exact, but its first and last must. */
  async #advance(
    at: Grant,
    exact = isClosed(at) && ownReservation(at.scan, at.request)?.phase !== 'Draining',
  ): Promise<Answer | undefined> {
    const { scan, spec, request } = at;
    const { name } = request.node.metadata;
    const pods = spec.busyNodes === 'Allow' ? [] : await this.#checks.podsOn(name, exact);
    let [step, evictions] = [nextStep(at, pods), [] as Eviction[]];
    while (step.action === 'evict') {
      evictions = await this.#evict(at, step.pods, step.dryRun);
      step = nextStep(at, pods, evictions);
    }
    if (step.action === 'wait') return this.#wait(at, step, evictions);
    this.#checks.forget(name, scan);
    // A problem is believed once, so that trying again asks the agent again.
    if (step.action === 'giveUp' && at.probe.problem)
      await this.#context.states.probe(request.node, undefined);
    if (step.action === 'giveUp') return { failed: step.reason };
    if (step.action === 'probe') {
      await this.#context.states.probe(request.node, scanParameters.parse(spec));
      return undefined;
    }
    const node = await this.#reserve(request.node, step.reservation);
    if (step.action === 'reserve') return this.#advance({ ...at, request: { ...request, node } }, true);
    if (spec.busyNodes !== 'Allow') this.#checks.remember(scan, name, { pods: [] });
    return {};
  }

  #evict({ scan, request }: Grant, pods: Pod[], dryRun: boolean): Promise<Eviction[]> {
    const { client, log } = this.#context;
    if (dryRun) return evict(client, pods, true);
    // Without the budgets, a dry run still shows those that are spent.
    const unknown = (error: unknown): Pod[] => {
      log.warn({ error: messageOf(error) }, 'cannot list PodDisruptionBudgets');
      return [];
    };
    return evictInOrder(
      {
        evict: (some, dry) => evict(client, some, dry),
        budgeted: (some) => budgeted(client, some).catch(unknown),
      },
      pods,
      this.#checks.last(scan, request.node.metadata.name)?.refused ?? [],
    );
  }

  async #wait(
    { scan, request }: Grant,
    step: Step & { action: 'wait' },
    evictions: Eviction[],
  ): Promise<undefined> {
    const { wait, pods, recheckAt } = step;
    await this.#reserve(request.node, step.reservation);
    if (wait.reason === 'DrainBlocked' && this.waitOf(scan, request)?.message !== wait.message) {
      const message = `The scan ${scan} leaves the node alone: ${wait.message}.`;
      this.#tell(request.node, { reason: wait.reason, message, warning: true });
    }
    const refused = evictions.flatMap(({ pod, outcome }) => (outcome === 'later' ? podName(pod) : []));
    this.#checks.remember(scan, request.node.metadata.name, {
      wait,
      pods: pods.map(podName),
      refused,
      recheckAt,
    });
  }

  /** Gives the node this reservation, or none, and returns it as it then is. */
  async #reserve(node: NodeObject, next: Reservation | undefined): Promise<NodeObject> {
    const before = reservationOf(node);
    if (sameJson(next, before) && (!next || hasScanningTaint(node))) return node;
    const { nodes } = this.#context.fleet;
    // A heartbeat since the plan would fail the patch, and has changed nothing that the plan went by.
    const latest = nodes.get(node.metadata.name) ?? node;
    const isSame = sameJson(latest, {
      ...node,
      metadata: { ...node.metadata, resourceVersion: latest.metadata.resourceVersion },
    });
    const patched = await nodes.patch(isSame ? latest : node, reservationPatch(node, next));
    const event = reservationEvent(node.metadata.name, before, next);
    if (event) this.#tell(node, event);
    return patched;
  }

  #tell(node: NodeObject, event: KubeEvent): void {
    void this.#context.record(referenceTo(NODE, node.metadata), event);
  }
}
