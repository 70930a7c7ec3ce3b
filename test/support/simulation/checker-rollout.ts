// "No more nodes are at risk than the limit", and "a serving node never loses settings that are still wanted".
import { parseDuration } from '../../../common/duration.ts';
import { resolveNodeLimit } from '../../../crds/fields.ts';
import { SCANNING_TAINT } from '../../../crds/names.ts';
import { selects } from '../../../crds/selector.ts';
import { sameJson } from '../../../kube/objects.ts';
import type { FleetView } from '../../../operator/fleet/caches.ts';
import type { Change, Plural } from './api-server.ts';
import { WATCH_DELAY_MS } from './client.ts';
import { hasTaint } from './events.ts';
import type { Machine } from './machine.ts';
import type { World } from './world.ts';

/** The shortest time for which an agent keeps the settings of a lost state. */
const LOST_STATE_GRACE_MS = 15_000;

const entryIn = (state: any, profile: string) => state?.spec.profiles.find(({ name }) => name === profile);
const contentOf = (entry: any) => entry && [entry.priority, entry.mode, entry.settings];
const isGated = (node: any) => node.spec.taints.some(({ key }) => key === 'quietnode.dev/unqualified');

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
  /** When each node's state was last removed. */
  readonly #lostAt = new Map<string, number>();
  /** By "profile node": when the node's present state first assigned the profile. */
  readonly #assignedAt = new Map<string, number>();
  /** The settings that each run has rejected. */
  readonly #rejected = new Map<string, string>();

  constructor(world: World) {
    this.#world = world;
  }

  deleted(plural: Plural, name: string) {
    if (plural === 'nodes') this.#unwanted.add(name);
    if (plural === 'nodetunings')
      for (const node of this.#world.machines.keys()) this.#unwanted.add(`${name} ${node}`);
  }

  changed({ plural, before, now, by }: Change) {
    if (plural !== 'nodetuningstates') return;
    const { name } = (now ?? before).metadata;
    if (!now) {
      this.#lostAt.set(name, this.#world.clock.now);
      for (const key of this.#assignedAt.keys()) if (key.endsWith(` ${name}`)) this.#assignedAt.delete(key);
    }
    for (const { name: profile } of now?.spec.profiles ?? [])
      if (!this.#assignedAt.has(`${profile} ${name}`))
        this.#assignedAt.set(`${profile} ${name}`, this.#world.clock.now);
    for (const key of this.#risks.keys()) {
      const [profile, node] = key.split(' ');
      if (node === name && !sameJson(contentOf(entryIn(now, profile)), this.#risks.get(key)!.content))
        this.#risks.delete(key);
    }
    if (by !== 'operator') return;
    for (const { name: profile, run } of now?.spec.rejected ?? []) {
      const old = entryIn(before, profile);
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
    const changes = (spec.profiles ?? []).filter((entry) => {
      const old = entryIn(state, entry.name);
      const isRollback = old?.unverified && sameJson(contentOf(entry), contentOf(old.previous));
      return entry.mode !== 'DryRun' && !isRollback && !sameJson(contentOf(entry), contentOf(old));
    });
    for (const entry of changes) this.#checkChange(node, entry, known);
    const risks = changes.filter(() => this.#serves(node));
    this.#decisions.set(
      name,
      risks.map((entry) => ({
        profile: entry.name,
        risk: {
          content: contentOf(entry),
          soaks: Boolean(known.tunings.get(entry.name)?.spec.value?.rollout.soak),
        },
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
      if (!inForce.has(profile) && !isUnwanted && !this.#hasRunOut(profile, name))
        checker.fail('settings', `${name} lost the settings of ${profile}`);
    }
    // An operator whose cache still has a deleted Node gives it its settings again, and those may come off too.
    if (inForce.size === 0 && server.get('nodes', name)) this.#unwanted.delete(name);
  }

  /** The state was lost, and its successor did not assign the profile in time for the agent to hear of it. */
  #hasRunOut(profile: string, node: string) {
    const since = (time = Infinity) => this.#world.clock.now - time;
    const isBack = since(this.#assignedAt.get(`${profile} ${node}`)) > WATCH_DELAY_MS;
    return since(this.#lostAt.get(node)) >= LOST_STATE_GRACE_MS && !isBack;
  }

  #serves(node: any) {
    return !isGated(node) || this.#world.workload.podsOn(node.metadata.name).length > 0;
  }

  #checkChange(node: any, entry: any, known: FleetView) {
    const { server, checker, workload } = this.#world;
    const [{ name }, { nodeSelector, rollout }] = [node.metadata, known.tunings.get(entry.name)!.spec.value!];
    const fail = (why: string) => checker.fail('risk', `${entry.name} changed ${name} ${why}`);
    if (rollout.paused) fail('while paused');
    const rejection = [...known.states.values()]
      .filter(({ metadata, spec }) => known.nodes.get(metadata.name)?.metadata.uid === spec.nodeUid)
      .flatMap(({ spec }) => spec.rejected)
      .find(
        (one) =>
          one.name === entry.name &&
          known.runs.get(one.run) &&
          this.#rejected.get(one.run) === JSON.stringify(entry.settings),
      );
    if (rejection) fail(`to the settings that ${rejection.run} rejected`);
    const { busyNodes = 'Allow' } = known.scans.get(rollout.verifyWith!)?.spec.value ?? {};
    const waits = entry.unverified && busyNodes !== 'Allow';
    const isReserved = hasTaint(node, SCANNING_TAINT);
    const isCurrent = node.metadata.resourceVersion === server.get('nodes', name)?.metadata.resourceVersion;
    if (waits && (!isReserved || (isCurrent && workload.podsOn(name).length > 0)))
      fail('where it cannot be verified');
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
    const isOneOfThose =
      isGoingBack || hasFailed || isUnanswered || this.#soaks(node, entryIn(state, entry.name), rollout.soak);
    if (isOneOfThose || !this.#serves(node) || this.#isAtRisk(node, entry.name, known)) return;
    const selected = [...known.nodes.values()].filter(({ metadata }) =>
      selects(nodeSelector, metadata.labels),
    );
    const others = selected.filter(
      (other) => other !== node && !isGated(other) && this.#isAtRisk(other, entry.name, known),
    );
    if (others.length >= resolveNodeLimit(rollout.maxUnavailable, selected.length))
      fail(`past its limit, with ${others.map(({ metadata }) => metadata.name).join()} at risk`);
  }

  /** A soak also follows a rollback, a reboot, and a change that was made just before it was asked for. */
  #soaks(node: any, entry: any, soak: string | undefined) {
    const starts = [entry?.assignedAt, entry?.soak?.startedAt, entry && node.status.ready.lastTransitionTime];
    return starts.some((at) => this.#world.clock.now < Date.parse(at) + parseDuration(soak ?? 0, 's') / 1e6);
  }

  #isAtRisk(node: any, profile: string, known: FleetView) {
    const { server, clock } = this.#world;
    const { name, uid } = node.metadata;
    const state = server.get('nodetuningstates', name);
    const entry = state?.spec.nodeUid === uid ? entryIn(state, profile) : undefined;
    if (!entry || entry.mode === 'DryRun') return false;
    const { verifyWith, soak } = known.tunings.get(profile)!.spec.value!.rollout;
    if (node.status.ready.status !== 'True' && entryIn(known.states.get(name), profile)) return true;
    const risk = this.#risks.get(`${profile} ${name}`);
    if (!risk) return false;
    // Settings that the agent had kept are not applied a second time.
    if (sameJson(contentOf(this.#world.machines.get(name)?.inForce.get(profile)), risk.content))
      risk.appliedAt ??= 0;
    if (risk.appliedAt === undefined || (entry.unverified && verifyWith)) return true;
    return risk.soaks && soak !== undefined && clock.now < risk.appliedAt + parseDuration(soak, 's') / 1e6;
  }
}
