// Which CPUs `cpus` and `packages` mean.
import { InputError } from '../../common/errors.ts';
import {
  formatIdList,
  parseCpuSelector,
  parsePackageSelector,
  resolveCpuSelector,
} from '../../common/id-list.ts';
import { clip } from '../../common/wording.ts';
import { KnobError } from '../hardware/failure.ts';
import { type Cpu, explainEmptySet, idsOf, IS_IN_SET, type Topology } from '../hardware/topology.ts';

/** Where a knob is to be read or set. With nothing given, everywhere. */
export interface Selector {
  /** `all`, `isolated`, `housekeeping`, `allocatable`, `reserved`, a list such as "2-5,8", or one CPU. */
  cpus?: string | number | undefined;
  /** A list such as "0,1", or one package. */
  packages?: string | number | undefined;
  /** PCI devices: "vendor:device", or an address such as "0000:3b:00.0". */
  devices?: readonly string[] | undefined;
}

export interface Selection {
  /** Online or not. */
  cpus: Cpu[];
  /** The CPUs were named one by one, so each must have the knob. */
  listed: boolean;
  /** Selected packages with no known CPU. They may exist, since Linux does not give an offline CPU's package. */
  unseenPackages: number[];
}

/** "CPU 3", "CPUs 2-5,8" */
export function nameIds(noun: string, ids: readonly number[]): string {
  return `${noun}${new Set(ids).size === 1 ? '' : 's'} ${clip(formatIdList(ids), 200)}`;
}

function parsed<T>(parse: (value: string | number) => T, value: string | number | undefined): T {
  try {
    return parse(value ?? 'all');
  } catch (error) {
    throw error instanceof InputError ? new KnobError('InvalidTarget', error.message) : error;
  }
}

const hasAnswer = ({ cpus }: Topology): boolean => cpus.some((cpu) => cpu.allocatable !== undefined);

/** Whether `given` is a set that only a kubelet can tell, and none has yet. */
export function awaitsKubelet(topology: Topology, given: Selector['cpus']): boolean {
  const wanted = parsed(parseCpuSelector, given);
  return (wanted === 'allocatable' || wanted === 'reserved') && !hasAnswer(topology);
}

function byCpus(topology: Topology, given: Selector['cpus']): Pick<Selection, 'cpus' | 'listed'> {
  const lastId = Math.max(...idsOf(topology.cpus));
  const wanted = parsed((value) => resolveCpuSelector(parseCpuSelector(value), lastId), given);
  if (typeof wanted === 'string') {
    const cpus = topology.cpus.filter(IS_IN_SET[wanted]);
    if (cpus.length > 0) return { cpus, listed: false };
    const { cause, remedy } = explainEmptySet(wanted, hasAnswer(topology), 'list the CPUs');
    throw new KnobError('NoSuchTarget', cause, remedy);
  }
  const missing = wanted.filter((id) => !topology.cpu(id));
  if (missing.length === 0) return { cpus: wanted.flatMap((id) => topology.cpu(id) ?? []), listed: true };
  throw new KnobError(
    'NoSuchTarget',
    `this machine has no ${nameIds('CPU', missing)}`,
    `choose from ${nameIds('CPU', idsOf(topology.cpus))}`,
  );
}

export function selectCpus(topology: Topology, selector: Selector): Selection {
  const selection = byCpus(topology, selector.cpus);
  const packages = parsed(parsePackageSelector, selector.packages);
  if (packages === 'all') return { ...selection, unseenPackages: [] };
  const seen = new Set(topology.cpus.flatMap((cpu) => cpu.position?.package ?? []));
  const unseenPackages = packages.filter((id) => !seen.has(id));
  if (unseenPackages.length > topology.cpus.filter((cpu) => !cpu.position).length)
    throw new KnobError(
      'NoSuchTarget',
      `this machine has no ${nameIds('package', unseenPackages)}`,
      `choose from ${nameIds('package', [...seen])}`,
    );
  const cpus = selection.cpus.filter(({ position }) =>
    position ? packages.includes(position.package) : unseenPackages.length > 0,
  );
  if (cpus.length > 0) return { ...selection, cpus, unseenPackages };
  throw new KnobError(
    'NoSuchTarget',
    `none of the chosen CPUs is in ${nameIds('package', packages)}`,
    'give either cpus or packages',
  );
}
