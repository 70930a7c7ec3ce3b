// Keeps the unwatched CPUs busy while a test runs.
import { messageOf } from '../../../../common/errors.ts';
import { readCpuSets } from '../../../hardware/cpu-sets.ts';
import type { HostPaths } from '../../../hardware/host.ts';
import { outsideCpuset } from '../../../hardware/scheduler.ts';
import type { Pollers } from '../../pollers/monitor.ts';
import { waitFor } from '../native/sampler.ts';
import { withSiblings } from '../spare-cpus.ts';
import { chooseLoadedCpus, doubtOfWorkers, type LoadKind, planWorkers } from './plan.ts';
import { makeBoard, Worker } from './worker.ts';

export interface LoadRequest {
  host: HostPaths;
  kind: LoadKind;
  watched: readonly number[];
  pollers: Pollers;
}

const READY_WAIT_MS = 5000;
const MEASURE_EVERY_MS = 1000;

export class Load {
  readonly #host: HostPaths;
  readonly #workers: Worker[] = [];
  #doubt: string | undefined;
  #isStopped = false;
  #measuredAt = performance.now();

  private constructor(host: HostPaths) {
    this.#host = host;
  }

  /** Resolves once the load is at work, or has a `doubt`. `stop` must be called either way. */
  static async start({ host, kind, watched, pollers }: LoadRequest): Promise<Load> {
    const load = new Load(host);
    if (kind === 'none') return load;
    const obstacle = await load
      .#begin(kind, watched, pollers)
      .catch((error: unknown) => `${messageOf(error)}. Raise the limits on processes and open files`);
    if (obstacle !== undefined) load.#doubt = `The load could not run: ${obstacle}.`;
    return load;
  }

  async #begin(
    kind: Exclude<LoadKind, 'none'>,
    watched: readonly number[],
    pollers: Pollers,
  ): Promise<string | undefined> {
    const { online } = readCpuSets(this.#host);
    const unusable = [...pollers.all.map(({ cpu }) => cpu), ...outsideCpuset(online)];
    const cpus = chooseLoadedCpus({ online, watched, cores: withSiblings(this.#host, watched), unusable });
    const limitBytes = process.constrainedMemory();
    const plan = planWorkers(kind, cpus, limitBytes > 0 ? limitBytes : Infinity);
    if (typeof plan === 'string') return plan;
    const board = makeBoard(plan.length);
    for (const [index, assignment] of plan.entries())
      this.#workers.push(new Worker(kind, assignment, board, index + 1));
    pollers.subscribe((found) => this.#leave(found.map(({ cpu }) => cpu)));
    const isReady = await waitFor(
      () => this.#workers.every(({ ranNs, exitReason }) => ranNs > 0 || exitReason !== undefined),
      READY_WAIT_MS,
    );
    this.#measuredAt = performance.now();
    return isReady ? undefined : 'it got no time on some CPUs. Stop what else runs on this node';
  }

  /** Why the test cannot be said to have run under load. Once there is a doubt, it stays. */
  get doubt(): string | undefined {
    if (!this.#isStopped && this.#workers.length > 0) this.#doubt ??= doubtOfWorkers(this.#workers);
    return this.#doubt;
  }

  /** Call it several times a second: it takes the load off CPUs that are watched now. */
  follow(watched: readonly number[]): void {
    this.#leave(watched);
    const now = performance.now();
    if (now - this.#measuredAt < MEASURE_EVERY_MS) return;
    for (const worker of this.#workers) if (!worker.isRetired) worker.measure(now - this.#measuredAt);
    this.#measuredAt = now;
    this.#doubt = this.doubt;
  }

  #leave(cpus: readonly number[]): void {
    // A dead worker is not retired, so that it stays a doubt.
    for (const worker of this.#workers)
      if (worker.exitReason === undefined && cpus.includes(worker.cpu)) void worker.retire();
  }

  async stop(): Promise<void> {
    this.#doubt = this.doubt;
    this.#isStopped = true;
    await Promise.all(this.#workers.map((worker) => worker.retire()));
  }
}
