// Folds targets into the few rows that a report has room for.
import { explain } from '../../../common/errors.ts';
import { formatIdList } from '../../../common/id-list.ts';
import type { OwedRestore, ValueGroup } from '../../../crds/tuning-report.ts';
import { clip } from '../../../common/wording.ts';
import { attempt, KnobError } from '../../hardware/failure.ts';
import { type Cpu, idsOf, type Topology } from '../../hardware/topology.ts';
import { inEffect } from '../../knobs/read.ts';
import { fieldOf, isPackageWide, type Target } from '../../knobs/target.ts';
import { decodeValue } from '../../knobs/values.ts';
import { overlay } from '../journal/bit-table.ts';
import type { ResolvedSetting } from '../plan/claims.ts';
import { sharersOf } from '../plan/pending-restores.ts';
import type { RestoreResult } from '../write/restore.ts';
import type { State } from '../journal/session.ts';
import { type ReconcileContext, lastKnown } from '../plan/context.ts';

const MAX_DEVICES = 16;
const MAX_OWED_ROWS = 16;

type Where = Pick<ValueGroup, 'cpus' | 'packages' | 'devices'>;

/** The CPUs and devices of one row. */
class RowTargets {
  readonly #cpus = new Set<Cpu>();
  readonly #devices = new Set<string>();

  add(cpus: readonly Cpu[], device: string | undefined): this {
    if (device !== undefined) this.#devices.add(device);
    else for (const cpu of cpus) this.#cpus.add(cpu);
    return this;
  }

  /** With `byPackage`, names packages instead of CPUs if the row covers whole packages. */
  fold(topology: Topology, byPackage: boolean): Where {
    if (this.#devices.size > 0) {
      const devices = [...this.#devices].sort();
      const more = devices.length - MAX_DEVICES;
      return { devices: more > 0 ? [...devices.slice(0, MAX_DEVICES), `and ${more} more`] : devices };
    }
    const cpus = [...this.#cpus];
    const packages = new Set(cpus.flatMap((cpu) => cpu.position?.package ?? []));
    const whole =
      byPackage &&
      packages.size > 0 &&
      topology.online.every((cpu) => this.#cpus.has(cpu) === packages.has(cpu.position?.package ?? -1));
    return whole ? { packages: formatIdList(packages) } : { cpus: clip(formatIdList(idsOf(cpus)), 1024) };
  }
}

interface Row {
  target: Target;
  original: bigint | undefined;
  wanted: bigint;
  actual: bigint | undefined;
}

function rowOf(
  ctx: ReconcileContext,
  { target, wanted, claims }: ResolvedSetting['targets'][number],
  planned: boolean,
): Row {
  const { defaults } = ctx.journal;
  const now = claims.map((claim) => {
    const value = attempt(() => lastKnown(ctx, claim));
    return value instanceof KnobError ? undefined : value;
  });
  const first = claims.map(({ location, mask }, index) => {
    const current = planned ? now[index] : undefined;
    return current === undefined
      ? defaults.valueAt(location, mask)
      : overlay(current, defaults.bitsAt(location));
  });
  const [original, actual] = [first, now].map((values) => {
    const field = fieldOf(target, values);
    return field === undefined ? undefined : inEffect(ctx.session, target, field);
  });
  return { target, original, wanted, actual };
}

function valuesOf({ target, original, wanted, actual }: Row): Omit<ValueGroup, keyof Where> {
  const show = (field: bigint): string => clip(String(decodeValue(target.knob, field, target.scale)), 64);
  return {
    ...(original !== undefined && { default: show(original) }),
    wanted: show(wanted),
    ...(actual !== undefined && { actual: show(actual) }),
  };
}

const isAlike = (a: Row, b: Row): boolean =>
  a.target.knob === b.target.knob && a.original === b.original && a.actual === b.actual;

/** With `planned`, bits that have no default yet show their present value as the default that they would get. */
export function valueRows(ctx: ReconcileContext, setting: ResolvedSetting, planned: boolean): ValueGroup[] {
  const groups = new Map<string, { values: Omit<ValueGroup, keyof Where>; targets: RowTargets }>();
  let last: { row: Row; targets: RowTargets } | undefined;
  for (const resolved of setting.targets) {
    const row = rowOf(ctx, resolved, planned);
    // Neighbours nearly always agree, and putting values into words is the slow part.
    if (!last || !isAlike(row, last.row)) {
      const values = valuesOf(row);
      const group = groups.get(JSON.stringify(values)) ?? { values, targets: new RowTargets() };
      groups.set(JSON.stringify(values), group);
      last = { row, targets: group.targets };
    }
    last.targets.add(row.target.cpus, row.target.device);
  }
  const byPackage = setting.targets.every(({ target }) => isPackageWide(target.knob));
  return Array.from(groups.values(), ({ values, targets }) => ({
    ...targets.fold(ctx.session.topology, byPackage),
    ...values,
  }));
}

/** Groups restores by knob and by the reason of their failure. */
export function foldRestores<T extends RestoreResult>(
  state: State,
  restores: readonly T[],
): { first: T; where: Where }[] {
  const groups = new Map<string, { first: T; targets: RowTargets }>();
  for (const restore of restores) {
    const { entry, failure } = restore;
    const key = `${entry.knob} ${failure?.reason ?? ''}`;
    const group = groups.get(key) ?? { first: restore, targets: new RowTargets() };
    const own = entry.location.cpu === undefined ? undefined : state.session.topology.cpu(entry.location.cpu);
    group.targets.add(own ? [own] : sharersOf(state, entry), entry.location.device);
    groups.set(key, group);
  }
  return [...groups]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, { first, targets }]) => ({
      first,
      where: targets.fold(state.session.topology, first.entry.location.cpu === undefined),
    }));
}

export function owedRows(state: State, restores: readonly RestoreResult[]): OwedRestore[] {
  const pending = restores.filter(({ failure }) => failure);
  return foldRestores(state, pending)
    .map(({ first: { entry, failure }, where }): OwedRestore => {
      if (failure && failure.reason !== 'Absent')
        return { knob: entry.knob, ...where, state: 'Failed', message: explain(failure) };
      return {
        knob: entry.knob,
        ...where,
        state: 'Waiting',
        message: 'offline or absent; its default is restored when it returns',
      };
    })
    .sort((a, b) => Number(a.state === 'Waiting') - Number(b.state === 'Waiting'))
    .slice(0, MAX_OWED_ROWS);
}
