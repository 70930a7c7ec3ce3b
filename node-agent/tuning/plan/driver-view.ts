// Builds the `DriverView` that drivers' rules read: the machine as it is now, or as a plan will leave it.
import type { DriverView } from '../../knobs/drivers/driver.ts';
import { rulesAt } from '../../knobs/drivers/rules.ts';
import { bitsToText } from '../../knobs/knob.ts';
import type { Location } from '../../knobs/location.ts';
import { agrees, type Bits, narrow, overlay } from '../journal/bit-table.ts';
import type { State } from '../journal/session.ts';

/** Bits that are to be set, in each of these locations. */
export interface Wanted extends Bits {
  copies: readonly Location[];
}

const textOf = (value: bigint | undefined): string | undefined =>
  value === undefined ? undefined : bitsToText(value);

/** Whether `found` has these bits, or is the driver's alias for them. */
export const shows = (location: Location, found: bigint, bits: Bits): boolean =>
  agrees(found, bits) || (rulesAt(location).isAlias?.(bitsToText(bits.value), bitsToText(found)) ?? false);

export function currentView({ session, journal: { defaults, holds } }: State): DriverView {
  const shown = (path: string): string | undefined => session.readText(path);
  const original = (key: string): string | undefined => textOf(defaults.at({ key })[0]?.value);
  return {
    machine: session.machine,
    topology: session.topology,
    shown,
    planned: () => undefined,
    read: shown,
    held: (key) => textOf(holds.at({ key })[0]?.value),
    original,
    hidesOthers: (key) =>
      defaults.at({ key }).some(({ hides }) => hides !== false) && shown(key) !== original(key),
    bits: (location, current = session.read(location)) => current,
    originalBits: (location) => overlay(session.read(location), defaults.bitsAt(location)),
  };
}

function byKey(wanted: readonly Wanted[]): Map<string, Bits> {
  const all = new Map<string, Bits>();
  for (const bits of wanted) {
    for (const { key } of bits.copies) {
      const other = all.get(key);
      all.set(key, other ? { mask: other.mask | bits.mask, value: overlay(other.value, bits) } : bits);
    }
  }
  return all;
}

/** The machine after `wanted` is written and the pending defaults are restored. */
export function plannedView(state: State, wanted: readonly Wanted[]): DriverView {
  const { defaults, holds } = state.journal;
  const now = currentView(state);
  const set = byKey(wanted);
  const restored = (key: string): string | undefined => {
    const [entry] = defaults.at({ key });
    if (!entry || holds.at({ key }).length > 0) return undefined;
    const deferral = rulesAt(entry.location).deferral?.(view, entry.location);
    if (deferral === 'interim') return entry.interim;
    return deferral === 'wait' || entry.transient ? undefined : (entry.lifted ?? bitsToText(entry.value));
  };
  const planned = (key: string): string | undefined => textOf(set.get(key)?.value) ?? restored(key);
  const view: DriverView = {
    ...now,
    planned,
    read: (path) => planned(path) ?? now.shown(path),
    held: (key) => textOf(set.get(key)?.value) ?? now.held(key),
    bits(location, current = now.bits(location)) {
      const pending = narrow(defaults.bitsAt(location), ~holds.bitsAt(location).mask);
      return [pending, set.get(location.key) ?? pending].reduce(overlay, current);
    },
  };
  return view;
}
