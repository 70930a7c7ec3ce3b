// The other end of a range. x86a_write sets one item at a time, so it cannot be asked for both.
import { readInEffect } from '../../node-agent/knobs/read.ts';
import { rawNumber } from '../../node-agent/knobs/values.ts';
import { type Item, targetsAt, type Unit } from './items.ts';
import type { Request } from './tool.ts';

const END = /(?<![a-z])(min|max)(?![a-z])/i;

/** The item at the other end of `item`'s range, and the units on which `raw` lies past it. */
export function crossedPartner(
  { items, view }: Request,
  item: Item,
  units: readonly Unit[],
  raw: bigint,
): { item: Item; units: Unit[] } | undefined {
  const end = END.exec(item.name)?.[0].toLowerCase();
  const name = item.name.replace(END, end === 'min' ? 'max' : 'min').toLowerCase();
  const partner = end && items.find((other) => other.name.toLowerCase() === name);
  if (!partner) return undefined;
  const crossed = units.filter(({ cpus }) =>
    targetsAt(partner, cpus).some((target) => {
      const other = rawNumber(target.knob, readInEffect(view, target)) ?? raw;
      return end === 'min' ? raw > other : raw < other;
    }),
  );
  return crossed.length > 0 ? { item: partner, units: crossed } : undefined;
}
