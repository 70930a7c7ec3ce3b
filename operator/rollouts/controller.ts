// Carries out the tuning decisions: one queue gives nodes their turn and reports, the other writes their states.
import { FINALIZER, NODE_TUNING } from '../../crds/names.ts';
import { referenceTo, sameGeneration, sameJson } from '../../kube/objects.ts';
import { Queue } from '../../kube/queue.ts';
import { eventOf } from '../fleet/conditions.ts';
import { type Context, stateOf } from '../fleet/caches.ts';
import { liveSpec, type NodeObject, type TuningObject } from '../fleet/objects.ts';
import { graceEnd, isFromBackup } from './backups.ts';
import { OUTDATED, progressOf } from './node-phase.ts';
import { PhaseIndex } from './phase-index.ts';
import { hasTurn, isHalted, nextNodes, type Rollout } from './rollout.ts';
import { StateWriter } from './state-writer.ts';
import { tuningStatus } from './status.ts';
import { verificationNeeds, type VerificationNeeds } from './verifications.ts';

interface Tracked {
  index: PhaseIndex;
  /** Nodes given their turn whose write is not known to have landed. A failed write keeps its place. */
  admitted: Set<string>;
  wasHalted?: boolean;
  /** While nodes are changing, when progress is next reported. */
  reportAt?: number;
}

// A change that is over at once is reported only as done; a long one, once a second.
const FIRST_REPORT_MS = 250;
const REPORT_EVERY_MS = 1000;
/** How long after an object has come from a backup more are expected. */
const BACKUP_PAUSE_MS = 10_000;

export class TuningController {
  readonly #context: Context;
  readonly #writer: StateWriter;
  readonly #tracked = new Map<string, Tracked>();
  readonly #profiles: Queue;
  readonly #states: Queue;
  /** Until then no node is changed: its state, with its settings or a rejection, may be on its way from a backup. */
  #backupUntil = 0;

  constructor(context: Context) {
    this.#context = context;
    this.#writer = new StateWriter(context);
    this.#profiles = new Queue(context, {
      name: 'profiles',
      concurrency: 4,
      reconcile: (name) => this.#reconcileProfile(name),
    });
    this.#states = new Queue(context, {
      name: 'states',
      concurrency: 16,
      reconcile: (name) => this.#reconcileState(name),
    });
    this.#listen();
    const { nodes, tunings, states } = context.fleet;
    const isAwaiting = [...states.values()].some((state) => Date.now() < graceEnd(state));
    this.#noteBackup(isAwaiting || [...tunings.values()].some(isFromBackup));
    for (const { metadata } of tunings.values()) this.#indexProfile(metadata.name);
    for (const { metadata } of nodes.values()) this.#states.add(metadata.name);
  }

  /** Whether somebody has deleted the node's state, and this controller is about to put it back. */
  isPuttingBack(node: NodeObject): boolean {
    return !stateOf(this.#context.fleet, node) && stateOf(this.#writer.view, node) !== undefined;
  }

  *verifications(): Iterable<VerificationNeeds> {
    const { agentTimeoutMs } = this.#context;
    for (const profile of this.#tracked.keys()) {
      const rollout = this.#rolloutOf(profile);
      const needs = rollout && verificationNeeds(profile, rollout, { agentTimeoutMs, now: Date.now() });
      if (needs) yield needs;
    }
  }

  async drain(): Promise<void> {
    await Promise.all([this.#profiles.drain(), this.#states.drain()]);
  }

  #listen(): void {
    const { nodes, tunings, states, scans, runs } = this.#context.fleet;
    nodes.onChange((name) => this.#noteNode(name));
    states.onChange((name, now, before) => {
      if (now && now.metadata.uid !== before?.metadata.uid) this.#noteBackup(Date.now() < graceEnd(now));
      this.#noteNode(name);
    });
    runs.onChange((_, now, before) => {
      const { spec } = now ?? before ?? {};
      if (spec?.trigger === 'Verification') this.#noteNode(spec.nodeName);
    });
    tunings.onChange((name, now, before) => {
      if (now && now.metadata.uid !== before?.metadata.uid) this.#noteBackup(isFromBackup(now));
      const [is, was] = [now, before].map((tuning) => tuning && { ...tuning.metadata, resourceVersion: '' });
      if (sameJson(is, was)) this.#profiles.add(name);
      else this.#indexProfile(name);
    });
    scans.onChange((name, now, before) => {
      for (const { metadata, spec } of tunings.values()) {
        if (spec.value?.rollout.verifyWith !== name) continue;
        if (sameGeneration(now, before)) this.#profiles.add(metadata.name);
        else this.#indexProfile(metadata.name);
      }
    });
  }

  #noteBackup(isUnderWay: boolean): void {
    if (!isUnderWay) return;
    this.#backupUntil = Date.now() + BACKUP_PAUSE_MS;
    for (const name of this.#tracked.keys()) this.#profiles.add(name);
  }

  #noteNode(name: string): void {
    this.#indexNode(name);
    this.#states.add(name);
  }

  #indexNode(name: string): void {
    const { view } = this.#writer;
    const node = view.nodes.get(name);
    for (const [profile, { index }] of this.#tracked) {
      const tuning = view.tunings.get(profile);
      const progress = node && tuning && progressOf(view, tuning, node, Date.now());
      if (index.set(name, progress)) this.#profiles.add(profile);
    }
  }

  #indexProfile(name: string): void {
    const { view } = this.#writer;
    const [tuning, index, now] = [view.tunings.get(name), new PhaseIndex(), Date.now()];
    // By name, so that a new leader picks the same next node as the old one did.
    for (const node of [...view.nodes.values()].sort((a, b) =>
      a.metadata.name < b.metadata.name ? -1 : 1,
    )) {
      if (tuning) index.set(node.metadata.name, progressOf(view, tuning, node, now));
      this.#states.add(node.metadata.name);
    }
    if (tuning) this.#tracked.set(name, { index, admitted: this.#tracked.get(name)?.admitted ?? new Set() });
    else this.#tracked.delete(name);
    this.#profiles.add(name);
  }

  #rolloutOf(name: string): Rollout | undefined {
    const [spec, tracked] = [liveSpec(this.#context.fleet.tunings.get(name)), this.#tracked.get(name)];
    const resumesAt = Date.now() < this.#backupUntil ? this.#backupUntil : undefined;
    return spec && tracked && { spec, index: tracked.index, admitted: tracked.admitted, resumesAt };
  }

  async #reconcileProfile(name: string): Promise<void> {
    const { tunings } = this.#context.fleet;
    const [tuning, tracked] = [tunings.get(name), this.#tracked.get(name)];
    if (!tuning || !tracked) return;
    const isOver =
      tuning.metadata.deletionTimestamp !== undefined &&
      tracked.index.count('restoring') + tracked.admitted.size === 0;
    const isHeldBack = tuning.metadata.finalizers?.includes(FINALIZER.restore) ?? false;
    if (isOver || (!isHeldBack && !tuning.metadata.deletionTimestamp)) {
      await tunings.setFinalizer(tuning, FINALIZER.restore, !isOver);
      return;
    }
    this.#admit(name, tracked);
    if (this.#isReportDue(name, tracked)) await this.#report(tuning, tracked);
  }

  #admit(name: string, tracked: Tracked): void {
    const rollout = this.#rolloutOf(name);
    if (!rollout) return;
    if (rollout.resumesAt) this.#profiles.addAfter(name, rollout.resumesAt - Date.now());
    for (const node of nextNodes(rollout)) {
      tracked.admitted.add(node);
      this.#states.add(node);
    }
    // Gated nodes are not admitted one by one, so those that were turned away are called back.
    const resumed = tracked.wasHalted && !isHalted(rollout) ? OUTDATED : [];
    for (const node of resumed.flatMap((phase) => [...tracked.index.gated.at(phase).keys()]))
      this.#states.add(node);
    tracked.wasHalted = isHalted(rollout);
  }

  #isReportDue(name: string, tracked: Tracked): boolean {
    const now = Date.now();
    if (tracked.admitted.size + tracked.index.count('changing', 'soaking', 'down', 'restoring') === 0) {
      tracked.reportAt = undefined;
      return true;
    }
    tracked.reportAt ??= now + FIRST_REPORT_MS;
    const wait = tracked.reportAt - now;
    if (wait > 0 && wait <= REPORT_EVERY_MS) {
      this.#profiles.addAfter(name, wait);
      return false;
    }
    tracked.reportAt = now + REPORT_EVERY_MS;
    return true;
  }

  async #report(tuning: TuningObject, { index, admitted }: Tracked): Promise<void> {
    const { fleet, record, agentTimeoutMs } = this.#context;
    const now = Date.now();
    const { status, recheckAt } = tuningStatus(tuning, {
      index,
      admitted,
      scans: fleet.scans,
      agentTimeoutMs,
      now,
    });
    this.#profiles.addAfter(tuning.metadata.name, recheckAt - now);
    if (sameJson(status, tuning.status)) return;
    await fleet.tunings.writeStatus(tuning, status);
    const event = eventOf(status.conditions, tuning.status?.conditions);
    if (event) void record(referenceTo(NODE_TUNING, tuning.metadata), event);
  }

  /** No event marks the end of a soak. */
  #followSoak(name: string): void {
    const ends = (): number[] =>
      [...this.#tracked.values()].flatMap(({ index }) => {
        const health = index.get(name)?.health;
        return health?.state === 'soaking' ? health.endsAt : [];
      });
    if (Math.min(...ends()) <= Date.now()) this.#indexNode(name);
    this.#states.addAfter(name, Math.min(...ends()) - Date.now());
  }

  async #reconcileState(name: string): Promise<void> {
    this.#followSoak(name);
    const turns = [...this.#tracked].filter(([, { admitted }]) => admitted.has(name));
    const again = await this.#writer.write(name, (profile) => {
      const rollout = this.#rolloutOf(profile);
      return rollout !== undefined && hasTurn(rollout, name);
    });
    if (again !== undefined) this.#states.addAfter(name, again - Date.now());
    for (const [profile, { admitted }] of turns) {
      admitted.delete(name);
      this.#profiles.add(profile);
    }
  }
}
