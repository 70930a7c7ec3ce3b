// Refuses a command that would cancel a setting of the agent's, as a governor can override an energy preference.
import type { Failure } from '../../hardware/failure.ts';
import type { DriverView } from '../../knobs/drivers/driver.ts';
import { isOrdered, rulesAt } from '../../knobs/drivers/rules.ts';
import { bitsToText } from '../../knobs/knob.ts';
import type { Hold } from '../journal/journal.ts';
import type { Failures, ResolvedSetting } from './claims.ts';
import type { Diff } from './diff.ts';
import type { ReconcileContext } from './context.ts';
import { currentView, plannedView } from './driver-view.ts';

const hasNoEffect = (view: DriverView, { location, value }: Hold): boolean =>
  location.kind === 'file' && rulesAt(location).check?.(view, location, bitsToText(value)) !== undefined;

export function conflictsWithAgent(ctx: ReconcileContext, diffs: readonly Diff[]): Failures {
  const failures = new Map<ResolvedSetting, Failure>();
  if (ctx.manager === 'agent') return failures;
  const now = currentView(ctx);
  const held = ctx.journal.holds.all().filter((hold) => hold.owner === 'agent' && !hasNoEffect(now, hold));
  const writes = diffs.filter(({ result, grant }) => result === 'write' && isOrdered(grant.claim.location));
  for (const setting of new Set(held.length > 0 ? writes.map(({ grant }) => grant.claim.setting) : [])) {
    const planned = plannedView(ctx, setting.claims);
    const overridden = held.find((hold) => hasNoEffect(planned, hold));
    if (overridden)
      failures.set(setting, {
        reason: 'HeldByAgent',
        cause: `it would override ${overridden.knob}, which the node agent holds for the NodeTuning ${overridden.profile}`,
        remedy: 'change that profile instead',
      });
  }
  return failures;
}
