// Knobs without profiles: the entry point of `get`, `set`, `reset` and the library.
import type { Setting } from '../../crds/setting.ts';
import type { OwedRestore, SettingReport } from '../../crds/tuning-report.ts';
import { namingKnob } from '../hardware/failure.ts';
import { isVirtual } from '../hardware/machine.ts';
import { openMachine } from '../hardware/open-machine.ts';
import { Topology } from '../hardware/topology.ts';
import type { HostPaths } from '../hardware/host.ts';
import { Catalogue } from '../knobs/catalogue.ts';
import { loadDefinitions } from '../knobs/definitions/load.ts';
import { type KnobInfo, listKnobs } from '../knobs/list.ts';
import type { View } from '../knobs/locate.ts';
import { type Reading, readKnob } from '../knobs/read.ts';
import type { Selector } from '../knobs/selection.ts';
import { FileJournalStore, type JournalStore } from './journal/store.ts';
import { dryRun, reconcile, type Reconciled } from './reconcile.ts';
import { resetKnobs, type ResetOptions, resetProfiles, type ResetResult } from './reset.ts';
import { inSession } from './journal/session.ts';
import { commandContext } from './plan/context.ts';

export interface SetResult {
  /** False if a setting failed, and for a dry run. Nothing has changed then. */
  applied: boolean;
  settings: SettingReport[];
  /** Why nothing was set: the first setting that failed. Absent for a dry run. */
  refusal?: Reconciled['refusal'];
  owed: OwedRestore[];
  virtualMachine: boolean;
  simulated: boolean;
}

export class ManualTuner {
  readonly catalogue: Catalogue;
  readonly store: JournalStore;

  constructor(catalogue: Catalogue, store: JournalStore) {
    this.catalogue = catalogue;
    this.store = store;
  }

  static open(options: {
    host: HostPaths;
    definitions: readonly string[];
    stateDir: string;
    machine: string | undefined;
  }): ManualTuner {
    const catalogue = new Catalogue(
      openMachine(options.host, options.machine),
      loadDefinitions(options.definitions),
    );
    return new ManualTuner(catalogue, new FileJournalStore(options.stateDir));
  }

  view(): View {
    const { catalogue } = this;
    catalogue.machine.refresh();
    return { catalogue, topology: new Topology(catalogue.machine.cpus()) };
  }

  list(): KnobInfo[] {
    return listKnobs(this.view());
  }

  get(name: string, selector: Selector): Reading[] {
    return namingKnob(this.catalogue.canonicalName(name), () => readKnob(this.view(), name, selector));
  }

  /** Sets all or none. Throws a KnobError only if the journal fails; other failures are in the result. */
  set(settings: Setting[], mode: 'Enforce' | 'DryRun' = 'Enforce'): Promise<SetResult> {
    return inSession(this.catalogue, this.store, mode !== 'DryRun', (state) => {
      const profile = { name: 'set', uid: '', generation: 0, createdAt: '', priority: 0, mode, settings };
      const ctx = commandContext(state, 'manual');
      const { profiles, owed, refusal } =
        mode === 'DryRun'
          ? { profiles: dryRun(ctx, [profile]), owed: [], refusal: undefined }
          : reconcile(ctx, [profile]);
      const { machine } = state.session;
      return {
        applied: profiles[0]?.phase === 'Applied',
        settings: profiles[0]?.settings ?? [],
        ...(refusal && { refusal }),
        owed,
        virtualMachine: isVirtual(machine),
        simulated: machine.simulated,
      };
    });
  }

  reset(options: ResetOptions): Promise<ResetResult> {
    return inSession(this.catalogue, this.store, false, (state) => resetKnobs(state, options));
  }

  /** Takes off profiles that `quietnode apply` put in force. Throws an InputError for any other name. */
  resetProfiles(names: readonly string[]): Promise<ResetResult> {
    return inSession(this.catalogue, this.store, false, (state) => resetProfiles(state, names));
  }
}
