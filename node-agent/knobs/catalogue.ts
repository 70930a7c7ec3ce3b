// Which definitions fit one machine.
import { basename } from 'node:path';
import { clip, firstFew, nearest } from '../../common/wording.ts';
import { attempt, KnobError } from '../hardware/failure.ts';
import { describeProcessor, type Identity, type Machine } from '../hardware/machine.ts';
import { type Cpu, isShielded, isWider, type Scope } from '../hardware/topology.ts';
import type { Definitions } from './definitions/load.ts';
import { type Field, type Knob, lowestBit, plainName } from './knob.ts';
import { includesProcessor } from './definitions/processor.ts';
import { instanceNames, instantiate, isTemplate } from './templates.ts';

const MAX_UNIT_EXPONENT = 32n;
const SKYLAKE_XEON = 0x55;

function hasSeveralDies(cpus: readonly Cpu[]): boolean {
  const positions = cpus.flatMap(({ position }) => position ?? []);
  return (
    new Set(positions.map((at) => `${at.package} ${at.die}`)).size >
    new Set(positions.map((at) => at.package)).size
  );
}

/** Names the processors that have a knob: those of this vendor if there are any, and Xeons before clients. */
function whoHas(variants: readonly Knob[], { vendor }: Identity): string {
  const groups = variants.flatMap((knob) => (knob.confidential ? [] : knob.groups));
  const own = groups.filter(({ vendors }) => vendors?.includes(vendor) ?? true);
  const names = [...new Set((own.length > 0 ? own : groups).map(({ name }) => name))].sort().reverse();
  return names.length > 0 ? `, only for ${firstFew(names, 12)}` : '';
}

export class Catalogue {
  readonly machine: Machine;
  readonly definitions: Definitions;
  /** Caches of the processor's answers, which cannot change. Asking again would interrupt a CPU. */
  readonly #meetsCpuidTest = new Map<string, boolean>();
  readonly #probed = new Map<Knob, bigint | KnobError>();
  readonly #peeked = new Map<string, bigint | undefined>();
  /** Callers compare knobs with ===, so those made from a template or rescoped to a die are cached too. */
  readonly #instances = new Map<string, Knob[]>();
  readonly #perDie = new Map<Knob, Knob>();
  #hasSplitPackages: boolean | undefined;

  constructor(machine: Machine, definitions: Definitions) {
    this.machine = machine;
    this.definitions = definitions;
  }

  /** The name as its definition spells it. */
  canonicalName(name: string): string {
    return this.#lookUp(name)?.[0]?.name ?? clip(name.trim(), 128);
  }

  /** The plain names of the knobs that are defined, and of those that templates stand for on this machine. */
  names(): string[] {
    const names = this.definitions.knobs.flatMap((knob) => {
      if (!isTemplate(knob)) return plainName(knob.name);
      return this.#fits(knob) ? instanceNames(this.machine, knob) : [];
    });
    return [...new Set(names)].sort();
  }

  #lookUp(given: string): Knob[] | undefined {
    const { byName } = this.definitions;
    const name = plainName(given);
    const known = byName.get(name) ?? this.#instances.get(name);
    if (known) return known;
    const made = [...byName.values()]
      .flat()
      .filter(isTemplate)
      .flatMap((template) => instantiate(template, name) ?? []);
    if (made.length > 0) this.#instances.set(name, made);
    return this.#instances.get(name);
  }

  /** Cascade Lake AP is two processors in one package, and each die has the registers of a package. */
  #rescoped(knob: Knob): Knob {
    if (knob.route.kind !== 'msr' || knob.scope !== 'package') return knob;
    const { vendor, family, model } = this.machine.identity();
    this.#hasSplitPackages ??=
      vendor === 'GenuineIntel' &&
      family === 6 &&
      model === SKYLAKE_XEON &&
      hasSeveralDies(this.machine.cpus());
    if (!this.#hasSplitPackages) return knob;
    const storedPer = knob.storedPer === 'package' ? 'die' : knob.storedPer;
    const rescoped = this.#perDie.get(knob) ?? { ...knob, scope: 'die', storedPer };
    this.#perDie.set(knob, rescoped);
    return rescoped;
  }

  #fits(knob: Knob): boolean {
    return knob.groups.some((group) => includesProcessor(group, this.machine.identity()));
  }

  /** The variants of a knob for this processor, best first. There is at least one. */
  variants(name: string): Knob[] {
    const all = this.requireKnown(name);
    const fitting = all.filter((knob) => this.#fits(knob));
    if (fitting.length > 0) return fitting.map((knob) => this.#rescoped(knob));
    const identity = this.machine.identity();
    throw new KnobError(
      'Unsupported',
      `it is not defined for this processor (${describeProcessor(identity)})${whoHas(all, identity)}`,
      'remove the setting, mark it optional, or add a definition',
    );
  }

  /** The variants of a knob for any processor. */
  requireKnown(name: string): Knob[] {
    const all = this.#lookUp(name);
    if (!all) throw this.#unknown(clip(name.trim(), 128));
    return all;
  }

  #unknown(name: string): KnobError {
    const broken = this.definitions.problems.find(
      ({ file, severity }) => severity === 'error' && plainName(basename(file)) === plainName(`${name}.txt`),
    );
    if (broken)
      return new KnobError(
        'UnknownKnob',
        `its definition did not load: ${broken.file}:${broken.line}: ${broken.message}`,
      );
    const guess = nearest(
      name,
      this.definitions.knobs.flatMap((knob) => (isTemplate(knob) ? [] : knob.name)),
    );
    const hint = guess === undefined ? '' : `did you mean "${guess}"? `;
    return new KnobError('UnknownKnob', 'unknown knob', `${hint}"quietnode knobs" lists them`);
  }

  /** Whether this variant exists on the kind of core that `cpu` is. */
  suits(knob: Knob, cpu: Cpu): boolean {
    const type = cpu.position?.type;
    if (knob.coreType !== undefined && knob.coreType !== type) return false;
    if (!knob.cpuid) return true;
    const key = `${knob.file} ${type ?? ''}`;
    if (!this.#meetsCpuidTest.has(key)) {
      const [eax, ebx, ecx, edx] = this.machine.cpuid(cpu.id, knob.cpuid.leaf, knob.cpuid.subleaf) ?? [
        0, 0, 0, 0,
      ];
      const registers = { eax: BigInt(eax), ebx: BigInt(ebx), ecx: BigInt(ecx), edx: BigInt(edx) };
      this.#meetsCpuidTest.set(key, knob.cpuid.test(registers) !== 0n);
    }
    return this.#meetsCpuidTest.get(key) === true;
  }

  /** Reads an MSR knob once, to check that the processor really has the register. Returns the knob's scale. */
  probe(knob: Knob, cpu: Cpu): bigint {
    const { route } = knob;
    if (route.kind !== 'msr') return knob.scale;
    const result =
      this.#probed.get(knob) ??
      attempt(() => {
        this.machine.readMsr(cpu.id, route.register);
        if (!route.unit) return knob.scale;
        const exponent =
          (this.machine.readMsr(cpu.id, route.unit.register) & route.unit.mask) >> lowestBit(route.unit.mask);
        if (exponent > MAX_UNIT_EXPONENT)
          throw new KnobError(
            'Unsupported',
            'the processor reports a unit that makes no sense',
            'check the definition',
          );
        return knob.scale << exponent;
      });
    if (!(result instanceof KnobError) || (result.reason === 'Unsupported' && !this.machine.simulated))
      this.#probed.set(knob, result);
    if (result instanceof KnobError) throw result;
    return result;
  }

  /** Reads a supporting MSR, such as a knob's limits; undefined on failure. Cached while a shielded CPU stays online. */
  peekMsr(cpu: Cpu | undefined, register: number): bigint | undefined {
    if (!cpu) return undefined;
    const key = `${cpu.id} ${cpu.epoch} ${register}`;
    if (isShielded(cpu) && this.#peeked.has(key)) return this.#peeked.get(key);
    const result = attempt(() => this.machine.readMsr(cpu.id, register));
    const value = result instanceof KnobError ? undefined : result;
    if (isShielded(cpu)) this.#peeked.set(key, value);
    return value;
  }

  /** The widest scope that any definition gives these bits. x86_adapt's files call every MSR per-CPU. */
  widestScope({ register, mask }: Field): Scope {
    let widest: Scope = 'thread';
    for (const knob of this.definitions.knobs) {
      const { route } = knob;
      if (route.kind !== 'msr' || route.register !== register || !(route.mask & mask)) continue;
      const { scope } = this.#rescoped(knob);
      if (scope !== 'device' && isWider(scope, widest) && this.#fits(knob)) widest = scope;
    }
    return widest;
  }
}
