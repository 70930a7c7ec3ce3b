// Carries out the rollouts: one queue gives nodes their slots and reports, the other writes their states.
import { sortedBy } from '../../common/lists.ts';
import { ANNOTATION, FINALIZER } from '../../crds/names.ts';
import { NODE, referenceTo, sameJson } from '../../kube/objects.ts';
import { Queue } from '../../kube/queue.ts';
import type { Wait } from '../fleet/conditions.ts';
import { type Context, momentOf } from '../fleet/context.ts';
import { isGated } from '../fleet/gate-record.ts';
import { liveSpec, sameSpec, type ScanObject, type TuningObject } from '../fleet/objects.ts';
import { profilePurpose } from '../fleet/runs.ts';
import { writeStatus } from '../fleet/status-writer.ts';
import type { NodeRequest } from '../nodes/requests.ts';
import { planState } from './assignments.ts';
import { OUTDATED, progressOf } from './node-phase.ts';
import { PhaseIndex } from './phase-index.ts';
import { firstWaits, type ProblemInput } from './problems.ts';
import { rejectionCopies } from './rejections.ts';
import { type RolloutRequests, rolloutRequests } from './requests.ts';
import { isHalted, mayChange, nextNodes, type Rollout } from './slots.ts';
import { soaking, tuningStatus } from './status.ts';

interface Tracked {
  index: PhaseIndex;
  /** Nodes given a slot whose write is not known to have landed. A failed write keeps its slot. */
  admitted: Set<string>;
  /** What the node controller last answered. */
  waits?: ProblemInput['waits'];
  wasHalted?: boolean;
  /** While nodes are changing, when progress is next reported. */
  reportAt?: number;
}

// A change that is over at once is reported only as done; a long one, once a second.
const FIRST_REPORT_MS = 250;
const REPORT_EVERY_MS = 1000;
/** How long after an object has come from a backup more are expected. */
const BACKUP_PAUSE_MS = 10_000;

export class RolloutController {
  readonly #context: Context;
  readonly #tracked = new Map<string, Tracked>();
  readonly #profiles: Queue;
  readonly #states: Queue;
  /** Until then no node is changed: its state may be on its way from a backup, and would spare it a second rollout. */
  #backupUntil = 0;

  constructor(context: Context) {
    this.#context = context;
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
    const isAwaiting = [...states.values()].some((state) => Date.now() < state.graceEnd);
    this.#noteBackup(isAwaiting || [...tunings.values()].some(({ isRestored }) => isRestored));
    for (const { metadata } of tunings.values()) this.#indexProfile(metadata.name);
    for (const { metadata } of nodes.values()) this.#states.add(metadata.name);
  }

  /** What the profiles that verify with this scan ask of the node controller. */
  requestsTo(scan: ScanObject): RolloutRequests[] {
    return this.#verifiedBy(scan.metadata.name).flatMap((tuning) => {
      const rollout = this.#rolloutOf(tuning.metadata.name);
      return rollout ? rolloutRequests({ ...momentOf(this.#context), tuning, scan, rollout }) : [];
    });
  }

  /** Takes the node controller's answers to those requests. */
  hear(scan: string, requests: NodeRequest[], waitOf: (request: NodeRequest) => Wait | undefined): void {
    for (const { metadata } of this.#verifiedBy(scan)) {
      const tracked = this.#tracked.get(metadata.name);
      const waits = firstWaits(
        requests.filter(({ purpose }) => purpose === profilePurpose(metadata.name)),
        waitOf,
      );
      if (!tracked || sameJson(waits, tracked.waits)) continue;
      tracked.waits = waits;
      this.#profiles.add(metadata.name);
    }
  }

  async drain(): Promise<void> {
    await Promise.all([this.#profiles.drain(), this.#states.drain()]);
  }

  #verifiedBy(scan: string): TuningObject[] {
    return [...this.#context.fleet.tunings.values()].filter(
      ({ spec }) => spec.value?.rollout.verifyWith === scan,
    );
  }

  #listen(): void {
    const { nodes, tunings, states, scans, runs } = this.#context.fleet;
    nodes.onChange((name) => this.#noteNode(name));
    states.onChange((name, now, before) => {
      if (now && now.metadata.uid !== before?.metadata.uid) this.#noteBackup(Date.now() < now.graceEnd);
      this.#noteNode(name);
    });
    runs.onChange((_, now, before) => {
      const { spec } = now ?? before ?? {};
      if (spec?.trigger === 'Verification') this.#noteNode(spec.nodeName);
    });
    tunings.onChange((name, now, before) => {
      if (now && now.metadata.uid !== before?.metadata.uid) this.#noteBackup(now.isRestored);
      const [is, was] = [now, before].map((tuning) => tuning && { ...tuning.metadata, resourceVersion: '' });
      if (sameJson(is, was) && sameSpec(now, before)) this.#profiles.add(name);
      else this.#indexProfile(name);
    });
    scans.onChange((name, now, before) => {
      if (!sameSpec(now, before))
        for (const { metadata } of this.#verifiedBy(name)) this.#indexProfile(metadata.name);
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
    const { view } = this.#context.states;
    const node = view.nodes.get(name);
    for (const [profile, { index }] of this.#tracked) {
      const tuning = view.tunings.get(profile);
      const progress = node && tuning && progressOf(view, tuning, node, Date.now());
      // An invalid profile has no nodes, but its copies of rejections still follow them.
      if (index.set(name, progress) || tuning?.metadata.annotations?.[ANNOTATION.rejections])
        this.#profiles.add(profile);
    }
  }

  #indexProfile(name: string): void {
    const { view } = this.#context.states;
    const [tuning, index, now] = [view.tunings.get(name), new PhaseIndex(), Date.now()];
    for (const node of sortedBy(view.nodes.values(), ({ metadata }) => metadata.name)) {
      if (tuning) index.set(node.metadata.name, progressOf(view, tuning, node, now));
      this.#states.add(node.metadata.name);
    }
    const { admitted = new Set<string>(), waits } = this.#tracked.get(name) ?? {};
    if (tuning) this.#tracked.set(name, { index, admitted, waits });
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
    const hasFinalizer = tuning.metadata.finalizers?.includes(FINALIZER.restore) ?? false;
    if (isOver || (!hasFinalizer && !tuning.metadata.deletionTimestamp)) {
      await tunings.setFinalizer(tuning, FINALIZER.restore, !isOver);
      return;
    }
    this.#admit(name, tracked);
    const copies = rejectionCopies(this.#context.fleet, tuning, [...tracked.index.at('rejected').keys()]);
    if (copies !== tuning.metadata.annotations?.[ANNOTATION.rejections])
      await tunings.patch(tuning, { metadata: { annotations: { [ANNOTATION.rejections]: copies ?? null } } });
    else if (this.#isReportDue(tuning, tracked)) await this.#report(tuning, tracked);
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

  #isReportDue({ metadata: { name }, spec }: TuningObject, tracked: Tracked): boolean {
    const [{ index, admitted, waits }, now] = [tracked, Date.now()];
    // A new leader would otherwise report, for a moment, that nothing is in the way.
    if (!waits && liveSpec(this.#context.fleet.scans.get(spec.value?.rollout.verifyWith ?? ''))) return false;
    if (admitted.size + index.count('changing', 'down', 'restoring') + soaking(spec.value, index) === 0) {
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

  async #report(tuning: TuningObject, { index, admitted, waits = [] }: Tracked): Promise<void> {
    const { fleet, agentTimeoutMs } = this.#context;
    const [{ scans }, now] = [fleet, Date.now()];
    const { status, recheckAt } = tuningStatus(tuning, {
      index,
      admitted,
      waits,
      scans,
      agentTimeoutMs,
      now,
    });
    this.#profiles.addAfter(tuning.metadata.name, recheckAt - now);
    await writeStatus(this.#context, fleet.tunings, tuning, status);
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
    const slots = [...this.#tracked].filter(([, { admitted }]) => admitted.has(name));
    const { fleet, states, record } = this.#context;
    const node = (await states.putBack(name)) ? undefined : fleet.nodes.get(name);
    if (node) {
      const hasSlot = (profile: string, rollout = this.#rolloutOf(profile)): boolean =>
        rollout !== undefined && mayChange(rollout, name);
      const { spec, events, waitsUntil } = planState(fleet, node, hasSlot, Date.now());
      // A node being qualified gets a state even with no profile: the answer shows that its agent is up.
      await states.assign(node, {
        spec,
        isNeeded: spec.profiles.length > 0 || isGated(node),
        waits: !!waitsUntil,
      });
      for (const event of events) void record(referenceTo(NODE, node.metadata), event);
      this.#states.addAfter(name, (waitsUntil ?? Infinity) - Date.now());
    }
    for (const [profile, { admitted }] of slots) {
      admitted.delete(name);
      this.#profiles.add(profile);
    }
  }
}
