// Resolves a profile to the bits that it claims on this machine, or to the reason why it cannot apply.
import type { Profile, Setting } from '../../../crds/setting.ts';
import { attempt, type Failure, KnobError } from '../../hardware/failure.ts';
import { SMT_FILE } from '../../hardware/machine.ts';
import { type Cpu, idsOf } from '../../hardware/topology.ts';
import type { DriverView } from '../../knobs/drivers/driver.ts';
import { copiesOf, rulesAt } from '../../knobs/drivers/rules.ts';
import { bitsToText, type Knob, textToBits } from '../../knobs/knob.ts';
import { locate, type Located } from '../../knobs/locate.ts';
import { describeLocation } from '../../knobs/location.ts';
import { checkOffered, fieldFor } from '../../knobs/offered.ts';
import { awaitsKubelet, nameIds } from '../../knobs/selection.ts';
import { checkFirmware } from '../../knobs/routes/firmware.ts';
import type { Target } from '../../knobs/target.ts';
import { checkSomeVariantTakes, limitOf } from '../../knobs/values.ts';
import type { Session, State } from '../journal/session.ts';
import { type Claim, ClaimIndex, claimsOf, type ResolvedProfile, type ResolvedSetting } from './claims.ts';
import { checkRoute, type Routes, variantsFor } from './routes.ts';
import { currentView, plannedView } from './driver-view.ts';

const spill = (unit: string, others: readonly number[]): KnobError =>
  new KnobError(
    'Spill',
    `it acts on the whole ${unit}, and so would also change ${nameIds('CPU', others)}`,
    'add them to cpus, or leave cpus out',
  );

function spillOf({ topology }: Session, { targets, cpus }: Located): KnobError | undefined {
  if (cpus.length === topology.cpus.length) return undefined;
  const chosen = new Set(cpus);
  const reached = new Map<readonly Cpu[], string>();
  for (const { knob, cpus: sharers } of targets) {
    if (knob.scope === 'device' || !sharers[0]) continue;
    reached.set(knob.route.kind === 'pci' ? sharers : topology.unit(sharers[0].id, knob.scope), knob.scope);
  }
  const outside = (unit: readonly Cpu[]): Cpu[] => unit.filter((cpu) => cpu.online && !chosen.has(cpu));
  const spilling = [...reached].filter(([unit]) => outside(unit).length > 0);
  const scope = spilling.at(-1)?.[1];
  if (scope === undefined) return undefined;
  return spill(scope === 'node' ? 'NUMA node' : scope, idsOf(spilling.flatMap(([unit]) => outside(unit))));
}

function waitingIn({ machine }: Session, located: Located, given: Setting): ResolvedSetting['waiting'] {
  let cpus = located.cpus.filter((cpu) => !cpu.online);
  if (cpus.length > 0) {
    const covered = new Set(located.targets.flatMap((target) => target.cpus));
    // With SMT switched off, the siblings that were never seen are not expected back.
    const expected =
      located.listed || given.packages !== undefined || !/off$/.test(machine.readFile(SMT_FILE) ?? '');
    cpus = cpus.filter((cpu) => !covered.has(cpu) && (expected || cpu.position !== undefined));
  }
  return { cpus, packages: located.unseenPackages };
}

/** What a profile is resolved against. */
interface ResolveContext extends State {
  routes: Routes;
  view: DriverView;
  /** The knobs that may be set or restored along with a setting. */
  changing: ReadonlySet<string>;
}

function highestOf(
  view: DriverView,
  { knob, parts: [part] }: Target,
  value: Setting['value'],
): bigint | undefined {
  if (part?.location.kind !== 'file' || limitOf(knob, value) !== 'max') return undefined;
  const text = rulesAt(part.location).highest?.(view, part.location);
  return text === undefined ? undefined : textToBits(text);
}

function claimTargets(
  { session, journal, routes, changing, view }: ResolveContext,
  setting: ResolvedSetting,
  targets: readonly Target[],
): ResolvedSetting['targets'] {
  const { catalogue } = session;
  const { value, optional } = setting.given;
  const checked = new Set<Knob>();
  return targets.map((target) => {
    const { knob } = target;
    if (!checked.has(knob)) {
      if (!knob.writable) throw new KnobError('ReadOnly', 'it is read-only', 'read it with "quietnode get"');
      if (knob.scope === 'device' && !setting.given.devices && !knob.pciIds)
        throw new KnobError(
          'InvalidTarget',
          'it belongs to PCI devices',
          'name them in devices, as vendor:device or by address',
        );
      checkRoute(knob, routes);
      checked.add(knob);
    }
    const wanted = highestOf(view, target, value) ?? fieldFor(catalogue, target, value);
    const claims = target.parts.map(({ location, copies, mask, shift, lock }) => ({
      location,
      copies: location.kind === 'file' ? copiesOf(view, location) : copies,
      mask,
      shift,
      lock,
      value: (wanted << shift) & mask,
      target,
      setting,
    }));
    // Skip the check for a value that is already held: the machine may offer less now than when it was set.
    if (!claims.every((claim) => journal.holds.valueAt(claim.location, claim.mask) === claim.value))
      checkOffered(catalogue, target, wanted, { optional, changing });
    checkFirmware(session, target, wanted);
    return { target, wanted, claims };
  });
}

function companionsOf(view: DriverView, claim: Claim): Claim[] {
  const { location } = claim;
  const { companions } = rulesAt(location);
  if (!companions || location.kind !== 'file') return [];
  return companions(view, location, bitsToText(claim.value)).map(({ file, text }) => ({
    ...claim,
    location: file,
    copies: copiesOf(view, file),
    value: textToBits(text),
    companionOf: claim,
  }));
}

/** Throws if a file is shared with a CPU that was not chosen. */
function checkPolicies({ topology }: Session, { cpus }: Located, claims: readonly Claim[]): void {
  const chosen = new Set(idsOf(cpus));
  const shared = claims.filter(({ location, copies }) => location.kind === 'file' && copies.length > 1);
  const outside = shared
    .flatMap(({ copies }) => copies.flatMap(({ cpu }) => cpu ?? []))
    .filter((id) => !chosen.has(id) && topology.cpu(id)?.online);
  if (outside.length > 0) throw spill('cpufreq policy', outside);
}

type Found = Pick<ResolvedSetting, 'targets' | 'claims' | 'waiting' | 'skipped' | 'failure'>;

function lookUp(ctx: ResolveContext, setting: ResolvedSetting): Found {
  const { session, routes } = ctx;
  const variants = variantsFor(session, setting.knob, routes);
  if (!variants.some((knob) => knob.writable))
    throw new KnobError('ReadOnly', 'it is read-only', 'read it with "quietnode get"');
  const located = attempt(() => locate(session, variants, setting.given));
  // Refuse a bad value now, even if there is no target to check it against.
  if (located instanceof KnobError || located.targets.length === 0)
    checkSomeVariantTakes(variants, setting.given.value);
  if (located instanceof KnobError) throw located;
  const spilt = spillOf(session, located);
  if (spilt) throw spilt;
  const targets = claimTargets(ctx, setting, located.targets);
  const own = targets.flatMap((target) => target.claims);
  checkPolicies(session, located, own);
  const claims = [...own, ...own.flatMap((claim) => companionsOf(ctx.view, claim))];
  return { targets, claims, waiting: waitingIn(session, located, setting.given) };
}

function skipOrFail({ topology }: Session, { optional, cpus }: Setting, problem: Failure): Partial<Found> {
  if (!optional || !['Unsupported', 'NoSuchTarget'].includes(problem.reason)) return { failure: problem };
  const { reason, cause, remedy } = problem;
  return reason === 'NoSuchTarget' && awaitsKubelet(topology, cpus)
    ? { waiting: { cpus: [], packages: [], kubelet: { reason, cause, remedy } } }
    : { skipped: { reason, cause } };
}

/** Fails a setting that undoes an earlier one of its own profile. */
function checkContradiction(found: Found, earlier: ClaimIndex): Found {
  const clash = earlier.clashWith(found.claims);
  if (!clash) return found;
  const { index, knob } = clash.other.setting;
  const cause = `settings[${index}] (${knob}) wants another value in the same bits on ${describeLocation(clash.claim.location)}`;
  const remedy = 'remove one, or give them different targets';
  return { ...found, claims: [], failure: { reason: 'Contradiction', cause, remedy } };
}

function resolveSettings(ctx: ResolveContext, given: Profile, applied: boolean): ResolvedProfile {
  const { session } = ctx;
  const profile: ResolvedProfile = { ...given, given, applied, settings: [] };
  const earlier = new ClaimIndex();
  profile.settings = given.settings.map((one, index) => {
    const setting: ResolvedSetting = {
      profile,
      index,
      knob: session.catalogue.canonicalName(one.knob),
      given: one,
      targets: [],
      claims: [],
      waiting: { cpus: [], packages: [] },
    };
    const found = attempt(() => lookUp(ctx, setting));
    // Completed in place, because the claims refer to this object.
    Object.assign(
      setting,
      found instanceof KnobError ? skipOrFail(session, one, found) : checkContradiction(found, earlier),
    );
    for (const claim of setting.claims) earlier.add(claim);
    return setting;
  });
  return profile;
}

/** Whether a setting asks for the machine's `min` or `max`, which another setting may move. */
export const asksForLimit = ({ targets: [first], given }: ResolvedSetting): boolean =>
  first !== undefined &&
  first.target.knob.offerDependsOn.length > 0 &&
  limitOf(first.target.knob, given.value) !== undefined;

export function resolveProfile(
  state: State,
  given: Profile,
  applied: boolean,
  routes: Routes,
): ResolvedProfile {
  const { session, journal } = state;
  const changing = new Set([
    ...routes.kinds.keys(),
    ...given.settings.map(({ knob }) => session.catalogue.canonicalName(knob)),
  ]);
  const resolve = (view: DriverView): ResolvedProfile =>
    resolveSettings({ session, journal, routes, changing, view }, given, applied);
  const profile = resolve(currentView(state));
  if (!profile.settings.some(asksForLimit)) return profile;
  return resolve(plannedView(state, claimsOf([profile])));
}
