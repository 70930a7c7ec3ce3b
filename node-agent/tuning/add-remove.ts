// `quietnode apply` and `reset --profile`: adds or removes the named profiles, and leaves the others untouched.
import { InputError } from '../../common/errors.ts';
import { clip, firstFew } from '../../common/wording.ts';
import type { Profile } from '../../crds/setting.ts';
import type { ProfileReport } from '../../crds/tuning-report.ts';
import type { Journal, Manager } from './journal/journal.ts';
import type { State } from './journal/session.ts';
import { commandContext, type ReconcileContext } from './plan/context.ts';
import { dryRun, reconcile, type Reconciled } from './reconcile.ts';
import { reportCalledOff } from './report/profile.ts';

/** Kept low because the journal stores each profile twice: as wanted, and as last applied. */
const MAX_PROFILE_BYTES = 2 * 1024 * 1024;

export interface Change {
  /** Each replaces the stored profile of the same name. */
  add: readonly Profile[];
  /** The names of the stored profiles to remove. */
  remove: readonly string[];
}

type Result = Pick<Reconciled, 'journal' | 'profiles' | 'owed'>;

/** The command line never retries a profile that failed, so only the profiles in force carry over. */
const inForce = (journal: Journal, manager: Manager): Profile[] =>
  journal.profiles.flatMap((one) => (one.owner === manager && one.live && one.lastGood ? one.lastGood : []));

/** The arguments of a reconcile of the added profiles. The others in force take part, marked as untouched. */
function argsFor(state: State, manager: Manager, { add, remove }: Change): [ReconcileContext, Profile[]] {
  const stored = new Map(
    state.journal.profiles.filter((one) => one.owner === manager).map(({ wanted }) => [wanted.name, wanted]),
  );
  const added = new Map(
    add.map((profile) => {
      // As with kubectl, a profile that is applied again keeps its identity and its age.
      const { uid, createdAt } = stored.get(profile.name) ?? profile;
      return [profile.name, { ...profile, uid, createdAt }];
    }),
  );
  const others = inForce(state.journal, manager).filter(
    ({ name }) => !added.has(name) && !remove.includes(name),
  );
  const ctx: ReconcileContext = {
    ...commandContext(state, manager),
    isUntouched: ({ name }) => !added.has(name),
  };
  return [ctx, [...others, ...added.values()]];
}

function requireInForce(journal: Journal, manager: Manager, names: readonly string[]): void {
  const known = inForce(journal, manager).map(({ name }) => name);
  const name = names.find((one) => !known.includes(one));
  if (name === undefined) return;
  if (inForce(journal, 'agent').some((profile) => profile.name === name))
    throw new InputError(
      `the profile ${name} is the node agent's; delete that NodeTuning, or use "quietnode reset --force" if the agent is gone`,
    );
  const choices = known.length > 0 ? `choose from ${firstFew(known, 12)}` : 'nor is any other';
  throw new InputError(`no profile "${clip(name, 253)}" is applied here; ${choices}`);
}

/** Refuses only a change that grows the journal, so that a journal of any size can still be restored from. */
function requireRoom(state: State, manager: Manager, change: Change): void {
  const bytesOf = (profiles: Profile[]): number => Buffer.byteLength(JSON.stringify(profiles));
  const after = bytesOf(argsFor(state, manager, change)[1]);
  if (after > Math.max(MAX_PROFILE_BYTES, bytesOf(inForce(state.journal, manager))))
    throw new InputError(
      `the applied profiles would be past the journal's limit of ${MAX_PROFILE_BYTES >> 20} MiB; take some off with "quietnode reset --profile NAME"`,
    );
}

const isRefused = ({ phase }: ProfileReport): boolean => phase === 'Failed' || phase === 'Conflict';

/** The change that takes `change` back, given the journal from before it. */
export function reverseOf(before: Journal, manager: Manager, change: Change): Change {
  const added = change.add.filter(({ mode }) => mode !== 'DryRun').map(({ name }) => name);
  const touched = [...added, ...change.remove];
  return { add: inForce(before, manager).filter(({ name }) => touched.includes(name)), remove: added };
}

/** Carries out a change from `reverseOf`, and reports on the profiles that it brings back. */
export const takeBack = (state: State, manager: Manager, reverse: Change): Result =>
  reconcile(...argsFor(state, manager, reverse));

/** All or none: the old profiles are removed only if every new one applies. */
function replace(state: State, manager: Manager, change: Change): Result {
  const add = change.add.map((profile): Profile => ({ ...profile, mode: 'DryRun' }));
  const planned = dryRun(...argsFor(state, manager, { ...change, add }));
  if (planned.some(isRefused))
    return { journal: state.journal, profiles: planned.map(reportCalledOff), owed: [] };
  const result = reconcile(...argsFor(state, manager, change));
  if (!result.profiles.some(isRefused)) return result;
  const added = change.add.map(({ name }) => name);
  const reverse = reverseOf(state.journal, manager, change);
  const { journal, owed, profiles } = takeBack({ ...state, journal: result.journal }, manager, reverse);
  // The hardware may also refuse to take the old profiles back.
  const lost = profiles.filter((report) => isRefused(report) && !added.includes(report.name));
  return { journal, owed, profiles: [...result.profiles.map(reportCalledOff), ...lost] };
}

/** A dry run is not stored, and leaves the profiles in force as they are. */
export function addProfiles(state: State, manager: Manager, change: Change): Omit<Result, 'journal'> {
  requireInForce(state.journal, manager, change.remove);
  requireRoom(state, manager, change);
  const real = { ...change, add: change.add.filter(({ mode }) => mode !== 'DryRun') };
  const dry = { ...change, add: change.add.filter(({ mode }) => mode === 'DryRun') };
  const write = (): Result =>
    change.remove.length > 0 ? replace(state, manager, real) : reconcile(...argsFor(state, manager, real));
  const { journal, profiles, owed } = real.add.length > 0 ? write() : { ...state, profiles: [], owed: [] };
  const planned = dry.add.length > 0 ? dryRun(...argsFor({ ...state, journal }, manager, dry)) : [];
  const given = new Map(change.add.map(({ name, uid }, index) => [name, { uid, index }]));
  const indexOf = ({ name }: ProfileReport): number => given.get(name)?.index ?? given.size;
  return {
    profiles: [...profiles, ...planned]
      .map((report) => ({ ...report, uid: given.get(report.name)?.uid ?? report.uid }))
      .sort((a, b) => indexOf(a) - indexOf(b)),
    owed,
  };
}

/** A bit goes to the next profile that asks for it, or else back to its default. */
export function removeProfiles(state: State, manager: Manager, names: readonly string[]): Result {
  requireInForce(state.journal, manager, names);
  return reconcile(...argsFor(state, manager, { add: [], remove: names }));
}
