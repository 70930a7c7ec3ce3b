// One watched CPU: its ring, and the sampler that runs there unless a poller wants the CPU.
import { isRealTime, type Poller } from '../../pollers/poller.ts';
import { DESCRIPTORS } from './layout.ts';
import { type Control, Ring } from './ring.ts';
import { Sampler } from './sampler.ts';
import type { Session } from '../session.ts';

/** Well under the 950 ms after which the kernel takes a poller's CPU for a starved ordinary task. */
const STARVED_NS = 2e8;

/** How a sampler is started. */
export interface Program {
  args: string[];
  settings: Partial<Control>;
}

/** A stretch for which a poller kept the sampler from running. */
export interface Starvation {
  task: Poller;
  durationNs: number;
}

export class WatchedCpu {
  readonly cpu: number;
  readonly ring = new Ring();
  /** The longest starvation, if any. The sampler was moved away to end it, and so could not count it as a sample. */
  starvation: Starvation | undefined;
  /** The last poller that had the CPU for a while. */
  hasGivenWayTo: Poller | undefined;
  readonly #session: Session;
  readonly #args: string[];
  #sampler: Sampler | undefined;
  #startedAtNs = 0;
  #taken: { task: Poller; sinceNs: number } | undefined;

  constructor(session: Session, cpu: number, { args, settings }: Program) {
    this.#args = args;
    this.cpu = cpu;
    this.#session = session;
    this.ring.set({ ...settings, cpu });
    const poller = session.pollers.on(cpu);
    if (poller) this.#leaveTo(poller);
    else this.#start();
  }

  get #nowNs(): number {
    return this.#session.startNs === 0 ? 0 : Math.max(0, Math.round(this.#session.elapsedNs));
  }

  /** The sampler's process id, while one runs. */
  get pid(): number | undefined {
    return this.#sampler?.pid;
  }

  get #silentNs(): number {
    return this.#nowNs - Math.max(this.#startedAtNs, this.ring.get('aliveAtNs'));
  }

  get #isStarved(): boolean {
    return this.pid !== undefined && this.#silentNs > STARVED_NS;
  }

  /** Only the sampler keeps the SMI counter open, so the counter goes when the sampler does. */
  #start(): void {
    const counter = this.#session.smis.openFor(this.cpu);
    this.ring.set({
      smiDescriptor: counter ? DESCRIPTORS.smi : -1,
      smiIsMsr: Number(counter?.isMsr ?? false),
    });
    this.#sampler = new Sampler(this.ring, this.#args, counter?.descriptor);
    counter?.close();
    this.#startedAtNs = this.#nowNs;
  }

  #leaveTo(task: Poller): void {
    this.#taken = { task, sinceNs: this.#nowNs };
    this.#session.noteTaken(this.cpu, task);
  }

  /** The time that a poller had the CPU is a gap like any other preemption. */
  #recordAbsence(): void {
    if (!this.#taken) return;
    const atNs = this.#taken.sinceNs;
    const durationNs = Math.min(this.#nowNs, this.#session.plan.durationNs) - atNs;
    if (durationNs > this.#session.plan.thresholdNs && this.#session.record.tests.includes('firmware'))
      this.#session.add([{ cpu: this.cpu, atNs, durationNs, cause: 'preemption' }]);
    this.#taken = undefined;
  }

  async #stopSampler(isStarved: boolean): Promise<boolean> {
    const { doubts } = this.#session.record;
    const exitReason = this.#sampler?.exitReason ?? 'exit 0';
    if (exitReason !== 'exit 0')
      doubts.add(
        `The sampler of CPU ${this.cpu} ended early (${exitReason}). Look for a kill, a seccomp filter or a limit on memory, processes or open files, and scan again.`,
      );
    const isGone = (await this.#sampler?.stop(isStarved)) ?? true;
    if (isGone) this.#sampler = undefined;
    else doubts.add(`CPU ${this.cpu} never ran the sampler again. Stop what runs there.`);
    return isGone;
  }

  /** A sampler that outranks a poller is not starved, but takes the poller's time. */
  #outranks(poller: Poller): boolean {
    const { record, plan } = this.#session;
    return !isRealTime(poller) || (record.tests.includes('wakeup') && poller.priority < plan.priority);
  }

  /** Stops the sampler when a poller starts on its CPU, and starts a new one once the poller has gone. */
  async giveWay(): Promise<void> {
    const [poller, isStarved] = [this.#session.pollers.on(this.cpu), this.#isStarved];
    if (poller && !this.#taken && (isStarved || this.#outranks(poller))) {
      if (isStarved && this.#silentNs > (this.starvation?.durationNs ?? 0))
        this.starvation = { task: poller, durationNs: this.#silentNs };
      await this.#stopSampler(isStarved);
      this.#leaveTo(poller);
    } else if (this.#taken && !this.#sampler && !poller) {
      this.#session.noteTaken(this.cpu, undefined);
      this.hasGivenWayTo = this.#taken.task;
      this.#recordAbsence();
      this.#start();
    }
  }

  async finish(): Promise<void> {
    this.#recordAbsence();
    const sampler = this.#sampler;
    await this.#stopSampler(false);
    if (sampler?.exitReason === 'SIGKILL')
      this.#session.record.sampleDoubts.add(
        `The sampler of CPU ${this.cpu} had to be killed, so its last sample is lost. Stop what runs there, and scan again.`,
      );
  }
}
