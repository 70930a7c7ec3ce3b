// Carries out the scan plans. One scan at a time, so that two never pick the same node.
import type { LatencyScanStatus } from '../../crds/latency-scan.ts';
import type { LatencyScanRunSpec } from '../../crds/latency-scan-run.ts';
import { FINALIZER, LABEL, labelValue, LATENCY_SCAN } from '../../crds/names.ts';
import { RESTORE_GRACE_MS } from '../../crds/node-tuning-state.ts';
import { scanParameters } from '../../crds/scan-parameters.ts';
import { NODE, referenceTo, sameGeneration, sameJson } from '../../kube/objects.ts';
import { Queue } from '../../kube/queue.ts';
import { eventOf } from '../fleet/conditions.ts';
import { NodeClearer, PERMISSION_MS } from '../nodes/controller.ts';
import { probeOf } from '../nodes/probe.ts';
import { reservationOf } from '../nodes/reservation.ts';
import { planReservations, type ReservedNode } from '../nodes/upkeep.ts';
import type { Context } from '../fleet/caches.ts';
import { liveSpec, type NodeObject, type RunObject, type ScanObject } from '../fleet/objects.ts';
import { gateOf, nextCutoff } from '../gates/newcomers.ts';
import { entryFor, isHeld } from '../fleet/gate-record.ts';
import { outcomeOf, type Request } from '../fleet/runs.ts';
import type { VerificationNeeds } from '../rollouts/verifications.ts';
import { Pacer } from './pacer.ts';
import type { PlanInput } from './places.ts';
import { planScan } from './plan.ts';
import { currentRound } from './rounds.ts';
import { countNodes, scanStatus } from './status.ts';
import { startAllowanceMs } from './upkeep.ts';

const CALLS_AT_ONCE = 32;

/** Waits for every call of a batch before it fails, so that none is in flight during the next plan. */
async function inBatches<T>(
  items: T[],
  call: (item: T) => Promise<unknown>,
  goOn = (): boolean => true,
): Promise<void> {
  for (let at = 0; at < items.length && goOn(); at += CALLS_AT_ONCE) {
    const results = await Promise.allSettled(items.slice(at, at + CALLS_AT_ONCE).map(call));
    const failed = results.find((result) => result.status === 'rejected');
    if (failed) throw failed.reason;
  }
}

export class ScanController {
  readonly #context: Context;
  readonly #verifications: () => Iterable<VerificationNeeds>;
  readonly #clearer: NodeClearer;
  readonly #queue: Queue;
  readonly #pacer = new Pacer();

  constructor(context: Context, verifications: () => Iterable<VerificationNeeds>) {
    this.#context = context;
    this.#verifications = verifications;
    this.#clearer = new NodeClearer(context, (scan) => this.#queue.add(scan));
    this.#queue = new Queue(context, {
      name: 'scans',
      concurrency: 1,
      reconcile: (name) => this.#reconcile(name),
    });
    const { nodes, tunings, states, scans, runs } = context.fleet;
    scans.onChange((name, now, before) => {
      // An edit, such as suspending the scan, takes effect at once.
      if (!sameGeneration(now, before)) this.#forget(name);
      this.#queue.add(name);
    });
    tunings.onChange(() => this.#addAll());
    nodes.onChange((name, now, before) => {
      // Which pods are in the way depends on the node's gates.
      if (!now || !before || isHeld(now) !== isHeld(before)) this.#clearer.busy.forget(name);
      if (now) this.#addReserver(now);
      this.#addAll();
    });
    runs.onChange((_, now, before) => {
      const scan = (now ?? before)?.spec.scanName ?? '';
      if (before && !outcomeOf(before) && (!now || outcomeOf(now))) this.#pacer.noteEnded(scan);
      this.#queue.add(scan);
      this.#addAll();
    });
    states.onChange((name, now) => {
      const node = nodes.get(name);
      if (node && (isHeld(node) || now?.spec.probe || reservationOf(node))) this.#addAll();
      for (const { spec } of tunings.values())
        if (spec.value?.rollout.verifyWith) this.#queue.add(spec.value.rollout.verifyWith);
    });
    for (const { spec } of runs.values()) this.#queue.add(spec.scanName);
    for (const node of nodes.values()) this.#addReserver(node);
    this.#addAll();
  }

  drain(): Promise<void> {
    return this.#queue.drain();
  }

  #addAll(): void {
    for (const { metadata } of this.#context.fleet.scans.values()) this.#queue.add(metadata.name);
  }

  /** The scan may be gone, and its node is then given back. */
  #addReserver(node: NodeObject): void {
    const held = reservationOf(node);
    if (held) this.#queue.add(held.scan);
  }

  #forget(name: string): void {
    this.#pacer.forget(name);
    this.#clearer.busy.keepOnly(name, []);
  }

  async #reconcile(name: string): Promise<void> {
    const rest = this.#pacer.restLeft(name, performance.now());
    if (rest > 0) {
      this.#queue.addAfter(name, rest);
      return;
    }
    const { fleet } = this.#context;
    const mayEvict = liveSpec(fleet.scans.get(name))?.busyNodes === 'Drain' && (await this.#mayEvict(name));
    const scan = fleet.scans.get(name);
    const spec = liveSpec(scan);
    const named = [...fleet.runs.values()].filter((run) => run.spec.scanName === name);
    const isOwn = (run: RunObject): boolean => spec !== undefined && run.spec.scanUid === scan?.metadata.uid;
    // Stopping a deleted scan cannot wait for the garbage collector, which takes the finished runs.
    const orphans = named.filter((run) => !isOwn(run) && !outcomeOf(run));
    await inBatches(orphans, (run) => this.#stopOrphan(run, scan));
    if (orphans.length > 0 || (scan && (await this.#settleFinalizer(scan)))) return;
    const verifications = [...this.#verifications()].filter((needs) => needs.scan === name);
    for (const { recheckAt = Infinity } of verifications) this.#queue.addAfter(name, recheckAt - Date.now());
    if (scan && spec) await this.#advance({ scan, spec, verifications, mayEvict }, named.filter(isOwn));
    else await this.#windDown(name, verifications);
  }

  /** No watch tells of a change of the operator's roles. */
  async #mayEvict(scan: string): Promise<boolean> {
    const allowed = await this.#clearer.mayEvict();
    this.#queue.addAfter(scan, (allowed ? 10 : 1) * PERMISSION_MS);
    return allowed;
  }

  /** A verification restored from a backup has lost its result, but a rejection stands only while it exists. */
  async #stopOrphan(run: RunObject, scan: ScanObject | undefined): Promise<void> {
    const { runs } = this.#context.fleet;
    if (run.spec.trigger === 'Verification' && !run.status && run.spec.scanUid !== scan?.metadata.uid)
      await runs.patch(run, {
        spec: { abandoned: 'It has no result, and the scan that asked for it is gone.' },
      });
    else await runs.delete(run);
  }

  /** For a scan that is invalid, being deleted or gone. */
  async #windDown(name: string, verifications: VerificationNeeds[]): Promise<void> {
    const { fleet } = this.#context;
    const scan = fleet.scans.get(name);
    const isInvalid = scan !== undefined && !scan.metadata.deletionTimestamp;
    this.#forget(name);
    const reserved = planReservations({
      fleet,
      scan: name,
      requests: [],
      verifications: isInvalid ? verifications : [],
      now: Date.now(),
    });
    await this.#settle(reserved);
    if (!scan && reserved.some(({ next }) => next)) this.#queue.addAfter(name, RESTORE_GRACE_MS / 10);
    if (!isInvalid) return;
    const qualifying = nextCutoff(scan, [...fleet.nodes.values()], Date.now());
    await this.#report(scan, scanStatus(scan, scan.status ?? countNodes([]), { ...scan.status, qualifying }));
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

  #settle(reserved: ReservedNode[]): Promise<void> {
    return inBatches(reserved, ({ node, next }) => this.#clearer.reserve(node, next));
  }

  #startBy(attempt?: number): string {
    return new Date(Date.now() + startAllowanceMs(attempt, this.#context.agentTimeoutMs)).toISOString();
  }

  async #advance(
    given: Pick<PlanInput, 'scan' | 'spec' | 'verifications' | 'mayEvict'>,
    runs: RunObject[],
  ): Promise<void> {
    const { scan, spec } = given;
    const { fleet, agentTimeoutMs } = this.#context;
    const { name } = scan.metadata;
    const { busy } = this.#clearer;
    const [now, began] = [Date.now(), performance.now()];
    const lastBusy: PlanInput['lastBusy'] = (node) => busy.lastSeen(name, node);
    const input = { ...given, fleet, round: currentRound(scan, spec, now), lastBusy, agentTimeoutMs, now };
    const plan = planScan(input, runs);
    const planningMs = performance.now() - began;
    busy.keepOnly(
      name,
      plan.waiting.map(({ node }) => node.metadata.name),
    );
    this.#pacer.notePlan(name, performance.now(), planningMs, runs.filter((run) => !outcomeOf(run)).length);
    this.#queue.addAfter(name, plan.start.length > 0 ? 0 : plan.recheckAt - now);
    const stillWanted = (): boolean => sameGeneration(scan, fleet.scans.get(name));
    try {
      await inBatches(plan.abandon, ({ run, reason }) =>
        fleet.runs.patch(run, { spec: { abandoned: reason } }),
      );
      await inBatches(plan.retry, (run) => {
        const attempt = (run.spec.attempt ?? 1) + 1;
        return fleet.runs.patch(run, { spec: { attempt, startBy: this.#startBy(attempt) } });
      });
      // Nodes go back to work before others leave it.
      await this.#settle(plan.reserved);
      await inBatches(plan.remove, (run) => fleet.runs.delete(run), stillWanted);
      await inBatches(plan.start, (request) => this.#start(input, request), stillWanted);
    } finally {
      await this.#report(scan, plan.status);
    }
  }

  async #start(input: PlanInput, request: Request): Promise<void> {
    const { scan, spec: scanSpec, mayEvict } = input;
    const { fleet, record } = this.#context;
    const { node, run, trigger, round, profile } = request;
    const { name: nodeName, uid: nodeUid } = node.metadata;
    const { name: scanName, uid: scanUid } = scan.metadata;
    const cleared = await this.#clearer.clear({
      scan: scanName,
      spec: scanSpec,
      request,
      node,
      agent: probeOf(input, node).agent,
      mayEvict,
      now: Date.now(),
    });
    if (cleared === 'waiting' || (cleared === 'ready' && request.clearOnly)) return;
    const abandoned = cleared === 'ready' ? undefined : cleared.abandoned;
    const spec: LatencyScanRunSpec = {
      scanName,
      scanUid,
      nodeName,
      nodeUid,
      trigger,
      round,
      profile,
      parameters: scanParameters.parse(scanSpec),
      startBy: this.#startBy(),
      abandoned,
    };
    const labels = { [LABEL.node]: labelValue(nodeName), [LABEL.scan]: labelValue(scanName) };
    await fleet.runs.create({
      metadata: { name: run, labels, ownerReferences: [referenceTo(LATENCY_SCAN, scan.metadata)] },
      spec,
    });
    const message = `The scan ${scanName} has started (${trigger}), as the LatencyScanRun ${run}.`;
    void record(
      referenceTo(NODE, node.metadata),
      abandoned
        ? { reason: 'DrainFailed', message: `${scanName}: ${abandoned}`, warning: true }
        : { reason: 'ScanStarted', message },
    );
  }

  async #report(scan: ScanObject, status: LatencyScanStatus): Promise<void> {
    if (sameJson(status, scan.status)) return;
    const { fleet, record } = this.#context;
    await fleet.scans.writeStatus(scan, status);
    const event = eventOf(status.conditions, scan.status?.conditions);
    if (event) void record(referenceTo(LATENCY_SCAN, scan.metadata), event);
  }
}
