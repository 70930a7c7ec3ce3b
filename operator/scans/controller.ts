// Takes the requests of each scan's rollouts, gate and round to the node controller, and runs the scans on the nodes
// that it empties. One scan at a time, so that two never pick the same node.
import { soonest } from '../../common/lists.ts';
import { resolveNodeLimit } from '../../crds/fields.ts';
import type { LatencyScanSpec } from '../../crds/latency-scan.ts';
import { FINALIZER } from '../../crds/names.ts';
import { RESTORE_GRACE_MS } from '../../crds/node-tuning-state.ts';
import { Queue } from '../../kube/queue.ts';
import type { Wait } from '../fleet/conditions.ts';
import { type Context, momentOf } from '../fleet/context.ts';
import { entryFor, isGated } from '../fleet/gate-record.ts';
import { liveSpec, type NodeObject, sameSpec, type ScanObject } from '../fleet/objects.ts';
import { hasEnded, outcomeOf } from '../fleet/runs.ts';
import { writeStatus } from '../fleet/status-writer.ts';
import { gateOf, nextCutoff } from '../gates/newcomers.ts';
import { type Demand, NodeController } from '../nodes/controller.ts';
import type { NodeRequest } from '../nodes/requests.ts';
import { reservationOf } from '../nodes/reservation.ts';
import type { RolloutController } from '../rollouts/controller.ts';
import { Pacer } from './pacer.ts';
import { statusOf } from './progress.ts';
import { ownRequests, selectedNodes } from './requests.ts';
import { currentRound, windowEnd } from './rounds.ts';
import { planRuns, planStops } from './run-plan.ts';
import { carryOut, finishAbandoned, takeAnswer } from './run-writer.ts';
import { countNodes, scanStatus } from './status.ts';

export class ScanController {
  readonly #context: Context;
  readonly #rollouts: RolloutController;
  readonly #nodes: NodeController;
  readonly #queue: Queue;
  readonly #pacer = new Pacer();

  constructor(context: Context, rollouts: RolloutController) {
    this.#context = context;
    this.#rollouts = rollouts;
    this.#queue = new Queue(context, {
      name: 'scans',
      concurrency: 1,
      reconcile: (name) => this.#reconcile(name),
    });
    this.#nodes = new NodeController(context, (scan, delayMs) => this.#queue.addAfter(scan, delayMs));
    const { nodes, tunings, states, scans, runs } = context.fleet;
    scans.onChange((name, now, before) => {
      // An edit, such as suspending the scan, takes effect at once.
      if (!sameSpec(now, before)) {
        this.#pacer.forget(name);
        this.#addAll();
      }
      this.#queue.add(name);
    });
    tunings.onChange(() => this.#addAll());
    nodes.onChange(() => this.#addAll());
    runs.onChange((_, now, before) => {
      const scan = (now ?? before)?.spec.scanName ?? '';
      if (before && !hasEnded(before) && (!now || hasEnded(now))) this.#pacer.noteEnded(scan);
      this.#queue.add(scan);
      this.#addAll();
    });
    states.onChange((name, now) => {
      const node = nodes.get(name);
      if (node && (isGated(node) || now?.spec.probe || reservationOf(node))) this.#addAll();
      for (const { spec } of tunings.values())
        if (spec.value?.rollout.verifyWith) this.#queue.add(spec.value.rollout.verifyWith);
    });
    for (const { spec } of runs.values()) this.#queue.add(spec.scanName);
    this.#addAll();
  }

  drain(): Promise<void> {
    return this.#queue.drain();
  }

  #addAll(): void {
    for (const { metadata } of this.#context.fleet.scans.values()) this.#queue.add(metadata.name);
  }

  async #reconcile(name: string): Promise<void> {
    const rest = this.#pacer.restLeft(name, performance.now());
    if (rest > 0) {
      this.#queue.addAfter(name, rest);
      return;
    }
    const { fleet } = this.#context;
    if (liveSpec(fleet.scans.get(name))?.busyNodes === 'Drain') await this.#nodes.checkPermission(name);
    const scan = fleet.scans.get(name);
    const spec = liveSpec(scan);
    // Stopping a deleted scan cannot wait for the garbage collector, which takes the finished runs.
    const orphans = fleet.runs
      .of(name)
      .filter((run) => !outcomeOf(run) && !(spec && run.spec.scanUid === scan?.metadata.uid));
    if (orphans.length > 0) return carryOut(this.#context, planStops(orphans, scan?.metadata.uid));
    if (scan && (await this.#settleFinalizer(scan))) return;
    await (scan && spec ? this.#advance(scan, spec) : this.#windDown(name));
    await finishAbandoned(this.#context, fleet.runs.of(name));
  }

  #rolloutRequests(scan: ScanObject): NodeRequest[] {
    const asked = this.#rollouts.requestsTo(scan);
    for (const { recheckAt } of asked) this.#queue.addAfter(scan.metadata.name, recheckAt - Date.now());
    return asked.flatMap(({ requests }) => requests);
  }

  /** For a scan that is invalid, being deleted or gone. */
  async #windDown(name: string): Promise<void> {
    const { fleet } = this.#context;
    const scan = fleet.scans.get(name);
    const isInvalid = scan !== undefined && !scan.metadata.deletionTimestamp;
    const requests = isInvalid ? this.#rolloutRequests(scan) : [];
    const demand = { scan: name, limit: 0, requests, onAnswer: () => Promise.resolve() };
    const plan = this.#nodes.plan(demand);
    await this.#nodes.carryOut(demand, plan);
    if (!scan && plan.reserved.some(({ next }) => next)) this.#queue.addAfter(name, RESTORE_GRACE_MS / 10);
    if (!isInvalid) return;
    const qualifying = nextCutoff(scan, [...fleet.nodes.values()], Date.now());
    const status = scanStatus(scan, scan.status ?? countNodes([]), { ...scan.status, qualifying });
    await writeStatus(this.#context, fleet.scans, scan, status);
  }

  /** The finalizer stays until every node's record shows that the gate is gone. Says whether it changed. */
  async #settleFinalizer(scan: ScanObject): Promise<boolean> {
    const { nodes, scans } = this.#context.fleet;
    const isSet = scan.metadata.finalizers?.includes(FINALIZER.taints) ?? false;
    const isAttended = (node: NodeObject): boolean => {
      const entry = entryFor(node, scan);
      return entry !== undefined && !entry.unattended;
    };
    const wanted = gateOf(scan) !== undefined || (isSet && [...nodes.values()].some(isAttended));
    await scans.setFinalizer(scan, FINALIZER.taints, wanted);
    return wanted !== isSet;
  }

  async #advance(scan: ScanObject, spec: LatencyScanSpec): Promise<void> {
    const [context, { name, uid }, began] = [this.#context, scan.metadata, performance.now()];
    const { scans } = context.fleet;
    const moment = momentOf(context);
    const input = { ...moment, scan, spec, round: currentRound(scan, spec, moment.now) };
    const selected = selectedNodes(input);
    // A changed node is verified whether or not the scan's own selector matches it.
    const requests = [...this.#rolloutRequests(scan), ...ownRequests(input, selected)];
    const limit = resolveNodeLimit(spec.maxConcurrentNodes, selected.length);
    const onAnswer: Demand['onAnswer'] = (request, answer) => takeAnswer(context, input, request, answer);
    const demand = { scan: name, limit, requests, onAnswer };
    const plan = this.#nodes.plan(demand);
    const runs = context.fleet.runs.of(name).filter((run) => run.spec.scanUid === uid);
    const runPlan = planRuns(input, runs, requests);
    const waitOf = (request: NodeRequest): Wait | undefined =>
      plan.blocked.get(request) ?? this.#nodes.waitOf(name, request);
    const survey = { selected, requests, plan, waitOf, mayEvict: this.#nodes.mayEvict };
    const { status, stallsAt } = statusOf(input, survey);

    const running = runs.filter((run) => !hasEnded(run)).length;
    this.#pacer.notePlan(name, performance.now(), performance.now() - began, running);
    const due = Date.parse(status.nextScheduleTime ?? '');
    const recheckAt = soonest([runPlan.recheckAt, stallsAt, due, windowEnd(spec, input.round)], moment.now);
    this.#queue.addAfter(name, recheckAt - moment.now);

    // A round is on record before its first run exists, so that a new leader carries on with the same one.
    const isOnRecord = input.round?.startedAt === scan.status?.round?.startedAt && !status.round?.finishedAt;
    const granted = plan.granted.filter(({ purpose }) => purpose !== 'round' || isOnRecord);
    try {
      await carryOut(context, runPlan, () => sameSpec(scan, scans.get(name)));
      await this.#nodes.carryOut(demand, { ...plan, granted });
    } finally {
      this.#rollouts.hear(name, requests, waitOf);
      await writeStatus(context, scans, scan, status);
    }
  }
}
