// Builds the report on a profile and on each of its settings.
import { explain, type Explanation } from '../../../common/errors.ts';
import type { Profile } from '../../../crds/setting.ts';
import type { ProfileReport, SettingReport } from '../../../crds/tuning-report.ts';
import { clip, counted } from '../../../common/wording.ts';
import type { Failure } from '../../hardware/failure.ts';
import { isVirtual } from '../../hardware/machine.ts';
import { idsOf } from '../../hardware/topology.ts';
import { describeLocation } from '../../knobs/location.ts';
import { nameIds } from '../../knobs/selection.ts';
import type { ResolvedProfile, ResolvedSetting } from '../plan/claims.ts';
import { uncheckedSince } from './read-times.ts';
import { valueRows } from './rows.ts';
import type { ReconcileContext } from '../plan/context.ts';
import type { Decision } from '../plan/plan.ts';

const MAX_ROWS = 8;
const MAX_MESSAGE = 600;
const NO_KUBELET = 'NoKubeletAnswer';

type Status = Pick<SettingReport, 'state' | 'reason' | 'message'>;

const because = (state: SettingReport['state'], why: Explanation & { reason: string }): Status => ({
  state,
  reason: why.reason,
  message: clip(explain(why), MAX_MESSAGE),
});

function applied({ journal }: ReconcileContext, { claims }: ResolvedSetting): Status {
  for (const { location } of claims) {
    const caveat = journal.defaults.at(location)[0]?.caveat;
    if (caveat !== undefined) return because('Applied', { reason: caveat.reason, cause: caveat.message });
  }
  return { state: 'Applied' };
}

function statusOfChosen(ctx: ReconcileContext, setting: ResolvedSetting, decision: Decision): Status {
  const winner = decision.overridden.get(setting);
  if (winner !== undefined)
    return because('Overridden', {
      reason: 'Overridden',
      cause: `${winner} has a higher priority, and sets some or all of these bits otherwise`,
    });
  const holder = decision.heldByAgent.get(setting);
  if (holder !== undefined)
    return because('Overridden', {
      reason: 'HeldByAgent',
      cause: `the node agent already holds this value for the NodeTuning ${holder}, and will restore the default with it`,
    });
  if (setting.waiting.kubelet) return because('Waiting', { ...setting.waiting.kubelet, reason: NO_KUBELET });
  if (setting.profile.mode === 'DryRun') return { state: 'Planned' };
  const { cpus, packages } = setting.waiting;
  if (cpus.length === 0) return applied(ctx, setting);
  const away = packages.length > 0 ? nameIds('package', packages) : nameIds('CPU', idsOf(cpus));
  const remedy = ctx.manager === 'agent' ? undefined : 'run the command again then';
  return because('Waiting', { reason: 'Offline', cause: `waits for ${away} to come online`, remedy });
}

function statusOf(ctx: ReconcileContext, setting: ResolvedSetting, decision: Decision): Status {
  const failure = setting.failure ?? decision.failures.get(setting);
  if (decision.drifted.has(setting))
    return because(
      'Drifted',
      failure ?? {
        reason: 'Drifted',
        cause: 'something else has changed it, and Monitor does not repair',
        remedy: 'find the other writer, or use mode Enforce',
      },
    );
  if (failure) return because('Failed', failure);
  if (setting.skipped) return because('Skipped', setting.skipped);
  return decision.chosen.includes(setting.profile)
    ? statusOfChosen(ctx, setting, decision)
    : { state: 'NotApplied' };
}

function summarize(
  ctx: ReconcileContext,
  resolved: ResolvedProfile,
  settings: SettingReport[],
  decision: Decision,
): Pick<ProfileReport, 'phase' | 'reason' | 'message'> {
  const clash = decision.conflicts.get(resolved);
  if (clash) {
    const other = clash.other.setting;
    const replace = ctx.isUntouched(other.profile)
      ? `take it off with "quietnode apply --replace ${other.profile.name}" or "quietnode reset --profile ${other.profile.name}", or `
      : '';
    const message = `${clash.claim.setting.knob}: the older profile ${other.profile.name} has the same priority and wants another value (${other.knob} on ${describeLocation(clash.claim.location)}); ${replace}give one of them a higher priority`;
    return { phase: 'Conflict', reason: 'Conflict', message };
  }
  // An offline CPU runs nothing. Those that the kubelet has yet to name do, so the agent does not call the node tuned.
  const mayWait = ctx.manager === 'agent' && resolved.mode !== 'DryRun';
  for (const phase of ['Failed', 'Waiting', 'Drifted'] as const) {
    const [first, ...others] = settings.filter(
      ({ state, reason }) => state === phase && (phase !== 'Waiting' || (mayWait && reason === NO_KUBELET)),
    );
    const more = others.length > 0 ? ` (and ${counted(others.length, 'more setting')})` : '';
    if (first)
      return {
        phase,
        reason: first.reason ?? phase,
        message: `${first.knob}: ${first.message ?? ''}${more}`,
      };
  }
  const phase = resolved.mode === 'DryRun' ? 'Planned' : 'Applied';
  const displaced = [...decision.conflicts].filter(
    ([loser, { other }]) => loser.applied && ctx.isUntouched(loser) && other.setting.profile === resolved,
  );
  const parts = [phase, 'Waiting', 'Overridden', 'Skipped'].flatMap((state) => {
    const count = settings.filter((setting) => setting.state === state).length;
    return count > 0 || state === phase
      ? `${state === phase ? counted(count, 'setting') : count} ${state.toLowerCase()}`
      : [];
  });
  for (const [profile] of displaced)
    parts.push(`and the newer profile ${profile.name} is undone, since it conflicts with this one`);
  const caution = isVirtual(ctx.session.machine)
    ? '; this is a virtual machine, where a register may read back and still do nothing'
    : '';
  return { phase, reason: phase, message: parts.join(', ') + caution };
}

const identify = ({
  name,
  uid,
  generation,
}: Profile): Pick<ProfileReport, 'name' | 'uid' | 'generation'> => ({ name, uid, generation });

/** `inForce` is the earlier generation that stays in force instead of this one. */
export function reportProfile(
  ctx: ReconcileContext,
  resolved: ResolvedProfile,
  decision: Decision,
  inForce: Profile | undefined,
): ProfileReport {
  const settings = resolved.settings.map((setting): SettingReport => {
    const rows = valueRows(ctx, setting, resolved.mode === 'DryRun');
    const omitted = rows.length > MAX_ROWS && { omittedValues: rows.length - MAX_ROWS };
    // When rows are cut, keep those that differ from the wanted value.
    if (omitted) rows.sort((a, b) => Number(a.actual === a.wanted) - Number(b.actual === b.wanted));
    const status = statusOf(ctx, setting, decision);
    // A setting that fails is read at each retry, and a time that moved then would cost a write to the API server.
    const since = ['Failed', 'Drifted', 'NotApplied'].includes(status.state)
      ? undefined
      : uncheckedSince(ctx, setting);
    return {
      knob: setting.knob,
      ...status,
      ...(since !== undefined && { uncheckedSince: since }),
      values: rows.slice(0, MAX_ROWS),
      ...omitted,
    };
  });
  const summary = summarize(ctx, resolved, settings, decision);
  if (!inForce) return { ...identify(resolved.given), ...summary, settings };
  const which =
    inForce.generation === resolved.generation ? 'The earlier version' : `Generation ${inForce.generation}`;
  const message = `${summary.message}. ${which} stays in force`;
  return {
    ...identify(resolved.given),
    ...summary,
    message,
    generationInForce: inForce.generation,
    settings,
  };
}

/** The report on a profile of an `apply --replace` that was called off, because one of its profiles failed. */
export function reportCalledOff(report: ProfileReport): ProfileReport {
  const settings = report.settings.map((one): SettingReport =>
    one.state === 'Failed' ? one : { knob: one.knob, state: 'NotApplied', values: [] },
  );
  const cause = ['Applied', 'Planned'].includes(report.phase)
    ? ({ phase: 'Failed', reason: 'NotApplied', message: 'another profile of this command failed' } as const)
    : report;
  return { ...report, ...cause, message: `${cause.message}. Nothing is replaced`, settings };
}

/** The report on a profile that was applied, and then taken back for this cause. */
export function reportRolledBack(report: ProfileReport, cause: string): ProfileReport {
  if (report.phase !== 'Applied') return report;
  const settings = report.settings.map(({ knob }): SettingReport => ({
    knob,
    state: 'NotApplied',
    values: [],
  }));
  return {
    ...report,
    phase: 'Failed',
    reason: 'VerificationFailed',
    message: `rolled back, as ${cause}`,
    settings,
  };
}

/** For a failure that stops all work, such as a damaged journal. */
export function reportStopped(profile: Profile, failure: Failure): ProfileReport {
  const settings = profile.settings.map(({ knob }): SettingReport => ({
    knob,
    state: 'NotApplied',
    values: [],
  }));
  const message = clip(explain(failure), MAX_MESSAGE);
  return { ...identify(profile), phase: 'Failed', reason: failure.reason, message, settings };
}
