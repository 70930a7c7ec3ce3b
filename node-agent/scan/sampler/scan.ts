// One whole scan: its phases, one after another, under one lock and one load.
import { InputError, messageOf } from '../../../common/errors.ts';
import { packageVersion } from '../../../common/package.ts';
import { NO_CPU_FOR_LOAD } from '../../../crds/scan-parameters.ts';
import type { ScanResult } from '../../../crds/scan-result.ts';
import { nameCpus, readCpuSets, readProcessor, selectCpus } from '../../hardware/cpu-sets.ts';
import { type IdentityReading, readMachineIdentity } from '../../hardware/identity.ts';
import { isOwnProcfs, threadsOf } from '../../hardware/threads.ts';
import { setPriority } from '../../hardware/scheduler.ts';
import { openSmiCounter } from '../../hardware/smi-counter.ts';
import type { MonitoredHost } from '../pollers/monitor.ts';
import type { DetailedResult, ScanJob, ScanRequest } from '../protocol.ts';
import { listWarnings } from '../result/record.ts';
import { combine, type PhaseResult } from '../result/phase-results.ts';
import { Load, type LoadRequest, planLoad, readContainer } from './load/load.ts';
import { chooseEngine, type Phase, planPhases } from './phases.ts';
import { withProblems } from './audit-problems.ts';
import { checkIsolation } from './check-isolation.ts';
import { keepCpusAwake, lockNode } from './resources.ts';
import { KILLED, type CallerLink, type PhaseLink, Session } from './session.ts';
import { moveToSpareCpus, type Placement } from './spare-cpus.ts';
import { tsc } from './tsc/engine.ts';

interface Preparation {
  cpus: number[];
  phases: Phase[];
  load: Load;
  identity: IdentityReading;
  /** Those of the whole scan, such as why `auto` skipped an engine. */
  warnings: string[];
}

class Scan {
  readonly #job: ScanJob & MonitoredHost;
  readonly #link: CallerLink;
  readonly #prepared: Preparation;
  readonly #done: PhaseResult[] = [];
  #smisByCpu: DetailedResult['smisByCpu'] = [];

  constructor(job: ScanJob & MonitoredHost, link: CallerLink, prepared: Preparation) {
    this.#job = job;
    this.#link = link;
    this.#prepared = prepared;
  }

  #resultOf(phases: readonly PhaseResult[], whyNotRun: string): ScanResult {
    const { machine, warnings } = this.#prepared.identity;
    const result = combine(this.#job.plan, phases, whyNotRun);
    const all = listWarnings([...(result.warnings ?? []), ...warnings], result.reason);
    return { ...result, warnings: all, version: packageVersion(), machine };
  }

  #sendInterim(latest: PhaseResult): void {
    this.#link.send({ type: 'interim', result: this.#resultOf([...this.#done, latest], KILLED) });
  }

  #open(phase: Phase): Session {
    const { cpus, load, phases, warnings } = this.#prepared;
    const { tests, engine, plan } = phase;
    const link: PhaseLink = {
      ...this.#link,
      onInterim: (result) => this.#sendInterim(result),
      onProgress(progress) {
        const elapsedNs = phases.indexOf(phase) * plan.durationNs + progress.elapsedNs;
        const durationNs = phases.length * plan.durationNs;
        this.send({ type: 'progress', progress: { ...progress, elapsedNs, durationNs } });
      },
    };
    const isFirmwareAlone = tests.join() === 'firmware';
    const job = { ...this.#job, plan };
    const spare = moveToSpareCpus(job.host, cpus, job.pollers.all);
    const session = new Session(job, { engine, tests, cpus, spareCpu: spare.reference, load }, link);
    for (const warning of warnings) session.record.warnings.add(warning);
    session.notePlacement(spare);
    if (!isFirmwareAlone && cpus.includes(spare.reference))
      session.record.warnings.add(
        `No CPU was left for the scan's own work, which so adds to the samples of ${nameCpus(cpus)}. Watch the isolated CPUs alone.`,
      );
    return session;
  }

  async #run(phase: Phase): Promise<PhaseResult> {
    const session = this.#open(phase);
    const { release, warning } = phase.keepsCpusAwake ? keepCpusAwake(this.#job.host) : {};
    if (warning !== undefined) session.record.warnings.add(warning);
    const noteSuspension = (): void => {
      session.record.doubts.add('The scan was suspended for a while. Let it run undisturbed.');
    };
    process.on('SIGCONT', noteSuspension);
    const unsubscribe = session.pollers.subscribe(() => session.avoidPollers());
    let fault: string | undefined;
    try {
      await phase.run(session);
    } catch (error) {
      if (session.startNs === 0) throw error;
      fault = `The scan broke off: ${messageOf(error)}. Scan again.`;
    } finally {
      process.off('SIGCONT', noteSuspension);
      unsubscribe();
      release?.();
    }
    const result = session.conclude(fault);
    if (result.firmware) this.#smisByCpu = session.smis.byCpu;
    return result;
  }

  /** The hwlat engine leaves this process at real-time priority, which its samplers would inherit. */
  #prepareNextPhase(): void {
    const { host } = this.#job;
    this.#link.send({ type: 'started' });
    for (const thread of isOwnProcfs(host) ? threadsOf(host, 'self') : [0]) setPriority(thread, 0);
  }

  /** Later phases run even after a test has failed. If a phase cannot begin, the earlier results are kept. */
  async run(): Promise<DetailedResult> {
    let whyNotRun = 'The scan was stopped before this test. Let it run to its end.';
    for (const [index, phase] of this.#prepared.phases.entries()) {
      if (index > 0 && this.#link.stop.aborted) break;
      try {
        if (index > 0) this.#prepareNextPhase();
        const result = await this.#run(phase);
        this.#sendInterim(result);
        this.#done.push(await withProblems(this.#job.host, result).catch(() => result));
      } catch (error) {
        if (index === 0) throw error;
        whyNotRun = `The ${phase.tests.join()} test could not begin: ${messageOf(error)}.`;
        break;
      }
    }
    return { result: this.#resultOf(this.#done, whyNotRun), smisByCpu: this.#smisByCpu };
  }
}

function chooseCpus({ host, plan }: ScanRequest): { cpus: number[]; warning: string | undefined } {
  const sets = readCpuSets(host);
  const cpus = selectCpus(plan.cpus, sets);
  if (plan.load !== 'none' && cpus.length === sets.online.length)
    throw new InputError(`load: ${NO_CPU_FOR_LOAD}`);
  return { cpus, warning: checkIsolation(plan, { host, cpus, sets }) };
}

const loadOf = ({ host, plan, pollers }: ScanRequest & MonitoredHost, watched: number[]): LoadRequest => ({
  host,
  kind: plan.load,
  container: readContainer(host),
  watched,
  pollers,
});

/** With a limit on SMIs and no counter, the node could never pass. */
function requireSmiCounter({ host, plan }: ScanRequest, spare: Placement): void {
  if (plan.maxSmiCount === undefined) return;
  const counter = openSmiCounter(host, readProcessor(host), spare.reference);
  if (!counter)
    throw new InputError(
      'limits.maxSmiCount: SMIs cannot be counted here; run as root with the msr module loaded, or drop the limit',
    );
  counter.close();
}

/** Throws if the scan would be refused, or could say nothing of the node. It takes no lock and measures nothing. */
export async function check(job: ScanRequest & MonitoredHost): Promise<void> {
  const { host, plan } = job;
  const { cpus } = chooseCpus(job);
  const wanted = loadOf(job, cpus);
  requireSmiCounter(job, moveToSpareCpus(host, cpus, job.pollers.all));
  // A drain may take the pollers away, and with them what kept this process in its cpuset.
  if (job.pollers.all.length === 0) planLoad(wanted);
  readProcessor(host);
  const firmware = plan.tests.includes('firmware')
    ? await chooseEngine(plan.engine, (engine) => engine.check(job))
    : undefined;
  // The other tests need the tsc engine's sampler.
  if (firmware?.name !== 'tsc' && plan.tests.some((test) => test !== 'firmware')) await tsc.check(job);
  if (plan.tests.includes('wakeup') && !(setPriority(0, plan.priority) && setPriority(0, 0)))
    throw new InputError(
      `tests: wakeup needs real-time priority ${plan.priority}; run as root, in a cgroup that has real-time runtime`,
    );
}

export async function scan(job: ScanJob & MonitoredHost, link: CallerLink): Promise<DetailedResult> {
  const { host, plan } = job;
  const { cpus, warning } = chooseCpus(job);
  lockNode(job.stateDir);
  const wanted = loadOf(job, cpus);
  requireSmiCounter(job, moveToSpareCpus(host, cpus, job.pollers.all));
  const workers = planLoad(wanted);
  const identity = readMachineIdentity(host);
  const firmware = plan.tests.includes('firmware')
    ? await chooseEngine(plan.engine, (engine) => engine.claim(job, cpus))
    : undefined;
  const load = await Load.start(wanted, workers);
  const prepared = {
    cpus,
    phases: planPhases(plan, firmware),
    load,
    identity,
    warnings: [warning ?? [], firmware?.warnings ?? []].flat(),
  };
  try {
    return await new Scan(job, link, prepared).run();
  } finally {
    await load.stop();
  }
}
