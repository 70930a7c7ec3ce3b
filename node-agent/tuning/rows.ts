// Folds targets into the few rows that a report has room for.
import { formatIdList } from '../../crds/id-list.ts';
import type { OwedRestore, ValueGroup } from '../../crds/tuning-report.ts';
import { clip } from '../../crds/wording.ts';
import { attempt, KnobError } from '../hardware/failure.ts';
import { type Cpu, idsOf, type Topology } from '../hardware/topology.ts';
import { fieldOf, isPackageWide, type Part } from '../knobs/target.ts';
import { decodeValue } from '../knobs/values.ts';
import { overlay } from './ledger.ts';
import type { ResolvedSetting } from './resolve.ts';
import { type Debt, sharersOf } from './restore.ts';
import type { Session } from './session.ts';
import { type Pass, recall } from './survey.ts';

const MAX_DEVICES = 16;
const MAX_OWED_ROWS = 16;

type Where = Pick<ValueGroup, 'cpus' | 'packages' | 'devices'>;

/** The CPUs and devices of one row. */
export class Spots {
  readonly #cpus = new Set<Cpu>();
  readonly #devices = new Set<string>();

  add(cpus: readonly Cpu[], device: string | undefined): this {
    if (device !== undefined) this.#devices.add(device);
    else for (const cpu of cpus) this.#cpus.add(cpu);
    return this;
  }

  /** With `byPackage`, names packages where the row has the whole of them. */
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

/** With `untouched`, bits that have no default yet show their present value as the default that they would get. */
export function valueRows(pass: Pass, setting: ResolvedSetting, untouched: boolean): ValueGroup[] {
  const { journal, topology } = pass.session;
  const groups = new Map<string, { values: Omit<ValueGroup, keyof Where>; spots: Spots }>();
  for (const { target, wanted, claims } of setting.targets) {
    const now = (part: Part): bigint | undefined => {
      const claim = claims[target.parts.indexOf(part)];
      const value = claim && attempt(() => recall(pass, claim));
      return value instanceof KnobError ? undefined : value;
    };
    const first = (part: Part): bigint | undefined => {
      const current = untouched ? now(part) : undefined;
      return current === undefined
        ? journal.defaults.valueAt(part.place, part.mask)
        : overlay(current, journal.defaults.bitsAt(part.place));
    };
    const show = (field: bigint): string => clip(String(decodeValue(target.knob, field, target.scale)), 64);
    const [original, actual] = [fieldOf(target, first), fieldOf(target, now)];
    const values = {
      ...(original !== undefined && { default: show(original) }),
      wanted: show(wanted),
      ...(actual !== undefined && { actual: show(actual) }),
    };
    const key = `${values.default ?? ''}\n${values.wanted}\n${values.actual ?? ''}`;
    const group = groups.get(key) ?? { values, spots: new Spots() };
    group.spots.add(target.cpus, target.device);
    groups.set(key, group);
  }
  const byPackage = setting.targets.every(({ target }) => isPackageWide(target.knob));
  return Array.from(groups.values(), ({ values, spots }) => ({
    ...spots.fold(topology, byPackage),
    ...values,
  }));
}

/** Groups journal entries by knob and by what is said of them. */
export function foldDebts<T extends Debt>(
  session: Session,
  debts: readonly T[],
): { first: T; where: Where }[] {
  const groups = new Map<string, { first: T; spots: Spots }>();
  for (const debt of debts) {
    const { entry, failure } = debt;
    const key = `${entry.knob} ${failure?.reason ?? ''}`;
    const group = groups.get(key) ?? { first: debt, spots: new Spots() };
    const own = entry.place.cpu === undefined ? undefined : session.topology.cpu(entry.place.cpu);
    group.spots.add(own ? [own] : sharersOf(session, entry), entry.place.device);
    groups.set(key, group);
  }
  return [...groups]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, { first, spots }]) => ({
      first,
      where: spots.fold(session.topology, first.entry.place.cpu === undefined),
    }));
}

export function owedRows(session: Session, debts: readonly Debt[]): OwedRestore[] {
  const unpaid = debts.filter(({ failure }) => failure);
  return foldDebts(session, unpaid)
    .map(({ first: { entry, failure }, where }): OwedRestore => {
      if (failure?.reason !== 'Absent')
        return { knob: entry.knob, ...where, state: 'Failed', message: failure?.message ?? '' };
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
