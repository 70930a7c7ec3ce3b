// From a knob's name and a selector to the registers and files that they mean. Nothing here writes.
import { firstFew } from '../../common/wording.ts';
import { KnobError } from '../hardware/failure.ts';
import { type Cpu, idsOf, accessCpu, type Topology } from '../hardware/topology.ts';
import type { Catalogue } from './catalogue.ts';
import { fileTargets } from './routes/sysfs.ts';
import type { Knob, PciRoute } from './knob.ts';
import { explainMissingFile } from './missing-file.ts';
import { pciTargets, selectDevices } from './routes/pci.ts';
import { checkInUse, msrTargets, withValidBit } from './routes/msr.ts';
import { nameIds, selectCpus, type Selection, type Selector } from './selection.ts';
import type { Target } from './target.ts';
import { instanceNames, isTemplate } from './templates.ts';
import type { Value } from './values.ts';
import { findUncoreDevices } from './routes/uncore-devices.ts';

export interface View {
  catalogue: Catalogue;
  topology: Topology;
}

export interface Query extends Selector {
  /** CPUs and devices that were named and lack the knob are left out, rather than refused. */
  optional?: boolean | undefined;
  /** What the knob is to be set to. A write may reach further than a read. */
  value?: Value | undefined;
}

export interface Located extends Selection {
  targets: Target[];
}

/** `cpu` is one of the CPUs that `where` names. */
function unsupported({ catalogue }: View, variants: readonly Knob[], where: string, cpu?: Cpu): KnobError {
  const files = variants.flatMap(({ route, confidential }) =>
    route.kind === 'file' && !confidential ? route : [],
  );
  const others =
    variants.every(({ coreType }) => coreType && coreType !== cpu?.position?.type) && variants[0]?.coreType;
  const { cause, remedy } =
    files.length > 0 && variants.every(({ route }) => route.kind === 'file')
      ? explainMissingFile(catalogue.machine, files, where, cpu?.id)
      : {
          cause: `it does not exist on ${where}${others ? `, only on ${others} cores` : ''}`,
          remedy: 'choose others',
        };
  return new KnobError('Unsupported', cause, `${remedy}, remove the setting or mark it optional`);
}

/** A knob made from a template may just be misspelt, so the error lists the template's other knobs. */
function lackingOn(view: View, variants: readonly Knob[], cpus: readonly Cpu[]): KnobError {
  const { catalogue } = view;
  const where = nameIds('CPU', idsOf(cpus));
  const [knob] = variants;
  const template = catalogue.definitions.knobs.find((one) => one.file === knob?.file && isTemplate(one));
  const others = template ? instanceNames(catalogue.machine, template) : [];
  if (others.length === 0) return unsupported(view, variants, where, cpus[0]);
  return new KnobError(
    'Unsupported',
    `it does not exist on ${where}, and the machine has ${firstFew(others, 12)}`,
    'use one of those or mark the setting optional',
  );
}

/** Tries one variant on CPUs of one kind. `served` are the CPUs that have it. */
function tryVariant(
  { catalogue, topology }: View,
  knob: Knob,
  cpus: readonly Cpu[],
  value: Value | undefined,
): { targets: Target[]; served: Cpu[] } {
  const { route } = knob;
  const probed = accessCpu(topology.online.filter((cpu) => cpu.position?.type === cpus[0]?.position?.type));
  if (!probed || route.kind === 'pci' || !catalogue.suits(knob, probed)) return { targets: [], served: [] };
  const scale = catalogue.probe(knob, probed);
  if (route.kind === 'msr' && value !== undefined) checkInUse(catalogue, route, probed);
  const tried = new Set<readonly Cpu[]>();
  const found: Target[] = [];
  const served: Cpu[] = [];
  for (const cpu of cpus) {
    const unit = topology.unit(cpu.id, knob.storedPer);
    if (tried.has(unit)) continue;
    tried.add(unit);
    const targets =
      route.kind === 'msr'
        ? msrTargets(knob, route, unit, scale)
        : fileTargets(catalogue.machine, knob, route, { cpus: unit, cpu, value });
    if (targets.length > 0) served.push(...unit);
    found.push(...targets);
  }
  const targets = value === undefined ? found : found.map((target) => withValidBit(catalogue, target));
  return { targets, served };
}

function locateOnCpus(view: View, variants: readonly Knob[], query: Query): Located {
  const selection = selectCpus(view.topology, query);
  const online = selection.cpus.filter((cpu) => cpu.online);
  const served = new Set<Cpu>();
  const targets = variants.flatMap((knob) =>
    ['performance', 'efficiency'].flatMap((type) => {
      const cpus = online.filter((cpu) => cpu.position?.type === type && !served.has(cpu));
      if (cpus.length === 0) return [];
      const found = tryVariant(view, knob, cpus, query.value);
      for (const cpu of found.served) served.add(cpu);
      return found.targets;
    }),
  );
  const lacking = online.filter((cpu) => !served.has(cpu));
  if (lacking.length > 0 && (targets.length === 0 || (selection.listed && !query.optional)))
    throw lackingOn(view, variants, lacking);
  return { ...selection, targets };
}

function locateOnUncore(view: View, knob: Knob, route: PciRoute, query: Query): Located {
  const { catalogue, topology } = view;
  const { machine } = catalogue;
  const selection = selectCpus(topology, query);
  const all = findUncoreDevices(machine, machine.pciDevices(), knob.device);
  if (all.length === 0)
    throw new KnobError(
      'Unsupported',
      'the PCI function that holds it is absent or hidden by firmware',
      'remove the setting or mark it optional',
    );
  const chosen = new Set(selection.cpus);
  const everywhere = chosen.size === topology.cpus.length;
  const targets = (query.devices ? selectDevices(all, query.devices, query.optional ?? false) : all).flatMap(
    (device) => {
      const cpus = topology.cpus.filter((cpu) => cpu.position?.[device.per] === device.index);
      if (!everywhere && !cpus.some((cpu) => chosen.has(cpu))) return [];
      return pciTargets(machine, knob, route, { ...device, package: cpus[0]?.position?.package }).map(
        (target) => ({ ...target, cpus }),
      );
    },
  );
  if (targets.length === 0 && selection.unseenPackages.length === 0)
    throw unsupported(view, [knob], nameIds('CPU', idsOf(selection.cpus)));
  return { ...selection, targets };
}

function locateOnDevices(view: View, variants: readonly Knob[], query: Query): Located {
  const { machine } = view.catalogue;
  if (query.cpus !== undefined || query.packages !== undefined)
    throw new KnobError('InvalidTarget', 'it belongs to PCI devices', 'give devices, not cpus or packages');
  const all = machine.pciDevices();
  const devices = query.devices ? selectDevices(all, query.devices, query.optional ?? false) : all;
  const lacking: string[] = [];
  // A link's far end has the higher address, and must leave ASPM first.
  const targets = devices
    .toSorted((a, b) => (a.address < b.address ? 1 : -1))
    .flatMap((device) => {
      for (const knob of variants.filter(({ pciIds }) => pciIds?.includes(device.id) ?? true)) {
        const { route } = knob;
        if (route.kind === 'msr') continue;
        const found =
          route.kind === 'pci'
            ? pciTargets(machine, knob, route, device)
            : fileTargets(machine, knob, route, { cpus: [], device: device.address, value: query.value });
        if (found.length > 0) return found;
      }
      lacking.push(device.address);
      return [];
    });
  if (targets.length === 0 || (lacking.length > 0 && query.devices && !query.optional))
    throw unsupported(view, variants, query.devices ? firstFew(lacking) : 'any PCI device');
  return { targets, cpus: [], listed: false, unseenPackages: [] };
}

const familyOf = ({ scope, route }: Knob): string =>
  scope === 'device' ? 'device' : route.kind === 'pci' ? 'uncore' : 'cpu';

/** x86_adapt gives some names both a per-CPU and a per-node knob. Naming CPUs asks for the first. */
function preferCpuOrNode(variants: readonly Knob[], query: Query): Knob[] {
  const worse = query.cpus === undefined ? 'MSR' : 'MSRNODE';
  const hasBoth = ['MSR', 'MSRNODE'].every((device) => variants.some((knob) => knob.device === device));
  return variants.toSorted(
    (a, b) => b.layer - a.layer || (hasBoth ? Number(a.device === worse) - Number(b.device === worse) : 0),
  );
}

export function locate(view: View, variants: readonly Knob[], query: Query): Located {
  const probed = accessCpu(view.topology.cpus);
  const usable = preferCpuOrNode(variants, query).filter(
    (knob) => familyOf(knob) === 'cpu' || (probed && view.catalogue.suits(knob, probed)),
  );
  const [best] = usable;
  if (!best) throw unsupported(view, variants, 'this processor');
  const family = usable.filter((knob) => familyOf(knob) === familyOf(best));
  if (best.scope === 'device') return locateOnDevices(view, family, query);
  if (best.route.kind === 'pci') return locateOnUncore(view, best, best.route, query);
  if (query.devices)
    throw new KnobError('InvalidTarget', 'it belongs to CPUs', 'give cpus or packages, not devices');
  return locateOnCpus(view, family, query);
}
