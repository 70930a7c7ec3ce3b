// Finds the defaults of register bits that are about to be held, and never takes a value of our own for one.
import { type Cpu, isWider, type Scope } from '../../hardware/topology.ts';
import type { Knob } from '../../knobs/knob.ts';
import { msrLocation } from '../../knobs/location.ts';
import { agrees, type Bits, type BitTable, narrow, overlay } from '../journal/bit-table.ts';
import { type Default, nextOrder } from '../journal/journal.ts';
import type { State } from '../journal/session.ts';
import type { Grant } from '../plan/merge.ts';

/** Finds a default of the same bits on another CPU in the knob's scope, since the hardware may share the register. */
function neighbourFinder({ session, journal }: State): (grant: Grant) => Default | undefined {
  const byKnob = new Map<Knob, { scope: Scope; found: Map<readonly Cpu[], Default | undefined> }>();
  return ({ claim: { location, target, mask } }) => {
    const { knob } = target;
    if (location.kind !== 'msr' || journal.defaults.isEmpty) return undefined;
    const { register } = location;
    const known = byKnob.get(knob) ?? {
      scope: session.catalogue.widestScope({ register, mask }),
      found: new Map<readonly Cpu[], Default | undefined>(),
    };
    byKnob.set(knob, known);
    if (!isWider(known.scope, knob.storedPer)) return undefined;
    const unit = session.topology.unit(location.cpu, known.scope);
    if (!known.found.has(unit)) {
      const entries = unit.flatMap((cpu) => journal.defaults.at(msrLocation(cpu.id, register)));
      known.found.set(
        unit,
        entries.find((entry) => entry.mask & mask),
      );
    }
    return known.found.get(unit);
  };
}

/** The neighbour's default, if this CPU shows the value that we wrote to the neighbour. */
function borrow(
  { journal }: State,
  grant: Grant,
  current: bigint,
  neighbour: Default | undefined,
): Bits | undefined {
  if (!neighbour) return undefined;
  const theirs = narrow({ mask: neighbour.mask, value: neighbour.value }, grant.mask);
  const held = narrow(journal.holds.bitsAt(neighbour.location), theirs.mask);
  return !agrees(current, theirs) && agrees(current, held) ? theirs : undefined;
}

/** The journal's defaults, with one more for each copy of the granted bits that has none. */
export function captureDefaults(state: State, grants: readonly Grant[]): BitTable<Default> {
  const { session, journal } = state;
  const defaults = journal.defaults.copy();
  const order = nextOrder(journal);
  const neighbourOf = neighbourFinder(state);

  /** Prefers a sibling's default, since a CPU that comes online late shows our write; then a neighbour's; then `current`. */
  function defaultFor(grant: Grant, current: bigint): { value: bigint; borrowed?: Bits | undefined } {
    const known = grant.claim.copies.map((copy) => defaults.bitsAt(copy));
    if (known.some(({ mask }) => mask & grant.mask)) return { value: known.reduce(overlay, current) };
    return { value: current, borrowed: borrow(state, grant, current, neighbourOf(grant)) };
  }

  for (const grant of grants) {
    const { knob } = grant.claim.target;
    const current = session.read(grant.claim.location);
    const { value, borrowed } = defaultFor(grant, current);
    for (const location of grant.claim.copies) {
      const mask = grant.mask & ~defaults.bitsAt(location).mask;
      const entry = {
        ...narrow({ mask, value }, mask),
        location,
        knob: knob.name,
        storedPer: knob.storedPer,
        order,
      };
      defaults.put(entry);
      if (borrowed) defaults.put({ ...entry, ...narrow(borrowed, mask), borrowed: true });
      // Once we write to this CPU, its borrowed default must be restored like any other.
      for (const own of agrees(current, grant) ? [] : defaults.at(location).filter((one) => one.borrowed))
        defaults.put({ ...narrow(own, grant.mask), borrowed: undefined });
    }
  }
  return defaults;
}
