// Gives the profiles in this node's NodeTuningState to the tuner, and writes the tuner's report to the state's status.
import * as z from 'zod';
import { type Finding, toConditions } from '../../crds/conditions.ts';
import { ANNOTATION, NODE_TUNING_STATE } from '../../crds/names.ts';
import { type NodeTuningStateStatus, nodeTuningStateStatus } from '../../crds/node-tuning-state.ts';
import { scanParameters } from '../../crds/scan-parameters.ts';
import { type Profile, profile } from '../../crds/setting.ts';
import type { TuningReport } from '../../crds/tuning-report.ts';
import { messageOf } from '../../common/errors.ts';
import { counted } from '../../common/wording.ts';
import { pause } from '../../kube/backoff.ts';
import { checkedSpec } from '../../kube/checked.ts';
import { metadata, sameGeneration, sameJson } from '../../kube/objects.ts';
import { Queue } from '../../kube/queue.ts';
import { Store } from '../../kube/store.ts';
import type { Tuner } from '../tuning/tuner.ts';
import type { AgentContext } from './context.ts';
import { type KeptProfiles, nextKeptProfiles } from './kept-profiles.ts';
import { type CheckScan, ProbeChecker } from './probe.ts';
import { fetchUnwanted } from './unwanted-profiles.ts';

/** How long a starting agent waits for the API server before it applies the journal's settings. */
const FIRST_LIST_WAIT_MS = 5000;

const stateObject = z.object({
  metadata: metadata.extend({
    annotations: z.object({ [ANNOTATION.run]: z.string().optional() }).optional(),
  }),
  spec: checkedSpec(
    z.object({
      profiles: z.array(profile).default([]),
      retired: z.array(z.object({ name: z.string() })).default([]),
      probe: z.object({ at: z.string(), parameters: checkedSpec(scanParameters).optional() }).optional(),
    }),
  ),
  status: nodeTuningStateStatus.optional().catch(undefined),
});

type StateObject = z.output<typeof stateObject>;

function readyCondition({ profiles, owed, simulated }: TuningReport): Finding {
  const notApplied = profiles.find(({ phase }) => phase !== 'Applied' && phase !== 'Planned');
  if (notApplied)
    return {
      type: 'Ready',
      holds: false,
      reason: notApplied.reason,
      message: `${notApplied.name}: ${notApplied.message}`,
    };
  const notRestored = owed.find(({ state }) => state === 'Failed');
  if (notRestored)
    return {
      type: 'Ready',
      holds: false,
      reason: 'RestoreFailed',
      message: `${notRestored.knob}: ${notRestored.message}`,
    };
  const planned = profiles.filter(({ phase }) => phase === 'Planned').length;
  const skipped = profiles
    .flatMap(({ settings }) => settings)
    .filter(({ state }) => state === 'Skipped').length;
  const summary = [
    `${counted(profiles.length - planned, 'profile')} applied`,
    ...(planned > 0 ? [`${planned} planned`] : []),
    ...(skipped > 0 ? [`${counted(skipped, 'setting')} skipped`] : []),
  ].join(', ');
  return {
    type: 'Ready',
    holds: true,
    reason: 'Applied',
    message: `${summary}${simulated ? ' (simulated registers)' : ''}.`,
  };
}

export class TuningController {
  readonly store: Store<StateObject>;
  readonly queue: Queue;
  readonly #context: AgentContext;
  readonly #tuner: Tuner;
  readonly #probes: ProbeChecker;
  /** Each ends the hold on scans for a change of the state that the tuner has yet to get. */
  readonly #releases: (() => void)[] = [];
  /** The profiles that the tuner was last given, and its latest report on them. */
  #applied: { profiles: unknown; report: TuningReport } | undefined;
  #onTuned = (): void => undefined;
  #kept: KeptProfiles | undefined;
  #isListed = false;
  #isWatchingDrift = false;

  constructor(context: AgentContext, tuner: Tuner, checkScan: CheckScan) {
    const { client, log, node } = context;
    this.#context = context;
    this.#tuner = tuner;
    const selectors = { fieldSelector: `metadata.name=${node}` };
    this.store = new Store(client, { kind: NODE_TUNING_STATE, schema: stateObject, selectors, log });
    this.queue = new Queue(context, {
      name: 'tuning',
      concurrency: 1,
      reconcile: (name) => this.#reconcile(name),
    });
    this.#probes = new ProbeChecker(checkScan, context.signal, () => this.queue.add(node));
    this.store.onChange((name, now, before) => {
      if (!sameGeneration(now, before) && !context.signal.aborted)
        this.#releases.push(tuner.interlock.hold());
      this.queue.add(name);
    });
    // A stopping queue takes no more work, and a scan that waits for it must end too.
    context.signal.addEventListener('abort', () => this.#releases.splice(0).forEach((release) => release()));
  }

  /** The LatencyScanRun that the operator names in the node's state: see operator/scans/announcer.ts. */
  get announcedRun(): string | undefined {
    return this.store.get(this.#context.node)?.metadata.annotations?.[ANNOTATION.run];
  }

  /** Calls `onTuned` once the node has the settings in its state, or the attempt to apply them has failed. */
  async start(onTuned: () => void): Promise<void> {
    const { node, signal, client } = this.#context;
    this.#onTuned = onTuned;
    const listing = this.store.start().then(() => (this.#isListed = true));
    // Ask the API server first: the journal may name a profile that was deleted while the node was off.
    await Promise.race([listing, pause(Math.min(FIRST_LIST_WAIT_MS, client.deadlineMs), signal)]);
    if (!this.#isListed && !signal.aborted) await this.#resume();
    await listing;
    this.queue.add(node);
  }

  /** Applies the journal's settings, for when the API server does not answer or the state cannot be read. */
  async #resume(): Promise<void> {
    if (this.#isWatchingDrift) return;
    await this.#tuner
      .resume()
      .catch((error: unknown) =>
        this.#context.log.error({ error: messageOf(error) }, 'cannot resume the last settings'),
      );
    this.#watchDrift();
  }

  /** Call only after the tuner has its profiles, or the drift check would repair the journal's outdated settings. */
  #watchDrift(): void {
    if (this.#isWatchingDrift) return;
    this.#isWatchingDrift = true;
    this.#tuner.watch(this.#context.signal, (report) => {
      if (this.#applied) this.#applied.report = report;
      if (this.#isListed) this.queue.add(this.#context.node);
    });
  }

  async #reconcile(name: string): Promise<void> {
    const state = this.store.get(name);
    const releases = this.#releases.splice(0);
    try {
      // Only a state that is known to be absent means "no profiles". An unreadable state changes nothing.
      if (this.store.isUnreadable(name) || state?.spec.problem !== undefined) await this.#resume();
      else await this.#apply(state);
    } finally {
      for (const release of releases) release();
      this.#onTuned();
    }
    const status = state && this.#statusOf(state);
    if (status && !sameJson(status, state.status)) await this.store.writeStatus(state, status);
  }

  async #updateKept(state: StateObject | undefined): Promise<Profile[]> {
    const { profiles = [], retired = [] } = state?.spec.value ?? {};
    const names = [...profiles, ...retired].map(({ name }) => name);
    const kept = state?.status && (state.status.kept ?? []);
    const summary = state && { uid: state.metadata.uid, names, kept };
    const sources = {
      inForce: () => this.#tuner.inForce(),
      unwanted: (among: string[]) => fetchUnwanted(this.#context, among),
    };
    this.#kept = await nextKeptProfiles(this.#kept, summary, sources, performance.now());
    if (this.#kept.profiles.length > 0)
      this.queue.addAfter(this.#context.node, this.#kept.askAt - performance.now());
    return this.#kept.profiles;
  }

  async #apply(state: StateObject | undefined): Promise<void> {
    const assigned = state?.spec.value?.profiles ?? [];
    const kept = this.#kept?.profiles.map(({ name }) => name) ?? state?.status?.kept;
    const wasKept = (name: string): boolean => !state?.status || (kept?.includes(name) ?? false);
    const profiles = [...assigned, ...(await this.#updateKept(state))];
    if (sameJson(profiles, this.#applied?.profiles)) return;
    this.#applied = undefined;
    await this.#adoptNewUids(assigned, wasKept);
    this.#applied = { profiles, report: await this.#tuner.apply(profiles) };
    this.#watchDrift();
  }

  /**
   * A profile restored from a backup has a new uid. Giving that uid to the profile in force writes no register, and
   * lets the tuner keep the old settings if the restored ones fail or are a dry run. The two are the same profile if
   * their `createdAt` matches, or if the agent kept the old one from a lost state.
   */
  async #adoptNewUids(assigned: Profile[], wasKept: (name: string) => boolean): Promise<void> {
    const inForce = await this.#tuner.inForce();
    const renamed = inForce.map((one) => {
      const successor = assigned.find(({ name }) => name === one.name);
      return successor && (successor.createdAt === one.createdAt || wasKept(one.name))
        ? { ...one, uid: successor.uid }
        : one;
    });
    if (!sameJson(renamed, inForce)) await this.#tuner.apply(renamed);
  }

  /** Undefined until the probe has its answer, since the operator takes an observed generation for one. */
  #statusOf({ metadata: { generation }, spec, status }: StateObject): NodeTuningStateStatus | undefined {
    const conditionsOf = (finding: Finding): NodeTuningStateStatus['conditions'] =>
      toConditions([finding], generation, status?.conditions);
    const { bootId } = this.#context;
    if (spec.problem !== undefined) {
      const message = `${spec.problem}. The node keeps what it has; is the agent older than the operator?`;
      const last = status ?? {
        observedGeneration: 0,
        bootId,
        profiles: [],
        owed: [],
        virtualMachine: false,
        simulated: false,
      };
      return {
        ...last,
        conditions: conditionsOf({ type: 'Ready', holds: false, reason: 'InvalidSpec', message }),
      };
    }
    const report = this.#applied?.report;
    const kept = this.#kept?.profiles.map(({ name }) => name) ?? [];
    const answer = this.#probes.answerTo(
      spec.value.probe,
      status?.observedGeneration === generation ? status : undefined,
    );
    return (
      report &&
      answer &&
      nodeTuningStateStatus.parse({
        ...report,
        observedGeneration: generation,
        bootId,
        ...(kept.length > 0 && { kept }),
        ...answer,
        conditions: conditionsOf(readyCondition(report)),
      })
    );
  }
}
