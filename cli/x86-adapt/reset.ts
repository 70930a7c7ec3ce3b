// The item RESET: restores what the journal holds for some CPUs, or for some nodes.
import { formatIdList } from '../../common/id-list.ts';
import { KnobError } from '../../node-agent/hardware/failure.ts';
import { type Cpu, idsOf, isWider } from '../../node-agent/hardware/topology.ts';
import type { Default } from '../../node-agent/tuning/journal/journal.ts';
import { inSession, type State } from '../../node-agent/tuning/journal/session.ts';
import { sharersOf } from '../../node-agent/tuning/plan/pending-restores.ts';
import type { ResetOptions, ResetResult } from '../../node-agent/tuning/reset.ts';
import { warn } from '../output.ts';
import { describeWhere, renderOwed } from '../render/tuning.ts';
import { type Item, listItems, targetsAt } from './items.ts';
import type { Request } from './tool.ts';

/** Whether the default is of the kind asked for. Where the items cannot tell, as with no definition at hand, the journal does. */
function isOfKind({ kind, items }: Request, others: readonly Item[], entry: Default): boolean {
  const [isOwn, isOther] = [items, others].map((some) => some.some(({ name }) => name === entry.knob));
  if (isOwn !== isOther) return isOwn === true;
  return (entry.location.kind === 'pci' || isWider(entry.storedPer, 'module')) === (kind === 'node');
}

/** The journal knows a northbridge's package, but only its item knows its node. */
function cpusOf({ items, view }: Request, state: State, entry: Default): readonly Cpu[] {
  const { location } = entry;
  const item = location.kind === 'pci' ? items.find(({ name }) => name === entry.knob) : undefined;
  const targets = !item || item.targets instanceof KnobError ? [] : targetsAt(item, view.topology.cpus);
  return targets.find(({ device }) => device === location.device)?.cpus ?? sharersOf(state, entry);
}

/** Bits that a chosen CPU shares with others are restored for all of them, as there is no other way. */
function planResets(request: Request, state: State): ResetOptions[] {
  const { view, kind, id, units } = request;
  const others = listItems(view, kind === 'CPU' ? 'node' : 'CPU');
  const chosen = new Set(idsOf(id === undefined ? view.topology.cpus : units.flatMap(({ cpus }) => cpus)));
  const reached = new Map<string, Set<number>>();
  const onDevices: ResetOptions[] = [];
  for (const entry of state.journal.defaults.all().filter((one) => isOfKind(request, others, one))) {
    const { knob, location } = entry;
    const ids = idsOf(cpusOf(request, state, entry));
    if (!ids.some((one) => chosen.has(one))) continue;
    if (location.kind === 'pci') onDevices.push({ knobs: [knob], devices: [location.device] });
    else reached.set(knob, new Set([...(reached.get(knob) ?? []), ...ids]));
  }
  const onCpus = [...reached].map(([knob, ids]) => ({ knobs: [knob], cpus: formatIdList([...ids]) }));
  return [...onCpus, ...onDevices].reverse();
}

/** Whether all was restored. */
export async function restoreDefaults(request: Request): Promise<boolean> {
  const { knobs } = request;
  const resets = await inSession(knobs.catalogue, knobs.store, false, (state) => planResets(request, state));
  const results: ResetResult[] = [];
  for (const options of resets) results.push(await knobs.reset(options));
  const kept = results.flatMap((result) => result.kept);
  // Each reset tries again what the earlier ones still owed.
  const owed = results.at(-1)?.owed ?? [];
  for (const row of kept) warn(`left ${row.knob} on ${describeWhere(row)}: ${row.message}`);
  if (owed.length > 0) warn(renderOwed(owed).join('\n'));
  return kept.length === 0 && !owed.some(({ state }) => state === 'Failed');
}
