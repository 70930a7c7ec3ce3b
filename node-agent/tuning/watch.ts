// The agent's timers: a periodic check for drift, and a check after each CPU hotplug.
import type { Machine } from '../hardware/machine.ts';

const DRIFT_INTERVAL_MS = 60_000;
/** Batches the events of one hotplug, or of many CPUs, into one reconcile. */
const GATHER_MS = 50;

/** Calls back after a delay. Gives a function that cancels the call. */
export type Schedule = (callback: () => void, delayMs: number) => () => void;

const realTime: Schedule = (callback, delayMs) => {
  const timer = setTimeout(callback, delayMs);
  return () => clearTimeout(timer);
};

export interface WatchOptions {
  /** How often `watch` looks for drift. Default: 60 s. */
  driftIntervalMs?: number;
  /** In place of real time. */
  schedule?: Schedule;
}

/** The caller catches its own errors: a rejection here would be unhandled. */
interface Checks {
  drift(): Promise<void>;
  hotplug(): Promise<void>;
}

export class Watch {
  readonly #checks: Checks;
  readonly #stop: AbortSignal;
  readonly #schedule: Schedule;
  readonly #driftIntervalMs: number;
  #cancelDrift: (() => void) | undefined;
  #cancelHotplug: (() => void) | undefined;

  constructor(checks: Checks, stop: AbortSignal, options: WatchOptions) {
    this.#checks = checks;
    this.#stop = stop;
    this.#schedule = options.schedule ?? realTime;
    this.#driftIntervalMs = options.driftIntervalMs ?? DRIFT_INTERVAL_MS;
  }

  start(machine: Machine): void {
    this.#scheduleDrift();
    machine.watch(this.#stop, () => this.scheduleHotplug());
    this.#stop.addEventListener('abort', () => {
      this.#cancelDrift?.();
      this.#cancelHotplug?.();
    });
  }

  scheduleHotplug(): void {
    if (this.#stop.aborted) return;
    this.#cancelHotplug ??= this.#schedule(() => {
      this.#cancelHotplug = undefined;
      void this.#checks.hotplug();
    }, GATHER_MS);
  }

  #scheduleDrift(): void {
    if (this.#stop.aborted) return;
    this.#cancelDrift = this.#schedule(
      () => void this.#checks.drift().then(() => this.#scheduleDrift()),
      this.#driftIntervalMs,
    );
  }
}
