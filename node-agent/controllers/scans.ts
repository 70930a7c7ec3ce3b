// Carries out the LatencyScanRun that the operator announces for this node, and writes the result.
import { messageOf } from '../../common/errors.ts';
import { hasBegun, isProvisional, type LatencyScanRunStatus } from '../../crds/latency-scan-run.ts';
import { LATENCY_SCAN_RUN } from '../../crds/names.ts';
import {
  finishedStatus,
  resultAfterCrash,
  resultAfterRetuning,
  runningStatus,
  showsFailure,
  unmeasured,
  withFailure,
} from '../../crds/run-status.ts';
import type { ScanParameters } from '../../crds/scan-parameters.ts';
import type { ScanResult } from '../../crds/scan-result.ts';
import { pause } from '../../kube/backoff.ts';
import { pathOf, sameJson } from '../../kube/objects.ts';
import { Queue } from '../../kube/queue.ts';
import { Store } from '../../kube/store.ts';
import { ScanBusyError } from '../scan/errors.ts';
import type { ScanProgress } from '../scan/protocol.ts';
import type { Interlock } from '../tuning/interlock.ts';
import type { AgentContext } from './context.ts';
import { fetchLastResult } from './last-result.ts';
import { isOpen, type RunObject, runObject } from './run-object.ts';
import { PROGRESS_EVERY_MS, type ProgressTracker, trackProgress } from './run-progress.ts';
import type { Scanner } from './scanner.ts';
import { isStale, serverTime } from './stale-run.ts';
import type { FailureRecord, UnreportedFailures } from './unreported-failures.ts';

export interface ScanParts {
  scanner: Scanner;
  failures: UnreportedFailures;
  interlock: Interlock;
}

/** The run that this process is working on. A job lasts until its result is stored, so an API outage loses no result. */
interface Job {
  name: string;
  uid: string;
  status: LatencyScanRunStatus;
  cancel: AbortController;
  /** The scan was stopped to let the tuner write. */
  wasRetuned?: boolean;
  /** Set when the scan starts, and resolves when the scan ends. */
  done?: Promise<void>;
  result?: ScanResult;
  /** Only a long scan has one. */
  progress?: ProgressTracker;
  /** When a write of its status last began, by `performance.now()`. */
  writtenAt: number;
}

/** The run of an unreported failure may come back unseen, if its announcement comes and goes during an outage. */
const LOOK_AGAIN_MS = 300_000;
const NOT_BEGUN = 'The scan was stopped before it could begin; scan again.';

export class ScanController {
  readonly store: Store<RunObject>;
  readonly #context: AgentContext;
  readonly #scanner: Scanner;
  readonly #failures: UnreportedFailures;
  readonly #interlock: Interlock;
  readonly #queue: Queue;
  #announced: string | undefined;
  #job: Job | undefined;
  #mayScan = false;
  /** Versions of runs that were too old to begin. The operator abandons such a run, or asks again. */
  readonly #staleRuns = new WeakSet<RunObject>();

  constructor(context: AgentContext, { scanner, failures, interlock }: ScanParts) {
    const { client, log } = context;
    this.#context = context;
    this.#scanner = scanner;
    this.#failures = failures;
    this.#interlock = interlock;
    this.store = new Store(client, { kind: LATENCY_SCAN_RUN, schema: runObject, selectors: null, log });
    this.#queue = new Queue(context, { name: 'scans', concurrency: 1, reconcile: () => this.#reconcile() });
    this.store.onChange(() => this.#onChange());
  }

  /** Scans nothing until `tuned` resolves, since the node's settings change the result. */
  async start(tuned: Promise<void>): Promise<void> {
    const [last] = await Promise.all([fetchLastResult(this.#context), this.store.start(), tuned]);
    if (this.#context.signal.aborted) return;
    if (last) this.#scanner.restore(last);
    this.#mayScan = true;
    this.#onChange();
  }

  /** Names the run to carry out next, if there is one. */
  announce(name: string | undefined): void {
    this.#announced = name;
    this.#selectRun();
    this.#onChange();
  }

  /** After the signal has aborted: ends the scan under way, and tries to store its result. */
  async stop(): Promise<void> {
    this.#job?.cancel.abort();
    await this.#queue.drain();
    await this.#job?.done;
    if (this.#job?.result) await this.#reconcile().catch(() => undefined);
  }

  /** A job's run stays watched whatever is announced: losing sight of the run would cancel the scan and drop its result. */
  #selectRun(): void {
    const name = this.#job?.name ?? this.#announced;
    // The API server takes an empty name for a watch of every name.
    this.store.select(name ? { fieldSelector: `metadata.name=${name}` } : null);
  }

  /** Goes by the announced name, since the store keeps the previous run until its new list is in. */
  #nextRun(): RunObject | undefined {
    const run = this.store.get(this.#announced ?? '');
    return run?.spec.nodeName === this.#context.node && isOpen(run) && !this.#staleRuns.has(run)
      ? run
      : undefined;
  }

  #openRunOf(job: Job): RunObject | undefined {
    const run = this.store.get(job.name);
    return run?.metadata.uid === job.uid && isOpen(run) ? run : undefined;
  }

  /** Cancels an unwanted scan directly: the queue may be backing off while the scan occupies the CPUs. */
  #onChange(): void {
    if (!this.#mayScan) return;
    if (this.#job && !this.#openRunOf(this.#job)) this.#job.cancel.abort();
    this.#queue.add(this.#context.node);
  }

  async #reconcile(): Promise<void> {
    if (this.#job && !(await this.#advance(this.#job))) return;
    await this.#reportFailures();
    this.#job = undefined;
    this.#selectRun();
    const next = this.#nextRun();
    if (!next || this.#failures.all.has(next.metadata.name) || this.#context.signal.aborted) return;
    const { name, uid, generation } = next.metadata;
    const parameters = next.spec.parameters.value;
    const begun = hasBegun(next) ? next.status : undefined;
    this.#job = {
      name,
      uid,
      status: begun ?? runningStatus(generation, this.#context.bootId, next.spec.attempt),
      cancel: new AbortController(),
      progress: parameters && trackProgress(parameters, Date.now()),
      writtenAt: 0,
    };
    if (begun) this.#end(this.#job, resultAfterCrash(begun, parameters, this.#context.bootId), true);
    this.#queue.add(this.#context.node);
  }

  /** Asks for each run by name, since it may be abandoned, made anew, or no longer announced. */
  async #reportFailures(): Promise<void> {
    const { client, node } = this.#context;
    for (const [name, record] of this.#failures.all) {
      const raw = await client.callIfPresent({ method: 'GET', path: pathOf(LATENCY_SCAN_RUN, name) });
      const run = runObject.safeParse(raw).data;
      if (run?.spec.nodeName !== node || run.metadata.deletionTimestamp !== undefined) continue;
      if (!showsFailure(run.status)) await this.#finishAsFailed(run, record);
      this.#failures.remove(name);
    }
    if (this.#failures.all.size > 0) this.#queue.addAfter(node, LOOK_AGAIN_MS);
  }

  async #finishAsFailed(run: RunObject, { failure, ...began }: FailureRecord): Promise<void> {
    const { metadata, spec } = run;
    const measured = this.#job?.name === metadata.name ? this.#job.result : undefined;
    const result = withFailure(measured ?? unmeasured(spec.parameters.value, ''), failure);
    const status = finishedStatus(metadata.generation, { ...began, attempt: spec.attempt }, result);
    await this.store.writeStatus(run, status);
    this.#scanner.restore({ endTime: status.finishedAt, ...result });
  }

  /** Stores a status of the job, and with it any failure that the status shows. */
  async #report(run: RunObject, status: LatencyScanRunStatus): Promise<void> {
    await this.store.writeStatus(run, status);
    if (showsFailure(status)) this.#failures.remove(run.metadata.name);
  }

  #reportRunning(run: RunObject, job: Job): Promise<void> {
    job.writtenAt = performance.now();
    return this.#report(run, { ...job.status, progress: job.progress?.current });
  }

  /** A write that fails waits for its next minute, so that it never makes the queue put off a failure or the result. */
  async #reportProgress(job: Job): Promise<void> {
    const { log, node } = this.#context;
    const run = this.#openRunOf(job);
    if (!run || !job.progress) return;
    const restMs = job.writtenAt + PROGRESS_EVERY_MS - performance.now();
    this.#queue.addAfter(node, restMs > 0 ? restMs : PROGRESS_EVERY_MS);
    if (restMs > 0 || sameJson(job.progress.current, run.status?.progress)) return;
    await this.#reportRunning(run, job).catch((error: unknown) =>
      log.warn({ run: job.name, error: messageOf(error) }, "cannot write the scan's progress"),
    );
  }

  /** Takes the job's next step, and returns whether the job is over. */
  async #advance(job: Job): Promise<boolean> {
    const run = this.#openRunOf(job);
    if (!run) return !job.done || job.result !== undefined;
    if (job.result) {
      await this.#report(run, finishedStatus(run.metadata.generation, job.status, job.result));
      return true;
    }
    if (job.done) {
      // The status may show the failure already, if the answer to its write was lost.
      if (run.status?.failure) this.#failures.remove(job.name);
      else if (job.status.failure) await this.#reportRunning(run, job);
      await this.#reportProgress(job);
      return false;
    }
    const { client, log, signal } = this.#context;
    if (!hasBegun(run)) {
      if (await isStale(run, Date.now(), () => serverTime(client, job.name))) {
        log.warn({ run: job.name }, 'not beginning a stale run');
        this.#staleRuns.add(run);
        return true;
      }
      // Write `Running` before scanning, so that after a crash the next agent knows that the scan was cut short.
      await this.#reportRunning(run, job);
    }
    job.done = this.#measure(run, job).then((result) =>
      this.#end(
        job,
        job.wasRetuned ? resultAfterRetuning(result) : result,
        signal.aborted || job.wasRetuned === true,
      ),
    );
    await this.#reportProgress(job);
    return false;
  }

  /** Puts the first failure on the disk at once. Otherwise a crash would lose the failure, and the retry might pass. */
  #noteFailure(job: Job, { verdict, reason, maxLatencyNs, worst, worstNs }: ScanResult): void {
    if (verdict !== 'Failed' || job.status.failure) return;
    const { bootId, startedAt } = job.status;
    const failure = { reason, maxLatencyNs, worst, worstNs };
    job.status = { ...job.status, failure };
    this.#failures.add(job.name, { bootId, startedAt, failure });
    this.#queue.add(this.#context.node);
  }

  #end(job: Job, last: ScanResult, wasCutShort: boolean): void {
    const { log, node } = this.#context;
    this.#noteFailure(job, last);
    const result = (job.result = withFailure(last, job.status.failure));
    if (wasCutShort && result.verdict === 'Inconclusive') job.status = { ...job.status, interrupted: true };
    // Unless it failed, a scan that was cancelled or will be retried must not replace the last verdict in the metrics.
    if (result.verdict === 'Failed' || (this.#openRunOf(job) && !isProvisional(job.status)))
      this.#scanner.record(result);
    log.info({ run: job.name, verdict: result.verdict, reason: result.reason }, 'scan ended');
    this.#queue.add(node);
  }

  async #measure({ metadata: { name }, spec: { parameters } }: RunObject, job: Job): Promise<ScanResult> {
    const { signal } = job.cancel;
    if (!parameters.value)
      return unmeasured(undefined, `${parameters.problem}; is the agent older than the operator?`);
    this.#context.log.info({ run: name }, 'scan started');
    const makeWay = (): void => {
      job.wasRetuned = true;
      job.cancel.abort();
    };
    while (!signal.aborted) {
      try {
        return await this.#interlock.scan(() => this.#scan(parameters.value, job), makeWay);
      } catch (error) {
        if (!(error instanceof ScanBusyError))
          return unmeasured(parameters.value, `The scan cannot run: ${messageOf(error)}.`);
      }
      await pause(2000, signal);
    }
    return unmeasured(parameters.value, NOT_BEGUN);
  }

  async #scan(parameters: ScanParameters, job: Job): Promise<ScanResult> {
    const { signal } = job.cancel;
    if (signal.aborted) return unmeasured(parameters, NOT_BEGUN);
    this.#failures.requireWorkingDisk();
    // A disk that has only now become readable may know this run.
    const known = this.#failures.all.get(job.name);
    if (known) return withFailure(unmeasured(parameters, ''), known.failure);
    const onProgress = (progress: ScanProgress): void => job.progress?.noteProgress(progress, Date.now());
    const onInterim = (interim: ScanResult): void => {
      job.progress?.noteInterim(interim);
      this.#noteFailure(job, interim);
    };
    this.#scanner.setRunning(true);
    try {
      return await this.#scanner.run(parameters, signal, onInterim, onProgress);
    } finally {
      this.#scanner.setRunning(false);
    }
  }
}
