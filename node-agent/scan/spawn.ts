// Starts the scan process, and stops or kills it if it hangs.
import { type ChildProcess, spawn } from 'node:child_process';
import { InputError } from '../../common/errors.ts';
import { packagePath } from '../../common/package.ts';
import { ScanBusyError } from './errors.ts';
import type { Job, Reply, Request } from './protocol.ts';
import { keepOffWatchedCpus } from './keep-off.ts';
import { moveAwayFromPollers } from './pollers/free-scan.ts';

export const HANGS = 'it hangs in the kernel';

/** A scan reports several times a second. */
const RESCUE_AFTER_MS = 3000;
const SILENCE_MS = 120_000;
/** With the two waits below, each phase of a scan ends within 30 s of its duration. */
const OVERTIME_MS = 15_000;
/**
 * How long a stopped scan gets to clean up. The tracer cannot be stopped within a width, which is up to 1 s. Cleaning up
 * beside a poller takes longer, and a kill would end the rescue of starved kernel threads, so `asked` is longer.
 */
const GRACE_MS = { overdue: 10_000, asked: 25_000 };
/** A process that waits inside the kernel outlasts even SIGKILL. */
const KILL_WAIT_MS = 2000;

export interface Supervision {
  signal?: AbortSignal | undefined;
  /** Leaves the calling process on its CPUs, even watched ones. */
  staysPut?: boolean;
  /** If this callback throws, `runJob` stops the job and rethrows the error. */
  onReply?: (reply: Reply) => void;
}

/** Calls `stop` for a job that is overdue, and tries to free a process that has gone silent. */
class Watchdog {
  readonly #job: Job;
  readonly #timer: NodeJS.Timeout;
  #heardAt = performance.now();
  #dueAt = Infinity;
  #isSampling = false;
  #isRescuing = false;

  constructor(job: Job, child: ChildProcess, stop: () => void) {
    this.#job = job;
    this.#timer = setInterval(() => {
      const now = performance.now();
      if (now > this.#dueAt || now - this.#heardAt > SILENCE_MS) stop();
      if (now - this.#heardAt > RESCUE_AFTER_MS) void this.#rescue(child);
    }, 1000);
  }

  /** The deadline is reset when a phase starts, and again when its sampling starts. */
  hear({ type }: Reply): void {
    this.#heardAt = performance.now();
    if (type !== 'started' && (type !== 'progress' || this.#isSampling)) return;
    this.#isSampling = type === 'progress';
    this.#dueAt =
      this.#heardAt + OVERTIME_MS + (this.#job.type === 'scan' ? this.#job.plan.durationNs / 1e6 : 0);
  }

  async #rescue(child: ChildProcess): Promise<void> {
    if (this.#isRescuing || child.pid === undefined) return;
    this.#isRescuing = true;
    // If the move fails, the watchdog still stops the job once it is overdue.
    await moveAwayFromPollers(this.#job.host, child.pid).catch(() => undefined);
    // Under PREEMPT_RT a poller also stops the timer that the process set on that CPU.
    child.send({ type: 'wake' } satisfies Request, () => undefined);
    this.#isRescuing = false;
  }

  end(): void {
    clearInterval(this.#timer);
  }
}

/** A process that hangs must not keep its caller from exiting. */
function detach(child: ChildProcess): void {
  child.stderr?.destroy();
  child.channel?.unref();
  child.unref();
}

/** Runs one job until its process ends. Gives the reason for the exit, to report if the process died early. */
export async function runJob(job: Job, { signal, onReply, staysPut }: Supervision = {}): Promise<string> {
  // Small heaps and one helper thread: the process may share the CPUs that it measures.
  const flags = ['--max-semi-space-size=2', '--v8-pool-size=1'];
  const child = spawn(process.execPath, [...flags, packagePath('dist/sampler.js')], {
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    env: { ...process.env, NODE_OPTIONS: undefined },
  });
  const timers: NodeJS.Timeout[] = [];
  let failure: { error: unknown } | undefined;
  let stderr = '';
  let stop: (overdue: boolean) => void = () => undefined;
  const ended = new Promise<string>((resolve) => {
    stop = (overdue) => {
      if (timers.length > 0) return;
      child.send({ type: 'stop', overdue } satisfies Request, () => undefined);
      child.kill('SIGCONT');
      const graceMs = overdue ? GRACE_MS.overdue : GRACE_MS.asked;
      timers.push(setTimeout(() => child.kill('SIGKILL'), graceMs));
      timers.push(setTimeout(() => resolve(HANGS), graceMs + KILL_WAIT_MS));
    };
    child.on('error', (error) => resolve(error.message));
    child.on('close', (code, killer) =>
      resolve(/^\w*Error.*/m.exec(stderr)?.[0] ?? killer ?? `exit ${code}`),
    );
  });
  const abort = (): void => stop(false);
  const watchdog = new Watchdog(job, child, () => stop(true));
  child.stderr?.on('data', (data: Buffer) => (stderr = (stderr + data.toString()).slice(-4096)));
  child.on('message', (reply: Reply) => {
    watchdog.hear(reply);
    if (failure || reply.type === 'started') return;
    try {
      if (reply.type === 'refused') throw new (reply.busy ? ScanBusyError : InputError)(reply.message);
      onReply?.(reply);
    } catch (error) {
      failure = { error };
      abort();
    }
  });
  // After the spawn, so that the scan process begins in the caller's cgroup, and learns its limits.
  const moveBack =
    job.type === 'scan' && !staysPut ? await keepOffWatchedCpus(job.host, job.plan) : undefined;
  if (child.connected) child.send(job, () => undefined);
  if (signal?.aborted) abort();
  signal?.addEventListener('abort', abort);
  const exitReason = await ended;
  signal?.removeEventListener('abort', abort);
  watchdog.end();
  for (const timer of timers) clearTimeout(timer);
  detach(child);
  await moveBack?.();
  if (failure) throw failure.error;
  return exitReason;
}
