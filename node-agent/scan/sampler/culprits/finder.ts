// Names what caused the worst samples of one `noise` or `wakeup` test. It never throws: with no trace, it names fewer.
import { messageOf } from '../../../../common/errors.ts';
import type { Culprit } from '../../../../crds/scan-result.ts';
import { readProcessor } from '../../../hardware/cpu-sets.ts';
import type { MonitoredHost } from '../../pollers/monitor.ts';
import type { ScanPaths } from '../../protocol.ts';
import { findHazard, findRisk, readConditions } from '../tracefs/hazards.ts';
import { Instance } from '../tracefs/instance.ts';
import { findTracefs } from '../tracefs/mount.ts';
import { TracingCost, type Level } from './tracing-cost.ts';
import type { TraceEvent } from './events.ts';
import { CulpritInstance } from './instance.ts';
import { hasShiftedClock, newLookup } from './lookup.ts';
import { findCulprit, type Finding, type Lookup, type TimedSample } from './naming.ts';
import { mayBeOwn, type OwnTasks } from './own-work.ts';
import { Tally } from './tally.ts';

export type { TimedSample };

export interface FinderRequest extends ScanPaths, MonitoredHost {
  cpus: readonly number[];
  test: 'noise' | 'wakeup';
  limitNs: number;
  durationNs: number;
  own?: OwnTasks;
}

export type Trace = Pick<CulpritInstance, 'eventNs' | 'around' | 'setLevel' | 'remove'>;

/** In a flood, only this many of each batch's worst samples are looked up. */
export const MOST_EXAMINED = 64;

const lengthOf = ({ startNs, endNs }: TimedSample): number => Math.round(endNs - startNs);
const monotonicNs = (): number => Number(process.hrtime.bigint());

async function findObstacle(machine: MonitoredHost): Promise<string | undefined> {
  if (hasShiftedClock(machine.host)) return "this process's time namespace shifts its clock";
  const conditions = await readConditions(machine);
  return findHazard(conditions, []) ?? (conditions.hasRcuThreads ? findRisk(conditions) : undefined);
}

/** Gives the trace, or why there is none. */
async function openTrace(request: FinderRequest): Promise<Trace | string> {
  const tracefs = findTracefs(request);
  if (typeof tracefs === 'string') return tracefs;
  const obstacle = await findObstacle(request);
  if (obstacle !== undefined) return obstacle;
  const instance = new CulpritInstance(await Instance.forEvents(tracefs, request.stateDir));
  try {
    await instance.setUp(request.cpus);
    return instance;
  } catch (error) {
    await instance.remove().catch(() => undefined);
    throw error;
  }
}

export class CulpritFinder {
  readonly #request: FinderRequest;
  readonly #trace: Trace | undefined;
  readonly #nowNs: () => number;
  readonly #isVirtual: boolean;
  readonly #cost: TracingCost;
  readonly #tally = new Tally();
  /** Why there is no trace, or none any more. */
  #obstacle: string | undefined;
  #level: Level = 'basic';
  #changing = Promise.resolve();
  /** When recording began again after a pause, and from when to when it was detailed. */
  #resumedAtNs = -Infinity;
  readonly #detailed = { startNs: Infinity, endNs: Infinity };
  #hasExcess = false;
  /** Whose samples, of those that were examined, have been over the limit. */
  readonly #excessBy = new Set<'scan' | 'node'>();

  constructor(request: FinderRequest, trace: Trace | string, nowNs = monotonicNs) {
    this.#request = request;
    this.#nowNs = nowNs;
    this.#isVirtual = readProcessor(request.host).virtual;
    if (typeof trace === 'string') this.#obstacle = trace;
    else this.#trace = trace;
    this.#cost = new TracingCost({ ...request, eventNs: this.#trace?.eventNs ?? 0 });
  }

  /** Enabling events interrupts every CPU, so call this before the samplers start. `finish` must be called. */
  static async start(request: FinderRequest): Promise<CulpritFinder> {
    const trace = await openTrace(request).catch(
      (error: unknown) => `tracefs could not be set up (${messageOf(error)})`,
    );
    return new CulpritFinder(request, trace);
  }

  #eventsAround({ cpu, startNs, endNs }: TimedSample): TraceEvent[] | undefined {
    const isResumed = (atNs: number): boolean => atNs >= this.#resumedAtNs;
    // No span may reach across a pause.
    return this.#trace
      ?.around(cpu, startNs, endNs)
      ?.filter(({ type, atNs }) => type === 'lost' || isResumed(atNs) === isResumed(startNs));
  }

  /** Notes what the sample means for the verdict, and gives its length less the cost of tracing. */
  #charge(sample: TimedSample, finding: Finding, events: readonly TraceEvent[]): number {
    const [{ own, limitNs }, { cpu, startNs, endNs }] = [this.#request, sample];
    const [lengthNs, isOwn] = [lengthOf(sample), own && mayBeOwn(own, cpu, finding)];
    if (lengthNs > limitNs) this.#excessBy.add(isOwn ? 'scan' : 'node');
    if (isOwn) {
      this.#cost.noteLength(cpu, lengthNs);
      return lengthNs;
    }
    const inside = events.filter(({ type, atNs }) => type !== 'lost' && atNs >= startNs && atNs <= endNs);
    const isNamed = finding.name !== undefined || finding.cause === 'smi';
    return this.#cost.charge({ cpu, lengthNs, events: inside.length, isNamed });
  }

  #examine(sample: TimedSample, lookup: Lookup): void {
    const { startNs, endNs, smis } = sample;
    let events: TraceEvent[] | undefined;
    let finding;
    try {
      events = this.#eventsAround(sample);
      finding = findCulprit(this.#request.test, sample, events, lookup);
    } catch (error) {
      this.#obstacle ??= `the trace could not be read (${messageOf(error)})`;
      finding = { cause: 'unknown' as const };
    }
    this.#tally.add({
      finding,
      lengthNs: this.#charge(sample, finding, events ?? []),
      countsStalls: smis !== undefined && !this.#isVirtual,
      isDetailed: startNs >= this.#detailed.startNs && endNs <= this.#detailed.endNs,
      isNearSmi: this.#request.test === 'wakeup' && (smis ?? 0) > 0,
    });
  }

  async #changeLevel(from: Level, to: Level): Promise<void> {
    if (from === 'off') this.#resumedAtNs = this.#nowNs();
    if (from === 'detailed') this.#detailed.endNs = this.#nowNs();
    await this.#trace?.setLevel(to).catch((error: unknown) => {
      this.#obstacle ??= `tracefs refused a write (${messageOf(error)})`;
    });
    if (to === 'detailed') this.#detailed.startNs = this.#nowNs();
  }

  /** Call it several times a second, with the samples over the threshold since the last call, if any. */
  note(samples: readonly TimedSample[]): void {
    const worstFirst = samples.toSorted((a, b) => lengthOf(b) - lengthOf(a));
    this.#hasExcess ||= samples.some((sample) => lengthOf(sample) > this.#request.limitNs);
    const lookup = newLookup(this.#request.host);
    for (const sample of worstFirst.slice(0, MOST_EXAMINED).sort((a, b) => a.startNs - b.startNs))
      this.#examine(sample, lookup);
    for (const sample of worstFirst.slice(MOST_EXAMINED)) this.#cost.noteLength(sample.cpu, lengthOf(sample));
    const [from, to] = [this.#level, this.#cost.levelAt(this.#nowNs())];
    this.#level = to;
    if (from !== to) this.#changing = this.#changing.then(() => this.#changeLevel(from, to));
  }

  culprits(): Culprit[] {
    return this.#tally.list();
  }

  /** A CPU's longest sample, less the least that its events cost. A sample over the limit stays over. */
  withoutCost(cpu: number, maxNs: number): number {
    return this.#cost.withoutCost(cpu, maxNs);
  }

  /** The median, less what tracing adds to an undisturbed sample. No verdict rests on it. */
  medianWithoutCost(medianNs: number): number {
    return this.#request.test === 'wakeup' ? this.#cost.withoutEvent(medianNs) : medianNs;
  }

  /** Whether a sample over the limit has been noted. */
  get hasExcess(): boolean {
    return this.#hasExcess;
  }

  /** While this is set, a maximum over the limit does not fail the test, but keeps it from passing. */
  get doubt(): string | undefined {
    if (this.#excessBy.has('scan') && !this.#excessBy.has('node'))
      return "What was over the limit may all be the scan's own work, for which no CPU was left. Leave a housekeeping core unwatched, and scan again.";
    return this.#cost.isUndecided
      ? 'A sample was over the limit by less than tracing its cause may have cost, and none was once tracing had stopped. Scan again, for longer.'
      : undefined;
  }

  /** Removing the instance interrupts every CPU, so call this after the samplers have stopped. */
  async finish(): Promise<{ warnings: string[] }> {
    const warnings: string[] = [];
    if (this.#obstacle !== undefined && this.#hasExcess)
      warnings.push(`Culprits go unnamed, since ${this.#obstacle}.`);
    await this.#changing;
    await this.#trace?.remove().catch((error: unknown) => {
      warnings.push(`The search for culprits could not clean up: ${messageOf(error)}.`);
    });
    return { warnings };
  }
}
