// Keeps the unwatched CPUs busy while a test runs.
import { messageOf } from '../../../../common/errors.ts';
import { followCpuset } from '../../../hardware/cgroup.ts';
import { readCpuSets } from '../../../hardware/cpu-sets.ts';
import type { HostPaths } from '../../../hardware/host.ts';
import { readMemoryLeft } from '../../../hardware/memory.ts';
import { getAffinity, outsideCpuset } from '../../../hardware/scheduler.ts';
import type { Pollers } from '../../pollers/monitor.ts';
import { waitFor } from '../native/sampler.ts';
import { withSiblings } from '../spare-cpus.ts';
import { type Assignment, chooseLoadedCpus, doubtOfWorkers, type LoadKind, planWorkers } from './plan.ts';
import { makeBoard, Worker } from './worker.ts';

/** What the scan's container allows. Read it before the scan process leaves its cgroup. */
export interface Container {
  leftBytes: number;
  readCpus: () => number[] | undefined;
}

export const readContainer = (host: HostPaths): Container => ({
  leftBytes: readMemoryLeft(host),
  readCpus: followCpuset(host),
});

export interface LoadRequest {
  host: HostPaths;
  kind: LoadKind;
  container: Container;
  watched: readonly number[];
  pollers: Pollers;
}

/** Call it once the scan process is on its spare CPUs. Throws an InputError if there is no room for the load. */
export function planLoad({ host, kind, container, watched, pollers }: LoadRequest): Assignment[] {
  if (kind === 'none') return [];
  const { online } = readCpuSets(host);
  // Any other CPU outside the container's cpuset may be a pod's own.
  const ours = new Set([...(container.readCpus() ?? online), ...getAffinity(0)]);
  const unusable = [
    ...pollers.all.map(({ cpu }) => cpu),
    ...outsideCpuset(online),
    ...online.filter((cpu) => !ours.has(cpu)),
  ];
  const cpus = chooseLoadedCpus({ online, watched, cores: withSiblings(host, watched), unusable });
  return planWorkers(kind, cpus, { leftBytes: container.leftBytes, watchedCount: watched.length });
}

const READY_WAIT_MS = 5000;
const MEASURE_EVERY_MS = 1000;

export class Load {
  readonly #container: Container;
  /** The container's CPUs at the start. */
  readonly #cpuset: readonly number[];
  readonly #workers: Worker[] = [];
  #doubt: string | undefined;
  #isStopped = false;
  #measuredAt = performance.now();

  private constructor(container: Container) {
    this.#container = container;
    this.#cpuset = container.readCpus() ?? [];
  }

  /** Resolves once the load is at work, or has a `doubt`. `stop` must be called either way. */
  static async start(request: LoadRequest, plan: readonly Assignment[]): Promise<Load> {
    const load = new Load(request.container);
    if (plan.length === 0) return load;
    const obstacle = await load
      .#begin(request, plan)
      .catch((error: unknown) => `${messageOf(error)}. Raise the limits on processes and open files`);
    if (obstacle !== undefined) load.#doubt = `The load could not run: ${obstacle}.`;
    return load;
  }

  async #begin({ kind, pollers }: LoadRequest, plan: readonly Assignment[]): Promise<string | undefined> {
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
    // The kernel does not take a worker that is outside the container off a CPU that the kubelet has given to a pod.
    const cpuset = new Set(this.#container.readCpus() ?? this.#cpuset);
    this.#leave(this.#cpuset.filter((cpu) => !cpuset.has(cpu)));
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
