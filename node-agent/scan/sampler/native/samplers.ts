// A native sampler on each selected CPU, kept there through hotplug, cpusets and pollers.
import { randomInt } from 'node:crypto';
import { joinCpusetOf } from '../../../hardware/cgroup.ts';
import { nameCpus } from '../../../hardware/cpu-sets.ts';
import { outsideCpuset } from '../../../hardware/scheduler.ts';
import { findRcuBlocker } from '../../pollers/monitor.ts';
import { namePoller } from '../../pollers/poller.ts';
import { LEAST_COVERAGE } from '../../result/verdict.ts';
import type { Session } from '../session.ts';
import { checkMemory } from './memory-checks.ts';
import type { Control, Total } from './ring.ts';
import { waitFor } from './sampler.ts';
import { type Program, WatchedCpu } from './watched-cpu.ts';

const COLLECT_EVERY_NS = 2.5e8;
const READY_WAIT_MS = 5000;
/** The time that the samplers get to see `startNs` and reach their CPUs. */
const LEAD_NS = 3e7;
/** They all wait on the scan's own CPUs, which hundreds would swamp if each looked for `startNs` as often as one does. */
const LEAD_PER_SAMPLER_NS = 2e5;

export interface Collector {
  /** Takes what the samplers have found: four times a second, and once more when they have ended. */
  collect(isLast: boolean): void;
  /** Whether the last call left some for the next, which then follows at once. */
  readonly isBehind?: boolean;
}

export class Samplers {
  readonly watched: WatchedCpu[] = [];
  readonly #session: Session;
  readonly #args: string[];
  #settings: Partial<Control>;
  #displacements = 0;

  constructor(session: Session, { args, settings }: Program) {
    this.#session = session;
    this.#args = args;
    this.#settings = { ...session.plan, seed: randomInt(2 ** 47), ...settings };
  }

  tell(change: Partial<Control>): void {
    this.#settings = { ...this.#settings, ...change };
    for (const { ring } of this.watched) ring.set(change);
  }

  each(name: Total): number[] {
    return this.watched.map(({ ring }) => ring.get(name));
  }

  total(name: Total): number {
    return this.each(name).reduce((sum, value) => sum + value, 0);
  }

  #watch(cpus: readonly number[]): void {
    const program = { args: this.#args, settings: this.#settings };
    const known = new Set(this.watched.map(({ cpu }) => cpu));
    for (const cpu of cpus.filter((id) => !known.has(id)))
      this.watched.push(new WatchedCpu(this.#session, cpu, program));
  }

  /** Moves each sampler whose CPU is outside this process's cpuset to a cpuset that has it. */
  async #reach(cpus: readonly number[]): Promise<void> {
    const { host, record } = this.#session;
    const outside = outsideCpuset(cpus);
    if (outside.length === 0) return;
    const blocker = await findRcuBlocker(this.#session);
    if (blocker) {
      record.warnings.add(
        `The samplers stayed in their cgroup, since ${namePoller(blocker)} could make a move hang.`,
      );
      return;
    }
    for (const { cpu, pid } of this.watched)
      if (pid !== undefined && outside.includes(cpu)) joinCpusetOf(host, cpu, pid);
  }

  /** Follows hotplug, pollers that come and go, and the kubelet, which narrows a container's cpuset. */
  async #follow(): Promise<void> {
    const cpus = this.#session.followHotplug();
    this.#watch(cpus);
    const isDisplaced = this.total('displaced') > this.#displacements;
    this.#displacements = this.total('displaced');
    await Promise.all(this.watched.map((watched) => watched.giveWay()));
    if (isDisplaced) await this.#reach(cpus);
  }

  /** The samplers begin together, once all of them are ready. */
  async #begin(): Promise<void> {
    const session = this.#session;
    const cpus = [...session.record.observedNs.keys()];
    const leadNs = LEAD_NS + LEAD_PER_SAMPLER_NS * cpus.length;
    this.tell({ leadNs });
    this.#watch(cpus);
    await this.#reach(cpus);
    await waitFor(
      () => this.watched.every(({ pid, ring }) => pid === undefined || ring.get('ready')),
      READY_WAIT_MS,
    );
    session.begin(leadNs);
    this.tell({ startNs: session.startNs });
  }

  #collect(collector: Collector, isLast: boolean): void {
    collector.collect(isLast);
    for (const { cpu, ring } of this.watched)
      this.#session.record.observedNs.set(cpu, ring.get('observedNs'));
  }

  #noteUnreached(): void {
    const { record } = this.#session;
    const unreached = this.watched
      .filter(({ ring }) => ring.get('displaced') > 0 && ring.get('observedNs') < record.requiredNs)
      .map(({ cpu }) => cpu);
    if (unreached.length === 0) return;
    const otherwise = record.tests.join() === 'firmware' ? ', or use the hwlat engine' : '';
    record.doubts.add(
      `${nameCpus(unreached)} could not be reached from the sampler's cpuset. Run as root with the host's cgroups writable${otherwise}.`,
    );
  }

  /** Samples until the duration is over or the scan is stopped. No sampler outlasts it. */
  async run(collector: Collector): Promise<void> {
    const session = this.#session;
    const { durationNs, widthNs, windowNs } = session.plan;
    session.record.requiredNs = (LEAST_COVERAGE * durationNs * widthNs) / windowNs;
    try {
      await this.#begin();
      while (!session.isStopped() && session.elapsedNs < durationNs) {
        const restNs = collector.isBehind ? 0 : COLLECT_EVERY_NS;
        await session.pause(Math.min(restNs, durationNs - session.elapsedNs + 1e6));
        this.#collect(collector, false);
        await this.#follow();
        session.report();
      }
    } finally {
      await Promise.all(this.watched.map((watched) => watched.finish()));
      this.#collect(collector, true);
      this.#noteUnreached();
      checkMemory(session, this.watched);
      for (const { ring } of this.watched) ring.close();
    }
  }
}
