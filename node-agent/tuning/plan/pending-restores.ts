// The restores that are pending: every default that no hold covers any more.
import { attempt, gone, KnobError, offline } from '../../hardware/failure.ts';
import { accessCpu, type Cpu } from '../../hardware/topology.ts';
import { copiesOf, rulesAt } from '../../knobs/drivers/rules.ts';
import { type Location, msrLocation } from '../../knobs/location.ts';
import { narrow } from '../journal/bit-table.ts';
import type { Default } from '../journal/journal.ts';
import type { State } from '../journal/session.ts';
import { currentView, plannedView, type Wanted } from './driver-view.ts';

export interface PendingRestore {
  entry: Default;
  copies: Location[];
  /** The location to write the default to, or why none can be reached. */
  via: Location | KnobError;
  /** Another setting of ours blocks the restore, and nothing is to be written until that setting goes. */
  isDeferred: boolean;
  /** The text to write instead, while another setting of ours blocks the default. */
  interim: string | undefined;
}

/** The CPUs that share an entry's bits; none for an ordinary PCI device. */
export function sharersOf(state: State, { location, storedPer }: Default): readonly Cpu[] {
  const { topology } = state.session;
  if (location.kind === 'file' && location.cpu !== undefined && storedPer === 'thread')
    return copiesOf(currentView(state), location).flatMap(({ cpu = -1 }) => topology.cpu(cpu) ?? []);
  if (location.cpu !== undefined) return topology.unit(location.cpu, storedPer);
  if (location.package !== undefined)
    return topology.cpus.filter((cpu) => cpu.position?.package === location.package);
  return location.device === undefined ? topology.cpus : [];
}

function accessTo(
  state: State,
  entry: Default,
  devices: () => Set<string>,
): Pick<PendingRestore, 'copies' | 'via'> {
  const { location } = entry;
  if (location.kind === 'pci')
    return {
      copies: [location],
      via: devices().has(`${location.device} ${location.id}`) ? location : gone(`device ${location.device}`),
    };
  const cpus = sharersOf(state, entry);
  const cpu = accessCpu(cpus);
  const away = (): KnobError => offline(location.cpu ?? cpus[0]?.id ?? 0);
  if (location.kind === 'file') {
    const copies = copiesOf(currentView(state), location);
    if (location.device !== undefined)
      return { copies, via: copies.find(({ key }) => state.session.readText(key) !== undefined) ?? location };
    return { copies, via: cpu ? (copies.find((copy) => copy.cpu === cpu.id) ?? location) : away() };
  }
  const copies = cpus.length > 0 ? cpus.map(({ id }) => msrLocation(id, location.register)) : [location];
  return { copies, via: cpu ? msrLocation(cpu.id, location.register) : away() };
}

/** The latest default comes first. `wanted` is what the same reconcile will write, which may block a restore. */
export function pendingRestores(state: State, wanted: readonly Wanted[] = []): PendingRestore[] {
  const { defaults, holds } = state.journal;
  const planned = plannedView(state, wanted);
  let present: Set<string> | undefined;
  const devices = (): Set<string> =>
    (present ??= new Set(state.session.machine.pciDevices().map(({ address, id }) => `${address} ${id}`)));
  return defaults
    .all()
    .filter(({ location, mask }) => mask & ~holds.bitsAt(location).mask)
    .reverse()
    .sort((a, b) => b.order - a.order)
    .flatMap((whole) => {
      const access = accessTo(state, whole, devices);
      const entry = access.copies.reduce((rest, copy) => narrow(rest, ~holds.bitsAt(copy).mask), whole);
      if (entry.mask === 0n) return [];
      const deferral = attempt(() => rulesAt(entry.location).deferral?.(planned, entry.location));
      const isDeferred = typeof deferral === 'string' && (deferral === 'wait' || entry.interim === undefined);
      return { entry, ...access, isDeferred, interim: deferral === 'interim' ? entry.interim : undefined };
    });
}
