// Finds the driver rules that apply to a location. To add a driver, list it here.
import type { Location } from '../location.ts';
import { amdPstate } from './amd-pstate.ts';
import { aspm } from './aspm.ts';
import { cpufreq } from './cpufreq.ts';
import { cpuidle } from './cpuidle.ts';
import type { Driver, DriverView, File, Rules } from './driver.ts';
import { intelPstate } from './intel-pstate.ts';
import { limits } from './cpufreq-limits.ts';
import { pcie } from './pcie.ts';
import { powercap } from './powercap.ts';
import { uncore } from './uncore.ts';

/** If several drivers have rules for one file, the later driver's come first. */
const DRIVERS: Driver[] = [cpufreq, limits, intelPstate, amdPstate, cpuidle, uncore, powercap, aspm, pcie];

const NONE: Rules = {};
/** Any driver may show a write a moment later. */
const UNKNOWN_FILE: Rules = { settleMs: [1, 4, 15, 60, 200] };

type Hook<Args extends unknown[], Result> = ((...args: Args) => Result | undefined) | undefined;

const either = <Args extends unknown[], Result>(
  first: Hook<Args, Result>,
  second: Hook<Args, Result>,
): Hook<Args, Result> =>
  first && second ? (...args) => first(...args) ?? second(...args) : (first ?? second);

const join = (earlier: Rules, later: Rules): Rules => ({
  ...earlier,
  ...later,
  check: either(later.check, earlier.check),
  detour: either(later.detour, earlier.detour),
  unset: either(later.unset, earlier.unset),
});

const BY_MSR = new Map(DRIVERS.flatMap(({ msrs = [] }) => msrs));
const PCI = DRIVERS.flatMap(({ pci }) => pci ?? []).reduce(join);
const byPath = new Map<string, Rules>();

export function rulesAt(location: Location): Rules {
  if (location.kind !== 'file')
    return location.kind === 'pci' ? PCI : (BY_MSR.get(location.register) ?? NONE);
  let rules = byPath.get(location.path);
  if (!rules) {
    const found = DRIVERS.flatMap(({ files = [] }) => files).flatMap(([path, own]) =>
      path.test(location.path) ? own : [],
    );
    byPath.set(location.path, (rules = found.length > 0 ? found.reduce(join) : UNKNOWN_FILE));
  }
  return rules;
}

export const copiesOf = (view: DriverView, file: File): File[] =>
  rulesAt(file).copies?.(view, file) ?? [file];

/** A file that other files depend on, or that depends on them. */
export const isOrdered = (location: Location): boolean =>
  location.kind === 'file' && rulesAt(location).stage !== undefined;
