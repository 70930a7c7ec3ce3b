// The entry point for the agent and for `quietnode apply`. Queues the calls, and counts writes and drift.
import type { Logger } from 'pino';
import type { Profile } from '../../crds/setting.ts';
import type { TuningReport } from '../../crds/tuning-report.ts';
import { attempt, KnobError } from '../hardware/failure.ts';
import type { HostPaths } from '../hardware/host.ts';
import { isVirtual, type Machine } from '../hardware/machine.ts';
import { openMachine } from '../hardware/open-machine.ts';
import { Catalogue } from '../knobs/catalogue.ts';
import { type Definitions, loadDefinitions } from '../knobs/definitions/load.ts';
import { addProfiles, type Change, reverseOf, takeBack } from './add-remove.ts';
import { fingerprint, heldByOthers, isUnchanged, type Seen } from './changes.ts';
import { Interlock } from './interlock.ts';
import { inSession, loadJournal, type State } from './journal/session.ts';
import { FileJournalStore, type JournalStore } from './journal/store.ts';
import { Backoff } from './plan/backoff.ts';
import { commandContext, type ReconcileContext } from './plan/context.ts';
import { reconcile, type Reconciled } from './reconcile.ts';
import { reportStopped } from './report/profile.ts';
import { Watch, type WatchOptions } from './watch.ts';

export interface TunerOptions extends WatchOptions {
  host: HostPaths;
  /** Folders of definitions to add to the built-in ones. */
  definitions: string[];
  stateDir: string;
  /** A snapshot file to use in place of the registers. */
  machine: string | undefined;
  manager: 'agent' | 'cli';
  log?: Logger;
  /** Looks for drift on isolated CPUs too, which interrupts them at each check. */
  checkIsolatedCpus?: boolean;
  /** In place of `definitions`. */
  loadedDefinitions?: Definitions;
  /** In place of `host` and `machine`. */
  hardware?: Machine;
  /** In place of `stateDir`. */
  journalStore?: JournalStore;
}

export interface TuningStats {
  /** Writes to registers and sysfs files since the tuner was opened. */
  writes: number;
  /** How often each knob that has been applied was found changed. */
  drift: ReadonlyMap<string, number>;
  /** The settings that are changed and not repaired. */
  driftedSettings: number;
  report: TuningReport | undefined;
}

/** Calls are served one at a time. None throws for a bad profile or a hardware fault: the report tells. */
export interface Tuner {
  /** A scan that runs under this is stopped before the tuner writes, and none begins while the tuner is at work. */
  readonly interlock: Interlock;
  /** Takes the manager's whole set of profiles, and restores what is no longer in it. Asking twice writes nothing. */
  apply(profiles: Profile[]): Promise<TuningReport>;
  /**
   * Replaces the manager's stored profiles of the same names and those named in `replaced`, keeps the others, and reports
   * on those given. Throws an InputError if one to replace is not in force, or the journal would exceed its limit.
   */
  add(profiles: Profile[], replaced?: readonly string[]): Promise<TuningReport>;
  /** Takes the last `add` back, and reports on the profiles that return. */
  undoAdd(): Promise<TuningReport>;
  /** Applies the manager's stored profiles, as after a reboot. Writes nothing when nothing differs. */
  resume(): Promise<void>;
  /** The manager's stored profiles, if any was applied in this boot. Read-only; empty if the journal cannot be read. */
  inForce(): Promise<Profile[]>;
  /** Follows hotplug and drift, and retries what failed. Calls back only when the report has changed. */
  watch(signal: AbortSignal, onReport: (report: TuningReport) => void): void;
  stats(): TuningStats;
  /** Stops watching. Never reverts a knob. */
  close(): Promise<void>;
}

type Result = Pick<Reconciled, 'profiles' | 'owed'>;

class NodeTuner implements Tuner {
  readonly interlock = new Interlock(() =>
    heldByOthers(this.#catalogue.machine, this.#store, this.#options.manager),
  );
  readonly #catalogue: Catalogue;
  readonly #store: JournalStore;
  readonly #options: TunerOptions;
  readonly #backoff = new Backoff();
  readonly #closed = new AbortController();
  readonly #drift = new Map<string, number>();
  #queue: Promise<unknown> = Promise.resolve();
  /** Undefined until the first `apply`. Until then, the journal's profiles are used. */
  #wanted: Profile[] | undefined;
  #report: TuningReport | undefined;
  /** The last report that a caller was given. */
  #reported = '';
  #undo: Change = { add: [], remove: [] };
  #writes = 0;
  #drifted = new Set<string>();
  /** What the last reconcile read. Undefined if that reconcile did not finish. */
  #lastReconcile: Seen | undefined;

  constructor(catalogue: Catalogue, store: JournalStore, options: TunerOptions) {
    this.#catalogue = catalogue;
    this.#store = store;
    this.#options = options;
  }

  apply(profiles: Profile[]): Promise<TuningReport> {
    return this.#enqueue(async () => {
      this.#wanted = profiles;
      const report = await this.#converge('never');
      this.#reported = JSON.stringify(report);
      return report;
    });
  }

  add(profiles: Profile[], replaced: readonly string[] = []): Promise<TuningReport> {
    const writes = profiles.some(({ mode }) => mode !== 'DryRun');
    return this.#enqueue(() => {
      this.#wanted = this.#lastReconcile = undefined;
      const { manager } = this.#options;
      const change = { add: profiles, remove: replaced };
      return this.#run(profiles, writes, (state) => {
        this.#undo = reverseOf(state.journal, manager, change);
        return addProfiles(state, manager, change);
      });
    });
  }

  undoAdd(): Promise<TuningReport> {
    return this.#enqueue(() =>
      this.#run(this.#undo.add, false, (state) => takeBack(state, this.#options.manager, this.#undo)),
    );
  }

  async resume(): Promise<void> {
    await this.#enqueue(() => this.#converge('never'));
  }

  inForce(): Promise<Profile[]> {
    return this.#enqueue(() => {
      const journal = attempt(() => loadJournal(this.#store, this.#catalogue.machine.bootId()));
      const own =
        journal instanceof KnobError
          ? []
          : journal.profiles.filter(({ owner }) => owner === this.#options.manager);
      return Promise.resolve(own.some(({ live }) => live) ? own.map(({ wanted }) => wanted) : []);
    });
  }

  watch(signal: AbortSignal, onReport: (report: TuningReport) => void): void {
    const stop = AbortSignal.any([signal, this.#closed.signal]);
    if (stop.aborted) return;
    const check = (retry: ReconcileContext['retry']): Promise<void> =>
      this.#enqueue(async () => {
        const report = stop.aborted ? undefined : await this.#check(retry);
        if (report) onReport(report);
      }).catch((error: unknown) => this.#options.log?.error({ err: error }, 'tuning check failed'));
    const watch = new Watch(
      { drift: () => check('when due'), hotplug: () => check('never') },
      stop,
      this.#options,
    );
    watch.start(this.#catalogue.machine);
    // A CPU may have come online or gone offline since the last reconcile.
    if (this.#wanted?.length || this.#report?.profiles.length || this.#report?.owed.length)
      watch.scheduleHotplug();
  }

  stats(): TuningStats {
    return {
      writes: this.#writes,
      drift: this.#drift,
      driftedSettings: this.#drifted.size,
      report: this.#report,
    };
  }

  async close(): Promise<void> {
    this.#closed.abort();
    await this.#queue;
  }

  #enqueue<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(work).finally(this.interlock.hold());
    this.#queue = result.catch(() => undefined);
    return result;
  }

  /** Gives the report only if it differs from the last one that the caller got. */
  async #check(retry: ReconcileContext['retry']): Promise<TuningReport | undefined> {
    this.interlock.stopIfSetByHand();
    // Retries wait for a scan to end, or a write that keeps failing would stop every scan.
    const isRetryDue = retry === 'when due' && !this.interlock.isScanning && this.#backoff.tick();
    const { machine } = this.#catalogue;
    if (retry === 'when due' && !isRetryDue && isUnchanged(machine, this.#store, this.#lastReconcile))
      return undefined;
    const report = await this.#converge(retry);
    if (JSON.stringify(report) === this.#reported) return undefined;
    this.#reported = JSON.stringify(report);
    return report;
  }

  async #converge(retry: ReconcileContext['retry']): Promise<TuningReport> {
    this.#lastReconcile = undefined;
    let profiles = this.#wanted ?? [];
    const report = await this.#run(profiles, profiles.length > 0, (state) => {
      const { manager, checkIsolatedCpus } = this.#options;
      profiles =
        this.#wanted ?? state.journal.profiles.flatMap((one) => (one.owner === manager ? one.wanted : []));
      const inBackoff: ReconcileContext['inBackoff'] = (key) => this.#backoff.inBackoff(key);
      const ctx = { ...commandContext(state, manager), retry, skipsIsolated: !checkIsolatedCpus, inBackoff };
      const result = reconcile(ctx, profiles);
      for (const failure of result.failures) this.#backoff.recordFailure(failure);
      this.#count(result);
      this.#lastReconcile = {
        readings: result.readings,
        fingerprint: fingerprint(this.#store, () => state.session.topology.cpus),
      };
      return result;
    });
    return (this.#report = report);
  }

  #count({ settings }: Reconciled): void {
    for (const { key, knob, sawDrift, drifted } of settings) {
      const isNew = sawDrift && !this.#drifted.has(key);
      this.#drift.set(knob, (this.#drift.get(knob) ?? 0) + Number(isNew));
      if (isNew) this.#options.log?.warn({ knob, repaired: !drifted }, 'drift');
    }
    this.#drifted = new Set(settings.filter(({ drifted }) => drifted).map(({ key }) => key));
  }

  async #run(
    profiles: readonly Profile[],
    create: boolean,
    work: (state: State) => Result,
  ): Promise<TuningReport> {
    const { machine } = this.#catalogue;
    let result: Result;
    try {
      result = await inSession(this.#catalogue, this.#store, create, (state) => {
        const { session } = state;
        session.beforeWrite = () => this.interlock.beforeWrite();
        try {
          return work(state);
        } finally {
          this.#writes += session.writes;
          if (session.writes > 0) this.#options.log?.info({ writes: session.writes }, 'wrote knobs');
        }
      });
    } catch (error) {
      if (await this.interlock.stopScanAfter(error)) return this.#run(profiles, create, work);
      if (!(error instanceof KnobError)) throw error;
      // The pending restores are unknown. An empty `owed` would tell the caller that everything is restored.
      const owed = [{ knob: '*', state: 'Failed' as const, message: error.message }];
      result = { profiles: profiles.map((profile) => reportStopped(profile, error)), owed };
      if (this.#report?.owed[0]?.message !== error.message)
        this.#options.log?.error({ reason: error.reason }, error.message);
    }
    return {
      profiles: result.profiles,
      owed: result.owed,
      virtualMachine: isVirtual(machine),
      simulated: machine.simulated,
    };
  }
}

/**
 * Throws an InputError if a definitions folder or the snapshot cannot be read.
 *
 * To simulate nodes with no file at all, give each tuner the same `loadedDefinitions: loadDefinitions()`, and its
 * own `hardware: new SnapshotMachine(snapshot)` and `journalStore: new MemoryJournalStore()`. Any number of
 * machines can share one result of `readSnapshot(file)`. A second tuner on the same two is a restarted agent.
 */
export async function openTuner(options: TunerOptions): Promise<Tuner> {
  const definitions = options.loadedDefinitions ?? loadDefinitions(options.definitions);
  for (const { file, line, severity, message } of definitions.problems) {
    if (severity === 'error') options.log?.warn({ file, line }, `definition not loaded: ${message}`);
  }
  const catalogue = new Catalogue(
    options.hardware ?? openMachine(options.host, options.machine),
    definitions,
  );
  return Promise.resolve(
    new NodeTuner(catalogue, options.journalStore ?? new FileJournalStore(options.stateDir), options),
  );
}
