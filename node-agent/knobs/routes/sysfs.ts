// Finds the sysfs files of a knob.
import type { Machine } from '../../hardware/machine.ts';
import type { Cpu } from '../../hardware/topology.ts';
import { type Condition, type FileRoute, type Knob, WHOLE } from '../knob.ts';
import { filePath, locationAt } from '../location.ts';
import type { Target } from '../target.ts';
import { nameOf, type Value } from '../values.ts';
import { isMet, matches } from './conditions.ts';

interface FileQuery {
  cpus: readonly Cpu[];
  /** One of `cpus` that is online. */
  cpu?: Cpu;
  device?: string;
  /** What the files are to be set to, if anything. */
  value?: Value | undefined;
}

function expand(machine: Machine, pattern: string, cpu: number | undefined): string[] {
  if (!pattern.includes('*')) return [pattern];
  let paths = [''];
  for (const part of pattern.split('/')) {
    paths = paths.flatMap((folder) => {
      const names = part.includes('*')
        ? machine.listFolder(filePath(folder, cpu)).filter((name) => matches(part, name))
        : [part];
      return names.map((name) => (folder === '' ? name : `${folder}/${name}`));
    });
  }
  return paths;
}

export const describeConditions = (conditions: readonly Condition[]): string =>
  conditions.map(({ file, operator, operand }) => `${file} ${operator} ${operand}`).join(' && ');

export const describeFiles = ({ path, where }: FileRoute): string =>
  `/sys/${path}${where.length > 0 ? ` where ${describeConditions(where)}` : ''}`;

export const fileBeside = (path: string, name: string): string =>
  path.slice(0, path.lastIndexOf('/') + 1) + name;

/** Lists the folder instead of reading: a read of a file such as energy_perf_bias would interrupt its CPU. */
function exists(machine: Machine, path: string): boolean {
  const slash = path.lastIndexOf('/');
  return machine.listFolder(path.slice(0, Math.max(slash, 0))).includes(path.slice(slash + 1));
}

const PLACEHOLDERS = /\{(package|die|device)\}/g;

function fill(text: string, { cpu, device }: FileQuery): string {
  if (text.search(PLACEHOLDERS) < 0) return text;
  return text.replace(PLACEHOLDERS, (_, name: 'package' | 'die' | 'device') =>
    String(name === 'device' ? device : cpu?.position?.[name]),
  );
}

const meets = (machine: Machine, path: string, conditions: readonly Condition[], query: FileQuery): boolean =>
  conditions.every(({ file, operator, operand }) =>
    isMet(
      {
        file,
        operator,
        operand: operand.includes('{') ? filePath(fill(operand, query), query.cpu?.id) : operand,
      },
      machine.readFile(fileBeside(path, file)) ?? '',
    ),
  );

/** A target for each file that the route names for these CPUs or this device; none if the driver is not there. */
export function fileTargets(machine: Machine, knob: Knob, route: FileRoute, query: FileQuery): Target[] {
  const { cpus, cpu, device, value } = query;
  const { where, also } = route;
  const reaches =
    also && value !== undefined && nameOf(knob, value) === also.value ? [where, also.where] : [where];
  const inPackage = knob.storedPer === 'system' ? {} : { package: cpu?.position?.package };
  const home = device !== undefined ? { device } : knob.storedPer === 'thread' ? { cpu: cpu?.id } : inPackage;
  return expand(machine, fill(route.path, query), cpu?.id).flatMap((path) => {
    const location = locationAt({ kind: 'file', path, ...home });
    if (!exists(machine, location.key)) return [];
    if (!reaches.some((conditions) => meets(machine, location.key, conditions, query))) return [];
    return [
      {
        knob,
        cpus,
        device,
        scale: knob.scale,
        parts: [{ location, copies: [location], mask: WHOLE, shift: 0n, lock: 0n }],
      },
    ];
  });
}
