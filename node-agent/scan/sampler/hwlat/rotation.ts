// One scan with the kernel's tracer, which is moved from one selected CPU to the next.
import { readCpuSets } from '../../../hardware/cpu-sets.ts';
import type { Session } from '../session.ts';
import { HwlatInstance } from './instance.ts';
import { TimedSmis } from './timed-smis.ts';
import { gapOfSample, type TracerSample } from './trace-text.ts';
import type { Tracefs } from '../tracefs/files.ts';
import { drawRestNs, isContinuous, isOvertime, thresholdUs, timingOf, type Slots } from './slots.ts';

const POLL_NS = 5e6;
const IDLE_POLL_NS = 2.5e8;
/** At a width's end the scan polls again at once, since the tracer may sleep for only a tick before the next width. */
const QUICK_POLLS = 5;
/** How many polls a slot may overrun. The tracer's thread has normal priority, so a busy CPU keeps it waiting. */
const MOST_LATE_POLLS = 600;
/** How long the first slots may go on past the duration. With cleaning up, the scan's caller allows 15 s. */
const OVERTIME_NS = 8e9;

export class Rotation {
  readonly #session: Session;
  readonly #tracefs: Tracefs;
  readonly #timedSmis = new TimedSmis();
  readonly #slots: Slots;
  #instance: HwlatInstance | undefined;
  /** The CPUs that were online when the instance was made. */
  #buffered: number[] = [];
  #samples: TracerSample[] = [];
  #running: number | undefined;
  #sawSmi = false;
  #smisReadAtNs = 0;
  #widthEndedAtNs = 0;
  #gapsInWidth = 0;

  constructor(session: Session, tracefs: Tracefs, slots: Slots) {
    this.#session = session;
    this.#tracefs = tracefs;
    this.#slots = slots;
  }

  /** From here on, `close` must be called. */
  async open(): Promise<HwlatInstance> {
    this.#buffered = readCpuSets(this.#session.host).online;
    this.#instance = await HwlatInstance.make(this.#tracefs, this.#session.stateDir);
    await this.#instance.configure(thresholdUs(this.#session.plan));
    return this.#instance;
  }

  async close(): Promise<void> {
    const instance = this.#instance;
    this.#instance = undefined;
    await instance?.remove(this.#running === undefined ? [] : [this.#running]);
  }

  /** An instance never records on a CPU that was offline when it was made, and has been masked out since. */
  async #instanceFor(cpu: number): Promise<HwlatInstance> {
    if (this.#instance && this.#buffered.includes(cpu)) return this.#instance;
    await this.close();
    return this.open();
  }

  /** Reads what the tracer has written, and says whether it has finished a width on `cpu`. */
  #read(cpu: number | undefined): boolean {
    const { record, startNs } = this.#session;
    const { widthNs } = this.#slots;
    let finished = false;
    for (const event of this.#instance?.read() ?? []) {
      if (event.type === 'lost') record.doubts.add("Some of the tracer's output was lost. Scan again.");
      else if (event.type === 'sample') {
        this.#samples.push(event);
        this.#gapsInWidth = event.count ?? 1;
      } else if (event.cpu === cpu) {
        const toNs = (this.#widthEndedAtNs = event.monotonicNs - startNs);
        record.observedNs.set(cpu, (record.observedNs.get(cpu) ?? 0) + widthNs);
        this.#timedSmis.addWidth({ fromNs: toNs - widthNs, toNs, gaps: this.#gapsInWidth });
        this.#gapsInWidth = 0;
        finished = true;
      }
    }
    return finished;
  }

  /** Reading the counter blocks while its CPU has interrupts off, so the clock is read before and after. */
  #pollSmis(): void {
    const session = this.#session;
    const fromNs = this.#smisReadAtNs;
    this.#smisReadAtNs = session.elapsedNs;
    const count = session.smis.pollReference(this.#smisReadAtNs);
    this.#timedSmis.addRise({ fromNs, toNs: session.elapsedNs, count });
    this.#sawSmi ||= count > 0;
  }

  #publish(): void {
    const session = this.#session;
    const { record, plan } = session;
    const context = { sawSmi: this.#sawSmi, thresholdNs: plan.thresholdNs, startWallNs: record.startWallNs };
    for (const { count = 1 } of this.#samples) record.untimedGaps += Math.max(0, count - 1);
    session.add(this.#samples.map((sample) => gapOfSample(sample, context)));
    session.smis.addTimed(
      this.#timedSmis.settle(this.#running === undefined ? Infinity : this.#widthEndedAtNs),
    );
    this.#samples = [];
    this.#sawSmi = false;
  }

  async #start(cpu: number, restNs: number | undefined): Promise<void> {
    const instance = await this.#instanceFor(cpu);
    await instance.setTiming(timingOf(this.#slots, restNs));
    if (this.#running === cpu) return;
    this.#session.smis.open([cpu]);
    this.#pollSmis();
    this.#session.smis.poll(cpu);
    this.#sawSmi = false;
    this.#gapsInWidth = 0;
    this.#running = cpu;
    await instance.start(cpu);
  }

  /** A width that is cut short keeps its gaps, but its time does not count as watched. */
  async #stop(mayBeStarved = false): Promise<void> {
    const cpu = this.#running;
    if (cpu === undefined) return;
    this.#read(cpu);
    await this.#instance?.stop(mayBeStarved ? cpu : undefined);
    this.#running = undefined;
    this.#read(undefined);
    this.#pollSmis();
    if (this.#session.smis.poll(cpu) > 0) this.#sawSmi = true;
    this.#publish();
  }

  /** Gives whether the tracer finished a width. */
  async #awaitWidth(cpu: number): Promise<boolean> {
    const session = this.#session;
    const startedNs = session.elapsedNs;
    for (let late = 0; late < MOST_LATE_POLLS && !this.#isOver();) {
      const sinceStartNs = session.elapsedNs - startedNs;
      const leftNs = this.#slots.widthNs - sinceStartNs;
      if (leftNs <= 0) late++;
      // Readings close to both ends of the width tell which SMIs fell inside it.
      const pauseNs = Math.max(POLL_NS, Math.min(4 * sinceStartNs, leftNs - POLL_NS, IDLE_POLL_NS));
      await session.pause(late > 0 && late <= QUICK_POLLS ? 0 : pauseNs);
      const finished = this.#read(cpu);
      this.#pollSmis();
      session.report();
      if (finished) return true;
      if (!this.#freeCpus().includes(cpu)) break;
    }
    return false;
  }

  /** Watches `cpu` for one width. With a `restNs`, the tracer is left running and takes that rest by itself. */
  async #runSlot(cpu: number, restNs: number | undefined): Promise<void> {
    const { record } = this.#session;
    if (this.#running !== cpu) await this.#stop();
    await this.#start(cpu, restNs);
    const finished = await this.#awaitWidth(cpu);
    if ((await this.#instance?.isUntouched()) === false)
      record.doubts.add("Someone changed the tracer's settings during the scan. Scan again.");
    if (finished && restNs !== undefined) this.#publish();
    else await this.#stop(!finished);
  }

  async #idleUntil(atNs: number): Promise<void> {
    const session = this.#session;
    await this.#stop();
    while (!session.isStopped() && session.elapsedNs < atNs) {
      await session.pause(Math.min(IDLE_POLL_NS, atNs - session.elapsedNs));
      this.#pollSmis();
      this.#publish();
      session.report();
    }
  }

  #isOver(): boolean {
    const session = this.#session;
    return session.isStopped() || session.elapsedNs > session.plan.durationNs + OVERTIME_NS;
  }

  /** The selected CPUs that are online, and have no poller. */
  #freeCpus(): number[] {
    const session = this.#session;
    const online = session.followHotplug();
    for (const cpu of session.record.observedNs.keys()) session.noteTaken(cpu, session.pollers.on(cpu));
    return online.filter((cpu) => !session.record.taken.has(cpu));
  }

  /** Goes on past the duration, if it must, until every free CPU has had a slot. */
  async run(): Promise<void> {
    const session = this.#session;
    const { durationNs } = session.plan;
    const tried = new Set<number>();
    let cpu = -1;
    session.smis.open(this.#freeCpus());
    session.begin();
    while (!this.#isOver()) {
      const free = this.#freeCpus();
      const isLate = isOvertime(this.#slots, session.elapsedNs, durationNs);
      const due = free.filter((id) => !isLate || !tried.has(id));
      const next = due.find((id) => id > cpu) ?? due[0];
      if (next === undefined && isLate) break;
      if (next === undefined) {
        await this.#idleUntil(session.elapsedNs + IDLE_POLL_NS);
        continue;
      }
      tried.add((cpu = next));
      const endNs = session.elapsedNs + this.#slots.widthNs;
      const remaining = { leftNs: durationNs - endNs, untried: free.filter((id) => !tried.has(id)).length };
      const restNs = drawRestNs(this.#slots, remaining, Math.random);
      const staysOn = isContinuous(this.#slots, free.length);
      await this.#runSlot(cpu, staysOn ? restNs : undefined);
      if (!staysOn) await this.#idleUntil(endNs + restNs);
    }
    await this.#idleUntil(durationNs);
  }
}
