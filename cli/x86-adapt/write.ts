// x86a_write: one item, set through the journal on all of its targets or none.
import { explain, InputError } from '../../common/errors.ts';
import { formatIdList } from '../../common/id-list.ts';
import type { Setting } from '../../crds/setting.ts';
import { Catalogue } from '../../node-agent/knobs/catalogue.ts';
import { plainName } from '../../node-agent/knobs/knob.ts';
import { ManualTuner, type SetResult } from '../../node-agent/tuning/manual.ts';
import { EXIT, warn } from '../output.ts';
import { type Item, RESET, targetsAt, type Unit } from './items.ts';
import { crossedPartner } from './partner.ts';
import { parseRaw, type Raw, refuseRaw, valueOfRaw } from './raw-value.ts';
import { restoreDefaults } from './reset.ts';
import {
  EXIT_NO_SUCH_UNIT,
  explainNoItem,
  explainNoUnit,
  explainStrays,
  type Request,
  say,
  sayItems,
  warnOfMachine,
} from './tool.ts';

/** The two kinds of core may have different names for one raw field, and so a setting each. */
function settingsOf(item: Item, units: readonly Unit[], raw: Raw): Setting[] {
  const byValue = new Map<string, number[]>();
  for (const cpu of units.flatMap(({ cpus }) => cpus)) {
    const [target] = targetsAt(item, [cpu]);
    if (!target) continue;
    const value = valueOfRaw(target, raw);
    byValue.set(value, [...(byValue.get(value) ?? []), cpu.id]);
  }
  return [...byValue].map(([value, ids]) => ({ knob: item.name, value, cpus: formatIdList(ids) }));
}

/** A setting that names CPUs would take the per-CPU knob of a name that has both, so that one is hidden. */
function tunerFor({ knobs, view }: Request, item: Item): ManualTuner {
  if (targetsAt(item, view.topology.online)[0]?.knob.device !== 'MSRNODE') return knobs;
  const { machine, definitions } = knobs.catalogue;
  const name = plainName(item.name);
  const variants = definitions.byName.get(name)?.filter(({ device }) => device !== 'MSR') ?? [];
  const byName = new Map(definitions.byName).set(name, variants);
  return new ManualTuner(new Catalogue(machine, { ...definitions, byName }), knobs.store);
}

/** A limit that is refused for lying past the other end of its range takes that end along. */
async function setInRange(
  request: Request,
  item: Item,
  units: readonly Unit[],
  raw: Raw,
): Promise<SetResult> {
  const [tuner, settings] = [tunerFor(request, item), settingsOf(item, units, raw)];
  const alone = await tuner.set(settings);
  const mayCross = alone.refusal?.reason === 'InvalidValue' || alone.refusal?.reason === 'WriteIgnored';
  const partner = mayCross && typeof raw === 'bigint' && crossedPartner(request, item, units, raw);
  if (!partner) return alone;
  const both = await tuner.set([...settings, ...settingsOf(partner.item, partner.units, raw)]);
  if (both.applied)
    warn(`${partner.item.name} is now ${raw} too, since a minimum cannot be above its maximum`);
  return both;
}

/** The units that were set, or undefined if nothing was. */
async function setItem(request: Request, item: Item, raw: Raw): Promise<Unit[] | undefined> {
  const units = request.units.filter(({ cpus }) => targetsAt(item, cpus).length > 0);
  if (units.length === 0)
    throw new InputError(`${item.name}: it does not exist on ${request.kind} ${request.id}; choose another`);
  const { applied, refusal } = await setInRange(request, item, units, raw);
  if (refusal) {
    const remedy =
      refusal.reason === 'Spill'
        ? `leave -c out, or name them all in "quietnode set ${item.name}=${String(settingsOf(item, units, raw)[0]?.value)} --cpus LIST"`
        : refusal.remedy;
    warn(`could not set ${item.name}: ${explain({ cause: refusal.cause, remedy })}`);
  }
  return applied ? units : undefined;
}

async function reset(request: Request, raw: Raw): Promise<Unit[] | undefined> {
  if (typeof raw !== 'bigint') throw refuseRaw(RESET.name, raw, 'any number');
  return (await restoreDefaults(request)) ? request.units : undefined;
}

function listInstead(request: Request, complaint: string): number {
  warn(complaint);
  say('Available items:\n');
  sayItems(request, request.items, ({ name }) => name);
  return EXIT.failed;
}

export async function write(request: Request): Promise<number> {
  const { flags, kind, strays } = request;
  if (flags.item === undefined || flags.value === undefined)
    return listInstead(request, 'the flags -i and -V are mandatory');
  const item = request.items.find(({ name }) => name === flags.item);
  if (!item) return listInstead(request, explainNoItem(request, flags.item));
  // Ignored, the 1 of `-n 1` would leave every node to be written.
  if (strays.some((word) => word !== String(request.id))) throw new InputError(explainStrays(request));
  if (request.units.length === 0) {
    warn(explainNoUnit(request));
    return EXIT_NO_SUCH_UNIT;
  }
  const raw = parseRaw(flags.value, flags.hex === true);
  const done = await (item === RESET ? reset(request, raw) : setItem(request, item, raw));
  if (!done) return EXIT.failed;
  if (flags.verbose) {
    warnOfMachine(request);
    for (const { id } of done) say(`Set definition ${item.name} on ${kind} ${id} to ${raw}\n`);
  }
  return EXIT.done;
}
