// Some bits can be set through a driver's file or through a register. Only one route may be used at a time.
import { KnobError } from '../../hardware/failure.ts';
import type { Field, Knob } from '../../knobs/knob.ts';
import type { Journal } from '../journal/journal.ts';
import type { Session } from '../journal/session.ts';

/** The routes by which the journal's defaults were captured. */
export interface Routes {
  kinds: Map<string, Set<string>>;
  fields: (Field & { knob: string; byFile: boolean })[];
}

export function routesTaken(journal: Journal): Routes {
  const kinds = new Map<string, Set<string>>();
  const fields = new Map<string, Routes['fields'][number]>();
  for (const { knob, location, mask, behind } of journal.defaults.all()) {
    kinds.set(knob, (kinds.get(knob) ?? new Set<string>()).add(location.kind));
    const field = location.kind === 'msr' ? { register: location.register, mask } : behind;
    if (field && !fields.has(knob)) fields.set(knob, { ...field, knob, byFile: location.kind === 'file' });
  }
  return { kinds, fields: [...fields.values()] };
}

/** A knob keeps the route of its default: the other route would show our own value, and capture that as a default. */
export function variantsFor(session: Session, name: string, routes: Routes): Knob[] {
  const variants = session.catalogue.variants(name);
  const taken = routes.kinds.get(name);
  const kept = variants.filter(({ route, scope }) => scope === 'device' || taken?.has(route.kind));
  return kept.length > 0 ? kept : variants;
}

export function checkRoute({ route }: Knob, routes: Routes): void {
  const field = route.kind === 'msr' ? route : route.kind === 'file' ? route.behind : undefined;
  if (!field) return;
  const byFile = route.kind === 'file';
  const rival = routes.fields.find(
    (other) => other.byFile !== byFile && other.register === field.register && other.mask & field.mask,
  );
  if (rival)
    throw new KnobError(
      'OtherRoute',
      `${rival.knob} sets the same bits through ${byFile ? 'the register' : "the kernel's driver"}`,
      'use only one of them, and restore it before changing to the other',
    );
}
