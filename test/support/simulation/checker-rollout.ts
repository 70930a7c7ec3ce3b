// "No more nodes are at risk than the limit", and "a serving node never loses settings that are still wanted".
import { parseDuration } from '../../../common/duration.ts';
import { resolveNodeLimit } from '../../../crds/fields.ts';
import { SCANNING_TAINT } from '../../../crds/names.ts';
import { selects } from '../../../crds/selector.ts';
import { sameJson } from '../../../kube/objects.ts';
import type { FleetView } from '../../../operator/fleet/caches.ts';
import type { Change, Plural } from './api-server.ts';
import { hasTaint, isGated } from './events.ts';
import { HANGS_AFTER_MS, type Machine } from './machine.ts';
import type { World } from './world.ts';

const soakMsOf = ({ soak = '2m' }: { soak?: string | number }) => parseDuration(soak, 's') / 1e6;

export const entryIn = (state: any, profile: string) =>
  state?.spec.profiles.find(({ name }) => name === profile);
export const contentOf = (entry: any) => entry && [entry.priority, entry.mode, entry.settings];

/** A change of one node by one profile, from the write until the settings have proved themselves. */
interface Risk {
  content: unknown;
  soaks: boolean;
  /** When the machine applied them. */
  appliedAt?: number;
}

export class RolloutChecker {
  readonly #world: World;
  /** By "profile node". */
  readonly #risks = new Map<string, Risk>();
  /** "profile node", or a node alone: where settings may come off. */
  readonly #unwanted = new Set<string>();
  /** The operator's last decision on each node's state, which may or may not land. */
  readonly #decisions = new Map<string, { profile: string; risk: Risk }[]>();
  /** The settings that each run has rejected. */
  readonly #rejected = new Map<string, string>();
  readonly #rejectedAt = new Map<string, number>();
  /** The rejections that stood when a restore began, and that nobody has ended since. */
  #backedUp: { profile: string; settings: unknown; causes: string[] }[] = [];

  constructor(world: World) {
    this.#world = world;
  }

  deleted(plural: Plural, name: string) {
    this.#backedUp = this.#backedUp.filter(({ causes }) => !causes.includes(`${plural} ${name}`));
    if (plural === 'nodes') this.#unwanted.add(name);
    if (plural === 'nodetunings')
      for (const node of this.#world.machines.keys()) this.#unwanted.add(`${name} ${node}`);
  }

  backingUp() {
    const { server, clock, calmSince } = this.#world;
    for (const { metadata, spec } of server.all('nodetuningstates')) {
      for (const { name: profile, run } of spec.rejected) {
        const [tuning, scan] = [
          server.get('nodetunings', profile),
          server.get('latencyscanruns', run)?.spec.scanName,
        ];
        const isShown = tuning?.status?.conditions[0].reason === 'VerificationFailed';
        const hadTime = clock.now > Math.max(calmSince, this.#rejectedAt.get(run) ?? 0) + 1000;
        if (!isShown || !hadTime || this.#rejected.get(run) !== JSON.stringify(tuning.spec.settings))
          continue;
        if (
          !server.get('latencyscans', scan) ||
          server.get('nodes', metadata.name)?.metadata.uid !== spec.nodeUid
        )
          continue;
        const causes = [
          `nodes ${metadata.name}`,
          `nodetunings ${profile}`,
          `latencyscans ${scan}`,
          `latencyscanruns ${run}`,
        ];
        this.#backedUp.push({ profile, settings: tuning.spec.settings, causes });
      }
    }
  }

  changed(change: Change) {
    const { plural, now, by } = change;
    if (plural === 'nodetuningstates') this.#stateChanged(change);
    if (by || !now || (plural !== 'nodes' && plural !== 'nodetunings')) return;
    const { server } = this.#world;
    for (const { metadata, spec } of server.all('nodetunings')) {
      this.#backedUp = this.#backedUp.filter(
        ({ profile, settings }) => profile !== metadata.name || sameJson(settings, spec.settings),
      );
      for (const node of server.all('nodes'))
        if (!selects(spec.nodeSelector, node.metadata.labels))
          this.#unwanted.add(`${metadata.name} ${node.metadata.name}`);
    }
  }

  /** The agent has caught up with a state, so what that assigns and people still want may not come off any more. */
  #confirmed({ metadata: { name }, spec }: any) {
    const { server } = this.#world;
    for (const entry of spec.profiles) {
      const [tuning, node] = [server.get('nodetunings', entry.name), server.get('nodes', name)];
      if (entry.unverified || !node || tuning?.metadata.uid !== entry.uid) continue;
      if (!tuning.metadata.deletionTimestamp && selects(tuning.spec.nodeSelector, node.metadata.labels))
        this.#unwanted.delete(`${entry.name} ${name}`);
    }
  }

  #stateChanged({ before, now, by }: Change) {
    const { name } = (now ?? before).metadata;
    if (!now && by === 'operator' && before.spec.bootId !== this.#world.machines.get(name)?.bootId) {
      for (const { name: profile } of before.spec.profiles)
        if (!this.#world.server.get('nodetunings', profile)) this.#unwanted.add(`${profile} ${name}`);
    }
    if (by === 'agent' && now.status.observedGeneration === now.metadata.generation) this.#confirmed(now);
    for (const key of this.#risks.keys()) {
      const [profile, node] = key.split(' ');
      if (node === name && !sameJson(contentOf(entryIn(now, profile)), this.#risks.get(key)!.content))
        this.#risks.delete(key);
    }
    if (by !== 'operator') return;
    for (const { name: profile, run } of now?.spec.rejected ?? []) {
      const old = entryIn(before, profile);
      if (old?.unverified) this.#rejectedAt.set(run, this.#world.clock.now);
      if (old?.unverified && !this.#rejected.has(run)) this.#rejected.set(run, JSON.stringify(old.settings));
    }
    for (const { profile, risk } of this.#decisions.get(name) ?? []) {
      if (sameJson(contentOf(entryIn(now, profile)), risk.content))
        this.#risks.set(`${profile} ${name}`, risk);
    }
    this.#decisions.delete(name);
  }

  decided(name: string, spec: any, known: FleetView) {
    const [node, state] = [known.nodes.get(name)!, known.states.get(name)];
    const isPutBack =
      !state && spec.profiles.some(({ assignedAt }) => Date.parse(assignedAt) < this.#world.clock.now);
    if (isPutBack) return;
    for (const old of state?.spec.profiles ?? []) {
      const tuning = known.tunings.get(old.name)?.spec.value;
      const isDropped = tuning && !selects(tuning.nodeSelector, node.metadata.labels);
      if (isDropped || old.unverified) this.#unwanted.add(`${old.name} ${name}`);
    }
    for (const { name: profile } of spec.retired ?? []) {
      const { metadata, spec: { value: tuning } = {} } = known.tunings.get(profile) ?? {};
      if (metadata?.deletionTimestamp || (tuning && !selects(tuning.nodeSelector, node.metadata.labels)))
        this.#unwanted.add(`${profile} ${name}`);
    }
    const changes = spec.profiles.filter(
      (entry) =>
        entry.mode !== 'DryRun' && !sameJson(contentOf(entry), contentOf(entryIn(state, entry.name))),
    );
    const isRollback = (entry: any, old = entryIn(state, entry.name)) =>
      old?.unverified && sameJson(contentOf(entry), contentOf(old.previous));
    for (const entry of changes) if (!isRollback(entry)) this.#checkChange(node, entry, known);
    const risks = changes.filter(() => this.#serves(node));
    this.#decisions.set(
      name,
      risks.map((entry) => ({
        profile: entry.name,
        risk: { content: contentOf(entry), soaks: !isRollback(entry) && this.#soakMs(entry.name, known) > 0 },
      })),
    );
  }

  tuned(machine: Machine, before: Machine['inForce']) {
    const { name, inForce } = machine;
    const { clock, server, checker } = this.#world;
    for (const [profile, applied] of inForce) {
      const risk = this.#risks.get(`${profile} ${name}`);
      if (risk && sameJson(contentOf(applied), risk.content)) risk.appliedAt ??= clock.now;
    }
    for (const profile of before.keys()) {
      const isUnwanted =
        !inForce.has(profile) && (this.#unwanted.delete(`${profile} ${name}`) || this.#unwanted.has(name));
      if (!inForce.has(profile) && !isUnwanted)
        checker.fail('settings', `${name} lost the settings of ${profile}`);
    }
    // An operator whose cache still has a deleted Node gives it its settings again, and those may come off too.
    if (inForce.size === 0 && server.get('nodes', name)) this.#unwanted.delete(name);
  }

  /** From the spec as a person wrote it, so that the default is the checker's own. */
  #soakMs(profile: string, known: FleetView) {
    return soakMsOf(this.#world.server.versionOf(known.tunings.get(profile))?.spec.rollout ?? {});
  }

  #serves(node: any) {
    const { server, workload } = this.#world;
    const { name } = node.metadata;
    return !isGated(node) || (isGated(server.get('nodes', name)) && workload.scheduledOn(name).length > 0);
  }

  #checkChange(node: any, entry: any, known: FleetView) {
    const { server, checker, workload } = this.#world;
    const [{ name }, { nodeSelector, rollout }] = [node.metadata, known.tunings.get(entry.name)!.spec.value!];
    const fail = (rule: string, why: string) =>
      checker.fail(`risk/${rule}`, `${entry.name} changed ${name} ${why}`);
    if (rollout.paused) fail('paused', 'while paused');
    const rejection = [...known.states.values()]
      .filter(({ metadata, spec }) => known.nodes.get(metadata.name)?.metadata.uid === spec.nodeUid)
      .flatMap(({ spec }) => spec.rejected)
      .find(
        (one) =>
          one.name === entry.name &&
          known.runs.get(one.run) &&
          this.#rejected.get(one.run) === JSON.stringify(entry.settings),
      );
    if (rejection) fail('rejected', `to the settings that ${rejection.run} rejected`);
    if (
      this.#backedUp.some(
        ({ profile, settings }) => profile === entry.name && sameJson(settings, entry.settings),
      )
    )
      fail('restore', 'to settings that stood rejected before a restore');
    const { busyNodes = 'Allow' } = known.scans.get(rollout.verifyWith!)?.spec.value ?? {};
    const waits = entry.unverified && busyNodes !== 'Allow';
    const isReserved = hasTaint(node, SCANNING_TAINT);
    const isCurrent = node.metadata.resourceVersion === server.get('nodes', name)?.metadata.resourceVersion;
    if (waits && (!isReserved || (isCurrent && workload.scheduledOn(name).length > 0)))
      fail('unverifiable', 'where it cannot be verified');
    const state = known.states.get(name);
    const isGoingBack = state?.spec.retired.some(
      (one) => one.name === entry.name && one.since > (state.status?.observedGeneration ?? 0),
    );
    const hasFailed = state?.status?.profiles.some(
      (one) => one.name === entry.name && one.phase === 'Failed',
    );
    // The machine may have applied its last change, which the operator cannot know before the answer.
    const isUnanswered =
      this.#risks.has(`${entry.name} ${name}`) &&
      state?.status !== undefined &&
      (entryIn(state, entry.name)?.since ?? 0) > state.status.observedGeneration;
    const isDown = node.status.ready.status !== 'True' && entryIn(state, entry.name) !== undefined;
    const isOneOfThose =
      isDown || isGoingBack || hasFailed || isUnanswered || this.#soaks(node, entry.name, known);
    if (isOneOfThose || !this.#serves(node) || this.#isAtRisk(node, entry.name, known)) return;
    const selected = [...known.nodes.values()].filter(({ metadata }) =>
      selects(nodeSelector, metadata.labels),
    );
    const others = selected.filter(
      (other) => other !== node && !isGated(other) && this.#isAtRisk(other, entry.name, known),
    );
    const limit = resolveNodeLimit(rollout.maxUnavailable, selected.length);
    if (others.length < limit) return;
    const names = others.map(({ metadata }) => metadata.name);
    fail('limit', `past its limit, with ${names.join()} at risk`);
    const isDefault = !server.versionOf(known.tunings.get(entry.name)).spec.rollout;
    const isLost = (other: string) =>
      sameJson(this.#world.machines.get(other)?.inForce.get(entry.name)?.settings, entry.settings);
    if (isDefault && entry.settings[0].value in HANGS_AFTER_MS && names.some(isLost))
      fail('defaults', 'to settings that cost another node already, with no rollout field set');
  }

  /** A soak also follows a rollback, a reboot, and a change that was made just before it was asked for. */
  #soaks(node: any, profile: string, known: FleetView) {
    const state = this.#world.server.versionOf(known.states.get(node.metadata.name));
    const entry = entryIn(state, profile);
    if (!entry) return false;
    const noted = JSON.stringify(state.metadata.annotations ?? {}).match(/\d{4}-[\d-]+T[\d:.]+Z/g) ?? [];
    const starts = [entry.assignedAt, entry.soak?.startedAt, node.status.ready.lastTransitionTime, ...noted];
    return starts.some((at) => this.#world.clock.now < Date.parse(at) + this.#soakMs(profile, known));
  }

  #isAtRisk(node: any, profile: string, known: FleetView) {
    const { server, clock } = this.#world;
    const { name, uid } = node.metadata;
    const state = server.get('nodetuningstates', name);
    const entry = state?.spec.nodeUid === uid ? entryIn(state, profile) : undefined;
    if (!entry || entry.mode === 'DryRun') return false;
    const { verifyWith } = known.tunings.get(profile)!.spec.value!.rollout;
    if (node.status.ready.status !== 'True' && entryIn(known.states.get(name), profile)) return true;
    const risk = this.#risks.get(`${profile} ${name}`);
    if (!risk) return false;
    // Settings that the agent had kept are not applied a second time.
    if (sameJson(contentOf(this.#world.machines.get(name)?.inForce.get(profile)), risk.content))
      risk.appliedAt ??= 0;
    if (risk.appliedAt === undefined || (entry.unverified && verifyWith)) return true;
    return risk.soaks && clock.now < risk.appliedAt + this.#soakMs(profile, known);
  }
}
