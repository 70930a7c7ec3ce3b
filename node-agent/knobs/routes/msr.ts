// Finds a knob's bits in a model-specific register.
import { KnobError } from '../../hardware/failure.ts';
import { accessCpu, type Cpu } from '../../hardware/topology.ts';
import type { Catalogue } from '../catalogue.ts';
import type { Knob, MsrRoute } from '../knob.ts';
import { filePath, msrLocation } from '../location.ts';
import type { Target } from '../target.ts';
import { isMet } from './conditions.ts';

/** Every register that a knob on this route may read. */
export function registersOf(route: MsrRoute): number[] {
  const { unit, enable, limits, packageRequest } = route;
  return [route, unit, enable, limits.min, limits.max, packageRequest].flatMap((one) => one?.register ?? []);
}

/** Throws if a write to the field would do nothing, or would be undone by a driver. */
export function checkInUse(catalogue: Catalogue, { enable, ownedIf }: MsrRoute, cpu: Cpu): void {
  const driver = ownedIf && catalogue.machine.readFile(filePath(ownedIf.file, cpu.id));
  if (ownedIf && driver !== undefined && isMet(ownedIf, driver))
    throw new KnobError(
      'Unsupported',
      `the kernel's driver (${driver}) owns the register and would overwrite it`,
      `use that driver's knobs, or mark the setting optional`,
    );
  const switches = enable && catalogue.peekMsr(cpu, enable.register);
  if (enable && switches !== undefined && (switches & enable.mask) === 0n)
    throw new KnobError(
      'Unsupported',
      `${enable.feature} is switched off, so the processor ignores the register`,
      `boot with a driver that uses ${enable.feature}, remove the setting or mark it optional`,
    );
}

/** The target that these CPUs share; none if all are offline. */
export function msrTargets(knob: Knob, route: MsrRoute, cpus: readonly Cpu[], scale: bigint): Target[] {
  const via = accessCpu(cpus);
  const copies = cpus.map((cpu) => msrLocation(cpu.id, route.register));
  const location = copies.find((copy) => copy.cpu === via?.id);
  const { mask, shift, lock } = route;
  return location ? [{ knob, cpus, scale, parts: [{ location, copies, mask, shift, lock }] }] : [];
}

/** Where a CPU follows its package's request, a write counts only together with the field's valid bit. `own` spares the read. */
export function withValidBit(catalogue: Catalogue, target: Target, own?: bigint): Target {
  const { route } = target.knob;
  if (route.kind !== 'msr' || !route.packageRequest) return target;
  const { follow, valid } = route.packageRequest;
  if (!((own ?? catalogue.peekMsr(accessCpu(target.cpus), route.register) ?? 0n) & follow)) return target;
  return { ...target, parts: target.parts.map((part) => ({ ...part, mask: part.mask | valid })) };
}

/** The bit that `withValidBit` has added, counted from the field's lowest; else 0. */
export function validBitOf({ knob: { route }, parts }: Target): bigint {
  return route.kind === 'msr' && route.packageRequest
    ? ((parts[0]?.mask ?? 0n) & ~route.mask) >> route.shift
    : 0n;
}

/** For a field as `withValidBit` has widened it: the package's field, if the CPU takes that in its place. */
export function packageField(catalogue: Catalogue, target: Target, field: bigint): bigint | undefined {
  const { route } = target.knob;
  const valid = validBitOf(target);
  if (route.kind !== 'msr' || !route.packageRequest || valid === 0n || field & valid) return undefined;
  const request = catalogue.peekMsr(accessCpu(target.cpus), route.packageRequest.register);
  return request === undefined ? undefined : (request & route.mask) >> route.shift;
}
