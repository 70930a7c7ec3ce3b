// Compares each grant with the machine and the journal, to find what must be written.
import { dirname } from 'node:path/posix';
import { attempt, errorOf, type Failure, KnobError } from '../../hardware/failure.ts';
import { writeRefusal } from '../../hardware/machine.ts';
import type { Cpu } from '../../hardware/topology.ts';
import type { DriverView } from '../../knobs/drivers/driver.ts';
import { rulesAt } from '../../knobs/drivers/rules.ts';
import { bitsToText } from '../../knobs/knob.ts';
import { describeLocation, type Location } from '../../knobs/location.ts';
import { agrees, type Bits, narrow } from '../journal/bit-table.ts';
import type { Session } from '../journal/session.ts';
import { type Claim, settingKey } from './claims.ts';
import type { Diff } from './diff.ts';
import type { Grant } from './merge.ts';
import { checkedMask, disturbsIsolated, lastKnown, type ReconcileContext } from './context.ts';
import { shows } from './driver-view.ts';

/** Adds a view of the machine as it will be once all grants are written. */
export interface Comparison extends ReconcileContext {
  planned: DriverView;
}

/** Throws if the write is known to fail or to do harm. */
function checkWritable({ session, planned }: Comparison, grant: Grant, current: bigint): void {
  const { location, lock } = grant.claim;
  if (shows(location, current, grant)) return;
  if (current & lock)
    throw new KnobError(
      'LockedByFirmware',
      `firmware has locked it on ${describeLocation(location)} until the next boot`,
      'unlock or set it in the BIOS setup',
    );
  const refusal =
    (location.kind === 'file' ? undefined : writeRefusal(session.machine, location.kind)) ??
    rulesAt(location).checkWrite?.(planned, location, {
      mask: grant.mask,
      value: planned.bits(location, current),
    });
  if (refusal) throw new KnobError(refusal.reason, refusal.cause, refusal.remedy);
}

/** Why a value would have no effect beside the other settings. */
function checkEffect({ planned }: Comparison, { claim: { location }, value }: Grant): Failure | undefined {
  const { check } = rulesAt(location);
  return check && location.kind === 'file' ? check(planned, location, bitsToText(value)) : undefined;
}

function isHeld({ journal, manager }: ReconcileContext, { location, copies }: Claim, bits: Bits): boolean {
  const isHeldAt = (copy: Location): boolean => {
    const held = journal.holds.bitsAt(copy, (hold) => hold.owner === manager);
    return (bits.mask & ~held.mask) === 0n && agrees(held.value, bits);
  };
  // The copies of a file are one file. A CPU that comes online may bring a register of its own.
  return location.kind === 'file' ? copies.some(isHeldAt) : copies.every(isHeldAt);
}

/** Whether `found` is the held value, or the text that the driver showed for that value. */
export function isAsHeld({ journal }: ReconcileContext, grant: Grant, found: bigint): boolean {
  const { location } = grant.claim;
  return (
    shows(location, found, grant) ||
    journal.holds.at(location).some((hold) => hold.shows === bitsToText(found))
  );
}

/** Turns `Absent` into `ReadFailed` if the file's CPU or device is still there: then its driver has stopped answering. */
export function checkAbsence({ machine, topology }: Session, location: Location, failure: Failure): Failure {
  if (failure.reason !== 'Absent' || location.kind !== 'file') return failure;
  const hasLeft = ({ id, online, epoch }: Cpu): boolean => {
    const known = topology.cpu(id);
    const isItsCpu =
      location.cpu === undefined
        ? location.package !== undefined && known?.position?.package === location.package
        : id === location.cpu;
    return isItsCpu && (!online || epoch !== known?.epoch);
  };
  const isAway =
    location.device === undefined
      ? machine.cpus().some(hasLeft)
      : machine.listFolder(dirname(location.key)).length === 0;
  if (isAway) return failure;
  return {
    reason: 'ReadFailed',
    cause: `the driver behind ${describeLocation(location)} does not answer`,
    remedy: `see the kernel log, and check the driver's mode`,
  };
}

/** Drops the bits that the agent holds from a command's grant. An untouched profile gets only bits already held. */
function availableBits(ctx: ReconcileContext, grant: Grant): Pick<Diff, 'grant' | 'heldByAgent'> {
  const { holds } = ctx.journal;
  if (ctx.manager === 'agent') return { grant };
  const { copies, location, setting } = grant.claim;
  if (ctx.isUntouched(setting.profile))
    return { grant: narrow(grant, holds.bitsAt(location, (hold) => hold.owner === ctx.manager).mask) };
  let rest: Pick<Diff, 'grant' | 'heldByAgent'> = { grant };
  for (const hold of holds.isEmpty ? [] : copies.flatMap((copy) => holds.at(copy))) {
    if (hold.owner !== 'agent' || !(hold.mask & grant.mask)) continue;
    if (!agrees(hold.value, narrow(grant, hold.mask)))
      throw new KnobError(
        'HeldByAgent',
        `the node agent holds these bits on ${describeLocation(hold.location)} for the NodeTuning ${hold.profile}`,
        'change that profile instead',
      );
    rest = { grant: narrow(rest.grant, ~hold.mask), heldByAgent: hold.profile };
  }
  return rest;
}

const hasArrived = ({ arrived }: Session, { target }: Claim): boolean =>
  arrived.size > 0 && target.cpus.some((cpu) => arrived.has(cpu.id));

/** Whether held bits have another value now. */
function hasChanged(ctx: ReconcileContext, grant: Grant): boolean {
  const { session } = ctx;
  const { claim } = grant;
  if (ctx.isUntouched(claim.setting.profile)) return false;
  const current = hasArrived(session, claim)
    ? session.read(claim.location)
    : lastKnown(ctx, claim, grant.mask);
  return current === undefined || !isAsHeld(ctx, grant, current);
}

/** A companion that is not held can drift too: someone may lower the power limit in MMIO below ours at any time. */
function hasCompanionDrifted(ctx: ReconcileContext, grant: Grant): boolean {
  const { companionOf: main, location, setting } = grant.claim;
  if (!main || !setting.profile.applied || hasArrived(ctx.session, main)) return false;
  return isHeld(ctx, main, main) && !shows(location, ctx.session.read(location), grant);
}

/** Why a write that is needed cannot be made now. */
function obstacle(ctx: Comparison, grant: Grant, wasHeld: boolean): Failure | undefined {
  const { session } = ctx;
  const { claim } = grant;
  const waiting =
    claim.setting.profile.applied && session.arrived.size === 0 && ctx.inBackoff(settingKey(claim.setting));
  if (waiting && (wasHeld || waiting.reason !== 'RivalWriter')) return waiting;
  return errorOf(() => checkWritable(ctx, grant, session.read(claim.location)));
}

function compareReal(ctx: Comparison, grant: Grant): Diff {
  const { profile } = grant.claim.setting;
  const wasHeld = isHeld(ctx, grant.claim, grant);
  const sawDrift = wasHeld ? profile.applied : hasCompanionDrifted(ctx, grant);
  const noEffect = ctx.isUntouched(profile) ? undefined : checkEffect(ctx, grant);
  if (noEffect) return { grant, wasHeld, sawDrift, result: 'failed', failure: noEffect };
  const changed = !wasHeld || attempt(() => hasChanged(ctx, grant));
  if (changed instanceof KnobError) return { grant, wasHeld, result: 'failed', failure: changed };
  if (!changed) return { grant, wasHeld, result: 'unchanged' };
  if (sawDrift && profile.mode !== 'Enforce') return { grant, wasHeld, sawDrift, result: 'drifted' };
  const failure = obstacle(ctx, grant, wasHeld);
  if (failure) return { grant, wasHeld, sawDrift, result: 'failed', failure };
  return { grant, wasHeld, sawDrift, result: wasHeld ? 'repair' : 'write' };
}

function compareDry(ctx: Comparison, grant: Grant): Diff {
  const { claim } = grant;
  const failure = checkEffect(ctx, grant);
  if (failure) return { grant, wasHeld: false, result: 'failed', failure };
  // Look up the checked bits together with the field, so that an isolated CPU is read only once.
  checkWritable(ctx, grant, lastKnown(ctx, claim, checkedMask(claim)) ?? ctx.session.read(claim.location));
  return { grant, wasHeld: false, result: 'write' };
}

function compareOne(ctx: Comparison, whole: Grant): Diff {
  const diff = attempt((): Diff => {
    const { grant, heldByAgent } = availableBits(ctx, whole);
    if (grant.mask === 0n) return { grant, heldByAgent, wasHeld: false, result: 'unchanged' };
    const compared = (grant.claim.setting.profile.mode === 'DryRun' ? compareDry : compareReal)(ctx, grant);
    return heldByAgent === undefined ? compared : { ...compared, heldByAgent };
  });
  return diff instanceof KnobError ? { grant: whole, wasHeld: false, result: 'failed', failure: diff } : diff;
}

/** `Absent` is not a failure: the CPU has just gone offline, and its hotplug event will follow. */
export const isFailure = (failure: Failure | undefined): failure is Failure =>
  failure !== undefined && failure.reason !== 'Absent';

/** Stops at the first failure of a profile that is not yet in force, since the caller then plans again without it. */
export function compare(ctx: Comparison, grants: readonly Grant[]): Diff[] {
  const diffs: Diff[] = [];
  // Housekeeping CPUs go first, so that a bad setting fails before an isolated CPU is interrupted.
  const isolated = (grant: Grant): number => Number(disturbsIsolated(ctx.session, grant.claim));
  for (const grant of [0, 1].flatMap((group) => grants.filter((one) => isolated(one) === group))) {
    const found = compareOne(ctx, grant);
    const diff = found.failure
      ? { ...found, failure: checkAbsence(ctx.session, grant.claim.location, found.failure) }
      : found;
    diffs.push(diff);
    const { applied, mode } = grant.claim.setting.profile;
    if (isFailure(diff.failure) && !applied && mode !== 'DryRun') break;
  }
  return diffs;
}
