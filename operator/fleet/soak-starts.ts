// A soak's start goes into an annotation of the state: a change of the spec would cost a second write, the agent's answer.
import * as z from 'zod';
import type { Assignment } from '../../crds/node-tuning-state.ts';

type Soaking = Pick<Assignment, 'name' | 'assignedAt' | 'soak'>;

export const soakStarts = z.record(z.string(), z.string());
type SoakStarts = z.output<typeof soakStarts>;

const keyOf = ({ name, assignedAt }: Soaking): string => `${name} ${assignedAt}`;

export const soakStartsOf = (entries: Soaking[]): SoakStarts =>
  Object.fromEntries(
    entries.flatMap((one) => (one.soak?.startedAt ? [[keyOf(one), one.soak.startedAt]] : [])),
  );

export function withSoakStarts<T extends Soaking>(entries: T[], starts: SoakStarts = {}): T[] {
  return entries.map((one) => {
    const startedAt = starts[keyOf(one)];
    return one.soak && startedAt ? { ...one, soak: { ...one.soak, startedAt } } : one;
  });
}
