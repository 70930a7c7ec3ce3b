// Reads a knob for a person or a program.
import { attempt, KnobError } from '../hardware/failure.ts';
import { hex, type Machine } from '../hardware/machine.ts';
import type { Cpu } from '../hardware/topology.ts';
import { bitsToText } from './knob.ts';
import { locate, type Query, type View } from './locate.ts';
import { readLocation } from './location.ts';
import { heldByBios } from './routes/firmware.ts';
import { packageField, validBitOf, withValidBit } from './routes/msr.ts';
import { nameIds, selectCpus, type Selector } from './selection.ts';
import { fieldOf, isPackageWide, type Target } from './target.ts';
import { decodeValue, rawNumber } from './values.ts';

/** A knob's value on one CPU, package or PCI device. */
export interface Reading {
  knob: string;
  cpu?: number;
  package?: number;
  /** With `package`, where a package has several. */
  die?: number;
  node?: number;
  device?: string;
  /** Tells apart the sysfs files of one CPU, package or device, where there are several. */
  file?: string;
  /** The name of the value if it has one, else a number; past 2^53, that is hexadecimal text. */
  value: string | number;
  /** The field in hexadecimal, or the text of a sysfs file that contains no number. */
  raw: string;
}

type Where = Pick<Reading, 'cpu' | 'package' | 'die' | 'node' | 'device'>;
type Row = Where & { target: Target; field: bigint };

const MAX_REREADS = 4;

/** A counter in two dwords may carry between the reads. Then the upper one has changed, and both are read again. */
export function readField(machine: Machine, target: Target): bigint {
  const read = (): bigint[] => target.parts.map(({ location }) => readLocation(machine, location));
  let values = read();
  for (let tries = 0; target.parts.length > 1 && tries < MAX_REREADS; tries++) {
    const earlier = values;
    values = read();
    if (values.at(-1) === earlier.at(-1)) break;
  }
  return fieldOf(target, values) ?? 0n;
}

/** The value in effect while a target has `field`: the BIOS's or the package's, if the processor takes that instead. */
export const inEffect = (view: View, target: Target, field: bigint): bigint =>
  heldByBios(view, target.knob)?.field ?? packageField(view.catalogue, target, field) ?? field;

export function readInEffect(view: View, target: Target): bigint {
  const { catalogue } = view;
  const { route } = target.knob;
  const [part] = target.parts;
  if (route.kind !== 'msr' || !route.packageRequest || !part)
    return inEffect(view, target, readField(catalogue.machine, target));
  const own = readLocation(catalogue.machine, part.location);
  const whole = withValidBit(catalogue, target, own);
  return inEffect(view, whole, fieldOf(whole, [own]) ?? 0n) & ~validBitOf(whole);
}

function unitOf({ topology }: View, { knob }: Target, cpu: Cpu): Where {
  const at = cpu.position;
  if (!at || !isPackageWide(knob)) return { cpu: cpu.id };
  const split = knob.route.kind !== 'pci' || knob.device.startsWith('NB_') ? knob.scope : 'package';
  if (split !== 'die' && split !== 'node') return { package: at.package };
  const isWhole = topology.unit(cpu.id, split).length >= topology.unit(cpu.id, 'package').length;
  return isWhole ? { package: at.package } : { package: at.package, [split]: at[split] };
}

/** A row for each CPU or package. A package whose CPUs each store the field, and disagree, is shown by CPU. */
function rowsOf(view: View, read: readonly Row[], chosen: ReadonlySet<Cpu>): Row[] {
  const groups = new Map<string, { unit: Where; rows: Row[] }>();
  for (const row of read) {
    const { cpus, device, knob, parts } = row.target;
    const own = cpus.filter((cpu) => chosen.has(cpu) && (cpu.online || knob.route.kind === 'pci'));
    for (const cpu of cpus.length > 0 ? own : [undefined]) {
      const unit = cpu ? unitOf(view, row.target, cpu) : { device };
      const key = JSON.stringify([unit, knob.route.kind === 'msr' || parts[0]?.location.key]);
      const group = groups.get(key) ?? { unit, rows: [] };
      group.rows.push({ ...row, cpu: cpu?.id });
      groups.set(key, group);
    }
  }
  return [...groups.values()].flatMap(({ unit, rows }) => {
    const [first] = rows;
    return first && rows.every(({ field }) => field === first.field)
      ? { target: first.target, field: first.field, ...unit }
      : rows;
  });
}

function byPosition(a: Where, b: Where): number {
  const order = ({ cpu, package: inPackage, die, node }: Where): number =>
    cpu ?? ((inPackage ?? 0) - 1e6) * 1e4 + (die ?? node ?? 0);
  return order(a) - order(b) || (a.device ?? '').localeCompare(b.device ?? '');
}

/** Leaves out CPUs that are offline. Throws a KnobError if nothing can be read. */
export function readKnob(view: View, name: string, selector: Query): Reading[] {
  const { catalogue } = view;
  const { targets, cpus } = locate(view, catalogue.variants(name), selector);
  const read = targets.flatMap((target) => {
    const field = attempt(() => readInEffect(view, target));
    if (field instanceof KnobError && field.reason !== 'Absent') throw field;
    return field instanceof KnobError ? [] : { target, field };
  });
  if (read.length === 0) {
    const away =
      cpus.length > 0
        ? `${nameIds(
            'CPU',
            cpus.map(({ id }) => id),
          )}: offline`
        : 'the device is absent';
    throw new KnobError('Absent', away, 'choose others');
  }
  const rows = rowsOf(view, read, new Set(cpus)).sort(byPosition);
  return rows.map(({ target: { knob, scale, parts }, field, ...where }, index) => {
    const hasPeer = [rows[index - 1], rows[index + 1]].some(
      (other) => other && byPosition(other, where) === 0,
    );
    const number = rawNumber(knob, field);
    return {
      knob: knob.name,
      ...where,
      ...(hasPeer && knob.route.kind === 'file' && !knob.confidential && { file: parts[0]?.location.key }),
      value: decodeValue(knob, field, scale),
      raw: number === undefined ? bitsToText(field) : hex(number),
    };
  });
}

/** Every knob that can be read there. If none can, throws why the first that the machine has cannot. */
export function readAll(view: View, selector: Selector): Reading[] {
  // Throws for a CPU that does not exist, before that could be reported as some knob's failure.
  selectCpus(view.topology, selector);
  const query = { ...selector, optional: true };
  const results = view.catalogue.names().map((name) => attempt(() => readKnob(view, name, query)));
  const readings = results.flatMap((result) => (result instanceof KnobError ? [] : result));
  if (readings.length > 0) return readings;
  throw (
    results
      .filter((result) => result instanceof KnobError)
      .find(({ reason }) => reason !== 'Unsupported' && reason !== 'InvalidTarget') ??
    new KnobError('Unsupported', 'no knob can be read there', '"quietnode knobs" lists those of this machine')
  );
}
