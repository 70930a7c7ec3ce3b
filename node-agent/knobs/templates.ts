// A definition whose name ends in {name} is a template: it gives one knob per name, such as per idle state.
import type { Machine } from '../hardware/machine.ts';
import { ANY_NAME, type Knob, plainName } from './knob.ts';
import { fileBeside, fileTargets } from './routes/sysfs.ts';

export const isTemplate = ({ name }: Knob): boolean => name.endsWith(ANY_NAME);

const prefixOf = (template: Knob): string => plainName(template.name.slice(0, -ANY_NAME.length));

/** The knob of this plain name, if the template can stand for it. */
export function instantiate(template: Knob, name: string): Knob | undefined {
  const { route } = template;
  const own = name.slice(prefixOf(template).length);
  if (route.kind !== 'file' || !name.startsWith(prefixOf(template)) || !/^[\w.+()-]{1,64}$/.test(own))
    return undefined;
  const where = route.where.map((condition) =>
    condition.operand === ANY_NAME ? { ...condition, operator: 'is' as const, operand: own } : condition,
  );
  return { ...template, name, route: { ...route, where } };
}

/** The names of the knobs that the template stands for on this machine. */
export function instanceNames(machine: Machine, template: Knob): string[] {
  const { route } = template;
  if (route.kind !== 'file') return [];
  const nameFile = route.where.find(({ operand }) => operand === ANY_NAME)?.file ?? '';
  const everyName = { ...route, where: route.where.filter(({ operand }) => operand !== ANY_NAME) };
  const names = machine
    .cpus()
    .filter((cpu) => cpu.online)
    .flatMap((cpu) => fileTargets(machine, template, everyName, { cpus: [cpu], cpu }))
    .flatMap(({ parts }) => machine.readFile(fileBeside(parts[0]?.location.key ?? '', nameFile)) ?? []);
  return [...new Set(names)]
    .map((name) => prefixOf(template) + plainName(name))
    .filter((name) => instantiate(template, name));
}
