// Keeps track of the CPUs that real-time pollers occupy, so that the tracer stays off them.
import { join } from 'node:path';
import { readIfPresent } from '../../../hardware/kernel-files.ts';
import { findPollers, isStillRunning, type RealTimeTask } from '../../../hardware/real-time-tasks.ts';
import type { Session } from '../session.ts';
import type { Rescuer } from './kernel-thread-rescue.ts';

/** Well under the second after which throttling would let a waiting tracer in, for a whole width. */
const LOOK_EVERY_MS = 200;
/** How long the count of the tasks that are stuck behind pollers is relied on. */
const TRUST_MS = 2000;

export class PollerWatch {
  readonly #session: Session;
  #pollers: readonly RealTimeTask[] = [];
  readonly #rescuer: Rescuer;
  #nextLookAt = 0;
  #listedAt = 0;
  /** The pollers, and the threads that wait behind them. */
  #stuck = 0;

  constructor(session: Session, rescuer: Rescuer) {
    this.#rescuer = rescuer;
    this.#session = session;
    this.#note(session.pollers);
  }

  isOccupied(cpu: number): boolean {
    return this.#pollers.some((task) => task.cpu === cpu);
  }

  #note(pollers: readonly RealTimeTask[]): void {
    const session = this.#session;
    const isSelected = ({ cpu }: RealTimeTask): boolean => session.record.observedNs.has(cpu);
    const before = this.#pollers;
    this.#pollers = pollers;
    this.#rescuer.expect(pollers);
    for (const task of before.filter(isSelected)) if (!this.isOccupied(task.cpu)) session.noteReleased(task);
    for (const task of pollers.filter(isSelected)) session.noteTaken(task);
  }

  #countRunnable(): number {
    return parseInt(readIfPresent(join(this.#session.host.proc, 'loadavg'))?.split(' ')[3] ?? '');
  }

  /** Listing threads is expensive, so this does it only while more tasks are runnable than the scan's `own`. */
  async refresh(own: number): Promise<void> {
    const { host } = this.#session;
    const startedAt = performance.now();
    if (startedAt < this.#nextLookAt) return;
    const known = this.#pollers.filter((task) => isStillRunning(host, task));
    const isAsBefore = known.length === this.#pollers.length && startedAt < this.#listedAt + TRUST_MS;
    this.#nextLookAt = startedAt + LOOK_EVERY_MS;
    if (this.#countRunnable() <= own + (isAsBefore ? this.#stuck : 0)) {
      this.#note(known);
      return;
    }
    this.#note(await findPollers(host));
    this.#stuck = this.#pollers.length > 0 ? Math.max(0, this.#countRunnable() - own) : 0;
    const now = (this.#listedAt = performance.now());
    this.#nextLookAt = now + Math.max(LOOK_EVERY_MS, 2 * (now - startedAt));
  }
}
