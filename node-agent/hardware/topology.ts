import type { Explanation } from '../../common/errors.ts';
import type { CpuSet } from '../../common/id-list.ts';

/** How far a setting reaches, narrowest first. `node` is a NUMA node. */
export const SCOPES = ['thread', 'core', 'module', 'die', 'node', 'package', 'system'] as const;
export type Scope = (typeof SCOPES)[number];

export const CORE_TYPES = ['performance', 'efficiency'] as const;
export type CoreType = (typeof CORE_TYPES)[number];

export interface Position {
  package: number;
  die: number;
  node: number;
  /** The cores that share an L2 cache. */
  module: number;
  core: number;
  type: CoreType;
}

export interface Cpu {
  id: number;
  online: boolean;
  isolated: boolean;
  /** Whether the kubelet may give it to a pod exclusively. Unknown until a kubelet has answered. */
  allocatable?: boolean | undefined;
  /** Changes each time the CPU comes online, which reveals an offline period between two reads. */
  epoch: number;
  /** Linux does not tell where an offline CPU is. */
  position: Position | undefined;
}

export const isWider = (scope: Scope, than: Scope): boolean => SCOPES.indexOf(scope) > SCOPES.indexOf(than);

function unitName({ id, position: at }: Cpu, scope: Scope): string {
  if (scope === 'system') return '';
  if (scope === 'thread' || !at) return `cpu ${id}`;
  if (scope === 'package' || scope === 'node') return String(at[scope]);
  if (scope === 'die') return `${at.package}.${at.die}`;
  return `${at.package}.${at.die}.${at.node}.${at[scope]}`;
}

/** The CPUs at one moment, and which of them belong together. */
export class Topology {
  readonly cpus: readonly Cpu[];
  readonly online: readonly Cpu[];
  readonly #byId: Map<number, Cpu>;
  readonly #units = new Map<Scope, Map<number, Cpu[]>>();

  /** `remembered` supplies the positions of CPUs that are offline now. */
  constructor(cpus: readonly Cpu[], remembered: readonly Pick<Cpu, 'id' | 'position'>[] = []) {
    const positions = new Map(remembered.map((cpu) => [cpu.id, cpu.position]));
    this.cpus = cpus.map((cpu) => (cpu.position ? cpu : { ...cpu, position: positions.get(cpu.id) }));
    this.online = this.cpus.filter((cpu) => cpu.online);
    this.#byId = new Map(this.cpus.map((cpu) => [cpu.id, cpu]));
  }

  cpu(id: number): Cpu | undefined {
    return this.#byId.get(id);
  }

  /** The CPUs, online or not, in the same core, package and so on. Callers may compare units with ===. */
  unit(id: number, scope: Scope): readonly Cpu[] {
    let units = this.#units.get(scope);
    if (!units) this.#units.set(scope, (units = this.#group(scope)));
    return units.get(id) ?? [];
  }

  #group(scope: Scope): Map<number, Cpu[]> {
    const byName = new Map<string, Cpu[]>();
    const byCpu = new Map<number, Cpu[]>();
    for (const cpu of this.cpus) {
      const name = unitName(cpu, scope);
      const unit = byName.get(name) ?? [];
      unit.push(cpu);
      byName.set(name, unit);
      byCpu.set(cpu.id, unit);
    }
    return byCpu;
  }
}

type Role = Pick<Cpu, 'isolated' | 'allocatable'>;

/** Whether the CPU may run work that must not be interrupted. Routine reads avoid such a CPU. */
export const isShielded = (cpu: Role | undefined): boolean =>
  cpu?.isolated === true || cpu?.allocatable === true;

/** Picks the CPU through which to access a shared register. Each access interrupts it, so isolated CPUs come last. */
export function accessCpu(cpus: readonly Cpu[]): Cpu | undefined {
  return (
    cpus.find((cpu) => cpu.online && !isShielded(cpu)) ??
    cpus.find((cpu) => cpu.online && !cpu.isolated) ??
    cpus.find((cpu) => cpu.online)
  );
}

export const IS_IN_SET: Record<CpuSet, (cpu: Role) => boolean> = {
  all: () => true,
  isolated: (cpu) => cpu.isolated,
  housekeeping: (cpu) => !cpu.isolated,
  allocatable: (cpu) => cpu.allocatable === true,
  reserved: (cpu) => cpu.allocatable === false,
};

/** Why a set has no CPUs. `otherwise` is the remedy that does without the set. */
export function explainEmptySet(set: CpuSet, kubeletHasAnswered: boolean, otherwise: string): Explanation {
  const because = (remedy: string, cause = `this machine has no ${set} CPUs`): Explanation => ({
    cause,
    remedy: `${remedy}, or ${otherwise}`,
  });
  if (set === 'isolated') return because('isolate some with isolcpus=, nohz_full= or a cgroup partition');
  if (set !== 'allocatable' && set !== 'reserved') return because('use all');
  return kubeletHasAnswered
    ? because('give the kubelet cpuManagerPolicy: static and reservedSystemCPUs')
    : because(
        'run as root beside one, with --pod-resources-dir at the folder of its socket',
        `no kubelet has said which CPUs are ${set}`,
      );
}

export const idsOf = (cpus: readonly Cpu[]): number[] => cpus.map((cpu) => cpu.id);
