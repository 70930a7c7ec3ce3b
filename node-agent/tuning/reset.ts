// `quietnode reset`: releases holds, and restores the defaults of their bits.
import type { OwedRestore, ValueGroup } from '../../crds/tuning-report.ts';
import { errorAbout, errorOf, type Failure, toReported } from '../hardware/failure.ts';
import { idsOf } from '../hardware/topology.ts';
import { copiesOf } from '../knobs/drivers/rules.ts';
import { plainName } from '../knobs/knob.ts';
import { selectDevices } from '../knobs/routes/pci.ts';
import { nameIds, selectCpus, type Selector } from '../knobs/selection.ts';
import { removeProfiles } from './add-remove.ts';
import { narrow } from './journal/bit-table.ts';
import { type Default, draftOf, type Hold, type Journal } from './journal/journal.ts';
import type { State } from './journal/session.ts';
import { pendingRestores, sharersOf } from './plan/pending-restores.ts';
import { currentView } from './plan/driver-view.ts';
import { foldRestores, owedRows } from './report/rows.ts';
import { restorePending } from './write/restore.ts';

export interface ResetOptions extends Selector {
  /** Only these knobs. Default: all. */
  knobs?: readonly string[] | undefined;
  /** Also what the node agent holds. An agent that still runs will set it again. */
  force?: boolean | undefined;
}

type Row = { knob: string } & Pick<ValueGroup, 'cpus' | 'packages' | 'devices'>;

export interface ResetResult {
  restored: Row[];
  /** Left as they are: the agent holds them, or CPUs that were not chosen share them. */
  kept: (Row & ReturnType<typeof toReported>)[];
  /** Not restored yet. The agent, or the next command that writes, tries again. */
  owed: OwedRestore[];
}

interface Selected {
  entry: Default;
  /** Why it cannot be restored, although it was selected. */
  failure?: Failure;
}

function requireKnob({ session, journal }: State, name: string): void {
  const unknown = errorOf(() => session.catalogue.requireKnown(name));
  if (!unknown) return;
  const profile = journal.profiles.find(({ wanted }) => plainName(wanted.name) === plainName(name));
  if (!profile) throw errorAbout(name, unknown);
  const remedy = `take it off with "quietnode reset --profile ${profile.wanted.name}"`;
  throw errorAbout(name, { reason: unknown.reason, cause: 'it is a profile', remedy });
}

/** The defaults that the options select. */
function select(state: State, options: ResetOptions): Selected[] {
  const { session, journal } = state;
  const { topology, machine } = session;
  const names = options.knobs?.length ? new Set(options.knobs.map(plainName)) : undefined;
  // The journal alone is enough to restore a knob, so its definition need not be at hand.
  const journalled = new Set(journal.defaults.all().map(({ knob }) => plainName(knob)));
  for (const name of options.knobs ?? []) {
    if (!journalled.has(plainName(name))) requireKnob(state, name);
  }
  const byCpu = options.cpus !== undefined || options.packages !== undefined;
  const cpus = new Set(byCpu ? selectCpus(topology, options).cpus : []);
  const devices =
    options.devices &&
    selectDevices(machine.pciDevices(), options.devices, false).map(({ address }) => address);
  return journal.defaults.all().flatMap((entry): Selected[] => {
    if (names && !names.has(plainName(entry.knob))) return [];
    if (devices?.includes(entry.location.device ?? '')) return [{ entry }];
    if (!byCpu) return devices ? [] : [{ entry }];
    const sharers = sharersOf(state, entry);
    if (!sharers.some((cpu) => cpus.has(cpu))) return [];
    const outside = sharers.filter((cpu) => cpu.online && !cpus.has(cpu));
    if (outside.length === 0) return [{ entry }];
    const cause = `${nameIds('CPU', idsOf(outside))} would change too`;
    const remedy = 'add them, or leave --cpus and --packages out';
    return [{ entry, failure: { reason: 'Spill', cause, remedy } }];
  });
}

function heldByAgent({ profile }: Hold): Failure {
  return {
    reason: 'HeldByAgent',
    cause: `the node agent holds it for the NodeTuning ${profile}`,
    remedy: 'change that profile, or use --force if the agent is gone',
  };
}

function planReset(state: State, options: ResetOptions): { restore: Hold[]; keep: Required<Selected>[] } {
  const now = currentView(state);
  const restore: Hold[] = [];
  const keep: Required<Selected>[] = [];
  for (const { entry, failure: spill } of select(state, options)) {
    const { location } = entry;
    const copies = location.kind === 'file' ? copiesOf(now, location) : [location];
    for (const hold of copies
      .flatMap((copy) => state.journal.holds.at(copy))
      .filter(({ mask }) => mask & entry.mask)) {
      const failure = hold.owner === 'agent' && !options.force ? heldByAgent(hold) : spill;
      if (failure) keep.push({ entry, failure });
      else restore.push(narrow(hold, entry.mask));
    }
  }
  return { restore, keep };
}

/** Also drops a profile that holds nothing more, or it would conflict with later ones and return after a reboot. */
function release(before: Journal, holds: readonly Hold[], options: ResetOptions): Journal {
  const journal = draftOf(before);
  for (const { location, mask } of holds) journal.holds.remove(location, mask);
  const holders = (some: readonly Hold[]): Set<string> =>
    new Set(some.map((hold) => `${hold.owner} ${hold.profile}`));
  const [released, holding] = [holders(holds), holders(journal.holds.all())];
  const everything = [options.cpus, options.packages, options.devices, options.knobs?.[0]].every(
    (given) => given === undefined,
  );
  const profiles = journal.profiles.filter(({ owner, wanted: { name } }) => {
    const isReset = released.has(`${owner} ${name}`) || (everything && (owner !== 'agent' || options.force));
    return !isReset || holding.has(`${owner} ${name}`);
  });
  return { ...journal, profiles };
}

/** The released bits whose defaults cannot be restored until another setting is removed. */
function deferredRows(state: State, released: readonly Hold[]): OwedRestore[] {
  const keys = new Set(released.map(({ location }) => location.key));
  const deferred = pendingRestores(state).filter(
    ({ entry, isDeferred }) => isDeferred && keys.has(entry.location.key),
  );
  return foldRestores(
    state,
    deferred.map(({ entry }) => ({ entry, failure: undefined })),
  ).map(({ first, where }) => ({
    knob: first.entry.knob,
    ...where,
    state: 'Waiting',
    message: 'another setting stands in the way of its default, which is restored along with that one',
  }));
}

const restoredRows = (state: State, entries: readonly Default[]): Row[] =>
  foldRestores(
    state,
    entries.map((entry) => ({ entry, failure: undefined })),
  ).map(({ first, where }) => ({ knob: first.entry.knob, ...where }));

export function resetProfiles(state: State, names: readonly string[]): ResetResult {
  const { journal, owed } = removeProfiles(state, 'cli', names);
  const { defaults, holds } = state.journal;
  const isRestored = ({ location, mask }: Default): boolean =>
    !(journal.defaults.bitsAt(location).mask & mask);
  const released = holds.all().filter(({ owner, profile }) => owner === 'cli' && names.includes(profile));
  return {
    restored: restoredRows(state, defaults.all().filter(isRestored)),
    kept: [],
    owed: [...owed, ...deferredRows({ ...state, journal }, released)],
  };
}

export function resetKnobs(state: State, options: ResetOptions): ResetResult {
  const { session } = state;
  const { restore, keep } = planReset(state, options);
  const released = release(state.journal, restore, options);
  session.save(released);
  const { journal, restores } = restorePending({ session, journal: released });
  session.save(journal);
  const done = restores.flatMap(({ entry, failure }) => (failure ? [] : entry));
  return {
    restored: restoredRows(state, done),
    kept: foldRestores(state, keep).map(({ first, where }) => ({
      knob: first.entry.knob,
      ...where,
      ...toReported(first.failure),
    })),
    owed: [...owedRows(state, restores), ...deferredRows({ session, journal }, restore)],
  };
}
