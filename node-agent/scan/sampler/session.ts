// One phase of a scan as its engine sees it: the clock, the CPUs, the SMI counters, and the link to the caller.
import { setTimeout as sleep } from 'node:timers/promises';
import { formatDuration } from '../../../common/duration.ts';
import type { ScanPlan } from '../../../crds/scan-parameters.ts';
import type { TestName } from '../../../crds/scan-result.ts';
import type { HostPaths } from '../../hardware/host.ts';
import { type Interrupts, interruptsPath, readInterrupts } from '../../hardware/interrupts.ts';
import { risenBy } from '../../hardware/smi-counter.ts';
import { ORIGIN_OF_CAUSE } from '../result/cause-origin.ts';
import { wallClockNs } from '../../hardware/scheduler.ts';
import { matchCpus, nameCpus, type Processor, readCpuSets, readProcessor } from '../../hardware/cpu-sets.ts';
import type { MonitoredHost, Pollers } from '../pollers/monitor.ts';
import { isRealTime, namePoller, type Poller } from '../pollers/poller.ts';
import type { EngineName, Reply, ScanJob, ScanProgress } from '../protocol.ts';
import { newRecord, type ScanRecord } from '../result/record.ts';
import type { Measurement } from '../result/samples.ts';
import { type PhaseResult, resultOfPhase } from '../result/phase-results.ts';
import { findFailure } from '../result/verdict.ts';
import { SmiWatch } from './smi-watch.ts';
import { isOnCpus, moveToSpareCpus, type Placement } from './spare-cpus.ts';
import { Worst } from './worst.ts';
import { type TimedGap, toGap } from '../result/gap-stats.ts';

/** The scan process's channel to its caller. */
export interface CallerLink {
  send: (reply: Reply) => void;
  stop: AbortSignal;
}

/** A phase reports through these callbacks, which add the earlier phases' results and time. */
export interface PhaseLink extends CallerLink {
  onInterim: (result: PhaseResult) => void;
  onProgress: (progress: ScanProgress) => void;
}

export interface Setup {
  engine: EngineName;
  tests: TestName[];
  cpus: number[];
  /** The CPU that may be interrupted at any time. */
  spareCpu: number;
  load: BackgroundLoad;
}

/** What keeps the unwatched CPUs busy. */
export interface BackgroundLoad {
  follow(watched: number[]): void;
  readonly doubt: string | undefined;
}

/** The samples of `noise` or `wakeup`, so far. */
export interface Meter {
  readonly maxNs: number;
  /** A cheap sign that `read` would show a failure. */
  readonly isOverLimit: boolean;
  read(): Measurement;
}

/** The reason for a stop that the user did not ask for. */
export const OVERDUE = 'overdue';
export const KILLED = 'The scan process ended early. Look for a memory limit or a kill, and scan again.';

const REPORT_EVERY_NS = 2e8;
const INTERIM_EVERY_NS = 5e9;
/** In a flood, only this many of each batch's worst gaps are streamed. The result counts them all. */
const MOST_STREAMED = 1000;
const MOST_WARNINGS = 4;

/** The longer the worse, but any gap that the OS caused is less bad than any other. */
const badnessOf = ({ cause, durationNs }: TimedGap): number =>
  ORIGIN_OF_CAUSE[cause] === 'os' ? -1 / durationNs : durationNs;

export class Session {
  readonly host: HostPaths;
  readonly stateDir: string;
  readonly plan: ScanPlan;
  readonly processor: Processor;
  readonly record: ScanRecord;
  readonly smis: SmiWatch;
  readonly pollers: Pollers;
  /** CLOCK_MONOTONIC at the scan's start. */
  startNs = 0;
  meter: Meter | undefined;
  readonly #load: BackgroundLoad;
  readonly #link: PhaseLink;
  readonly #streamGaps: boolean;
  readonly #changed = new Set<number>();
  /** Whether this process was last put on unwatched CPUs alone. */
  #isApart = false;
  #hasSentFailure = false;
  #interruptsAtStart = new Map<number, Interrupts>();
  #online: number[];
  #reportedAt = -Infinity;
  #interimAt = -Infinity;
  #end: { elapsedNs: number; nmiCount: number | null } | undefined;

  constructor(job: ScanJob & MonitoredHost, { engine, tests, cpus, spareCpu, load }: Setup, link: PhaseLink) {
    this.host = job.host;
    this.stateDir = job.stateDir;
    this.plan = job.plan;
    this.#load = load;
    this.processor = readProcessor(job.host);
    this.record = { ...newRecord(job.plan, engine, cpus, this.processor.virtual), tests };
    this.smis = new SmiWatch(job.host, this.processor, spareCpu);
    this.pollers = job.pollers;
    this.#link = link;
    this.#streamGaps = job.streamGaps;
    this.#online = cpus;
  }

  /** Starts the clock, `leadNs` from now. */
  begin(leadNs = 0): void {
    this.#interruptsAtStart = readInterrupts(this.host);
    if (this.#interruptsAtStart.size === 0)
      this.record.warnings.add(
        `${interruptsPath(this.host)} is masked or unreadable, so NMIs go unseen and interrupts cannot be confirmed. Run in a privileged container, or point --proc-root at the host's procfs.`,
      );
    this.smis.open([]);
    this.#startIn(leadNs);
    this.report();
    // Restart the clock: the first report is slow on a busy machine, and nothing is watched until `begin` returns.
    this.#startIn(leadNs);
  }

  #startIn(leadNs: number): void {
    this.startNs = Number(process.hrtime.bigint()) + leadNs;
    this.record.startWallNs = wallClockNs() + BigInt(leadNs);
  }

  get elapsedNs(): number {
    return this.#end?.elapsedNs ?? Number(process.hrtime.bigint()) - this.startNs;
  }

  isStopped(): boolean {
    return this.#link.stop.aborted;
  }

  /** Returns early if the scan is stopped. */
  async pause(ns: number): Promise<void> {
    await sleep(Math.max(1, ns / 1e6), undefined, { signal: this.#link.stop }).catch(() => undefined);
    // A change of its cpuset can put this process back on the watched CPUs.
    if (this.#isApart && isOnCpus(this.#online)) this.avoidPollers();
  }

  /** Moves this process out of the pollers' way. */
  avoidPollers(): void {
    this.notePlacement(moveToSpareCpus(this.host, this.#online, this.pollers.all));
  }

  notePlacement({ warnings }: Placement): void {
    this.#isApart = !isOnCpus(this.#online);
    for (const warning of warnings) this.record.warnings.add(warning);
  }

  /** The selected CPUs that are online now. One that has come online joins the scan. */
  followHotplug(): number[] {
    const online = matchCpus(this.plan.cpus, readCpuSets(this.host));
    const [before, now] = [new Set(this.#online), new Set(online)];
    for (const cpu of [...before, ...now]) if (before.has(cpu) !== now.has(cpu)) this.#changed.add(cpu);
    for (const cpu of online) if (!this.record.observedNs.has(cpu)) this.record.observedNs.set(cpu, 0);
    this.#load.follow(online);
    return (this.#online = online);
  }

  /** The poller to which a selected CPU is left now, if any. The node cannot pass unless it has gone by the end. */
  noteTaken(cpu: number, poller: Poller | undefined): void {
    const { taken, warnings } = this.record;
    const before = taken.get(cpu);
    if (poller) taken.set(cpu, { task: namePoller(poller), isRealTime: isRealTime(poller) });
    else taken.delete(cpu);
    // Short-lived tasks must not make the set grow with the duration.
    if (before && !poller && warnings.size < MOST_WARNINGS)
      warnings.add(`For a while, the scan gave way to ${before.task}.`);
  }

  add(gaps: Iterable<TimedGap>): void {
    const { stats, startWallNs } = this.record;
    const [countBefore, streamed] = [stats.count, new Worst(MOST_STREAMED, badnessOf)];
    for (const gap of gaps) {
      stats.add(gap);
      if (this.#streamGaps) streamed.add(gap);
    }
    if (stats.count > countBefore) this.#sendFirstFailure();
    const worst = streamed.take().sort((a, b) => a.atNs - b.atNs);
    if (worst.length > 0)
      this.#link.send({ type: 'gaps', gaps: worst.map((gap) => toGap(gap, startWallNs)) });
  }

  /** The caller must not wait for the next interim result to hear of a failure: either process may die first. */
  #sendFirstFailure(): void {
    if (this.#hasSentFailure || !(this.#hasStalled() || this.meter?.isOverLimit)) return;
    const result = this.#resultIf(KILLED);
    this.#hasSentFailure = result.tests.some(({ verdict }) => verdict === 'Failed');
    if (this.#hasSentFailure) this.#link.onInterim(result);
  }

  #hasStalled(): boolean {
    const { plan, tests, stats, clockFault } = this.record;
    const evidence = { plan, clockFault, platform: stats.worst.platform[0], smiCount: this.smis.count };
    return tests.includes('firmware') && findFailure(evidence) !== undefined;
  }

  /** Sends progress to the caller, at most once in `REPORT_EVERY_NS`. */
  report(): void {
    this.#sendFirstFailure();
    const { elapsedNs, record } = this;
    if (elapsedNs - this.#reportedAt < REPORT_EVERY_NS) return;
    this.#reportedAt = elapsedNs;
    if (elapsedNs - this.#interimAt >= INTERIM_EVERY_NS) {
      this.#interimAt = elapsedNs;
      this.#link.onInterim(this.#resultIf(KILLED));
    }
    const { durationNs } = this.plan;
    const progress = {
      engine: record.engine,
      tests: [...record.tests],
      maxNs: this.meter?.maxNs,
      elapsedNs: Math.round(Math.max(0, Math.min(elapsedNs, durationNs))),
      durationNs,
      maxLatencyNs: record.stats.maxLatencyNs,
      gapCount: record.stats.count + record.untimedGaps,
      smiCount: this.smis.count,
    };
    this.#link.onProgress(progress);
  }

  /** Stops the clock and the counters, so that a slow clean-up does not count as unwatched time. */
  end(): void {
    if (this.#end) return;
    this.smis.finish();
    this.#end = { elapsedNs: this.elapsedNs, nmiCount: this.#countNmis() };
    // The caller of a stopped scan kills it if the clean-up is too slow.
    if (this.isStopped()) this.#link.onInterim(this.#resultIf(this.#describeStop()));
    else this.#sendFirstFailure();
  }

  /** `fault` is what kept the engine from finishing, if anything. */
  conclude(fault?: string): PhaseResult {
    this.end();
    if (this.#changed.size > 0) {
      const hotplug = `${nameCpus([...this.#changed])} went offline or came online during the scan, and so was not watched throughout. Scan again.`;
      this.record.doubts = new Set([hotplug, ...this.record.doubts]);
    }
    return this.#resultIf(fault ?? (this.isStopped() ? this.#describeStop() : undefined));
  }

  #describeStop(): string {
    const elapsed = formatDuration(Math.round(Math.max(0, this.elapsedNs)));
    const remedy =
      this.#link.stop.reason === OVERDUE
        ? 'It had ceased to make progress: stop what else runs on this node, and scan again.'
        : 'Let it run to its end.';
    return `The scan was stopped after ${elapsed} of ${formatDuration(this.plan.durationNs)}. ${remedy}`;
  }

  #countNmis(): number | null {
    const now = readInterrupts(this.host);
    const rises = [...this.record.observedNs.keys()].flatMap((cpu) => {
      const [before, after] = [this.#interruptsAtStart.get(cpu), now.get(cpu)];
      return before && after ? [risenBy(before.nmi, after.nmi)] : [];
    });
    return rises.length === 0 ? null : rises.reduce((sum, rise) => sum + rise);
  }

  #resultIf(cutShort: string | undefined): PhaseResult {
    const { elapsedNs, smis } = this;
    const counts = { smiCount: smis.count, smisTimed: smis.timed, nmiCount: this.#end?.nmiCount };
    if (this.#load.doubt !== undefined) this.record.doubts.add(this.#load.doubt);
    return resultOfPhase(
      this.record,
      { elapsedNs, ...counts, smiSteps: smis.steps, cutShort },
      this.meter?.read(),
    );
  }
}
