// The knobs that a machine has.
import { attempt, type Failure, KnobError, toReported } from '../hardware/failure.ts';
import { hex } from '../hardware/machine.ts';
import { isShielded, isWider, type Scope, accessCpu } from '../hardware/topology.ts';
import type { Knob } from './knob.ts';
import { locate, type View } from './locate.ts';
import { describeOffered, offeredNames } from './offered.ts';
import { checkInUse } from './routes/msr.ts';
import type { Target } from './target.ts';
import { describeValues, writableNames } from './values.ts';

export interface KnobInfo {
  name: string;
  /** What a change acts on. On a hybrid processor, the wider of the two kinds of core. */
  scope: Scope | 'device';
  writable: boolean;
  /** Absent for a knob under NDA, as are `register`, `mask` and `path`. */
  description?: string;
  /** The names that it can be set to. */
  values: string[];
  /** All that it can be set to, for people. */
  accepts: string;
  route: 'msr' | 'pci' | 'sysfs';
  register?: string;
  mask?: string;
  /** The number of bits in the mask. */
  width?: number;
  path?: string;
  nda: boolean;
  /** Why it cannot be used just now, though the processor should have it. */
  problem?: ReturnType<typeof toReported>;
}

/** A knob's address for display. No other function shows addresses, so only this one must honour an NDA. */
export function addressOf({
  route,
  confidential,
}: Knob): Pick<KnobInfo, 'register' | 'mask' | 'width' | 'path'> {
  if (confidential) return {};
  if (route.kind === 'file') return { path: `/sys/${route.path}` };
  return {
    register: hex(route.register),
    mask: hex(route.mask),
    width: route.mask.toString(2).replaceAll('0', '').length,
  };
}

function describe(knob: Knob, failure?: Failure): KnobInfo {
  const problem = failure ?? (knob.flaw !== undefined && { reason: 'ReadOnly' as const, cause: knob.flaw });
  return {
    name: knob.name,
    scope: knob.scope,
    writable: knob.writable,
    ...(!knob.confidential && { description: knob.description }),
    values: knob.writable ? writableNames(knob) : [],
    accepts: knob.writable ? describeValues(knob) : '',
    route: knob.route.kind === 'file' ? 'sysfs' : knob.route.kind,
    ...addressOf(knob),
    nda: knob.confidential,
    ...(problem && { problem: toReported(problem) }),
  };
}

/** Whether the definition says that this processor has the register. True also if CPUID cannot be read. */
function isExpected({ catalogue, topology }: View, knob: Knob): boolean {
  if (knob.route.kind === 'file') return false;
  return ['performance', 'efficiency'].some((type) => {
    const cpu = accessCpu(topology.online.filter(({ position }) => position?.type === type));
    return cpu && attempt(() => catalogue.suits(knob, cpu)) !== false;
  });
}

/** The names that all targets take. Where CPUs or dies differ in what they offer, each offer is given. */
function offerOf({ catalogue }: View, targets: readonly Target[]): Pick<KnobInfo, 'values' | 'accepts'> {
  const quiet = targets.filter(({ knob, cpus }) => knob.route.kind !== 'msr' || !isShielded(accessCpu(cpus)));
  const asked = quiet.length > 0 ? quiet : targets.slice(0, 1);
  const [first = [], ...others] = asked.map((target) => offeredNames(catalogue, target));
  return {
    values: first.filter((name) => others.every((names) => names.includes(name))),
    accepts: [...new Set(asked.map((target) => describeOffered(catalogue, target)))].join('; elsewhere '),
  };
}

function writeProblem({ catalogue, topology }: View, { route }: Knob): Failure | undefined {
  const cpu = accessCpu(topology.online);
  const result = route.kind === 'msr' && cpu && attempt(() => checkInUse(catalogue, route, cpu));
  return result instanceof KnobError ? result : undefined;
}

function inspect(view: View, name: string): KnobInfo | undefined {
  const variants = attempt(() => view.catalogue.variants(name));
  if (variants instanceof KnobError) return undefined;
  const located = attempt(() => locate(view, variants, {}));
  if (located instanceof KnobError) {
    const expected = variants.find((knob) => isExpected(view, knob));
    return !expected || (expected.scope === 'device' && located.reason === 'Unsupported')
      ? undefined
      : describe(expected, located);
  }
  const used = [...new Set(located.targets.map(({ knob }) => knob))];
  const wider = (a: Knob, b: Knob): Knob =>
    a.scope !== 'device' && b.scope !== 'device' && isWider(b.scope, a.scope) ? b : a;
  if (used.length === 0) return undefined;
  const knob = used.reduce(wider);
  return {
    ...describe(knob, writeProblem(view, knob)),
    ...(knob.writable &&
      offerOf(
        view,
        located.targets.filter((target) => target.knob === knob),
      )),
  };
}

export function listKnobs(view: View): KnobInfo[] {
  return view.catalogue.names().flatMap((name) => inspect(view, name) ?? []);
}
